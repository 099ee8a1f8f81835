"""Freeing the data of products that no current or tagged product depends on."""

from gravdb.products import Summary
from gravdb.records import LogRow
from gravdb.store import log, names
from gravdb.store.connection import quoted
from gravdb.store.names import ProductInfo
from gravdb.store.transaction import Transaction


def free(transaction: Transaction) -> Summary:
    """Delete the data of such products. Selections and products from `put` cannot be freed."""
    connection = transaction.connection
    everything = names.versions(connection, old=True)
    runs = {row["run"]: row for row in log.rows(connection)}
    kept = _with_ancestors(_in_use(transaction, everything), everything, runs)
    kept |= {info.hash for info in everything if runs[info.run]["operation"] in ("select", "put")}
    freed = [info for info in everything if info.hash not in kept and not info.freed]
    for hash in {info.hash for info in freed}:
        connection.execute(f"DROP TABLE IF EXISTS product_rows.{quoted(hash)}")
        connection.execute("DELETE FROM array_chunks WHERE hash = ?", [hash])
        sql = "UPDATE products SET freed_in = ? WHERE hash = ?"
        connection.execute(sql, [transaction.revision, hash])
    rows = [{"product": info.reference, "size": info.size, "hash": info.hash} for info in freed]
    return {"products": len(freed), "freed": rows}


def _in_use(transaction: Transaction, everything: list[ProductInfo]) -> list[ProductInfo]:
    """The versions that are newest now or at a tag, and those that were taken into a survey."""
    tagged = [row["tagged_revision"] for row in transaction.query("FROM tags")]
    found: list[ProductInfo] = []
    for revision in [*tagged, transaction.revision]:
        newest = {info.name: info for info in everything if info.revision <= revision}
        found += newest.values()
    sources = {row["hash"] for row in transaction.query("SELECT hash FROM sources")}
    return found + [info for info in everything if info.hash in sources]


def _with_ancestors(
    products: list[ProductInfo], everything: list[ProductInfo], runs: dict[int, LogRow]
) -> set[str]:
    """The hashes of the products, and of all that they were made from."""
    by_version = {(info.name, info.version): info for info in everything}
    waiting = list(products)
    hashes: dict[str, str] = {}
    while waiting:
        info = waiting.pop()
        if info.reference not in hashes:
            hashes[info.reference] = info.hash
            inputs = log.product_inputs(runs[info.run])
            waiting += [by_version[each["name"], each["version"]] for each in inputs]
    return set(hashes.values())
