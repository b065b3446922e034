from fractions import Fraction

import pytest

from dp4sql.noise import gaussian, laplace
from dp4sql.noise.scales import largest_within


@pytest.mark.parametrize("noise", [laplace, gaussian])
@pytest.mark.parametrize("miss", [0.999, 0.05, 1e-12])
@pytest.mark.parametrize("width", [0, 1, 62, 63, 1000, 3 * 2**50, 10**140], ids="{:.3g}".format)
def test_largest_scale_fits_and_a_millionth_more_does_not(noise, width, miss):
    scale = largest_within(noise.half_width, width, miss)
    larger = scale * (1 + Fraction(1, 10**6))
    assert noise.half_width(scale, miss) <= width < noise.half_width(larger, miss)


@pytest.mark.parametrize("noise", [laplace, gaussian])
@pytest.mark.parametrize(("width", "miss"), [(-1, 0.05), (1, 0), (1, 1), (1, float("nan"))])
def test_largest_scale_refuses_what_has_no_answer(noise, width, miss):
    with pytest.raises(ValueError, match=r"negative|probability"):
        largest_within(noise.half_width, width, miss)
