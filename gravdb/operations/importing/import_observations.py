"""Files of observations, read, checked and taken into a survey."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from engine.reduction.anomalies import FREE_AIR_GRADIENT
from engine.reference.ellipsoid import NORMAL_GRAVITY_SERIES
from engine.runtime import warn
from engine.units import MGAL
from gravdb.errors import InputError
from gravdb.formats.source import SourceFile
from gravdb.formats.tables.cells import Column
from gravdb.formats.tables.points import PointTable
from gravdb.formats.tables.roles import FACTORS, unit_in
from gravdb.frames import UNKNOWN_FRAME
from gravdb.operations import registry
from gravdb.operations.base import implements, prepares
from gravdb.operations.context import Context
from gravdb.operations.importing.declarations import ImportObservations
from gravdb.operations.importing.point_files import open_table, read_heights
from gravdb.products import PLAUSIBLE, Summary
from gravdb.records import Reject
from gravdb.store.transaction import Transaction

_ROLES = {"gravity": "gravity", "free-air": "free_air", "disturbance": "gravity_disturbance"}
_LARGEST_ANOMALY = PLAUSIBLE["free-air"][1]
_WITHOUT_HEIGHT = 800
"""How much further from normal gravity, in mGal, a station of unknown height may be."""
_DEFAULTS = {
    "sigma_mgal": "sigma",
    "height_sigma_m": "height_sigma",
    "position_sigma_m": "position_sigma",
    "gravity_offset_mgal": "gravity_offset",
    "height_offset_m": "height_offset",
    **{name: name for name in UNKNOWN_FRAME if "_offset_" not in name},
    **{name: name for name in ("sigma_origin", "method")},
}
"""The survey's fields that an observation may override, and their options."""
_DESCRIPTION = (
    *("platform", "organisation", "start_date", "end_date", "instrument"),
    *("reference", "licence", "access", "notes"),
)


@dataclass
class Delivery:
    """One file, ready to store."""

    file: SourceFile
    options: ImportObservations
    fields: dict[str, Any]
    rows: pa.Table
    rejects: list[Reject]
    understood: dict[str, Any]


@prepares(ImportObservations)
def read_deliveries(action: ImportObservations, run: Context) -> list[Delivery]:
    deliveries = []
    for file in map(run.file, action.files):
        sidecar = next((each for each in file.companions if each.suffix == ".toml"), None)
        if action.metadata:
            sidecar = run.file(action.metadata)
        deliveries.append(_read(file, _with_sidecar(action, sidecar) if sidecar else action))
    return deliveries


@implements(ImportObservations)
def store_deliveries(
    action: ImportObservations, transaction: Transaction, deliveries: list[Delivery]
) -> Summary:
    name = action.survey
    for delivery in deliveries:
        file, rows = delivery.file, delivery.rows
        if not delivery.options.again:
            _refuse_repeat(transaction, name, file)
        survey = transaction.survey(name)
        survey_id = (
            survey["survey_id"] if survey else transaction.put_survey(name, **delivery.fields)
        )
        for key, value in delivery.fields.items():
            if survey and (stored := dict(survey)[key]) != value:
                if key not in _DEFAULTS:
                    raise InputError(
                        f"The survey '{name}' has {key} = {stored}, not {value}. Change it "
                        "with `gravdb survey edit`, or import into a new survey."
                    )
                rows = _with_default(rows, key, value)
        source_id = transaction.add_source(survey_id, "file", file.name, file.hash)
        transaction.add_observations(survey_id, source_id, rows)
        transaction.add_rejects(source_id, delivery.rejects)
    stated = {**(transaction.survey(name) or {}), **deliveries[0].fields}
    if unknown := [
        k for k in ("height_type", "gravity_datum", "tide_system") if stated[k] == "unknown"
    ]:
        warn(f"The survey '{name}' has an unknown {', '.join(unknown)}. See `gravdb survey edit`.")
    return {
        "survey": name,
        "observations": sum(len(each.rows) for each in deliveries),
        "rejected": sum(len(each.rejects) for each in deliveries),
        "files": {each.file.name: each.understood for each in deliveries},
    }


