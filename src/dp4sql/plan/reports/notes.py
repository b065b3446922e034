"""Says how an answer departs from plain SQL's, beyond its noise."""

from collections.abc import Iterator

from dp4sql.algebra.nodes import Group, walk
from dp4sql.mechanisms.draw import Drawn
from dp4sql.mechanisms.figures import as_float, roughly
from dp4sql.plan.reports.omissions import omissions
from dp4sql.plan.steps import Plan


def notes(plan: Plan, drawn: Drawn | None = None) -> list[str]:
    """Without `drawn`, what can be said before the query runs."""
    drawn = drawn or Drawn(plan.spending.settings)
    own = (note for draw in drawn.settings for note in draw.notes(drawn))
    warnings = (text for draw in drawn.settings if draw in drawn for text in draw.warnings(drawn))
    return list(dict.fromkeys([*own, *omissions(plan), *_of_plan(plan), *warnings]))


def thresholds(drawn: Drawn) -> dict[str, float]:
    sizes = [limit for draw in drawn.settings for limit in draw.limits(drawn)]
    found: dict[str, float] = {}
    for number, (name, size) in enumerate(sizes, start=1):
        found[f"{name} #{number}" if name in found else name] = as_float(size)
    return found


def _of_plan(plan: Plan) -> Iterator[str]:
    for aggregate, columns in (item for step in plan.releases for item in step.presumed.items()):
        yield (
            f"{aggregate} takes its range from what is declared of {', '.join(columns)}. "
            "A value beyond that counts as the nearer end."
        )
    if plan.listed:
        yield (
            f"These are the declared values of {plan.listed.table}.{plan.listed.column}, and no "
            "data was read. Some may not occur in it, and it may hold others."
        )
    if plan.is_trial:
        yield (
            "These figures and this cost are those of a trial, which is never shown. The rest of "
            "the price follows from it, and is charged before the answer is drawn."
        )
    for name in plan.spending.floored:
        least = roughly(plan.model.policies[name].min_epsilon)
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
