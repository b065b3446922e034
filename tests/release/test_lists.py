"""A list of quantiles in each form that an answer takes."""

import json
from decimal import Decimal

import pytest

import dp4sql
from dp4sql.cli.formats import show_rows
from tests.engines.support import HUGE

POLICY = """
version: %d
database: data
tables:
  person:
    primary_key: id
    columns: {id: integer, pay: {type: decimal, scale: 1, range: [0, 9]}}
policies:
  p: {entity: person, epsilon: 1, budget: 1e90, labels: {person: delete}}
"""
SQL = "SELECT QUANTILE_DISC(pay, [0.9, 0.1]) AS q, COUNT(*) AS n FROM person"
HIGH, LOW = Decimal("7.5"), Decimal("1.5")


@pytest.fixture(params=[1, 2])
def db(request, tmp_path):
    (tmp_path / "data").mkdir()
    rows = "".join(f"{n},{pay}\n" for n, pay in enumerate([LOW, HIGH] * 5))
    (tmp_path / "data" / "person.csv").write_text(f"id,pay\n{rows}")
    (tmp_path / "dp4sql.yaml").write_text(POLICY % request.param)
    with dp4sql.connect(tmp_path / "dp4sql.yaml") as connected:
        yield connected


def test_every_form(db, capsys):
    result = db.query(SQL, HUGE)
    (high, low), _ = result.intervals[0]
    assert (result.columns, result.rows) == (["q", "n"], [([HIGH, LOW], 10)])
    assert high[0] <= HIGH <= high[1] and low[0] <= LOW <= low[1]

    stored = db.query(SQL, HUGE, reuse=True)
    assert stored.reused and (stored.rows, stored.intervals) == (result.rows, result.intervals)

    plain = json.loads(json.dumps(result.to_dict()))
    assert (plain["types"], plain["rows"]) == (["decimal[]", "integer"], [[[7.5, 1.5], 10]])
    assert plain["intervals"][0][0] == [list(map(float, ends)) for ends in (high, low)]

    frame = result.to_pandas(intervals=True)
    assert (frame.q[0], frame.q_low[0]) == ([HIGH, LOW], [high[0], low[0]])

    for shown in (repr(result), result._repr_html_()):
        assert "[7.5 " in shown and ", 1.5 " in shown

    show_rows("csv", result.columns, result.rows)
    show_rows("table", result.columns, result.rows)
    lines = capsys.readouterr().out.splitlines()
    assert (lines[1], lines[-1]) == ('"[7.5, 1.5]",10', "[7.5, 1.5]  10")
