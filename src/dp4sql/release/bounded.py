"""Keeps an analyst's answer within what a shared process can hold."""

from collections.abc import Mapping
from dataclasses import replace

from dp4sql import limits
from dp4sql.algebra.nodes import Columns, Node, Project, Row, Sort
from dp4sql.errors import QueryError
from dp4sql.model.schema import Kind
from dp4sql.plan.steps import Release, Run


def run_bounded(run: Run, view: Node) -> list[Row]:
    """Only for public or released rows: the refusal tells how many there are."""
    most = limits.MAX_SERVED_CELLS // _width(view.columns)
    if len(rows := run(_first(view, most + 1))) > most:
        raise _too_large(is_charged=True)
    return rows


def check_groups(groups: Mapping[Release, list[Row]], *, is_charged: bool) -> None:
    """Before their noise is drawn. The groups are public, or have been selected privately."""
    cells = sum(len(keys) * len(step.table.columns) for step, keys in groups.items())
    if cells > limits.MAX_SERVED_CELLS:
        raise _too_large(is_charged)


def _too_large(is_charged: bool) -> QueryError:
    cost = "Whatever it cost stays charged." if is_charged else "Nothing was charged."
    return QueryError(
        f"the query reads or returns more than {limits.MAX_SERVED_CELLS:,} values",
        f"Filter or aggregate more. A text that can be long counts as several. {cost}",
    )


def _width(columns: Columns) -> int:
    """By their types, since the texts themselves are known only once they fill the memory."""
    texts = (column.type.limit for column in columns if column.type.kind is Kind.TEXT)
    return max(len(columns), 1) + sum(texts) // limits.CELL_TEXT


def _first(view: Node, count: int) -> Node:
    """The limit goes into a final sort, since one on top of it would lose the order."""
    if isinstance(view, Project) and isinstance(view.input, Sort):
        return view.with_inputs(_first(view.input, count))
    if isinstance(view, Sort):
        return replace(view, limit=count if view.limit is None else min(view.limit, count))
    return Sort(view, (), count)
