"""Rows whose paths disagree are left out, and an analyst cannot tell whether there were any."""

import pytest

from dp4sql.algebra.nodes import walk
from dp4sql.plan.rewrites.cuts import Remaining
from dp4sql.release import reading
from tests.audit.rentals import EVERY_PATH, text
from tests.engines.support import HUGE
from tests.suite.support import connect

CLEAN = {
    "customer": [(1, 0), (2, 1)],
    "rental": [(1, 1, 1), (2, 2, 2), (3, None, 3)],
    # A path that ends in NULL disagrees with nothing.
    "payment": [(1, 1, 1, 1), (2, 2, None, 2), (3, None, 2, 3), (4, 1, 3, 4), (5, None, None, 5)],
    "refund": [(1, 1)],
}
DIRTY = CLEAN | {"payment": [*CLEAN["payment"], (6, 2, 1, 9)], "refund": [(1, 1), (2, 6)]}
ANSWERS = {
    "SELECT SUM(amount) FROM payment": [(15,)],
    "SELECT COUNT(*) FROM refund": [(1,)],
    "SELECT days, SUM(amount) FROM rental r JOIN payment p ON p.rental = r.id GROUP BY 1 "
    "ORDER BY 1": [(1, 1), (2, 3), (3, 4)],
    "SELECT COUNT(*) FROM customer c WHERE EXISTS "
    "(SELECT 1 FROM payment WHERE customer = c.id AND amount > 3)": [(1,)],
}


@pytest.fixture
def cuts_run(monkeypatch):
    """For each view that was sent to the engine, whether it cut rows."""
    found, skip = [], reading.without_idle_cuts

    def watched(view, holds):
        view = skip(view, holds)
        found.append(any(isinstance(node, Remaining) for node in walk(view)))
        return view

    monkeypatch.setattr(reading, "without_idle_cuts", watched)
    return found


def test_dirty_data_looks_like_clean_data_which_takes_less_work(backend, tmp_path, cuts_run):
    seen = []
    for rows in (CLEAN, DIRTY):
        with connect(backend, tmp_path, text(most=3, nullable=EVERY_PATH), rows) as db:
            results = {sql: db.query(sql, HUGE) for sql in ANSWERS}
            assert {sql: result.rows for sql, result in results.items()} == ANSWERS
            seen.append([(db.explain(q).to_dict(), r.notes, r.cost) for q, r in results.items()])
        assert any(cuts_run) == (rows is DIRTY)
    assert seen[0] == seen[1]
    assert "payment that leads to two different rows of customer" in " ".join(seen[0][0][1])
