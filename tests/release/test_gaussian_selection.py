"""Key selection under ρ: where it is used, its threshold, and its promise on neighbours."""

import json
from dataclasses import replace
from fractions import Fraction
from itertools import combinations_with_replacement

import pytest
from scipy import stats

from dp4sql.mechanisms.draw import FIXED_POINT_ONE, Setting
from dp4sql.mechanisms.gaussian_selection import GaussianSelection, weight_among
from dp4sql.mechanisms.selection import LaplaceSelection, Selection
from dp4sql.plan.groups.selection import MOST_GROUPS
from tests.release import visits
from tests.release.test_neighbours import (  # noqa: F401
    CITIES,
    ONE,
    chance,
    is_broken,
    weakened,
    without_post_processing,
)
from tests.release.visits import DELETE, REPLACE, answers

RHO = {"rho": 100}


def planned(labels=DELETE, delta=1e-7, version=2, budgets=(RHO,), **options):
    document = json.loads(visits.text(labels, delta=delta, delta_budget=delta))
    own = document["policies"]["p"]
    policies = {name: own | {"budget": budget} for name, budget in zip("pq", budgets, strict=False)}
    text = json.dumps(document | {"version": version, "policies": policies})
    return visits.plan(CITIES, text, **options)


def selection_of(plan):
    ((selection, setting),) = plan.spending.settings.items()
    return selection, setting


@pytest.mark.parametrize(
    ("settings", "kind"),
    [
        ({}, GaussianSelection),
        ({"budgets": (RHO, RHO)}, GaussianSelection),
        ({"budgets": (RHO, 100)}, LaplaceSelection),
        ({"version": 1}, LaplaceSelection),
    ],
)
def test_it_needs_version_2_and_rho_in_every_policy(settings, kind):
    assert type(selection_of(planned(**settings))[0]) is kind


def test_no_units_weights_pass_a_norm_of_one():
    for keys in range(1, MOST_GROUPS + 1):
        weight = weight_among(keys)
        assert keys * weight**2 <= FIXED_POINT_ONE**2 < keys * (weight + 1) ** 2


@pytest.mark.parametrize("sigma", [0.05, 0.4, 2])
@pytest.mark.parametrize("units", [1, 2, 3])
def test_the_cutoff_holds_for_every_number_of_keys_of_each_unit(units, sigma):
    """The units share as many keys as they can, or none."""
    selection, delta = replace(selection_of(planned())[0], changed={"p": units}), 1e-6
    cutoff = selection.cutoff(Setting(Fraction(sigma), {"p": Fraction(delta)}, 1)) / FIXED_POINT_ONE
    rates = []
    for counts in combinations_with_replacement((1, 2, 3, 8, MOST_GROUPS), units):
        shared = [sum(k**-0.5 for k in counts if k > key) for key in range(max(counts))]
        for weights in (shared, [k**-0.5 for k in counts for _ in range(k)]):
            rates.append(stats.norm.sf([(cutoff - weight) / sigma for weight in weights]).sum())
    assert (0.99 * delta if units == 1 else 0) < max(rates) <= delta


@pytest.mark.parametrize("labels", [DELETE, REPLACE], ids=["delete", "replace"])
@pytest.mark.parametrize("cities", [1, 200])
def test_lone_keys_get_out_at_a_rate_within_delta(labels, cities, monkeypatch):
    plan = planned(labels, delta=0.02)
    tables = visits.rows([30], [(0, f"city {n}", ONE) for n in range(cities)])

    def rate():
        return chance(sum(bool(a.rows) for a in answers(plan, tables, 300)), 300)

    assert rate().low <= 0.02
    cutoff = Selection.cutoff
    monkeypatch.setattr(Selection, "cutoff", lambda *args: cutoff(*args) // 3)
    assert rate().low > 0.02


def test_keys_near_the_cutoff_hide_one_more_person():
    plan = planned()
    selection, setting = selection_of(plan)
    below = selection.cutoff(setting) // weight_among(4)
    neighbours = [
        visits.rows([30] * people, [(p, city, ONE) for p in range(people) for city in "abcd"])
        for people in (below + 1, below)
    ]

    def are_most_shown(answer):
        return len(answer.rows) > 2

    assert not is_broken(plan, neighbours, are_most_shown, times=300)
    assert is_broken(plan, neighbours, are_most_shown, weakened("gaussian", 30), times=300)
