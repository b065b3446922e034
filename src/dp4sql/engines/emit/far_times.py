"""Times outside the years 1 to 9999, which a column that `saturates` reads as the nearest."""

from collections.abc import Callable
from datetime import date, datetime

from dp4sql.algebra.types import Type
from dp4sql.model.schema import Kind, Value

_MONTH_AND_DAY = "[-/.](0?[1-9]|1[0-2])[-/.](0?[1-9]|[12][0-9]|3[01])"
_CLOCK = "[ t][0-9][0-9]?:[0-9:.]+"
_ANY_CLOCK = f"({_CLOCK}( ?([ap]m|z|utc|[-+][0-9:]+))?)?"
_LATE_YEAR = "[1-9][0-9]{4,9}"
_BC = " [(]?bc[)]?"

# In lower case, and in a syntax that every engine reads alike. An offset from UTC can carry a time
# over the edge of the calendar, so these are only tried on a text that was not read otherwise.
_LATE = (
    "[+]?inf(inity)?",
    f"[+]?0*{_LATE_YEAR}{_MONTH_AND_DAY}{_ANY_CLOCK}",
    f"[0-9][0-9]?[-/.][0-9][0-9]?[-/.]{_LATE_YEAR}{_ANY_CLOCK}",
    f"9999-12-31{_CLOCK}(-[0-9:]+)?",
)
_EARLY = (
    "-inf(inity)?",
    f"(-[0-9]{{4,10}}|0000){_MONTH_AND_DAY}{_ANY_CLOCK}",
    f"[0-9]{{1,10}}{_MONTH_AND_DAY}({_BC}{_ANY_CLOCK}|{_ANY_CLOCK}{_BC})",
    f"0001-01-01{_CLOCK}[+][0-9:]+",
)
LATE, EARLY = (f"^ *({'|'.join(spellings)}) *$" for spellings in (_LATE, _EARLY))


def calendar(of: Type) -> tuple[date, date]:
    return (date.min, date.max) if of.kind is Kind.DATE else (datetime.min, datetime.max)


def or_nearest(
    value: str, is_early: str, is_late: str, of: Type, literal: Callable[[Value, Type], str]
) -> str:
    """`value` is NULL outside the calendar. The conditions then tell on which side it lies."""
    first, last = (literal(end, of) for end in calendar(of))
    return f"COALESCE({value}, CASE WHEN {is_early} THEN {first} WHEN {is_late} THEN {last} END)"
