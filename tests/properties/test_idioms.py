from collections import Counter
from contextlib import suppress

import pytest

from dp4sql.errors import QueryError
from dp4sql.model.policy import LabelKind
from tests.generate.idioms import COMPARED, IDIOMS
from tests.properties import equivalence, facts, idioms, soundness

FORMS = [f"{COMPARED} with a {form}" for form in ("scalar", "correlated", "joined", "window")]


@pytest.mark.parametrize("idiom", IDIOMS)
def test_the_properties_hold_where_the_rule_is_used_under_every_label(idiom):
    wanted = [f"{idiom} under {each}" for each in (*LabelKind, idioms.SEVERAL)]
    missing = Counter(wanted + FORMS * (idiom == COMPARED))
    cases = (case for schema in range(2000) for case in idioms.cases(7, schema))

    for case in cases:
        if idiom in case.query.tags and _could_add(case, missing):
            with suppress(QueryError):
                if missing & (met := Counter(idioms.met(case))):
                    for checker in (soundness, facts, equivalence):
                        checker.check(case)
                    missing -= met
        if not missing:
            break

    assert not missing


def _could_add(case, missing):
    """Spares the planning of cases that can only repeat what has been met."""
    return not missing.keys().isdisjoint(idioms.circumstances(case))
