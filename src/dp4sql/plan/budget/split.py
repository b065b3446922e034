"""Shares a query's ε among its draws, so that their errors add up to the least."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

from dp4sql.model.policy import Policy, Unit
from dp4sql.plan.budget.prices import Prices, root
from dp4sql.plan.draws import Draw, Measurement, Selection
from dp4sql.plan.steps import Release

_THRESHOLD_RATIO = Fraction(1, 3)
"""A threshold's ε beside that of what it clips: a quarter of the two together."""
_FINEST_SHARE = 120


def allowances(policies: Mapping[str, Policy], epsilon: Fraction | None) -> dict[str, Fraction]:
    """What each policy may lose. All ε are scaled alike, so that the largest is `epsilon`."""
    largest = max(policy.epsilon for policy in policies.values())
    factor = 1 if epsilon is None else epsilon / largest
    return {name: policy.price(policy.epsilon * factor) for name, policy in policies.items()}


def split(
    releases: Sequence[Release], prices: Prices, allowed: Mapping[str, Fraction]
) -> dict[Draw, Fraction]:
    """Each policy splits its allowance over the draws that it can move, and a draw takes the
    largest scale that any asks for. If that leaves all with some to spare, the scales shrink."""
    scales = {draw: Fraction(0) for release in releases for draw in release.draws}
    for policy, allowance in allowed.items():
        weights = _weights(releases, policy, prices)
        for draw, weight in weights.items():
            share = allowance * weight / sum(weights.values())
            scales[draw] = max(scales[draw], prices.scale(draw, policy, share))
    used = []
    for policy, allowance in allowed.items():
        share = sum((prices.cost(d, policy, s) for d, s in scales.items()), Fraction()) / allowance
        used.append(root(share) if prices.policies[policy].unit is Unit.RHO else share)
    return {draw: scale * min(max(used), Fraction(1)) for draw, scale in scales.items()}


def _weights(releases: Sequence[Release], policy: str, prices: Prices) -> dict[Draw, Fraction]:
    """An error counts in rows' worth, so that a sum of cents gets no more than one of dollars.

    With errors a / ε, their sum is least where each ε is in proportion to √a. With errors a / √ρ,
    each ρ is in proportion to a^(2/3).
    """
    is_concentrated = prices.policies[policy].unit is Unit.RHO
    uses: dict[Measurement, int] = {}
    for release in releases:
        for column, measurement in release.measured.items():
            if measurement.sensitivity[policy]:
                uses[measurement] = uses.get(measurement, 0) + release.uses[column]
    logs = {
        m: (2 / 3 if is_concentrated else 1 / 2)
        * (math.log(count) + _log_bound(m, policy, prices) - math.log(max(1, m.peak)))
        for m, count in uses.items()
    }
    top = max(logs.values(), default=0)
    # Coarse shares keep the fractions in the ledger short.
    shares = {m: max(1, round(_FINEST_SHARE * math.exp(log - top))) for m, log in logs.items()}
    weights: dict[Draw, Fraction] = {m: Fraction(share) for m, share in shares.items()}
    for measurement, share in shares.items():
        if measurement.clipping and (chooser := measurement.clipping.threshold).sensitivity[policy]:
            ratio = _THRESHOLD_RATIO ** (1 + is_concentrated)
            weights[chooser] = weights.get(chooser, Fraction(0)) + share * ratio
    for release in releases:
        if isinstance(release.bins, Selection) and release.bins.sensitivity[policy]:
            # As much as one measurement: the groups matter no less than any number in them.
            mine = (shares.get(m, 0) for m in release.measured.values())
            weights[release.bins] = Fraction(max(mine, default=0) or _FINEST_SHARE)
    return weights


def _log_bound(measurement: Measurement, policy: str, prices: Prices) -> float:
    if measurement in prices.gaussian:
        return math.log(measurement.squared[policy]) / 2
    return math.log(measurement.sensitivity[policy])
