"""Runs another property on the idioms alone, and counts where their rules came into play.

python -m tests.properties.idioms soundness --queries 400
"""

import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from random import Random

from dp4sql.algebra import nodes
from dp4sql.algebra.nodes import Node, walk
from dp4sql.analysis.derivation import Derivation
from dp4sql.audit.search import Search
from dp4sql.plan.steps import Plan
from dp4sql.sql.bind import bind_sql
from tests.generate.idioms import COMPARED, FIRST_ROWS, IDIOMS, SUBTOTALS, UNMATCHED, random_idiom
from tests.generate.policies import random_model
from tests.properties import equivalence, facts, runner, soundness, unread
from tests.properties.runner import Case, Check

PROPERTIES = {
    module.__name__.rpartition(".")[2]: module.check
    for module in (soundness, facts, equivalence, unread)
}
SEVERAL = "several policies"


def cases(seed: int, schema: int, idioms: Sequence[str] = IDIOMS) -> Iterator[Case]:
    yaml, model = random_model(Random(f"{seed}:{schema}"))
    for number, idiom in enumerate([*IDIOMS] * 2):
        if idiom in idioms:
            name = f"{seed}:{schema}:{number}"
            yield Case(name, yaml, model, random_idiom(Random(name), model, idiom))


def counting(check: Check, case: Case) -> Counter[str]:
    """If the idiom's rule shaped the plan, also counts it by the labels of the tables read."""
    seen, model, query = check(case), case.model, case.query
    plan = Search(model, query.sql, params=query.params, seed=0).plan
    written = bind_sql(query.sql, model.tables, query.params).view
    (idiom,) = query.tags.intersection(IDIOMS)
    if _IS_USED[idiom](plan, written):
        tables = {node.table.name for node in walk(written) if isinstance(node, nodes.Scan)}
        labels = {str(p.labels[table].kind) for p in model.policies.values() for table in tables}
        under = [*labels, *[SEVERAL] * (len(model.policies) > 1)]
        seen.update([idiom, *(f"{idiom} under {each}" for each in under)])
        seen.update(tag for tag in query.tags if tag.startswith(f"{idiom} with"))
    return seen


def _is_added_up(plan: Plan, _written: Node) -> bool:
    """Some grouping of the query is nowhere in the plan."""
    planned = {c for view in (*plan.views, plan.answer) for n in walk(view) for c in n.columns}
    groups = (node for node in walk(plan.derivation.node) if isinstance(node, nodes.Group))
    return any(g.keys and g.aggregates and planned.isdisjoint(g.aggregates) for g in groups)


def _has_fewer_rows(plan: Plan, _written: Node) -> bool:
    """A filter on a row number leaves room for fewer of an entity's rows."""
    steps = [step for m in plan.measurements for step in _steps(m.derivation)]
    windows = (step.node for step in steps if isinstance(step.node, nodes.Window))
    numbers = {window.output for window in windows if window.op == "row_number"}
    return any(
        _rows(step, policy) < _rows(step.inputs[0], policy)
        for step in steps
        if isinstance(step.node, nodes.Filter) and step.node.predicate.columns & numbers
        for policy in step.by_policy
    )


def _steps(derivation: Derivation) -> Iterator[Derivation]:
    yield derivation
    for below in derivation.inputs:
        yield from _steps(below)


def _rows(derivation: Derivation, policy: str) -> float:
    return sum(term.before.rows for term in derivation.by_policy[policy].action.terms)


def _has_fewer_joins(plan: Plan, written: Node) -> bool:
    ours, theirs = (
        sum(isinstance(node, nodes.Join) for node in walk(view))
        for view in (plan.derivation.node, written)
    )
    return ours < theirs


def _is_staged_and_clipped(plan: Plan, _written: Node) -> bool:
    return any(
        any(isinstance(node, nodes.Released) for view in step.views for node in walk(view))
        and any(m.clipping for m in step.measured.values())
        for step in plan.releases
    )


_IS_USED = {
    SUBTOTALS: _is_added_up,
    FIRST_ROWS: _has_fewer_rows,
    UNMATCHED: _has_fewer_joins,
    COMPARED: _is_staged_and_clipped,
}

if __name__ == "__main__":
    parser = runner.arguments(__doc__)
    parser.add_argument("property", choices=PROPERTIES)
    options = parser.parse_args()
    sys.exit(runner.main(partial(counting, PROPERTIES[options.property]), options, cases))
