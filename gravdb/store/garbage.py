"""Freeing the data of products that nothing current rests on."""

from typing import Any

from gravdb.store import names
from gravdb.store.connection import quoted
from gravdb.store.transaction import Transaction


def free(transaction: Transaction) -> dict[str, Any]:
    connection = transaction.connection
    everything = names.versions(connection, old=True)
    runs = {row["run"]: row for row in transaction.query("FROM operation_log")}
    by_reference = {(info.name, info.version): info for info in everything}
    tagged = [row["tagged_revision"] for row in transaction.query("FROM tags")]
    waiting = [
        info
        for revision in [*tagged, transaction.revision]
        for info in {each.name: each for each in everything if each.revision <= revision}.values()
    ]
    taken = {row["hash"] for row in transaction.query("SELECT hash FROM sources")}
    waiting += [info for info in everything if info.hash in taken]
    needed = {}
    while waiting:
        info = waiting.pop()
        if info.reference not in needed:
            needed[info.reference] = info.hash
            inputs = (each for each in runs[info.run]["inputs"] if each["kind"] != "file")
            waiting += [by_reference[each["name"], each["version"]] for each in inputs]
    kept = {*needed.values()}
    kept |= {info.hash for info in everything if runs[info.run]["operation"] in ("select", "put")}
    freed = [info for info in everything if info.hash not in kept and not info.freed]
    for hash in {info.hash for info in freed}:
        connection.execute(f"DROP TABLE IF EXISTS product_rows.{quoted(hash)}")
        connection.execute("DELETE FROM array_chunks WHERE hash = ?", [hash])
        sql = "UPDATE products SET freed_in = ? WHERE hash = ?"
        connection.execute(sql, [transaction.revision, hash])
    rows = [{"product": info.reference, "size": info.size, "hash": info.hash} for info in freed]
    return {"products": len(freed), "freed": rows}
