"""Corrections of observations and surveys. The store does the writing."""

from gravdb.operations.base import implements
from gravdb.operations.curation.declarations import (
    CollectGarbage,
    Edit,
    EditSurvey,
    Exclude,
    Restore,
    Revert,
    Tag,
)
from gravdb.operations.curation.quantities import in_column_unit
from gravdb.products import Summary
from gravdb.store import editing, garbage
from gravdb.store.transaction import Transaction


@implements(Edit)
def edit(action: Edit, transaction: Transaction, prepared: None) -> Summary:
    return editing.edit(transaction, action.where, list(map(in_column_unit, action.set)))


@implements(Exclude)
def exclude(action: Exclude, transaction: Transaction, prepared: None) -> Summary:
    return editing.set_exclusion(transaction, action.where, action.reason)


@implements(Restore)
def restore(action: Restore, transaction: Transaction, prepared: None) -> Summary:
    return editing.set_exclusion(transaction, action.where, None)


@implements(Revert)
def revert(action: Revert, transaction: Transaction, prepared: None) -> Summary:
    return editing.revert(transaction, action.revision, action.reason)


@implements(EditSurvey)
def edit_survey(action: EditSurvey, transaction: Transaction, prepared: None) -> Summary:
    return editing.edit_survey(transaction, action.survey, list(map(in_column_unit, action.set)))


@implements(Tag)
def tag(action: Tag, transaction: Transaction, prepared: None) -> Summary:
    return editing.tag(transaction, action.tag, action.as_of)


@implements(CollectGarbage)
def collect_garbage(action: CollectGarbage, transaction: Transaction, prepared: None) -> Summary:
    return garbage.free(transaction)
