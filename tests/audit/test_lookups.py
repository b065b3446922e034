"""The neighbour search on groupings read at public keys, deeper than it goes on random queries."""

import pytest

from dp4sql.audit.distance import PUBLIC_PARTS
from dp4sql.audit.search import audit
from tests.analysis.support import watch_narrowing
from tests.audit.bank import DELETED, REPLACED

DAYS = "(SELECT 1 AS d UNION ALL SELECT 2) AS days"
LOOKUPS = [
    f"SELECT d, (SELECT COUNT(*) FROM payment WHERE day = d) FROM {DAYS}",
    f"SELECT d, (SELECT SUM(amount) FROM payment WHERE day = d) FROM {DAYS}",
    f"SELECT d, (SELECT AVG(amount) FROM payment WHERE day = d) FROM {DAYS}",
    f"SELECT d, (SELECT SUM(age) FROM client WHERE age = d) FROM {DAYS}",
]


@pytest.mark.parametrize("model", [DELETED, REPLACED], ids=["deleted", "replaced"])
@pytest.mark.parametrize("clip", [None, True])
@pytest.mark.parametrize("sql", LOOKUPS)
def test_leaving_out_bins_keeps_every_bound(monkeypatch, model, clip, sql):
    changed = watch_narrowing(monkeypatch)
    findings = audit(model, sql, clip=clip, effort=300, seed=0)

    assert all(changed)
    assert not [finding for finding in findings if finding.is_violation]
    assert any(finding.distance for finding in findings if finding.subject != PUBLIC_PARTS)
