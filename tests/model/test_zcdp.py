import math
from fractions import Fraction

import opendp.prelude as dp
import pytest

from dp4sql.config.loader import parse_model
from dp4sql.model.zcdp import largest_rho, smallest_epsilon
from tests.cli.support import SHOP


def opendp_epsilon(rho, delta):
    dp.enable_features("contrib")
    space = dp.atom_domain(T=float, nan=False), dp.absolute_distance(T=float)
    gaussian = dp.m.make_gaussian(*space, scale=1 / math.sqrt(2 * rho))
    return dp.c.make_zCDP_to_approxDP(gaussian).map(1.0).epsilon(float(delta))


@pytest.mark.parametrize("delta", ["1e-3", "1e-6", "1e-12", "1e-40"])
@pytest.mark.parametrize("epsilon", ["0.01", "1", "10", "300"])
def test_the_conversion_is_opendps_rounded_the_safe_way(epsilon, delta):
    epsilon, delta = Fraction(epsilon), Fraction(delta)
    rho = largest_rho(epsilon, delta)
    theirs = opendp_epsilon(rho, delta)
    assert epsilon * (1 - 1e-8) < theirs <= epsilon * (1 + 1e-13)
    assert theirs * (1 - 1e-13) <= smallest_epsilon(rho, delta) <= epsilon


@pytest.mark.parametrize("delta", ["1e-999", "1e-6", "0.999999"])
@pytest.mark.parametrize("epsilon", ["1e-999", "1e-9", "1e100", "1e999"])
def test_extreme_budgets_convert_back_to_no_more(epsilon, delta):
    epsilon, delta = Fraction(epsilon), Fraction(delta)
    rho = largest_rho(epsilon, delta)
    assert rho >= 0
    assert smallest_epsilon(rho, delta) <= epsilon * Fraction("1.000001") + Fraction("1e-9")


def test_a_policy_files_three_kinds_of_budget():
    def read(settings):
        policy = parse_model(SHOP.replace("budget: 3", settings)).policies["customers"]
        return policy.unit, policy.budget, policy.delta, policy.delta_budget, policy.clip

    assert read("budget: 3") == ("epsilon", 3, 0, 0, False)
    assert read("budget: {rho: 0.1}\n    clip: true") == ("rho", Fraction(1, 10), 0, 0, True)
    assert read("budget: {epsilon: 10, delta: 1e-6}\n    delta: 1e-7\n    delta_budget: 9e-7") == (
        "rho",
        largest_rho(Fraction(10), Fraction("1e-7")),
        Fraction("1e-7"),
        Fraction("9e-7"),
        False,
    )
