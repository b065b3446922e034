"""Settles a plan's scales, and adds up what each policy loses."""

from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction

from dp4sql.algebra.nodes import reads_release
from dp4sql.errors import QueryError
from dp4sql.mechanisms.draw import AnyDraw, Setting
from dp4sql.model.policy import Cost, Policy
from dp4sql.plan.budget.accuracy import scales_within
from dp4sql.plan.budget.prices import cost_at, rounded_up
from dp4sql.plan.budget.slopes import has_exact_slopes
from dp4sql.plan.budget.split import allowances, split, split_for_trial
from dp4sql.plan.options import Options
from dp4sql.plan.reports.formulas import Shown
from dp4sql.plan.steps import Aim, Plan, Release, Spending

_LONGEST_DENOMINATOR = 10**6
_COST_DIGITS = 12
_FIRST_TRIAL = Fraction(1, 4)
"""Of the policies' own ε."""
_TRIAL_MISS = 0.05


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
    allowed, aim = {}, None
    if options.within is None:
        allowed = allowances(policies, options.epsilon)
        scales = split(releases, policies, allowed)
    elif (found := scales_within(options.within, options.miss, names, shown, draws)) is not None:
        scales = found
    else:
        aim = Aim(options.within, _FIRST_TRIAL, _is_price_public(releases, shown))
        scales = split_for_trial(releases, policies, _FIRST_TRIAL)
    shares = {d: {name: cost_at(d, p, scales[d]) for name, p in policies.items()} for d in draws}
    deltas: dict[AnyDraw, dict[str, Fraction]] = {draw: {} for draw in draws}
    cost, floored = {}, []
    for name, policy in policies.items():
        sharing = [draw for draw in draws if draw.price(name).takes_delta]
        for draw in sharing:
            deltas[draw][name] = policy.delta / len(sharing)
        loss = _loss(shares, name)
        refuse_above_limit(policy, loss)
        if (loss or name in exposed) and loss < policy.price(policy.min_epsilon):
            loss = policy.price(policy.min_epsilon)
            floored.append(name)
        cost[name] = Cost(_short(loss, allowed.get(name)), policy.delta * bool(sharing))
    miss = _TRIAL_MISS if aim else options.miss
    settings = {
        d: Setting(scales[d], deltas[d], miss, shown.most_sharing(d), bool(aim)) for d in draws
    }
    units = {name: policy.unit for name, policy in policies.items()}
    return Spending(settings, shares, cost, units, tuple(floored), aim)


def drawing_again(
    plan: Plan, scales: Mapping[AnyDraw, Fraction], trial: Fraction | None, *, is_paid: bool = True
) -> Spending:
    """The whole query's, once these draws follow the plan's. None of them may take a δ.

    Without `is_paid` they take the place of the plan's, which are never made.
    """
    before, policies = plan.spending, plan.model.policies
    assert before.aim
    settings, shares = dict(before.settings), dict(before.shares)
    for draw, scale in scales.items():
        assert not settings[draw].deltas
        miss = _TRIAL_MISS if trial else plan.miss
        settings[draw] = settings[draw]._replace(scale=scale, miss=miss, is_trial=bool(trial))
        shares[draw] = {
            name: shares[draw][name] * is_paid + cost_at(draw, policy, scale)
            for name, policy in policies.items()
        }
    cost, floored = {}, []
    for name, (paid, delta) in before.cost.items():
        loss, least = _loss(shares, name), policies[name].price(policies[name].min_epsilon)
        if paid and loss < least:
            loss = least
            floored.append(name)
        cost[name] = Cost(max(_short(loss, None), paid * is_paid), delta)
    aim = before.aim._replace(trial=trial)
    return Spending(settings, shares, cost, before.units, tuple(floored), aim)


def _loss(shares: Mapping[AnyDraw, Mapping[str, Fraction]], policy: str) -> Fraction:
    return sum((share[policy] for share in shares.values()), Fraction(0))


def _is_price_public(releases: Sequence[Release], shown: Shown) -> bool:
    return all(
        release.draws == list(dict.fromkeys(release.measured.values()))
        and not any(map(reads_release, release.all_views))
        for release in releases
    ) and all(has_exact_slopes(formula, shown.sources) for formula in shown.formulas if formula)


def is_above_limit(policy: Policy, loss: Fraction) -> bool:
    return policy.max_epsilon is not None and loss > policy.price(policy.max_epsilon)


def refuse_above_limit(policy: Policy, loss: Fraction) -> None:
    if is_above_limit(policy, loss):
        most = f"{float(policy.max_epsilon or 0):g}"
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
