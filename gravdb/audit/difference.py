"""How two products or revisions differ, why, and how far one survey or edit moves a product."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from engine.runtime import warn
from gravdb.audit import lineage
from gravdb.audit.replay import declaration_of, remake
from gravdb.audit.status import SELECTED
from gravdb.errors import InputError
from gravdb.frames import conflicts
from gravdb.products import Grid, Model, Points, Product, Table, unit_of
from gravdb.runner.execution import Execution, Workspace
from gravdb.store import contents, history, names
from gravdb.store.connection import Connection, connect, fetch
from gravdb.store.hashing import plain
from gravdb.store.names import ProductInfo
from gravdb.summaries import numeric_fields

Row = dict[str, Any]


@dataclass(frozen=True)
class Difference:
    """`report` is JSON data. `product` holds the second minus the first, to map."""

    report: Row
    product: Product | None = None

    def plot(self, file: Path | str, title: str = "Difference") -> None:
        from gravdb.figures.plots import plot

        if self.product is None:
            raise InputError("The two share no observation, so there is nothing to draw.")
        plot(self.product, Path(file), title)


def diff(path: Path, first: str, second: str) -> Difference:
    with connect(path) as connection:
        a, b = names.find(connection, first), names.find(connection, second)
        if a is None and b is None and all(_is_moment(connection, x) for x in (first, second)):
            return _between_revisions(connection, first, second)
        a, b = names.require(connection, first), names.require(connection, second)
        causes = list(_causes(connection, lineage.tree(connection, a), lineage.tree(connection, b)))
        change = subtract(contents.read(connection, a), contents.read(connection, b))
    for name, (one, other) in conflicts([a.frame, b.frame], ["tide_system", "ellipsoid"]).items():
        warn(f"The difference includes that of the {name.replace('_', ' ')}: {one} and {other}.")
    grouped: dict[str, list[Row]] = {}
    for kind, row in causes:
        if row not in grouped.setdefault(kind, []):
            grouped[kind].append(row)
    report = {"first": a.reference, "second": b.reference, "identical": a.hash == b.hash}
    return Difference({**report, "statistics": statistics(change), "causes": grouped}, change)


def impact(path: Path, reference: str, survey: str | None, revision: int | None) -> Difference:
    """A product minus the same without a survey, or its change across one revision."""
    if (survey is None) == (revision is None):
        raise InputError("Give one of --survey and --revision.")
    with connect(path) as connection:
        info = names.require(connection, reference)
        nodes = list(lineage.walk(lineage.tree(connection, info)))
        if revision is not None:
            names.revision_of(connection, revision)
            if not history.changes_between(connection, revision - 1, revision):
                raise InputError(f"Revision {revision} changed no observation. Try `gravdb diff`.")
            if not any(node.get("operation") == "select" for node in nodes):
                raise InputError(f"{info.reference} was not made from observations.")
        elif not any(node.get("survey") == survey for node in nodes):
            raise InputError(f"{info.reference} uses no observation of a survey '{survey}'.")
        after = contents.read(connection, info)
    if revision is None:
        before, cause = _what_if(path, info, survey, None), {"survey": survey}
    else:
        before, after = (_what_if(path, info, None, each) for each in (revision - 1, revision))
        cause = {"revision": str(revision)}
    change = subtract(before, after)
    report = {"product": info.reference, **cause, "statistics": statistics(change)[:1]}
    return Difference(report, change)


def subtract(first: Product, second: Product) -> Product:
    """The second minus the first, in the numeric fields and at the places that they share."""
    a, b = numeric_fields(first), numeric_fields(second)
    common = [name for name in b if name in a and name not in ("lat", "lon", "epoch")]
    main = {each.main_layer for each in (first, second) if isinstance(each, Grid)}
    if first.kind != second.kind or not common or (main and main.isdisjoint(common)):
        what = [f"{p.kind} ({p.frame.quantity})" for p in (first, second)]
        raise InputError(f"Cannot compare {what[0]} with {what[1]}: they share no quantity.")
    common.sort(key=lambda name: name != second.meta.get("value"))
    meta = {"quantity": "difference", "value": common[0], "unit": unit_of(common[0])}
    if isinstance(first, Grid) and isinstance(second, Grid):
        if first.geometry != second.geometry:
            from engine.sampling import sample

            nodes = second.geometry.mesh()
            a = {name: sample(first.geometry, a[name], *nodes) for name in common}
        return Grid(second.geometry, {name: b[name] - a[name] for name in common}, meta)
    if isinstance(first, Table) and isinstance(second, Table):
        tables = first.rows, second.rows
        for key in ("observation_id", "station"):
            if all(
                key in rows and rows[key].is_unique and rows[key].notna().all() for rows in tables
            ):
                old, new = (rows.set_index(key) for rows in tables)
                break
        else:
            old, new = tables
            places = [name for name in ("lat", "lon") if name in old and name in new]
            if len(old) != len(new) or not old[places].equals(new[places]):
                raise InputError("Cannot compare these rows: they share neither ids nor places.")
        rows = new[common] - old[common].reindex(new.index)
        return type(second)(new.filter(["lat", "lon"]).join(rows).reset_index(), meta)
    size = min(a["c"].shape[0], b["c"].shape[0])
    return Model({name: b[name][:size, :size] - a[name][:size, :size] for name in "cs"}, meta)


def statistics(change: Product) -> list[Row]:
    """For each field of a difference: its size, in mm for heights, and where it is largest."""
    rows = []
    for name, values in numeric_fields(change).items():
        if name in ("lat", "lon") or not np.isfinite(values).any():
            continue
        unit = "mm" if unit_of(name) == "m" else unit_of(name)
        flat = values.ravel() * (1000 if unit_of(name) == "m" else 1)
        known, peak = flat[np.isfinite(flat)], int(np.nanargmax(np.abs(flat)))
        row = {"field": name, "unit": unit, "count": known.size, "changed": int((known != 0).sum())}
        row |= {"mean": known.mean(), "std": known.std(), "rms": np.sqrt(np.mean(known**2))}
        row["largest"] = flat[peak]
        if isinstance(change, Grid):
            i, j = divmod(peak, change.geometry.columns)
            row |= {"at_lat": change.geometry.lat[i], "at_lon": change.geometry.lon[j]}
        elif isinstance(change, Points):
            row |= {"at_lat": change["lat"][peak], "at_lon": change["lon"][peak]}
        rows.append(row)
    return plain(rows)


def _is_moment(connection: Connection, text: str) -> bool:
    return text[:1].isdecimal() or bool(fetch(connection, "FROM tags WHERE name = ?", [text]))


def _between_revisions(connection: Connection, first: str, second: str) -> Difference:
    a, b = names.revision_of(connection, first), names.revision_of(connection, second)
    sql = """SELECT observation_id, lat, lon, gravity_mgal, free_air_mgal, gravity_disturbance_mgal,
    height_m, sigma_mgal FROM observations_at(?) WHERE exclusion IS NULL ORDER BY 1"""
    old, new = (Points(connection.sql(sql, params=[each]).df()) for each in (a, b))
    new.meta["value"] = max(new.rows.columns[3:6], key=lambda name: new.rows[name].count())
    change = subtract(old, new) if len(old) and len(new) else None
    made = (
        "SELECT name, version, revision FROM product_versions WHERE revision > ? AND revision <= ?"
    )
    report = {
        "first": a,
        "second": b,
        "added_or_restored": np.setdiff1d(new["observation_id"], old["observation_id"]).size,
        "no_longer_active": np.setdiff1d(old["observation_id"], new["observation_id"]).size,
        "statistics": statistics(change) if change else [],
        "causes": {"observations": history.changes_between(connection, a, b)},
        "products": fetch(connection, f"{made} ORDER BY run", sorted((a, b))),
    }
    return Difference(report, change)


def _causes(connection: Connection, a: Row, b: Row) -> Iterator[tuple[str, Row]]:
    """Walk two lineages side by side, and name what differs."""
    if a["hash"] == b["hash"]:
        return
    if a.get("operation") != b.get("operation") or a["kind"] == "file":
        old, new = (f"{n['name']} ({n.get('operation', 'file')}, {n['hash'][:12]})" for n in (a, b))
        yield "inputs", {"first": old, "second": new}
        return
    step = {"step": b["name"], "author": b["author"]}
    rows = [lineage.run_row(connection, node["run"]) for node in (a, b)]
    both = {each["field"] for each in rows[0]["inputs"]} & {e["field"] for e in rows[1]["inputs"]}
    for name in dict.fromkeys([*a["parameters"], *b["parameters"]]):
        old, new = a["parameters"].get(name), b["parameters"].get(name)
        if name not in both and old != new:
            yield "parameters", {**step, "parameter": name, "first": old, "second": new}
    before, after = (
        {s["operation"]: s["version"] for s in n["steps"]}
        | {n["operation"]: n["operation_version"]}
        for n in (a, b)
    )
    for name in sorted(before.keys() & after.keys()):
        if before[name] != after[name]:
            yield (
                "versions",
                {**step, "operation": name, "first": before[name], "second": after[name]},
            )
    if a["operation"] == "select":
        among = " OR ".join(history.selected_by(node["hash"]) for node in (a, b))
        first, last = (row["summary"]["read_revision"] for row in rows)
        for change in history.changes_between(connection, first, last, among, SELECTED):
            yield "observations", {key: change[key] for key in change if key != "command"}
        return
    for field in [*sorted(both), None]:
        sides = ([each for each in node["inputs"] if each.get("field") == field] for node in (a, b))
        for pair in zip(*sides, strict=False):
            yield from _causes(connection, *pair)


def _what_if(path: Path, target: ProductInfo, without: str | None, revision: int | None) -> Product:
    """A product remade in memory, with its selections lacking a survey or at another revision."""
    workspace = Workspace(path, revision or 0)

    @cache
    def altered(reference: str) -> ProductInfo:
        with connect(path) as connection:
            info = names.require(connection, reference)
            row = lineage.run_row(connection, info.run)
            nodes = lineage.walk(lineage.tree(connection, info))
        if not any(node.get("operation") == "select" for node in nodes):
            return info
        if row["operation"] != "select":
            return remake(workspace, info, lambda each: altered(each.reference))
        moment = row["summary"]["read_revision"] if revision is None else revision
        changes = {"as_of": str(moment)}
        if without is not None:
            other = "survey <> '" + without.replace("'", "''") + "'"
            changes["where"] = f"({row['parameters']['where'] or 'true'}\n) AND {other}"
        execution = Execution(workspace, declaration_of(row, changes), info.name)
        execution.compute()
        return workspace.known[info.name]

    result = altered(target.reference)
    if result.hash in workspace.made:
        return workspace.made[result.hash].product
    with connect(path) as connection:
        return contents.read(connection, result)
