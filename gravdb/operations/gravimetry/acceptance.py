"""Adjusted stations, taken into a survey."""

import numpy as np
import pandas as pd

from engine.reduction.anomalies import FREE_AIR_GRADIENT
from engine.runtime import warn
from engine.units import MGAL
from gravdb.errors import InputError
from gravdb.operations.base import implements, prepares
from gravdb.operations.context import Context
from gravdb.operations.gravimetry.declarations import AcceptAdjustment
from gravdb.operations.gravimetry.readings import listed
from gravdb.products import PLAUSIBLE, Summary, Table
from gravdb.store.rows import read
from gravdb.store.transaction import Transaction

_DROPPED = "no longer in the adjustment"
_EDITABLE = ["lat", "lon", "height_m", "gravity_mgal"]


@prepares(AcceptAdjustment)
def load_adjustment(options: AcceptAdjustment, run: Context) -> tuple[Table, str]:
    return run.table(options.adjustment), run.hash(options.adjustment)


@implements(AcceptAdjustment)
def accept(
    options: AcceptAdjustment, transaction: Transaction, prepared: tuple[Table, str]
) -> Summary:
    adjusted, hash = prepared
    if adjusted.frame.quantity != "adjusted-gravity":
        raise InputError(f"'{options.adjustment}' was not made by `gravdb adjust`.")
    rows = adjusted.rows
    if len(unplaced := rows.station[rows[["lat", "lon", "height_m"]].isna().any(axis=1)]):
        raise InputError(
            f"{listed(unplaced)} lack a position or height. Import the readings with --stations."
        )
    if not rows.gravity_mgal.between(*PLAUSIBLE["gravity"]).all():
        raise InputError("These values are relative. Adjust them to a station's full gravity.")
    fields = options.model_dump(
        include={"height_type", "gravity_datum", "tide_system", "platform"}, exclude_none=True
    )
    survey_id = transaction.put_survey(options.survey, **fields)
    earlier = transaction.query(
        f"""SELECT station, observation_id, exclusion, kind, hash, {", ".join(_EDITABLE)}
        FROM observation_versions o JOIN sources USING (source_id)
        WHERE o.survey_id = ? AND o.closed_in IS NULL""",
        [survey_id],
    )
    if any(row["kind"] != "product" for row in earlier):
        raise InputError(f"The survey '{options.survey}' holds imported files. Name another.")
    source_id = transaction.add_source(survey_id, "product", options.adjustment, hash)
    # The height's share is in sigma_mgal, so height_sigma_m stays empty lest it count twice.
    rows = rows.assign(
        sigma_mgal=np.hypot(rows.sigma_mgal, FREE_AIR_GRADIENT / MGAL * options.height_sigma)
    )
    old = pd.DataFrame(earlier, columns=["station", "observation_id", "exclusion"])
    again, new = rows.merge(old, on="station"), rows[~rows.station.isin(old.station)]
    gone = old[~old.station.isin(rows.station) & old.exclusion.isna()]
    if len(again):
        exclusion = again.exclusion.mask(again.exclusion == _DROPPED).astype("string")
        again = _with_edits(transaction, again, pd.DataFrame(earlier))
        transaction.revise(again.assign(source_id=source_id, exclusion=exclusion))
    if len(gone):
        transaction.revise(gone.assign(exclusion=_DROPPED))
    if len(new):
        transaction.add_observations(survey_id, source_id, new)
    return {
        "survey": options.survey,
        "added": len(new),
        "revised": len(again),
        "excluded": len(gone),
    }


def _with_edits(transaction: Transaction, new: pd.DataFrame, stored: pd.DataFrame) -> pd.DataFrame:
    """A curator's edit stays, unless the adjustment has changed that value too."""
    accepted = pd.concat(
        read(transaction.connection, hash).to_pandas().assign(hash=hash)
        for hash in stored["hash"].unique()
    )
    now = new[["observation_id"]].merge(stored, how="left")
    before = now[["station", "hash"]].merge(accepted, how="left")
    now, before = now[_EDITABLE].astype(float), before[_EDITABLE]
    edited, adjusted = now != before, new[_EDITABLE] != before
    if (lost := (edited & adjusted).any(axis=1)).any():
        warn(f"The adjustment replaces edited values of {listed(new.station[lost])}.")
    return new.assign(**new[_EDITABLE].mask(edited & ~adjusted, now))
