"""Says how an answer departs from plain SQL's, beyond its noise."""

import sys
from collections.abc import Collection, Iterator, Mapping
from fractions import Fraction

from dp4sql.algebra.nodes import Group, walk
from dp4sql.plan.draws import WHOLE, Measurement, Selection, Threshold
from dp4sql.plan.steps import Plan


def notes(
    plan: Plan, limits: Mapping[Threshold, int] | None = None, doubtful: Collection[Threshold] = ()
) -> list[str]:
    """`limits` are the clipping thresholds in steps, once they have been chosen."""
    warnings = (
        f"Warning: too few rows stand behind {draw.name} to choose a threshold, so the answer may "
        "be far off. Raise ε, or use declared bounds."
        for draw in plan.spending.scales
        if draw in doubtful
    )
    return list(dict.fromkeys([*_notes(plan, limits or {}), *warnings]))


def thresholds(plan: Plan, limits: Mapping[Threshold, int]) -> dict[str, float]:
    sizes = [(draw.name, limit * draw.step) for draw, limit in limits.items()]
    sizes += [(draw.name, Fraction(n, WHOLE)) for draw, n in plan.spending.cutoffs.items()]
    found: dict[str, float] = {}
    for number, (name, size) in enumerate(sizes, start=1):
        key = f"{name} #{number}" if name in found else name
        found[key] = float(min(size, Fraction(sys.float_info.max)))
    return found


def _notes(plan: Plan, limits: Mapping[Threshold, int]) -> Iterator[str]:
    for draw in plan.spending.scales:
        if isinstance(draw, Selection):
            yield _withheld(draw, plan.spending.cutoffs[draw])
        elif isinstance(draw, Threshold):
            yield _clipped(draw, plan.measurements, limits.get(draw))
        elif isinstance(draw, Measurement) and draw.quantile:
            yield _approximate(draw)
    for aggregate, columns in (item for step in plan.releases for item in step.presumed.items()):
        yield (
            f"{aggregate} takes its range from what is declared of {', '.join(columns)}. "
            "A value beyond that counts as the nearer end."
        )
    for name in plan.spending.floored:
        least = _number(plan.model.policies[name].min_epsilon)
        yield (
            f"Policy {name} is charged its min_epsilon of {least}, the least for a query that "
            "reads what it protects."
        )
    if plan.distrusted:
        yield (
            f"Private data of {', '.join(sorted(plan.distrusted))} cannot change all of this "
            "answer, but is read to compute it, so it gets noise as if it could. Leave out the "
            "columns and joins that do not change it."
        )
    if _aggregates_noisy_groups(plan):
        yield (
            "An outer aggregate reads noisy groups, and counts a listed group that is empty as a "
            "row. Unless it is a plain sum, it may be far from plain SQL's."
        )


def _aggregates_noisy_groups(plan: Plan) -> bool:
    noisy = {
        release.table
        for release in plan.releases
        if release.table.keys and any(draw.is_noisy for draw in release.draws)
    }
    return any(
        isinstance(node, Group) and node.aggregates and not noisy.isdisjoint(walk(node))
        for node in walk(plan.answer)
    )


def _withheld(selection: Selection, cutoff: int) -> str:
    unit, weight = selection.unit, _number(Fraction(cutoff, WHOLE))
    spread = ", shared among its groups" * (selection.most_groups > 1)
    return (
        f"Small groups are withheld from {selection.name}. A group is shown only if its noisy "
        f"weight reaches {weight}, where each {unit} has a weight of 1{spread}."
    )


def _clipped(threshold: Threshold, measurements: list[Measurement], limit: int | None) -> str:
    clipped = [m for m in measurements if m.clipping and m.clipping.threshold is threshold]
    size = "a threshold chosen privately" if limit is None else _number(limit * threshold.step)
    rows = " rows" * (limit is not None and any(m.quantile for m in clipped))
    is_shared = any(m.name != threshold.name and not m.quantile for m in clipped)
    return (
        f"What each {threshold.unit} adds to {threshold.name} is clipped at {size}{rows}"
        + ", and averages weight its rows to match" * is_shared
        + f". Rows with no {threshold.unit} count as one" * threshold.has_lump
        + ". Intervals cover the noise, not the clipping."
    )


def _approximate(measurement: Measurement) -> str:
    assert measurement.quantile
    aggregate, grid = measurement.quantile
    if aggregate.op in ("min", "max"):
        end = "smallest" if aggregate.op == "min" else "largest"
        what = f"an extreme quantile: a value near the {end}, and not the {end} itself"
    else:
        what = "a value near that rank, without interpolation"
    steps = f", in steps of {grid.spacing}" * grid.is_coarse
    return f"{measurement.name} is {what}{steps}. With too few rows it is any value in range."


def _number(amount: Fraction) -> str:
    return (
        f"{round(amount):,}"
        if 1e4 <= amount < 1e18
        else f"{float(min(amount, Fraction(10**300))):,.4g}"
    )
