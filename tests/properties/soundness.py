"""No pair of neighbours lies further apart than the derived bound.

python -m tests.properties.soundness --queries 20000 --jobs 2
"""

import sys
from collections import Counter
from functools import partial
from random import Random

from dp4sql.audit.climb import Trial
from dp4sql.audit.distance import PUBLIC_PARTS
from dp4sql.audit.readings import Reading
from dp4sql.audit.search import Search
from tests.properties import runner
from tests.properties.runner import Case, PropertyError, shown

EFFORT = 100
MOST_ROWS = 120
BOUNDED, REACHED = "bounds above 0", "bounds above 0, reached"
_SHARE_CONFIRMED = 0.03
"""Of the pairs within their bounds. One that breaks a bound always goes to the engine."""


def check(case: Case, effort: int = EFFORT) -> Counter[str]:
    random, query = Random(case.name), case.query
    search = Search(
        case.model,
        query.sql,
        params=query.params,
        remainder=case.name.endswith(("0", "4", "8")),
        language=case.language,
        effort=effort,
        seed=random.getrandbits(32),
        most_rows=MOST_ROWS,
    )
    seen: Counter[str] = Counter()
    for policy in case.model.policies.values():
        for subject, trial in search.climb(policy).items():
            reading = trial.readings[subject]
            # This also puts the pair through the plain check of Definition 5.1.
            if search.finding(trial, subject, reading).is_violation:
                raise _failure(search, trial, subject, "unsound")
            if reading.distance and random.random() < _SHARE_CONFIRMED:
                seen["distances confirmed on the engine"] += 1
                if not _agree(search.on_engine(trial)[subject], reading):
                    raise _failure(search, trial, subject, "the interpreter and the engine differ")
            if subject != PUBLIC_PARTS:
                seen.update(_outcomes(reading))
    seen["queries with a bound above 0"] += BOUNDED in seen
    return seen


def _outcomes(reading: Reading) -> list[str]:
    if not reading.bound:
        return ["bounds of 0"]
    found = [BOUNDED]
    if reading.is_reached or not reading.distance:
        found.append(REACHED if reading.distance else "bounds above 0, with no distance found")
    return found + [f"{reading.aspect}: {outcome}" for outcome in found]


def _agree(a: Reading, b: Reading) -> bool:
    """The last bit of a float may round a term of a sum to the next step."""
    first, second = (reading.distance * reading.step for reading in (a, b))
    return abs(first - second) <= first / 1000


def _failure(search: Search, trial: Trial, subject: str, what: str) -> PropertyError:
    found = search.finding(trial, subject, trial.readings[subject])
    on_engine = search.on_engine(trial)[subject]
    return PropertyError(
        f"{what}: {subject} under {found.policy} has bound {found.bound} and distance "
        f"{found.distance} ({on_engine.distance * on_engine.step} on the engine)\n"
        f"{shown('before', found.before)}\n{shown('after', found.after)}"
    )


if __name__ == "__main__":
    parser = runner.arguments(__doc__)
    parser.add_argument("--effort", type=int, default=EFFORT, help="pairs tried per policy")
    options = parser.parse_args()
    sys.exit(runner.main(partial(check, effort=options.effort), options))
