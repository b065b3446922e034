import statistics

import duckdb
import pytest

import dp4sql
from tests.analysis.support import bound, noiseless
from tests.audit.campus import CAMPUS, CASES, alone, witness_id, witnesses

WITNESSES = witnesses()
each_witness = pytest.mark.parametrize("witness", WITNESSES, ids=witness_id)


def store(tables, path=":memory:"):
    connection = duckdb.connect(path)
    for name, table in CAMPUS.tables.items():
        columns = ", ".join(f"{column.name} {column.kind}" for column in table.columns.values())
        connection.execute(f"CREATE TABLE {name} ({columns})")
        for row in tables[name]:
            connection.execute(f"INSERT INTO {name} VALUES ({', '.join('?' * len(row))})", row)
    return connection


def non_zero(rows):
    return {row[:-1]: row[-1] for row in rows if row[-1]}


@pytest.mark.parametrize("witness", WITNESSES + witnesses("larger_witnesses.jsonl"), ids=witness_id)
def test_the_bound_is_between_the_distance_and_four_times_it(witness):
    derived = bound(CAMPUS, witness["policy"], witness["sql"])

    assert witness["distance"] <= derived <= 4 * witness["distance"]


def test_bounds_are_within_a_quarter_of_the_distances_on_average():
    ratios = [
        bound(CAMPUS, w["policy"], w["sql"]) / w["distance"] for w in WITNESSES if w["distance"]
    ]

    assert statistics.geometric_mean(ratios) <= 1.25


@each_witness
def test_the_noiseless_answer_is_the_engines_own(witness):
    for tables in (witness["before"], witness["after"]):
        ours = noiseless(alone(CAMPUS, witness["policy"]), witness["sql"], tables)
        with store(tables) as engine:
            assert non_zero(ours) == non_zero(engine.execute(witness["sql"]).fetchall())


@each_witness
def test_both_neighbours_show_the_same_plan_and_groups(witness, tmp_path):
    declared, _, policies = (CASES / "campus.yaml").read_text().partition("policies:\n")
    lines = policies.splitlines(keepends=True)
    start = lines.index(f"  {witness['policy']}:\n")
    end = next((i for i in range(start + 1, len(lines)) if lines[i][2] != " "), len(lines))
    seen = []
    for side in ("before", "after"):
        (folder := tmp_path / side).mkdir()
        store(witness[side], folder / "data").close()
        (folder / "dp4sql.yaml").write_text(f"{declared}policies:\n{''.join(lines[start:end])}")
        with dp4sql.connect(folder / "dp4sql.yaml") as db:
            plan, result = db.explain(witness["sql"]), db.query(witness["sql"])
        seen.append((plan.to_dict(), str(plan), [row[:-1] for row in result.rows], result.cost))

    assert seen[0] == seen[1]
