"""What `check` reports, and where in the policy file it points."""

from pathlib import Path
from typing import Literal, NamedTuple

from dp4sql.config import document
from dp4sql.config.document import List, Map, Node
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


class Lines:
    """Finds settings in a policy file that is known to load."""

    def __init__(self, path: Path) -> None:
        problems = Problems(str(path))
        self._root = document.parse(document.decode(path.read_bytes(), problems), problems)

    def of(self, *path: str | int) -> int:
        """The line of the setting or, if it is not written, of the nearest one around it."""
        node: Node = self._root
        line = node.line
        for step in path:
            if isinstance(node, List) and isinstance(step, int):
                node = node.items[step]
                line = node.line
            elif isinstance(node, Map) and isinstance(step, str):
                folded = {key.casefold(): entry for key, entry in node.entries.items()}
                if (entry := node.entries.get(step) or folded.get(step.casefold())) is None:
                    break
                node, line = entry.value, entry.line
        return line

    def of_column(self, table: str, column: str, *setting: str) -> int:
        return self.of("tables", table, "columns", column, *setting)
