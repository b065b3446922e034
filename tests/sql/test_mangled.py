"""Whatever text arrives, the outcome is a plan or a refusal."""

import re
from random import Random

import pytest

from dp4sql.errors import QueryError
from tests.analysis.support import noiseless
from tests.audit.campus import CAMPUS
from tests.sql.test_cases import ROWS, cases

_WORD = re.compile(r"'[^']*'|\w+|\S")
QUERIES = [_WORD.findall(case.values[0]) for case in cases()]
WORDS = [word for query in QUERIES for word in query]


def mangled(random):
    words = list(random.choice(QUERIES))
    for _ in range(random.choice([1, 1, 2])):
        place, other = random.randrange(len(words) + 1), random.choice(QUERIES)
        start = random.randrange(len(other))
        new = random.choice(
            [[], [random.choice(WORDS)], other[start : start + random.randint(2, 6)]]
        )
        words[place : place + random.randint(0, 2)] = new
    return " ".join(words)


@pytest.mark.parametrize("seed", range(2))
def test_mangled_queries_are_answered_or_refused(seed):
    random, answered = Random(seed), 0
    for _ in range(3_000):
        sql = mangled(random)
        try:
            noiseless(CAMPUS, sql, ROWS)
            answered += 1
        except QueryError:
            continue
        except Exception as error:
            raise AssertionError(sql) from error

    assert answered > 100
