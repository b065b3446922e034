import math
from collections import Counter
from fractions import Fraction
from itertools import product

import pytest
from scipy import stats

from dp4sql.noise.exponential import choose
from dp4sql.noise.joint import choose_jointly

WEIGHTS = [[1, 2, 3], [2, 1], [1, 1, 4]]
LOSSES = [[0, 2, 3], [1, 2], [2, 0, 2]]
SAMPLES = 4_000


@pytest.mark.parametrize(("scale", "fits"), [(Fraction(1), True), (Fraction(13, 20), False)])
def test_a_tuple_is_as_likely_as_its_weights_and_its_largest_loss_say(scale, fits):
    tuples = list(product(*(range(len(weights)) for weights in WEIGHTS)))
    masses = [
        math.prod(w[i] for w, i in zip(WEIGHTS, chosen, strict=True))
        * math.exp(-max(losses[i] for losses, i in zip(LOSSES, chosen, strict=True)))
        for chosen in tuples
    ]
    seen = Counter(tuple(choose_jointly(WEIGHTS, LOSSES, scale, choose)) for _ in range(SAMPLES))
    expected = [SAMPLES * mass / sum(masses) for mass in masses]
    assert (stats.chisquare([seen[t] for t in tuples], expected).pvalue > 1e-9) == fits
