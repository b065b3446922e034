"""Names for tables that live in schemas."""

import re
from collections import Counter
from collections.abc import Collection

VIEW = "it is a view, so its keys do not tell who owns its rows"


def table_names(stored: Collection[tuple[str, str]], default: str) -> dict[tuple[str, str], str]:
    """A table keeps its own name unless one in another schema has it too."""
    uses = Counter(table.casefold() for _, table in stored)
    names: dict[tuple[str, str], str] = {}
    for schema, table in sorted(stored, key=lambda s: (uses[s[1].casefold()], s[0] != default, s)):
        name = table if uses[table.casefold()] == 1 or schema == default else f"{schema}_{table}"
        while name.casefold() in map(str.casefold, names.values()):
            name += "_"
        names[schema, table] = name
    return names


def qualified(schema: str, table: str) -> str:
    return ".".join(
        part if re.fullmatch(r"[a-z_][a-z0-9_]*", part) else '"' + part.replace('"', '""') + '"'
        for part in (schema, table)
    )
