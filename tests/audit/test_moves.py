from random import Random

import pytest

from dp4sql.algebra.nodes import Group, scan
from dp4sql.audit.moves import Moves
from dp4sql.audit.neighbours import are_neighbours
from dp4sql.audit.pair import Pair
from dp4sql.audit.usage import Usage
from dp4sql.audit.values import pools
from tests.audit.campus import CAMPUS
from tests.generate.policies import random_model


def moves_over_all_columns(model, policy, random, verified=(), most_rows=80):
    scans = [scan(table) for table in model.tables.values()]
    usage = Usage(Group(source, source.columns, {}) for source in scans)
    empty = Pair(model, policy, pools(model.tables, {}, verified), verified, random, most_rows)
    return Moves(empty, usage)


def walk(moves, steps):
    pair = moves.start(full=True)
    for _ in range(steps):
        yield pair
        pair = moves.step(pair) or pair


@pytest.mark.parametrize("seed", range(60))
def test_every_step_of_a_random_walk_is_a_pair_of_neighbours(seed):
    random = Random(seed)
    _, model = random_model(random)
    columns = [(name, column) for name, table in model.tables.items() for column in table.columns]
    verified = columns if seed % 3 == 0 else ()
    for policy in model.policies.values():
        for pair in walk(moves_over_all_columns(model, policy, random, verified), steps=40):
            assert are_neighbours(model, policy, pair.before.tables, pair.after.tables, verified)


def test_a_full_start_gives_the_entity_all_the_rows_that_it_can_own():
    moves = moves_over_all_columns(CAMPUS, CAMPUS.policies["faculty"], Random(0))
    owned = [moves.start(full=True).owned for _ in range(10)]
    assert max(len(rows["enrollment"]) for rows in owned) == 2 * 4


def test_a_database_never_outgrows_its_cap_by_more_than_one_row_s_ancestors():
    moves = moves_over_all_columns(CAMPUS, CAMPUS.policies["faculty"], Random(0), most_rows=12)
    assert max(pair.size for pair in walk(moves, steps=200)) <= 12 + 2


def test_values_include_nulls_range_ends_and_strays():
    moves = moves_over_all_columns(CAMPUS, CAMPUS.policies["bounded"], Random(0))
    pairs = (pair for _ in range(8) for pair in walk(moves, 60))
    grades = {row[3] for pair in pairs for row in pair.after.tables["enrollment"]}
    assert {None, 60, 100} <= grades
    assert any(grade is not None and not 60 <= grade <= 100 for grade in grades)