def _with_default(rows: pa.Table, column: str, value: Any) -> pa.Table:
    """The rows with a value wherever they state none of their own."""
    if column not in rows.column_names:
        return rows.append_column(column, pa.array([value] * len(rows)))
    return rows.drop_columns(column).append_column(column, rows[column].fill_null(value))


def _refuse_repeat(transaction: Transaction, survey: str, file: SourceFile) -> None:
    """Neither the same bytes, nor an edited copy beside its active original, come in twice."""
    sql = """SELECT v.name, sources.revision, hash, source_id FROM sources
    JOIN survey_versions v USING (survey_id) WHERE closed_in IS NULL
    AND (hash = ? OR (sources.name = ? AND v.name = ? AND sources.revision < ?)) ORDER BY 2"""
    active = "SELECT 1 FROM observations WHERE source_id = ? LIMIT 1"
    for earlier in transaction.query(sql, [file.hash, file.name, survey, transaction.revision]):
        where = f"into the survey '{earlier['name']}' in revision {earlier['revision']}"
        if earlier["hash"] == file.hash:
            raise InputError(f"{file.name} was already imported, {where}. --again adds it twice.")
        if not transaction.query(active, [earlier["source_id"]]):
            continue
        raise InputError(
            f"Another {file.name} was imported {where}. If this one replaces it, revert that "
            "revision or exclude its observations first. If it adds to it, use --again."
        )


def _with_sidecar(action: ImportObservations, sidecar: SourceFile) -> ImportObservations:
    """The options of a TOML file, under those that were given directly."""
    stated = sidecar.toml()
    try:
        merged = registry.declare(
            type(action), {**stated, **action.model_dump(exclude_defaults=True)}
        )
    except InputError as error:
        raise InputError(f"{sidecar.name}: {error}") from None
    assert isinstance(merged, ImportObservations)
    return merged


def _read(file: SourceFile, options: ImportObservations) -> Delivery:
    table = open_table(file, options)
    fields = {key: getattr(options, name) for key, name in _DEFAULTS.items()}
    fields |= {key: getattr(options, key) for key in _DESCRIPTION}
    lat, lon, fields["crs"] = table.positions(options.crs)
    heights, fields["height_type"] = read_heights(
        table, options.height_unit, options.height_type, 2e4
    )
    columns: dict[str, Any] = {"source_line": table.cells.lines, "lat": lat, "lon": lon, **heights}
    role = _measured_role(table, options)
    unit = options.gravity_unit or unit_in(table.roles[role])
    values = table.numbers(role, unit) + (options.gravity_base or 0.0)
    wanted = None
    if table.cells.format == "mgd77t":
        fields["platform"], wanted = fields["platform"] or "marine", ~np.isnan(values)
    if not heights and fields["platform"] == "marine":
        columns["height_m"] = np.zeros(len(table))
    columns[f"{role}_mgal"] = values
    table.reject(np.isnan(values), "it has no gravity value")
    _check_values(table, role, columns)
    for name in ("water_depth", "flight_height", "ice_thickness", "height_sigma", "position_sigma"):
        if name in table.roles:
            columns[f"{name}_m"] = table.numbers(name, options.height_unit, 2e4)
            table.reject(columns[f"{name}_m"] < 0, f"{table.roles[name]} is negative")
    if "sigma" in table.roles:
        columns["sigma_mgal"] = table.numbers("sigma", unit_in(table.roles["sigma"]) or unit, 1e3)
        table.reject(columns["sigma_mgal"] < 0, "its error estimate is negative")
        fields["sigma_origin"] = fields["sigma_origin"] or "delivered"
    columns |= {name: table.text(name) for name in ("station", "note") if name in table.roles}
    if "time" in table.roles:
        columns["time"] = table.times(options.date_order)
    if (extras := table.extras()) is not None:
        columns["extra"] = extras
    good, rejects = table.split_good_and_bad(options.skip_bad, wanted)
    rows = pa.table({name: _nullable(values) for name, values in columns.items()})
    rows = rows if good.all() else rows.filter(good)
    unplaced = rows["height_m"].null_count if "height_m" in columns else len(rows)
    if unplaced:
        warn(f"{file.name}: {unplaced:,} observations have no height.")
    understood = {
        "format": table.cells.format,
        "columns": table.used,
        "gravity_unit": unit or "mgal",
        "extra_columns": list(table.others()),
        "rows_without_gravity": None if wanted is None else int((~wanted).sum()),
        "first_rows": rows.drop_columns({"extra"} & {*columns}).slice(0, 3).to_pylist(),
    }
    stated = {key: value for key, value in fields.items() if value is not None}
    return Delivery(file, options, stated, rows, rejects, understood)


