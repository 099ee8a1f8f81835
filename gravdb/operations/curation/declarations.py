"""The parameters and help of this topic's operations. Nothing heavy is imported here."""

from gravdb.operations.base import Action, Operation, option
from gravdb.operations.values import RegionText


class _Reasoned(Action):
    version = 1

    reason: str = option("The reason for the change. It is kept with the revision.", pattern=r"\S")


class _OnObservations(_Reasoned):
    where: str = option("An SQL condition on the columns of observations.")

    def expressions(self) -> list[str]:
        return [self.where]


class Edit(_OnObservations):
    """Correct observations. The old values stay in their history."""

    command = "edit"
    version = 2
    example = (
        "gravdb edit --where \"survey = 'land-old'\" --set 'gravity_mgal=gravity_mgal - 2' "
        "--reason 'wrong base value'"
    )

    set: list[str] = option(
        "COLUMN=EXPRESSION, in SQL. A number may have a unit, as in + 50 uGal. May be repeated.",
        min_length=1,
    )

    def expressions(self) -> list[str]:
        """A note may hold today's date, since no result depends on it."""
        from gravdb.operations.curation.quantities import in_column_unit

        parts = [in_column_unit(each).partition("=") for each in self.set]
        values = [
            text.strip()
            for name, equals, text in parts
            if equals and (name.strip() != "note" or "product." in text.lower())
        ]
        return [self.where, *values]


class Exclude(_OnObservations):
    """Leave observations out of later selections. They stay in the database."""

    command = "exclude"
    example = "gravdb exclude --where 'observation_id = 17' --reason 'misread dial'"


class Restore(_OnObservations):
    """Make excluded observations active again."""

    command = "restore"
    example = "gravdb restore --where 'observation_id = 17' --reason 'field book agrees'"


class Revert(_Reasoned):
    """Undo a revision's changes to observations and surveys, as a new revision.

    Observations that it imported become excluded. It is refused if a later revision changed the
    same rows again.
    """

    command = "revert"
    example = "gravdb revert 12 --reason 'edited the wrong survey'"

    revision: int = option("The revision to undo.", positional=True, ge=1)


class EditSurvey(_Reasoned):
    """Change a survey's metadata, default frame or default errors."""

    command = "survey edit"
    example = "gravdb survey edit ship --set sigma_mgal=2 --reason 'from the crossovers'"

    survey: str = option("The survey's name.", positional=True)
    set: list[str] = option("FIELD=VALUE; no value clears it. May be repeated.", min_length=1)


class Tag(Action):
    """Name a state of the database, for --as-of. gc keeps the products of that state."""

    command = "tag"
    version = 1
    example = "gravdb tag release-2025 --reason 'the published model'"

    tag: str = option("The name, starting with a letter.", positional=True, pattern=r"^\p{L}")
    as_of: str | None = option("The revision or date to name, if not the present.", None)
    reason: str | None = option("A remark to keep with it.", None)


class CollectGarbage(Action):
    """Free the data of old products that can be made again, and shrink the file.

    It keeps the log, the imported files, the selections, the newest and the tagged version of
    each product, and all that those were made from.
    """

    command = "gc"
    version = 1
    example = "gravdb gc --dry-run"
    shrinks_file = True


class Select(Operation):
    """Record a set of active observations as a product."""

    command = "select"
    version = 1
    example = 'gravdb select --region 9/11/45/46 --where "sigma_mgal < 1" --out good'
    reads_observations = True

    survey: list[str] = option("Take only this survey. May be repeated.", [])
    region: RegionText | None = option(
        "Take only observations within W/E/S/N.", None, unit="degrees"
    )
    where: str | None = option("An SQL condition on the columns of observations.", None)
    as_of: str | None = option(
        "Take the observations as they stood at this revision, tag or UTC date.", None
    )

    def expressions(self) -> list[str]:
        return [self.where] if self.where else []
