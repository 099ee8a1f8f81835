"""The errors that gravdb raises for a user to read."""

from collections.abc import Iterable
from difflib import get_close_matches

from engine.errors import InputError

__all__ = ["InputError", "NothingToDo", "StoreError", "suggest"]


class NothingToDo(InputError):
    """An action found nothing to change. That is a mistake at the prompt, but not in a recipe."""


class StoreError(RuntimeError):
    """The database file is missing, locked, full, damaged or from a newer release."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the nearest choice; or nothing."""
    nearest = get_close_matches(word, list(choices), n=1, cutoff=0.5)
    return f" Did you mean '{nearest[0]}'?" if nearest else ""
