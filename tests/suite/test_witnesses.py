import duckdb
import pytest

from tests.audit.campus import CAMPUS, CASES, witness_id, witnesses
from tests.engines.support import HUGE
from tests.suite.support import connect, with_policy

TEXTS = {name: with_policy((CASES / "campus.yaml").read_text(), name) for name in CAMPUS.policies}


def engines_own(sql, tables):
    with duckdb.connect() as engine:
        for name, table in CAMPUS.tables.items():
            columns = ", ".join(f"{column.name} {column.kind}" for column in table.columns.values())
            engine.execute(f"CREATE TABLE {name} ({columns})")
            for row in tables[name]:
                engine.execute(f"INSERT INTO {name} VALUES ({', '.join('?' * len(row))})", row)
        return engine.execute(sql).fetchall()


def non_zero(rows):
    return {row[:-1]: row[-1] for row in rows if row[-1]}


# Spark takes seconds to load each of the 340 databases.
@pytest.mark.parametrize("engine", ["duckdb", "postgres"])
@pytest.mark.parametrize("witness", witnesses(), ids=witness_id)
def test_neighbours_get_their_true_answers_and_look_alike(witness, engine, request, tmp_path):
    backend, sql, seen = request.getfixturevalue(engine), witness["sql"], []
    for tables in (witness["before"], witness["after"]):
        with connect(backend, tmp_path, TEXTS[witness["policy"]], tables) as db:
            plan, result = db.explain(sql), db.query(sql, HUGE)
        assert non_zero(result.rows) == non_zero(engines_own(sql, tables))
        seen.append((plan.to_dict(), str(plan), [row[:-1] for row in result.rows], result.cost))

    assert seen[0] == seen[1]
