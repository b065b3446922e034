"""Runs another property on the idioms alone, and counts where their rules came into play.

python -m tests.properties.idioms soundness --queries 400
"""

import sys
from collections import Counter
from collections.abc import Iterator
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


def cases(seed: int, schema: int) -> Iterator[Case]:
    yaml, model = random_model(Random(f"{seed}:{schema}"))
    # Only version 2 stages before it clips, and that needs a table without a bound.
    loose = any(k.max_frequency is None for t in model.tables.values() for k in t.foreign_keys)
    compared = 1 + 4 * loose if model.defaults.adapts else 0
    for number, idiom in enumerate([SUBTOTALS, FIRST_ROWS, UNMATCHED] * 2 + [COMPARED] * compared):
        name = f"{seed}:{schema}:{number}"
        yield Case(name, yaml, model, random_idiom(Random(name), model, idiom))


def circumstances(case: Case) -> list[str]:
    """The idiom, its form, and the labels of the tables that it reads."""
    policies, query = case.model.policies.values(), case.query
    (idiom,) = query.tags.intersection(IDIOMS)
    tables = case.model.tables.keys() & query.sql.split()
    labels = {str(policy.labels[table].kind) for policy in policies for table in tables}
    under = [*labels, *[SEVERAL] * (len(policies) > 1)]
    forms = (tag for tag in query.tags if tag.startswith(f"{idiom} with"))
    return [idiom, *(f"{idiom} under {each}" for each in under), *forms]


def met(case: Case) -> list[str]:
    """Its circumstances, if the idiom's rule shaped the plan."""
    model, query, found = case.model, case.query, circumstances(case)
    plan = Search(model, query.sql, params=query.params, seed=0).plan
    written = bind_sql(query.sql, model.tables, query.params).view
    return found if _IS_USED[found[0]](plan, written) else []


def counting(check: Check, case: Case) -> Counter[str]:
    return check(case) + Counter(met(case))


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
