"""The released path of these declarations. Each now stands in its topic's folder."""

from gravdb.operations.curation.declarations import (
    CollectGarbage,
    Edit,
    EditSurvey,
    Exclude,
    Restore,
    Revert,
    Tag,
)

__all__ = ["CollectGarbage", "Edit", "EditSurvey", "Exclude", "Restore", "Revert", "Tag"]
