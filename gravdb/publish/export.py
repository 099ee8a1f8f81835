"""Products on their way out: without restricted observations, and with their origin."""

import json
from pathlib import Path

import pandas as pd

from engine.runtime import warn
from gravdb.audit.lineage import walk
from gravdb.audit.status import why_stale
from gravdb.errors import InputError
from gravdb.formats.writing import write
from gravdb.products import Grid, Product, Table, unit_of
from gravdb.reader import Reader
from gravdb.store.contents import seal
from gravdb.store.hashing import plain
from gravdb.version import __version__


def export(db: Reader, name: str, path: Path, layer: str | None, restricted: bool) -> None:
    product = db.load(name, layers=[layer] if layer else None)
    if layer and not isinstance(product, Grid):
        raise InputError(f"--layer is for grids, and '{name}' is {product.kind}.")
    about = origin(db, name, product)
    if layer and layer != db.info(name).fields[0]:
        about |= {"quantity": layer, "unit": unit_of(layer)}
    if isinstance(product, Table) and not restricted:
        closed = [row["name"] for row in db.sql("FROM surveys WHERE access = 'restricted'")]
        surveys = _surveys(db, product) if closed else pd.Series()
        hidden = product.rows.index.isin(surveys.index[surveys.isin(closed)])
        if hidden.any():
            listed = ", ".join(each for each in closed if surveys.eq(each).any())
            message = f"{hidden.sum():,} rows of restricted surveys ({listed})"
            if hidden.all():
                raise InputError(f"'{name}' has only {message}. Add --include-restricted.")
            warn(f"Left out {message}. --include-restricted keeps them.")
            product = type(product)(product.rows[~hidden].reset_index(drop=True), product.meta)
    write(product, path, about)
    warn_if_stale(db, name)


def warn_if_stale(db: Reader, name: str) -> str | None:
    """The warning, if any, for a product that is published although its inputs have changed."""
    reasons = why_stale(db.path, name)
    if not reasons:
        return None
    warn(message := f"'{name}' is out of date: {'; '.join(reasons)}. See `gravdb rerun`.")
    return message


def _surveys(db: Reader, table: Table) -> pd.Series:
    """The surveys that each row draws on, indexed by row."""
    columns = table.rows.filter(["survey", "other_survey", "kept_survey"])
    surveys = [pd.Series(dtype="str"), *(columns[name] for name in columns)]
    if table.has("members"):
        sql = "SELECT observation_id::TEXT AS id, survey FROM all_observations"
        members = table.rows["members"].str.split(",").explode()
        surveys.append(members.map(db.dataframe(sql).set_index("id")["survey"]))
    return pd.concat(surveys)


def origin(db: Reader, name: str, product: Product) -> dict[str, str]:
    """The hash, frames and lineage that an exported file carries."""
    about = {key: value for key, value in product.meta.items() if isinstance(value, str)}
    about |= {"source": f"gravdb {__version__}", "gravdb_name": name}
    if db.is_survey(name):
        sql = """SELECT s.name, hash, surveys.name AS survey
        FROM sources s JOIN surveys USING (survey_id)"""
        sources = [row for row in db.sql(sql) if name in ("all", row["survey"])]
        return about | {"gravdb_hash": seal(product).hash, "gravdb_lineage": json.dumps(sources)}
    tree = db.lineage(name)
    keys = ("name", "version", "hash", "operation", "operation_version")
    nodes = {
        node["hash"]: {key: node[key] for key in keys if key in node}
        | {"inputs": [each["hash"] for each in node["inputs"]]}
        for node in walk(tree)
    }
    return about | {
        "gravdb_name": f"{tree['name']}@{tree['version']}",
        "gravdb_hash": tree["hash"],
        "gravdb_operation": tree["operation"],
        "gravdb_date": f"{tree['started_at']:%Y-%m-%d}",
        "gravdb_lineage": json.dumps(plain(list(nodes.values()))),
    }
