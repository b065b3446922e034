"""A plan in words and numbers. It holds nothing but what follows from public facts."""

import sys
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from dp4sql.algebra import nodes
from dp4sql.algebra.describe import describe_node
from dp4sql.analysis.action import Action, Term
from dp4sql.analysis.derivation import Derivation
from dp4sql.model.links import UNBOUNDED, Count
from dp4sql.noise import gaussian, laplace, ranks
from dp4sql.plan.budget.prices import priced, root
from dp4sql.plan.draws import WHOLE, Draw, Measurement, Selection, Threshold
from dp4sql.plan.notes import notes
from dp4sql.plan.steps import Exact, Plan, Release


def explain(plan: Plan) -> dict[str, Any]:
    stages, spending = _stages(plan.releases), plan.spending
    first_taken: dict[Draw, Release] = {}
    for release in plan.releases:
        for draw in release.draws:
            first_taken.setdefault(draw, release)
    trees = {
        d: _tree(d) for d in {draw.derivation: None for draw in first_taken} or [plan.derivation]
    }
    derivations = list({repr(tree): tree for tree in trees.values()}.values())
    described = {
        draw: {
            **_draw(draw, plan),
            "group_by": [key.name for key in release.table.keys],
            "stage": stages[release.table],
            "derivation": derivations.index(trees[draw.derivation]),
            "cost": {policy: _float(amount) for policy, amount in spending.shares[draw].items()},
        }
        for draw, release in first_taken.items()
    }
    return {
        "exact": plan.is_exact,
        "columns": list(plan.names),
        "measurements": [d for draw, d in described.items() if isinstance(draw, Measurement)],
        "thresholds": [d for draw, d in described.items() if not isinstance(draw, Measurement)],
        "confidence": float(plan.confidence),
        "notes": notes(plan),
        **priced(spending.cost, spending.units),
        "derivations": derivations,
        "post_processing": list(_post_processing(plan)) if plan.releases else [],
    }


def _stages(releases: list[Release]) -> dict[nodes.Node, int]:
    stages: dict[nodes.Node, int] = {}
    for release in releases:
        earlier = (stages.get(part, 0) for view in release.all_views for part in nodes.walk(view))
        stages[release.table] = 1 + max(earlier, default=0)
    return stages


def _draw(draw: Draw, plan: Plan) -> dict[str, Any]:
    scale = plan.spending.scales[draw]
    if isinstance(draw, Measurement):
        return _measurement(draw, scale, plan)
    found = {
        "sensitivity": dict(draw.sensitivity),
        "rule": dict(draw.rules),
        "scale": _float(scale),
    }
    if isinstance(draw, Selection):
        cutoff = _float(Fraction(plan.spending.cutoffs[draw], WHOLE))
        return {"kind": "groups", "unit": draw.unit, "threshold": cutoff, **found}
    assert isinstance(draw, Threshold)
    return {"kind": "clipping", "unit": draw.unit, "aggregate": draw.name, **found}


def _measurement(measurement: Measurement, scale: Fraction, plan: Plan) -> dict[str, Any]:
    """A quantile's figures count rows, and a clipped one's are multiples of its threshold."""
    clipping, quantile = measurement.clipping, measurement.quantile
    is_gaussian = measurement in plan.spending.gaussian
    step, parts = measurement.step, 1
    if clipping:
        step, parts = clipping.factor * step / clipping.threshold.step, WHOLE
    if quantile:
        value, end = ranks.scales(scale * parts)
        error, margin = value, ranks.shift(end, quantile.grid.cells, plan.miss)
    else:
        noise = gaussian if is_gaussian else laplace
        error = Fraction(noise.mean_absolute_error(scale * parts))
        margin = noise.half_width(scale * parts, plan.miss)
    found = {
        "aggregate": measurement.name,
        "mechanism": "exponential" if quantile else "gaussian" if is_gaussian else "laplace",
        "clipped_per": clipping and clipping.threshold.unit,
        "sensitivity": {policy: _number(n * step) for policy, n in measurement.sensitivity.items()},
        "rule": dict(measurement.rules),
        "scale": _float(scale * step),
        "expected_error": _float(error * step / parts),
        "margin": _number(margin * step / parts),
    }
    if is_gaussian:
        found["l2_sensitivity"] = {
            p: _float(root(Fraction(n)) * step) for p, n in measurement.squared.items()
        }
    return found


def _float(amount: Fraction) -> float:
    return float(min(amount, Fraction(sys.float_info.max)))


def _number(amount: Fraction) -> int | float:
    return int(amount) if amount.denominator == 1 else _float(amount)


def _tree(derivation: Derivation) -> dict[str, Any]:
    return {
        "node": describe_node(derivation.node),
        "policies": {
            policy: {"rule": rule, "action": _action(action)}
            for policy, (rule, action) in derivation.by_policy.items()
        },
        "inputs": [_tree(child) for child in derivation.inputs],
    }


def _action(action: Action) -> str:
    return " + ".join(sorted(map(_term, action.terms))) or "no change"


def _term(term: Term) -> str:
    """`Del(3)`, `Add(3)` and `Rep(3; a, b)` as in the paper. `Del|Rep` is either."""
    fates = ["Add"] * term.appears + ["Del"] * term.vanishes + ["Rep"] * bool(term.altered)
    columns = ", ".join(sorted(column.name for column in term.altered))
    return f"{'|'.join(fates)}({_count(term.size)}{columns and f'; {columns}'})"


def _count(count: Count) -> str:
    return "∞" if count == UNBOUNDED else str(count)


def _post_processing(plan: Plan) -> Iterator[str]:
    exact = {step.table for step in plan.steps if isinstance(step, Exact)}
    for node in nodes.walk(plan.answer):
        if node in exact:
            names = ", ".join(column.name for column in node.columns)
            yield f"Read exactly: {names or 'a number of rows'}"
        elif isinstance(node, nodes.Project):
            computed = [c.name for c, e in node.computed.items() if e.depth]
            yield from [f"Compute {', '.join(computed)}"] if computed else []
        elif not isinstance(node, nodes.Released):
            yield describe_node(node)