def _nullable(values: np.ndarray | Column) -> Column:
    """A column for Arrow, where NaN is null."""
    if not isinstance(values, np.ndarray):
        return values
    return pa.array(values, from_pandas=bool(np.isnan(values).any()))


def _measured_role(table: PointTable, options: ImportObservations) -> str:
    """The role of the delivered quantity, which from here on names a column of the table."""
    roles, file = table.roles, table.cells.file
    present = [role for role in _ROLES.values() if role in roles]
    if options.quantity:
        role = _ROLES[options.quantity]
        stand_in = next((r for r in (role, "value", "gravity") if r in roles), None)
        if stand_in:
            roles[role] = roles.pop(stand_in)
            return role
    elif present:
        held = (role for role in present if pd.notna(table.as_found(roles[role])).any())
        return next(held, present[0]) if len(present) > 1 else present[0]
    elif roles.get("value", "").lower() == "gravity_anomaly_mgal":  # As `synth` names it.
        roles["free_air"] = roles.pop("value")
        return "free_air"
    elif "value" in roles:
        raise InputError(
            f"{file} does not say what its column '{roles['value']}' holds. Give --quantity "
            "gravity, free-air or disturbance."
        )
    raise InputError(
        f"{file} has no column of {options.quantity or 'gravity'} among "
        f"{list(table.cells.columns)}. Name it with --column gravity=HEADER."
    )


def _check_values(table: PointTable, role: str, columns: dict[str, Any]) -> None:
    """Catch a wrong unit, a subtracted constant and swapped axes by comparing with the Earth."""
    values, name = columns[f"{role}_mgal"], table.roles[role]
    if role == "gravity":
        level = values + FREE_AIR_GRADIENT / MGAL * np.nan_to_num(columns.get("height_m", 0.0))
        values = level - _rough_normal_gravity(columns["lat"])
        placed = np.flatnonzero((columns["lat"] != 0) | (columns["lon"] != 0))
        some = placed[:: len(placed) // 10_000 + 1]
        misfit = _typical(values[some])
        swapped = _typical(level[some] - _rough_normal_gravity(columns["lon"][some]))
        if misfit > 400 and swapped < misfit / 4 and _typical(columns["lon"][some]) <= 90:
            raise InputError(
                f"In {table.cells.file}, gravity fits the longitudes and not the latitudes: the "
                "axes look swapped. Name them with --column lat=HEADER --column lon=HEADER."
            )
        if misfit > _LARGEST_ANOMALY and abs(_typical(level[some]) - 980_000) > 5000:
            typical = _typical(columns["gravity_mgal"][some])
            units = [
                u
                for u in ("ugal", "um/s2", "m/s2", "gal")
                if 0.97 < typical * FACTORS[u] / 1e6 < 0.99
            ]
            remedy = f"--gravity-unit {units[0]}" if units else "--quantity, or --gravity-base"
            raise InputError(
                f"In {table.cells.file}, '{name}' is about {typical:.7g}, and gravity is near "
                f"980000 mGal. If it has another unit or meaning, say so with {remedy}."
            )
    limit = np.full(len(table), float(_LARGEST_ANOMALY))
    if role == "gravity":
        limit += np.where(np.isnan(columns.get("height_m", np.nan)), _WITHOUT_HEIGHT, 0)
    table.reject(
        np.abs(values) > limit,
        f"{name} is over {_LARGEST_ANOMALY:.0f} mGal from normal gravity; check its unit and place",
    )


def _rough_normal_gravity(lat: np.ndarray) -> np.ndarray:
    """In mGal, on the ellipsoid: enough to tell what is plausible, without loading a kernel."""
    with np.errstate(invalid="ignore"):
        return np.polyval(NORMAL_GRAVITY_SERIES[::-1], np.sin(np.radians(lat)) ** 2) / MGAL


def _typical(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(np.abs(known))) if known.size else 0.0
