"""Reads what a policy may spend: its `budget`, its δ, and the limits on one query's ε."""

from fractions import Fraction
from typing import NamedTuple

from dp4sql.config import scalars
from dp4sql.config.document import Entry, List, Map
from dp4sql.config.reader import Reader
from dp4sql.model.policy import Unit
from dp4sql.model.zcdp import largest_rho

_BUDGET_FORMS = "Write a number (pure ε), `{rho: 0.5}`, or `{epsilon: 10, delta: 1e-6}`."


class Budget(NamedTuple):
    amount: Fraction = Fraction(0)
    unit: Unit = Unit.EPSILON
    conversion_delta: Fraction | None = None


def read_deltas(reader: Reader, fields: dict[str, Entry], what: str) -> tuple[Fraction, Fraction]:
    """For one query, and for all of them."""
    keys = "delta", "delta_budget"
    each, total = (reader.scalar(fields.get(key), f"`{key}` of {what}", _delta) for key in keys)
    for given, other in (keys, keys[::-1]):
        if given in fields and other not in fields:
            reader.problems.add(
                fields[given].line,
                f"{what} has `{given}` but no `{other}`",
                "Give both: `delta` for one query, and `delta_budget` for all of them.",
            )
    if each and total and each > total:
        reader.problems.add(
            fields["delta"].line,
            f"`delta` of {what} is more than its `delta_budget`",
            "Lower `delta`, which is what one query may take from `delta_budget`.",
        )
    return each or Fraction(0), total or Fraction(0)


def read_epsilon_limits(
    reader: Reader, fields: dict[str, Entry], what: str
) -> tuple[Fraction | None, Fraction | None]:
    least, most = (
        reader.scalar(fields.get(key), f"`{key}` of {what}", read)
        for key, read in (("min_epsilon", _not_negative), ("max_epsilon", scalars.positive_number))
    )
    if least and most and least > most:
        reader.problems.add(
            fields["min_epsilon"].line,
            f"`min_epsilon` of {what} is more than its `max_epsilon`",
            "No private query could be asked. Lower the one or raise the other.",
        )
    return least, most


def read_budget(reader: Reader, entry: Entry | None, what: str, delta_budget: Fraction) -> Budget:
    """After a problem has been reported, the amount is 0."""
    what = f"`budget` of {what}"
    if entry and isinstance(entry.value, List):
        reader.wrong_shape(entry, what, "a number or a map", _BUDGET_FORMS)
        return Budget()
    if not entry or not isinstance(entry.value, Map):
        return Budget(reader.scalar(entry, what, scalars.positive_number) or Fraction(0))
    readers = {"rho": scalars.positive_number, "epsilon": scalars.positive_number, "delta": _delta}
    fields = reader.fields(entry, what, [], readers)
    numbers = {
        key: reader.scalar(fields.get(key), f"`{key}` in {what}", read)
        for key, read in readers.items()
    }
    if fields.keys() <= readers.keys() and fields.keys() not in ({"rho"}, {"epsilon", "delta"}):
        reason = f"{what} needs `rho` alone, or both `epsilon` and `delta`"
        reader.problems.add(entry.line, reason, _BUDGET_FORMS)
    elif numbers["epsilon"] and numbers["delta"]:
        return _converted(reader, entry, what, numbers["epsilon"], numbers["delta"] - delta_budget)
    return Budget(numbers["rho"] or Fraction(0), Unit.RHO)


def _converted(
    reader: Reader, entry: Entry, what: str, epsilon: Fraction, delta_left: Fraction
) -> Budget:
    if delta_left <= 0:
        reader.problems.add(
            entry.line,
            f"`delta` in {what} is not more than the policy's `delta_budget`",
            "`delta_budget` is taken out of it first. Lower that, say to half of it.",
        )
        return Budget()
    if not (rho := largest_rho(epsilon, delta_left)):
        reader.problems.add(
            entry.line, f"{what} is too small for any query", "Raise its `epsilon` or its `delta`."
        )
    return Budget(rho, Unit.RHO, delta_left)


def _not_negative(written: str) -> Fraction:
    if (found := scalars.number(written)) < 0:
        raise scalars.ScalarError("is negative", "Write a number such as 0.01, or 0 for no floor.")
    return found


def _delta(written: str) -> Fraction:
    if not 0 < (delta := scalars.number(written)) < 1:
        raise scalars.ScalarError("is not between 0 and 1", "Write a small chance, such as 1e-7.")
    return delta
