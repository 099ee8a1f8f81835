"""Whether logged runs were made by the code of this release."""

from gravdb.operations.base import Operation
from gravdb.operations.registry import find
from gravdb.records import LogRow
from gravdb.runner.fingerprint import fingerprint


def outdated(rows: list[LogRow]) -> list[str]:
    """In words, how the code behind a run and its steps differs from what is installed.

    An action is judged by its version alone, since repeating one changes observations.
    """
    raised, changed, unrecorded = set(), set(), False
    for row in rows:
        name, version = row["operation"], row["version"]
        kind = find(name)
        if kind is None:
            continue
        if kind.version != version:
            raised.add(f"{name} was version {version} and is now version {kind.version}")
        elif issubclass(kind, Operation) and row["fingerprint"] is None:
            unrecorded = True
        elif issubclass(kind, Operation) and row["fingerprint"] != fingerprint(kind):
            changed.add(name)
    messages = sorted(raised)
    if changed:
        messages.append(f"the code of {', '.join(sorted(changed))} has changed")
    if unrecorded and not messages:
        messages.append("it has no fingerprint of its code, so its result may differ now")
    return messages
