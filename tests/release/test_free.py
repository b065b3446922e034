"""Free means unread: what costs nothing is computed from public data alone."""

import pytest

import dp4sql
from dp4sql import QueryError
from dp4sql.analysis import derivation, public
from dp4sql.engines.embedded.session import Session
from dp4sql.plan import planner
from dp4sql.plan.planner import plan_query
from tests.audit.campus import CAMPUS, alone, witness_id, witnesses
from tests.engines.support import HUGE, configure, policy, spent, store

STAFF = {
    "staff": {
        "primary_key": "id",
        "columns": {
            "id": "integer",
            "name": "text",
            "salary": {"type": "integer", "range": [0, 262143]},
        },
    }
}
BRANCHING = "SELECT SUM(CASE WHEN id = 2 AND salary >= 131072 THEN 1 ELSE 1 END) FROM staff"
MERGED_KEYS = f"""
    SELECT k - {2**62} FROM (SELECT id + {2**62} AS k, MAX(salary) AS s FROM staff GROUP BY k) t
    WHERE k = COALESCE(YEAR(TRY_CAST('x' AS DATE)), {2**62}) ORDER BY s DESC LIMIT 3"""


@pytest.fixture
def db(tmp_path):
    script = "CREATE TABLE staff AS SELECT i id, 'n' || i AS name, 9 * i salary FROM range(4) t(i)"
    salaries = policy("staff", {"staff": {"replace": ["salary"]}})
    path = configure(tmp_path, store(tmp_path, script), STAFF, {"p": salaries})
    with dp4sql.connect(path) as db:
        yield db


def statements(db, sql, monkeypatch):
    """The answer, and the SQL behind it. The first run has checked the declarations."""
    db.query(sql)
    sent, attempt = [], Session.attempt
    monkeypatch.setattr(Session, "attempt", lambda s, text: sent.append(text) or attempt(s, text))
    return db.query(sql), " ".join(sent)


@pytest.mark.parametrize(
    ("sql", "rows"),
    [
        (BRANCHING, [(4,)]),
        (MERGED_KEYS, [(0,)]),
        ("SELECT COUNT(salary) FROM staff", [(4,)]),
        ("SELECT name FROM staff ORDER BY id, salary LIMIT 1", [("n0",)]),
        ("SELECT COUNT(*) FROM staff a LEFT JOIN staff b ON a.salary = b.id", [(4,)]),
    ],
)
def test_the_engine_is_not_told_of_a_private_column(db, monkeypatch, sql, rows):
    result, sent = statements(db, sql, monkeypatch)
    assert (result.rows, result.cost) == (rows, {"p": 0})
    assert "staff" in sent
    assert "salary" not in sent


@pytest.mark.parametrize("witness", [w for w in witnesses() if not w["distance"]], ids=witness_id)
def test_a_witness_of_distance_0_is_free(witness):
    plan = plan_query(alone(CAMPUS, witness["policy"]), witness["sql"])
    assert plan.is_exact
    assert not plan.spending.cost[witness["policy"]].amount


def test_what_is_not_rewritten_is_measured_as_if_it_could_change(db, monkeypatch):
    sql = "SELECT COUNT(*) FROM staff a LEFT JOIN staff b ON a.salary = b.id"
    monkeypatch.setattr(derivation.Analysis, "_keeps_rows", lambda *_: False)
    explained = db.explain(sql).to_dict()
    assert (explained["exact"], explained["cost"]) == (False, {"p": 1})
    assert "Private data of staff cannot change" in explained["notes"][0]
    assert db.query(sql, HUGE).rows == [(4,)]


@pytest.mark.parametrize("sql", ["SELECT salary FROM staff", "SELECT SUM(salary) FROM staff"])
def test_the_gate_stops_what_a_faulty_planner_lets_through(db, monkeypatch, sql):
    monkeypatch.setattr(public.PublicParts, "_scan", lambda _, scan: scan)
    monkeypatch.setattr(planner, "_read_without_noise", lambda *_: frozenset())
    assert db.explain(sql).to_dict()["exact"]
    with pytest.raises(QueryError, match="would read private data of staff without noise"):
        db.query(sql)
    assert spent(db) == {"p": 0}


@pytest.mark.parametrize("size", [9, 10])
def test_a_value_outside_its_list_decides_no_refusal(tmp_path, size):
    script = (
        f"CREATE TABLE patient AS SELECT i id, IF(i = 9, 'rare', 'flu') dx FROM range({size}) t(i)"
    )
    columns = {"id": "integer", "dx": {"type": "text", "values": ["flu", "cold"]}}
    tables = {"patient": {"primary_key": "id", "columns": columns}}
    patients = policy("patient", {"patient": "delete"})
    sql = "SELECT SUM(CASE dx WHEN 'flu' THEN 0 WHEN 'cold' THEN 1 ELSE 2 END) FROM patient"
    with dp4sql.connect(
        configure(tmp_path, store(tmp_path, script), tables, {"p": patients})
    ) as db:
        assert db.query(sql, HUGE).rows == [(2 * (size - 9),)]
