"""Shares a query's ε among its draws, so that their errors add up to the least."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

from dp4sql.mechanisms.draw import AnyDraw
from dp4sql.mechanisms.figures import root
from dp4sql.mechanisms.measurement import AnyMeasurement
from dp4sql.model.policy import Policy, Unit
from dp4sql.plan.budget.prices import cost_at, scale_at
from dp4sql.plan.steps import Release

_FINEST_SHARE = 120


def allowances(policies: Mapping[str, Policy], epsilon: Fraction | None) -> dict[str, Fraction]:
    """What each policy may lose. All ε are scaled alike, so that the largest is `epsilon`."""
    largest = max(policy.epsilon for policy in policies.values())
    factor = 1 if epsilon is None else epsilon / largest
    return {name: policy.price(policy.epsilon * factor) for name, policy in policies.items()}


def split(
    releases: Sequence[Release], policies: Mapping[str, Policy], allowed: Mapping[str, Fraction]
) -> dict[AnyDraw, Fraction]:
    """Each policy splits its allowance over the draws that it can move, and a draw takes the
    largest scale that any asks for. If that leaves all with some to spare, the scales shrink."""
    scales = {draw: Fraction(0) for release in releases for draw in release.draws}
    for policy, allowance in allowed.items():
        weights = _weights(releases, policies[policy])
        for draw, weight in weights.items():
            share = allowance * weight / sum(weights.values())
            scales[draw] = max(scales[draw], scale_at(draw, policies[policy], share))
    used = []
    for policy, allowance in allowed.items():
        costs = (cost_at(draw, policies[policy], scale) for draw, scale in scales.items())
        share = sum(costs, Fraction()) / allowance
        used.append(root(share) if policies[policy].unit is Unit.RHO else share)
    return {draw: scale * min(max(used), Fraction(1)) for draw, scale in scales.items()}


def split_for_trial(
    releases: Sequence[Release], policies: Mapping[str, Policy], size: Fraction
) -> dict[AnyDraw, Fraction]:
    """Evenly, as the answer's errors do not rest on it. `size` is a multiple of the policies' ε.

    Groups are chosen once and for all, so that draw has its usual share besides.
    """
    scales = split(releases, policies, allowances(policies, None))
    selections = {release.selection for release in releases}
    even = {draw: Fraction(0) for draw in scales if draw not in selections}
    for name, policy in policies.items():
        moved = [draw for draw in even if draw.sensitivity[name]]
        for draw in moved:
            share = policy.price(policy.epsilon * size) / len(moved)
            even[draw] = max(even[draw], scale_at(draw, policy, share))
    return scales | even


def _weights(releases: Sequence[Release], of: Policy) -> dict[AnyDraw, Fraction]:
    """An error counts in rows' worth, so that a sum of cents gets no more than one of dollars.

    With errors a / ε, their sum is least where each ε is in proportion to √a. With errors a / √ρ,
    each ρ is in proportion to a^(2/3).
    """
    policy, is_concentrated = of.name, of.unit is Unit.RHO
    uses: dict[AnyMeasurement, Fraction] = {}
    for release in releases:
        for column, measurement in release.measured.items():
            if measurement.sensitivity[policy]:
                uses[measurement] = uses.get(measurement, Fraction(0)) + release.uses[column]
    logs = {
        m: (2 / 3 if is_concentrated else 1 / 2)
        * (
            math.log(count * m.looseness)
            + math.log(m.squared_bound(policy)) / 2
            - math.log(max(1, m.peak))
        )
        for m, count in uses.items()
    }
    top = max(logs.values(), default=0)
    # Coarse shares keep the fractions in the ledger short.
    shares = {m: max(1, round(_FINEST_SHARE * math.exp(log - top))) for m, log in logs.items()}
    weights: dict[AnyDraw, Fraction] = {m: Fraction(share) for m, share in shares.items()}
    for measurement, share in shares.items():
        for support, ratio in measurement.supports.items():
            if support.sensitivity[policy]:
                own = share * ratio ** (1 + is_concentrated)
                weights[support] = weights.get(support, Fraction(0)) + own
    for release in releases:
        if release.selection and release.selection.sensitivity[policy]:
            # As much as one measurement: the groups matter no less than any number in them.
            mine = (shares.get(m, 0) for m in release.measured.values())
            weights[release.selection] = Fraction(max(mine, default=0) or _FINEST_SHARE)
    return weights
