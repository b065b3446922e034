"""What a query measures is the same without the rows of any period that it is not charged for.

python -m tests.properties.periods plan --queries 5000 --jobs 2
"""

import sys
from collections import Counter
from collections.abc import Iterator
from itertools import compress
from random import Random

from dp4sql.audit.interpreter import Interpreter, TooMuchWorkError
from dp4sql.audit.owners import periods
from dp4sql.errors import QueryError
from dp4sql.model.periods import Days
from dp4sql.plan.periods.scans import days_read
from dp4sql.plan.planner import plan_query
from dp4sql.release.execute import execute
from dp4sql.sql.bind import bind_sql
from tests.generate.queries import Query
from tests.generate.times import TimedQueries, timed_model, timed_rows
from tests.properties import runner
from tests.properties.equivalence import EXACTING, same_rows
from tests.properties.runner import Case, PropertyError, shown_rows
from tests.release.samplers import NOISELESS

SPARED = "queries that spare a period with rows"
WORDS = ("JOIN", "LEFT JOIN", "JOIN item", "EXISTS", "AVG", "OR", "NOT", "UNION", "OVER")
_MOST_PAIRED = 50_000


def cases(seed: int, schema: int) -> Iterator[Case]:
    yaml, model = timed_model(("day", "day", "day", "week", "month", "day", "year")[schema % 7])
    for number in range(runner.QUERIES_PER_SCHEMA):
        name = f"{seed}:{schema}:{number}"
        sql = TimedQueries(Random(name)).query()
        yield Case(name, yaml, model, Query(sql, sql, None, frozenset(), is_ordered=False))


def of_plan(case: Case) -> Counter[str]:
    """Every view that the plan measures, against the periods that it is charged for."""
    plan = plan_query(case.model, case.query.sql, options=EXACTING)
    return _compare(case, plan.days["p0"], lambda run: execute(plan, run, NOISELESS))


def of_view(case: Case) -> Counter[str]:
    """The query as one view. Without planning it is much quicker, and nothing is refused."""
    model = case.model
    view = bind_sql(case.query.sql, model.tables).view
    days = days_read([view], model.tables, model.policies["p0"])
    return _compare(case, days, lambda run: run(view))


def _compare(case: Case, days: Days, measure) -> Counter[str]:
    model, sql, tables = case.model, case.query.sql, timed_rows(Random(case.name))
    marks = periods(model.tables, model.policies["p0"].period, tables)
    charged = {
        name: list(compress(rows, (all(day in days for day in own) for own in marks[name])))
        for name, rows in tables.items()
    }
    if charged == tables:
        return Counter(["queries that are charged for every period with rows"])

    def run_both(view):
        rows, without = (Interpreter(_MOST_PAIRED).run(view, of) for of in (tables, charged))
        if not same_rows(rows, without, False, 0):
            raise PropertyError(
                f"charged for {days}, but other periods turn\n"
                f"{shown_rows(without[:20])}\ninto\n{shown_rows(rows[:20])}"
            )
        return rows

    try:
        measure(run_both)
    except TooMuchWorkError:
        raise QueryError("it is too large for the interpreter", "") from None
    return Counter(
        [
            SPARED,
            *(f"{SPARED}, with {word}" for word in WORDS if f" {word} " in sql.replace("(", " ")),
        ]
    )


if __name__ == "__main__":
    parser = runner.arguments(__doc__)
    parser.add_argument("subject", choices=("plan", "view"))
    options = parser.parse_args()
    sys.exit(runner.main(of_plan if options.subject == "plan" else of_view, options, cases))
