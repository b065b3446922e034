"""A charge after ten years of days, against one on a new ledger: `python -m benchmarks.ledger`."""

import itertools
import random
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from datetime import date, timedelta
from fractions import Fraction
from pathlib import Path

from benchmarks.page import markdown, publish
from benchmarks.timing import side_by_side
from dp4sql.ledger.ledger import Analyst, Ledger
from dp4sql.model.periods import ALL_DAYS, Days, Every, Period
from dp4sql.model.policy import Cost, Policy

DAYS, RUNS = 3653, 50
FIRST = date(2020, 1, 1)
BUDGET = Fraction(1000)
POLICY = Policy(
    "users", "user", Fraction(1), BUDGET, {}, period=Period(Every.DAY, {"click": "seen"})
)
ANALYST = Analyst("ann", BUDGET)


def charge(ledger: Ledger, analyst: Analyst | None, days: Days) -> None:
    """As a query does. Amounts vary, or neighbouring days would be stored as one."""
    cost, by_policy = {"users": Cost(Fraction(random.randint(1, 999), 1000))}, {"users": days}
    ledger.require(cost, analyst, days=by_policy)
    ledger.charge("SELECT COUNT(*) FROM click", None, cost, analyst, days=by_policy)


def stretch(first: int, length: int = 1) -> Days:
    return Days.of([(FIRST + timedelta(first), FIRST + timedelta(first + length - 1))])


READS: dict[str, Callable[[int], Days]] = {
    "the next day": lambda run: stretch(DAYS + run),
    "any earlier day": lambda _: stretch(random.randrange(DAYS)),
    "the last 30 days": lambda _: stretch(DAYS - 30, 30),
    "all days": lambda _: ALL_DAYS,
    "all days up to now": lambda _: stretch(0, DAYS),
}


def charging(
    ledger: Ledger, analyst: Analyst | None, read: Callable[[int], Days]
) -> Callable[[], None]:
    runs = itertools.count()
    return lambda: charge(ledger, analyst, read(next(runs)))


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        opened = (
            closing(Ledger(Path(folder, str(n)), {"users": POLICY})) for n in itertools.count()
        )
        with next(opened) as old:
            for day in range(DAYS):
                charge(old, ANALYST, stretch(day))
            for name, read in READS.items():
                rows.append([name])
                for analyst in (None, ANALYST):
                    with next(opened) as new:
                        both = (charging(ledger, analyst, read) for ledger in (new, old))
                        fresh, aged = side_by_side(*both, runs=RUNS, clock=time.process_time)
                    rows[-1] += [f"{1000 * fresh:.1f}", f"{aged / fresh:.2f}"]
    header = ["a charge to", "new, ms", "old ÷ new", "an analyst's: new, ms", "old ÷ new"]
    publish("ledger", markdown(header, rows))


if __name__ == "__main__":
    main()
