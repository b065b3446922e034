"""What `check` reports, and where in the policy file it points."""

import re
from collections.abc import Iterable
from typing import Literal, NamedTuple

from dp4sql.config import document
from dp4sql.config.document import Entry, List, Map
from dp4sql.config.loader import Config
from dp4sql.config.problems import Problems


class Finding(NamedTuple):
    """It may hold private numbers: only the curator may see it."""

    level: Literal["error", "warning"]
    line: int | None
    reason: str
    remedy: str


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def named(table: str, columns: tuple[str, ...]) -> str:
    return f"{table}.{columns[0]}" if len(columns) == 1 else f"{table}({', '.join(columns)})"


def listed(names: Iterable[str]) -> str:
    *most, last = names
    return f"{', '.join(most)} and {last}" if most else last


class Lines:
    """Finds settings in a policy file that is known to load."""

    def __init__(self, config: Config) -> None:
        problems = Problems(str(config.path))
        text = document.decode(config.content, problems)
        self._root = document.parse(text, problems)
        self.text = re.split(r"\r\n?|\n", text.removeprefix("\ufeff"))

    def of(self, *path: str | int) -> int:
        """The line of the setting or, if it is not written, of the nearest one around it."""
        return self._find(path).line

    def all_of(self, *path: str | int) -> set[int]:
        """Every line that the setting's value is written on."""
        entry = self._find(path)
        written = [entry.value.line]
        if isinstance(entry.value, List):
            written += [item.line for item in entry.value.items]
        last = max(written)
        # A list may close on a line of its own.
        closes = last < len(self.text) and self.text[last].lstrip().startswith("]")
        return {entry.line, *range(min(written), last + 1 + closes)}

    def of_column(self, table: str, column: str, *setting: str) -> int:
        return self.of("tables", table, "columns", column, *setting)

    def _find(self, path: tuple[str | int, ...]) -> Entry:
        found = Entry(self._root.line, self._root)
        for step in path:
            node = found.value
            if isinstance(node, List) and isinstance(step, int):
                found = Entry(node.items[step].line, node.items[step])
            elif isinstance(node, Map) and isinstance(step, str):
                folded = {key.casefold(): entry for key, entry in node.entries.items()}
                if (entry := node.entries.get(step) or folded.get(step.casefold())) is None:
                    break
                found = entry
        return found
