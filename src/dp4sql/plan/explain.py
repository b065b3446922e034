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
from dp4sql.noise.laplace import MISS_RATE, half_width, mean_absolute_error
from dp4sql.plan.steps import Exact, Measurement, Plan, Release


def explain(plan: Plan) -> dict[str, Any]:
    releases = [step for step in plan.steps if isinstance(step, Release)]
    stages = _stages(releases)
    first_taken: dict[Measurement, Release] = {}
    for release in releases:
        for measurement in release.measured.values():
            first_taken.setdefault(measurement, release)
    derivations = list(dict.fromkeys(m.derivation for m in first_taken)) or [plan.derivation]
    return {
        "exact": not any(plan.scales.values()),
        "columns": list(plan.names),
        "measurements": [
            {
                **_measurement(measurement, plan.scales[measurement]),
                "group_by": [key.name for key in release.table.keys],
                "stage": stages[release.table],
                "derivation": derivations.index(measurement.derivation),
            }
            for measurement, release in first_taken.items()
        ],
        "cost": {policy: float(amount) for policy, amount in plan.cost.items()},
        "derivations": [_tree(derivation) for derivation in derivations],
        "post_processing": list(_post_processing(plan)) if releases else [],
    }


def _stages(releases: list[Release]) -> dict[nodes.Node, int]:
    stages: dict[nodes.Node, int] = {}
    for release in releases:
        earlier = (stages.get(part, 0) for view in release.views for part in nodes.walk(view))
        stages[release.table] = 1 + max(earlier, default=0)
    return stages


def _measurement(measurement: Measurement, scale: Fraction) -> dict[str, Any]:
    step = measurement.step
    return {
        "aggregate": measurement.name,
        "sensitivity": {policy: _number(n * step) for policy, n in measurement.sensitivity.items()},
        "rule": dict(measurement.rules),
        "scale": _float(scale * step),
        "expected_error": _float(Fraction(mean_absolute_error(scale)) * step),
        "margin": _number(half_width(scale, MISS_RATE) * step),
    }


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
