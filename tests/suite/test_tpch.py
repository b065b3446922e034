import pytest

from benchmarks import answers, tpch
from tests.engines.support import HUGE
from tests.suite.support import connect_to, with_policy

POLICY = "customer_unbounded"
ANSWERED = [number for number in range(1, 23) if number not in (3, 10, 18)]


@pytest.fixture(scope="module")
def db(backend, tpch_data, tmp_path_factory):
    stored = backend.store_parquet(tpch.model(POLICY).tables, tpch_data)
    text = with_policy((tpch.CASES / "tpch.yaml").read_text(), POLICY)
    with connect_to(stored, tmp_path_factory.mktemp("tpch"), text) as connected:
        yield connected


@pytest.mark.parametrize("number", ANSWERED)
def test_the_noiseless_answer_is_duckdbs_own(db, queries, tpch_data, number):
    with answers.reference(tpch_data) as engine:
        expected = engine.execute(queries[number]).fetchall()

    assert answers.difference(db.query(queries[number], HUGE), expected) == ""
