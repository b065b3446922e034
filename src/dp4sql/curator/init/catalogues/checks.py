"""Reads ranges and value lists out of CHECK constraints. What is not understood is ignored."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import sqlglot
from sqlglot import exp
from sqlglot.errors import SqlglotError

from dp4sql.config import scalars
from dp4sql.curator.init.draft import DraftColumn, DraftTable
from dp4sql.model.schema import Kind

_COMPARISONS: dict[type, tuple[int, bool]] = {
    exp.GTE: (1, False),
    exp.GT: (1, True),
    exp.LTE: (-1, False),
    exp.LT: (-1, True),
}
"""Whether the left side is above or below the right, and whether strictly."""
_LOSSLESS_CASTS = ("text", "varchar", "decimal", "double")


def apply_check(table: DraftTable, condition: str, dialect: str) -> None:
    with suppress(SqlglotError, RecursionError), _quietly():
        _apply(table, sqlglot.parse_one(condition, dialect=dialect))


@contextmanager
def _quietly() -> Iterator[None]:
    log = logging.getLogger("sqlglot")
    was_disabled, log.disabled = log.disabled, True
    try:
        yield
    finally:
        log.disabled = was_disabled


def _apply(table: DraftTable, node: Any) -> None:
    node = node.unnest()
    if isinstance(node, exp.And):
        _apply(table, node.left)
        _apply(table, node.right)
    elif isinstance(node, exp.Or):
        # A CHECK lets NULL through anyway, so `x IS NULL OR ...` says no less about x.
        test, rest = node.left.unnest(), node.right
        is_null_test = isinstance(test, exp.Is) and isinstance(test.expression, exp.Null)
        if is_null_test and not test.args.get("negate"):
            read = {column.name for column in rest.find_all(exp.Column)}
            if isinstance(test.this, exp.Column) and read == {test.this.name}:
                _apply(table, rest)
    elif type(node) in _COMPARISONS:
        side, is_strict = _COMPARISONS[type(node)]
        _bound(_column(table, node.left), node.right, side, is_strict)
        _bound(_column(table, node.right), node.left, -side, is_strict)
    elif isinstance(node, exp.Between) and not node.args.get("symmetric"):
        _bound(_column(table, node.this), node.args["low"], 1, False)
        _bound(_column(table, node.this), node.args["high"], -1, False)
    elif isinstance(node, exp.In):
        _list(_column(table, node.this), node.expressions)
    elif isinstance(node, exp.EQ) and isinstance(node.right, exp.Any):
        array = _bare(node.right.this)
        _list(_column(table, node.left), array.expressions if isinstance(array, exp.Array) else [])


def _bound(column: DraftColumn | None, node: Any, side: int, is_strict: bool) -> None:
    if column is None or column.kind in (Kind.TEXT, Kind.BOOLEAN):
        return
    if (value := _value(column, node)) is None:
        return
    if is_strict and column.kind is Kind.INTEGER:
        value += side
    if side > 0:
        column.low = value if column.low is None else max(value, column.low)
    else:
        column.high = value if column.high is None else min(value, column.high)


def _list(column: DraftColumn | None, options: list[Any]) -> None:
    if column is None or column.kind is Kind.BOOLEAN:
        return
    values = dict.fromkeys(_value(column, option) for option in options)
    if values and None not in values:
        column.values = tuple(v for v in values if v in (column.values or values)) or None


def _column(table: DraftTable, node: Any) -> DraftColumn | None:
    node = node.unnest()
    cast = node.to.this.name.lower() if isinstance(node, exp.Cast) else ""
    if cast in _LOSSLESS_CASTS and not node.to.expressions:
        column = _column(table, node.this)
        is_same = column and (column.kind is Kind.TEXT) == (cast in ("text", "varchar"))
        return column if is_same else None
    if not isinstance(node, exp.Column):
        return None
    return next((c for c in table.columns.values() if c.name.lower() == node.name.lower()), None)


def _value(column: DraftColumn, node: Any) -> Any:
    node, sign = _bare(node), ""
    if isinstance(node, exp.Neg):
        node, sign = _bare(node.this), "-"
    if column.kind and isinstance(node, exp.Literal):
        with suppress(scalars.ScalarError):
            return scalars.value(sign + node.name, column.kind, column.scale)
    return None


def _bare(node: Any) -> Any:
    while isinstance(node, exp.Paren | exp.Cast):
        node = node.this
    return node
