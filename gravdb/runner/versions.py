"""Whether a logged run was made by the operations of this release."""

from gravdb.operations.registry import find
from gravdb.store.connection import Connection, fetch


def outdated(connection: Connection, run: int) -> list[str]:
    """In words, the operations of a logged run and its steps that now have another version."""
    used = fetch(
        connection,
        """WITH RECURSIVE links AS (
            SELECT parent AS above, run FROM operation_log
            UNION ALL SELECT run, (summary->>'reused_run')::INTEGER FROM operation_log
        ), tree(run) AS (
            SELECT ?::INTEGER UNION SELECT l.run FROM links l JOIN tree t ON l.above = t.run)
        SELECT DISTINCT operation, version FROM operation_log JOIN tree USING (run) ORDER BY ALL""",
        [run],
    )
    messages = []
    for row in used:
        name, version = row["operation"], row["version"]
        current = find(name)
        if current is not None and current.version != version:
            messages.append(f"{name} was version {version} and is now version {current.version}")
    return messages
