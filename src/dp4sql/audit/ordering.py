"""Sorting and window functions over rows in memory."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple, TypeAlias

from dp4sql.algebra.nodes import Frame, Order, Row, Window
from dp4sql.audit.scalars import Scalar, Scope, fold
from dp4sql.model.schema import Value

Transform: TypeAlias = Callable[[Sequence[Row]], list[Row]]

_UP_TO_PEERS = Frame("range", None, 0)


class _Place(NamedTuple):
    """Where a row stands in its partition. Its peers are the rows from `first` to `last`."""

    at: int
    first: int
    last: int
    dense_rank: int


def sorter(scope: Scope, order: Sequence[Order]) -> Transform:
    """Ties are settled by the rows' values, so that the order of storage never shows."""
    passes = [
        (partial(_sort_key, scope.scalar(key.expr), key.descending == key.nulls_first), key)
        for key in reversed(order)
    ]

    def sort(rows: Sequence[Row]) -> list[Row]:
        ordered = sorted(rows, key=lambda row: [(value is None, value) for value in row])
        for sort_key, key in passes:
            ordered.sort(key=sort_key, reverse=key.descending)
        return ordered

    return sort


def _sort_key(scalar: Scalar, null_is_largest: bool, row: Row) -> tuple[bool, Any]:
    value = scalar(row)
    return (value is None) == null_is_largest, value


def windower(scope: Scope, node: Window) -> Transform:
    sort, partition_of = sorter(scope, node.order), scope.row(node.partition)
    rank_of, arguments_of = scope.row([key.expr for key in node.order]), scope.row(node.args)

    def extend(rows: Sequence[Row]) -> list[Row]:
        partitions = defaultdict(list)
        for row in sort(rows):
            partitions[partition_of(row)].append(row)
        extended = []
        for partition in partitions.values():
            arguments = [arguments_of(row) for row in partition]
            for place in _places([rank_of(row) for row in partition]):
                extended.append((*partition[place.at], _window_value(node, arguments, place)))
        return extended

    return extend


def _places(ranks: Sequence[Row]) -> Iterator[_Place]:
    first = 0
    for dense_rank, (_, peers) in enumerate(groupby(ranks), 1):
        end = first + len(list(peers))
        yield from (_Place(at, first, end - 1, dense_rank) for at in range(first, end))
        first = end


def _window_value(node: Window, arguments: Sequence[tuple[Any, ...]], place: _Place) -> Value:
    size, own = len(arguments), arguments[place.at]
    rankings = {
        "row_number": place.at + 1,
        "rank": place.first + 1,
        "dense_rank": place.dense_rank,
        "percent_rank": place.first / max(1, size - 1),
        "cume_dist": (place.last + 1) / size,
    }
    if node.op in rankings:
        return rankings[node.op]
    if node.op == "ntile":
        return _tile(place.at, size, own[0])
    value: Value
    if node.op in ("lag", "lead"):
        offset = own[1] if len(own) > 1 else 1
        other = place.at + (offset if node.op == "lead" else -offset)
        value = arguments[other][0] if 0 <= other < size else own[2] if len(own) > 2 else None
        return value
    framed = arguments[_frame(node.frame or _UP_TO_PEERS, place)]
    if not node.args:
        return len(framed)
    if node.op in ("first_value", "last_value"):
        value = framed[0 if node.op == "first_value" else -1][0] if framed else None
    else:
        value = fold(node.op, [row[0] for row in framed])
    return value


def _frame(frame: Frame, place: _Place) -> slice:
    first, last = (place.at, place.at) if frame.unit == "rows" else (place.first, place.last)
    return slice(
        None if frame.start is None else max(0, first + frame.start),
        None if frame.end is None else max(0, last + frame.end + 1),
    )


def _tile(at: int, size: int, tiles: int) -> int:
    small, larger_tiles = divmod(size, tiles)
    in_larger = larger_tiles * (small + 1)
    return 1 + (at // (small + 1) if at < in_larger else larger_tiles + (at - in_larger) // small)
