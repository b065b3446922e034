"""Settles a plan's scales, and adds up what each policy loses."""

from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction

from dp4sql.errors import QueryError
from dp4sql.mechanisms.draw import AnyDraw, Setting
from dp4sql.model.policy import Cost, Policy
from dp4sql.plan.budget.accuracy import scales_within
from dp4sql.plan.budget.prices import cost_at, rounded_up
from dp4sql.plan.budget.split import allowances, split
from dp4sql.plan.options import Options
from dp4sql.plan.reports.formulas import Shown
from dp4sql.plan.steps import Release, Spending

_LONGEST_DENOMINATOR = 10**6
_COST_DIGITS = 12


def spending(
    releases: Sequence[Release],
    names: Sequence[str],
    shown: Shown,
    policies: Mapping[str, Policy],
    options: Options,
    exposed: Collection[str],
) -> Spending:
    """The losses of the draws add up, in ε as in ρ, and so do their δ.

    `exposed` are the policies that protect something which the plan reads.
    """
    draws = list(dict.fromkeys(draw for release in releases for draw in release.draws))
    if options.within is None:
        allowed = allowances(policies, options.epsilon)
        scales = split(releases, policies, allowed)
    else:
        allowed = {}
        scales = scales_within(options.within, options.miss, names, shown, draws)
    shares = {d: {name: cost_at(d, p, scales[d]) for name, p in policies.items()} for d in draws}
    deltas: dict[AnyDraw, dict[str, Fraction]] = {draw: {} for draw in draws}
    cost, floored = {}, []
    for name, policy in policies.items():
        loss = sum((share[name] for share in shares.values()), Fraction(0))
        sharing = [draw for draw in draws if draw.price(name).takes_delta]
        for draw in sharing:
            deltas[draw][name] = policy.delta / len(sharing)
        _refuse_above_limit(policy, loss)
        if (loss or name in exposed) and loss < policy.price(policy.min_epsilon):
            loss = policy.price(policy.min_epsilon)
            floored.append(name)
        cost[name] = Cost(_short(loss, allowed.get(name)), policy.delta * bool(sharing))
    settings = {
        d: Setting(scales[d], deltas[d], options.miss, shown.most_sharing(d)) for d in draws
    }
    units = {name: policy.unit for name, policy in policies.items()}
    return Spending(settings, shares, cost, units, tuple(floored))


def _refuse_above_limit(policy: Policy, loss: Fraction) -> None:
    if policy.max_epsilon and loss > policy.price(policy.max_epsilon):
        most = f"{float(policy.max_epsilon):g}"
        raise QueryError(
            f"this query would cost policy {policy.name} more than its max_epsilon of {most}",
            "Ask for a smaller epsilon, or a wider margin.",
        )


def _short(loss: Fraction, allowance: Fraction | None) -> Fraction:
    """Rounded up where need be, since the ledger's total would keep every new denominator."""
    if loss.denominator <= _LONGEST_DENOMINATOR:
        return loss
    rounded = rounded_up(loss, _COST_DIGITS)
    return allowance if allowance and loss <= allowance < rounded else rounded
