import statistics

import pytest

from tests.analysis.support import bound
from tests.audit.campus import CAMPUS, witness_id, witnesses

WITNESSES = witnesses()


@pytest.mark.parametrize("witness", WITNESSES + witnesses("larger_witnesses.jsonl"), ids=witness_id)
def test_the_bound_is_between_the_distance_and_four_times_it(witness):
    derived = bound(CAMPUS, witness["policy"], witness["sql"])

    assert witness["distance"] <= derived <= 4 * witness["distance"]


def test_bounds_are_within_a_quarter_of_the_distances_on_average():
    ratios = [
        bound(CAMPUS, w["policy"], w["sql"]) / w["distance"] for w in WITNESSES if w["distance"]
    ]

    assert statistics.geometric_mean(ratios) <= 1.25
