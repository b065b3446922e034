"""A plan in words and numbers. It holds nothing but what follows from public facts."""

from collections.abc import Iterator
from typing import Any

from dp4sql.algebra import nodes
from dp4sql.algebra.describe import describe_node
from dp4sql.analysis.action import Action, Term
from dp4sql.analysis.derivation import Derivation
from dp4sql.mechanisms.draw import AnyDraw, Setting
from dp4sql.mechanisms.figures import as_float
from dp4sql.model.links import UNBOUNDED, Count
from dp4sql.plan.budget.prices import priced
from dp4sql.plan.reports.notes import notes
from dp4sql.plan.steps import Exact, Plan, Release


def explain(plan: Plan) -> dict[str, Any]:
    stages, spending = _stages(plan.releases), plan.spending
    first_taken: dict[AnyDraw, Release] = {}
    for release in plan.releases:
        for draw in release.draws:
            first_taken.setdefault(draw, release)
    trees = {
        d: _tree(d) for d in {draw.derivation: None for draw in first_taken} or [plan.derivation]
    }
    derivations = list({repr(tree): tree for tree in trees.values()}.values())
    described = {
        draw: {
            **_draw(draw, spending.settings[draw], [key.name for key in release.table.keys]),
            "stage": stages[release.table],
            "derivation": derivations.index(trees[draw.derivation]),
            "cost": {policy: as_float(amount) for policy, amount in spending.shares[draw].items()},
        }
        for draw, release in first_taken.items()
    }
    return {
        "exact": plan.is_exact,
        "trial": plan.is_trial,
        "columns": [heading.name for heading in plan.headings],
        "measurements": [described.pop(draw) for draw in plan.measurements],
        "thresholds": list(described.values()),
        "confidence": float(plan.confidence),
        "notes": notes(plan),
        **priced(spending.cost, spending.units),
        "periods": {name: periods.to_dict() for name, periods in plan.periods.items()},
        "derivations": derivations,
        "post_processing": list(_post_processing(plan)) if plan.releases else [],
    }


def _stages(releases: list[Release]) -> dict[nodes.Node, int]:
    stages: dict[nodes.Node, int] = {}
    for release in releases:
        earlier = (stages.get(part, 0) for view in release.all_views for part in nodes.walk(view))
        stages[release.table] = 1 + max(earlier, default=0)
    return stages


def _draw(draw: AnyDraw, setting: Setting, keys: list[str]) -> dict[str, Any]:
    title, sensitivity, noise, facts = draw.words(setting, ", ".join(keys))
    words = {"title": title, "sensitivity": dict(sensitivity), "noise": noise}
    return {**facts, "rule": dict(draw.rules), "group_by": keys, "words": words}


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
