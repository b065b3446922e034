"""The work that texts can take on one row, in steps of about one comparison of two characters.

It follows from types alone, so a refusal rests on the query and never on the data. Work on numbers
needs no count of its own, since the number of operators bounds it.
"""

from collections.abc import Sequence

from dp4sql.algebra.types import Type
from dp4sql.errors import QueryError
from dp4sql.limits import MAX_ROW_WORK
from dp4sql.model.schema import Kind

_SEARCHES = ("like", "regex", "strpos", "replace", "split_part", "trim", "ltrim", "rtrim")
"""Each may compare every character of its first argument with every one of its second."""
_STEPS_PER_CHARACTER = {"lower": 50, "upper": 50, "regex": 200, "json_field": 500}
"""PostgreSQL looks a letter up in a long list, and checks JSON in many passes. Spark interprets."""
_MAKING_STEPS = 10
"""An engine holds a text for thousands of rows at once, so memory is scarcer than time."""


def steps_of(op: str, args: Sequence[Type]) -> int:
    lengths = list(map(_length, args))
    compared = lengths[0] * lengths[1] if op in _SEARCHES and len(args) > 1 else 0
    return sum(lengths) * _STEPS_PER_CHARACTER.get(op, 1) + compared


def steps_to_make(of: Type) -> int:
    return _MAKING_STEPS * _length(of)


def check_work(steps: int) -> None:
    if steps > MAX_ROW_WORK:
        raise QueryError(
            f"the texts here could take {steps:,} steps of work on one row",
            f"The limit is {MAX_ROW_WORK:,}, and a search takes the length of the text times that "
            "of the pattern. Use shorter constants, or fewer REPLACEs and concatenations.",
        )


def _length(of: Type) -> int:
    return of.limit if of.kind is Kind.TEXT else 0
