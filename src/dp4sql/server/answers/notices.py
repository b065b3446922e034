"""What an analyst is told beside an answer: its cost, what is left, and its noise."""

from collections.abc import Iterator, Mapping
from datetime import timedelta
from typing import Any

from dp4sql.display.durations import in_words
from dp4sql.display.explanation import costs, percent
from dp4sql.display.table import printable
from dp4sql.ledger.amounts import at_most
from dp4sql.ledger.ledger import Balance
from dp4sql.release.result import Result

_MOST_COLUMNS = 10


def of_answer(result: Result, balances: Mapping[str, Balance]) -> list[str]:
    if charges := list(_charges(result, balances)):
        receipt = f"Query {result.id} cost {', '.join(charges)}."
    elif result.reused:
        receipt = f"Query {result.id} cost nothing this time."
    else:
        receipt = f"Query {result.id} is exact and free: no policy can change it."
    return _with_noise(receipt, result)


def of_stored(result: Result) -> list[str]:
    return _with_noise(f"This is the stored answer of query {result.id}. It is free.", result)


def _with_noise(receipt: str, result: Result) -> list[str]:
    """A client shows a notice as it is, so names and keys must not hold control characters."""
    margins = [_margin(result, place) for place, noisy in enumerate(result.noisy) if noisy]
    if margins and result.rows:
        listed = ", ".join(margins[:_MOST_COLUMNS]) + ", …" * (len(margins) > _MOST_COLUMNS)
        receipt += f" Noise, at {percent(result.confidence)}: {listed}."
    return [printable(text) for text in (receipt, *result.notes)]


def _charges(result: Result, balances: Mapping[str, Balance]) -> Iterator[str]:
    for policy, amount in result.cost.items():
        if amount or result.delta.get(policy):
            price = costs({policy: amount}, result.units, result.delta, result.periods)
            if not (balance := balances.get(policy)):
                yield price
            elif result.delta.get(policy):
                rest = at_most(balance.remaining), at_most(balance.delta_remaining)
                yield f"{price} ({' and '.join(rest)} remaining)"
            else:
                yield f"{price} ({at_most(balance.remaining)} remaining)"


def _margin(result: Result, place: int) -> str:
    """The farthest that an end of an interval lies from its value."""
    name, reaches = result.columns[place], set()
    for row, intervals in zip(result.rows, result.intervals, strict=True):
        values = row[place]
        found: Any = intervals[place]
        if not isinstance(values, list):
            values, found = [values], [found]
        for value, ends in zip(values, found or [None] * len(values), strict=True):
            if value is not None:
                if ends is None:
                    return f"{name} ± ?"
                reaches.add(max(value - ends[0], ends[1] - value))
    if not reaches:
        return f"{name} ± ?"
    reach = max(reaches)
    shown = in_words(reach) if isinstance(reach, timedelta) else f"{float(reach):.6g}"
    return f"{name} {'up to ' * (len(reaches) > 1)}± {shown}"
