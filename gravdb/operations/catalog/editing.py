"""Changing observations and surveys. Each change adds versions, and needs a reason."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from gravdb.operations.base import Action, option

if TYPE_CHECKING:
    from gravdb.store.transaction import Transaction


class _Reasoned(Action):
    version = 1

    reason: str = option("Why. It is kept with the revision.", pattern=r"\S")


class _OnObservations(_Reasoned):
    where: str = option("An SQL condition on the columns of observations.")


class Edit(_OnObservations):
    """Correct observations. The old values stay in their history."""

    command = "edit"
    example = (
        "gravdb edit --where \"survey = 'land-old'\" --set 'gravity_mgal=gravity_mgal - 2' "
        "--reason 'wrong base value'"
    )

    set: list[str] = option("COLUMN=EXPRESSION, in SQL. May be repeated.", min_length=1)

    def apply(self, transaction: Transaction, prepared: Any) -> dict[str, Any]:
        from gravdb.store.editing import edit

        return edit(transaction, self.where, self.set)


class Exclude(_OnObservations):
    """Leave observations out of later selections. They stay in the database."""

    command = "exclude"
    example = "gravdb exclude --where 'observation_id = 17' --reason 'misread dial'"

    def apply(self, transaction: Transaction, prepared: Any) -> dict[str, Any]:
        from gravdb.store.editing import set_exclusion

        return set_exclusion(transaction, self.where, self.reason)


class Restore(_OnObservations):
    """Make excluded observations active again."""

    command = "restore"
    example = "gravdb restore --where 'observation_id = 17' --reason 'field book agrees'"

    def apply(self, transaction: Transaction, prepared: Any) -> dict[str, Any]:
        from gravdb.store.editing import set_exclusion

        return set_exclusion(transaction, self.where, None)


class Revert(_Reasoned):
    """Undo a revision's changes to observations and surveys, as a new revision.

    Observations that it imported become excluded. It is refused if a later revision changed the
    same rows again.
    """

    command = "revert"
    example = "gravdb revert 12 --reason 'edited the wrong survey'"

    revision: int = option("The revision to undo.", positional=True, ge=1)

    def apply(self, transaction: Transaction, prepared: Any) -> dict[str, Any]:
        from gravdb.store.editing import revert

        return revert(transaction, self.revision, self.reason)


class EditSurvey(_Reasoned):
    """Change a survey's metadata, default frame or default errors."""

    command = "survey edit"
    example = "gravdb survey edit ship --set sigma_mgal=2 --reason 'from the crossovers'"

    survey: str = option("The survey's name.", positional=True)
    set: list[str] = option("FIELD=VALUE; no value clears it. May be repeated.", min_length=1)

    def apply(self, transaction: Transaction, prepared: Any) -> dict[str, Any]:
        from gravdb.store.editing import edit_survey

        return edit_survey(transaction, self.survey, self.set)


class Tag(Action):
    """Name a state of the database, for --as-of. gc keeps the products of that state."""

    command = "tag"
    version = 1
    example = "gravdb tag release-2025 --reason 'the published model'"

    tag: str = option("The name, starting with a letter.", positional=True, pattern=r"^\p{L}")
    as_of: str | None = option("The revision or date to name, if not the present.", None)
    reason: str | None = option("A remark to keep with it.", None)

    def apply(self, transaction: Transaction, prepared: Any) -> dict[str, Any]:
        from gravdb.store.editing import tag

        return tag(transaction, self.tag, self.as_of)


class CollectGarbage(Action):
    """Free the data of old products that can be made again, and shrink the file.

    It keeps the log, the imported files, the selections, the newest and the tagged version of
    each product, and all that those were made from.
    """

    command = "gc"
    version = 1
    example = "gravdb gc --dry-run"
    shrinks_file = True

    def apply(self, transaction: Transaction, prepared: Any) -> dict[str, Any]:
        from gravdb.store.garbage import free

        return free(transaction)
