"""Query parameters. They become constants of the algebra, and are never read as SQL."""

import math
import numbers
from collections.abc import Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import TypeAlias

from dp4sql.algebra.casts import number
from dp4sql.algebra.expressions import Literal, literal
from dp4sql.errors import QueryError
from dp4sql.sql.parse import check_text
from dp4sql.sql.syntax import Bind, Tree

Params: TypeAlias = Sequence[object] | Mapping[str, object] | None


class Parameters:
    def __init__(self, given: Params, placeholders: set[str]) -> None:
        self._values = named = constants(given)
        if missing := sorted(placeholders - named.keys()):
            raise QueryError(
                f"no value was given for the parameter ${missing[0]}",
                "Pass params: a list for ? and $1, or a dict for $name and :name.",
            )
        if unused := sorted(named.keys() - placeholders):
            raise QueryError(f"the query has no parameter ${unused[0]}", "Leave its value out.")

    def value(self, tree: Tree, bind: Bind) -> Literal:
        return self._values[tree.name]


def constants(given: Params) -> dict[str, Literal]:
    if isinstance(given, Mapping):
        named = {str(name): value for name, value in given.items()}
    elif given is None or (isinstance(given, Sequence) and not isinstance(given, str | bytes)):
        named = {str(place): value for place, value in enumerate(given or (), start=1)}
    else:
        raise QueryError("params is neither a list nor a dict", "Pass [value] for one value.")
    return {name: _constant(name, value) for name, value in named.items()}


def _constant(name: str, value: object) -> Literal:
    match value:
        case None | bool():
            return literal(value)
        case str():
            check_text(value, f"the parameter ${name}")
            return literal(str(value))
        case numbers.Integral():
            return number(int(value))
        case Decimal() if value.is_finite():
            return number(value)
        case numbers.Real() if math.isfinite(value):
            return literal(float(value))
        case datetime() if value.tzinfo is None and value == value:
            return literal(datetime.combine(value.date(), value.time()))
        case date() if not isinstance(value, datetime):
            return literal(value)
    raise QueryError(
        f"the parameter ${name} cannot be this {type(value).__name__}",
        "Pass None, a bool, a finite number, a str, a date, or a datetime without a time zone.",
    )
