"""Every error that DP4SQL raises on purpose."""

from typing import NamedTuple

_EXCERPT_WIDTH = 100


class Span(NamedTuple):
    """A stretch of the query's text, as `sql[start:end]`."""

    start: int
    end: int


class Error(Exception):
    """The base of all DP4SQL errors."""


class ConfigError(Error):
    """`dp4sql.yaml` or the ledger cannot be used as it is."""


class BudgetError(Error):
    """The query costs more than a policy has left. Only a trial for `within` stays charged."""


class DataError(Error):
    """The data is missing or breaks a declaration. Nothing was released or charged."""


class EngineError(Error):
    """The engine failed. Its own message may quote data, so it is never part of this one."""


class QueryError(Error):
    """The query is refused, from public facts alone. Nothing was charged."""

    def __init__(self, reason: str, remedy: str = "", span: Span | None = None) -> None:
        super().__init__(reason)
        self.reason = reason
        self.remedy = remedy
        self.span = span
        self.sql = ""

    def __str__(self) -> str:
        lines = [self.reason]
        if self.span and self.sql:
            lines += _excerpt(self.sql, self.span)
        if self.remedy:
            lines.append(self.remedy)
        return "\n  ".join(lines)


def _excerpt(sql: str, span: Span) -> list[str]:
    """The line on which `span` starts, and a row of carets under it."""
    start = min(span.start, len(sql))
    line_start = sql.rfind("\n", 0, start) + 1
    line = sql[line_start:].split("\n", 1)[0].rstrip()
    column = start - line_start
    indent = min(column, len(line) - len(line.lstrip()))
    fits = min(column + 20, len(line)) - indent <= _EXCERPT_WIDTH
    cut = indent if fits else column - _EXCERPT_WIDTH // 2
    shown = "".join(c if c.isprintable() else " " for c in line[cut : cut + _EXCERPT_WIDTH])
    carets = max(1, min(span.end - start, len(shown) - (column - cut)))
    return [shown, " " * (column - cut) + "^" * carets]
