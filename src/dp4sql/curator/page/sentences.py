"""A policy in plain sentences, as text."""

import math
from collections.abc import Iterator
from fractions import Fraction

from dp4sql.curator.findings import counted, listed, named
from dp4sql.display.explanation import figure
from dp4sql.model.links import UNBOUNDED
from dp4sql.model.ownership import Ownership
from dp4sql.model.periods import Period
from dp4sql.model.policy import LabelKind, Model, Policy, Unit
from dp4sql.plan.requirements import Requirement, all_requirements, is_cut, ownership_bounds

_LARGEST_MEANINGFUL_EPSILON = 7


def sentences(model: Model, ownership: Ownership) -> Iterator[str]:
    policy = ownership.policy
    each = "value" if policy.key else "row"
    yield f"It protects each {each} of {policy.entity}, one at a time, with the rows that it owns."
    if policy.period:
        yield from _period(policy.period)
    for name in ownership.stored_tables:
        yield _table(ownership, name)
        if step := ownership.schema[name].owner:
            naming = named(step.table, step.matched)
            yield f"For analysts, {name} has only the rows that {naming} names."
        yield from (_single_owner(model, name, owner) for owner in model.tables[name].single_owner)
        keys = ownership.keys_to_owner(name)
        columns = ownership.schema[name].columns
        if keys and all(any(columns[c].nullable for c in key.columns) for key in keys):
            empty = " and ".join(named(name, key.columns) for key in keys)
            yield f"A row with no value in {empty} belongs to nobody, and is not covered."
    if others := [name for name in model.tables if name not in ownership.tables]:
        yield f"This policy does not cover {listed(others)}."
    if model.defaults.cuts_dirty_rows:
        yield from _dirty_rows(model, ownership)
    yield from _pure_budget(policy) if policy.unit is Unit.EPSILON else _zcdp_budget(policy)
    if policy.min_epsilon:
        yield (
            "A query that reads anything hidden costs as much as one at "
            f"ε = {_number(policy.min_epsilon)}, if not more, so at most "
            f"{policy.budget // policy.price(policy.min_epsilon):,} can be asked."
        )
    if policy.max_epsilon:
        yield f"No query may ask for more than ε = {_number(policy.max_epsilon)}."
    if policy.delta:
        yield (
            f"A query with open-ended groups also costs δ = {_number(policy.delta)}, out of "
            f"{_number(policy.delta_budget)} in all: the chance that this promise fails."
        )
    if policy.clip:
        yield "What each entity contributes is clipped, even where bounds are declared."


def _period(period: Period) -> Iterator[str]:
    every, times = period.every, listed(f"{table}.{c}" for table, c in period.columns.items())
    yield (
        f"It protects their rows of one {every} at a time, by {times} in UTC, and the budget "
        f"below is for each {every}. Someone who is active in k {every}s can lose k budgets."
    )


def _dirty_rows(model: Model, ownership: Ownership) -> Iterator[str]:
    declared = [r for r in sorted(all_requirements(model)) if r.table in ownership.tables]
    orphans = [r.table for r in declared if r.check == "references" and is_cut(model, r)]
    if orphans:
        yield (
            f"A row of {listed(dict.fromkeys(orphans))} whose foreign key names no row is left "
            "out of the answers that use that key."
        )
    if not ownership_bounds(model).isdisjoint(declared):
        yield "Someone with more rows than is declared counts for no more than is declared."


def _pure_budget(policy: Policy) -> Iterator[str]:
    yield (
        f"A query costs up to ε = {_number(policy.epsilon)} unless it asks for another amount. "
        f"The budget of {_number(policy.budget)} covers "
        f"{policy.budget // policy.epsilon:,} such queries."
    )
    yield (
        f"One such answer can shift the odds on what is hidden {_odds(policy.epsilon)}. "
        f"The whole budget can shift them {_odds(policy.budget)}."
    )


def _zcdp_budget(policy: Policy) -> Iterator[str]:
    each = policy.price(policy.epsilon)
    yield (
        f"A query costs up to ρ = {_number(each)} (zero-concentrated privacy) unless it asks for "
        f"another amount. The budget of ρ = {_number(policy.budget)} covers "
        f"{policy.budget // each:,} such queries."
    )
    epsilon, delta = policy.as_epsilon(policy.budget)
    yield (
        f"The whole budget amounts to ε = {_number(epsilon)} at δ = {_number(delta)}: but for that "
        f"chance, it can shift the odds on what is hidden {_odds(epsilon)}."
    )


def _table(ownership: Ownership, name: str) -> str:
    label, entity, most = ownership.effect(name), ownership.policy.entity, ownership.most_rows(name)
    bound = "" if most == UNBOUNDED else f" (at most {counted(int(most), 'row')})"
    subject = f"Their own row in {name}" if name == entity else f"Their rows in {name}{bound}"
    if label.kind is LabelKind.DELETE:
        return f"{subject}: everything is hidden, existence included."
    columns = [c.name for c in ownership.schema[name].columns.values() if not c.derived]
    if not any(map(label.hides, columns)):
        return f"{subject}: this policy hides nothing."
    hidden = listed(c for c in columns if label.hides(c))
    shown = listed([*(c for c in columns if not label.hides(c)), "the number of rows"])
    return f"{subject}: the values of {hidden} are hidden. This policy does not hide {shown}."


def _single_owner(model: Model, name: str, owner: str) -> str:
    owners = "rows" if owner in model.tables else "values"
    subject = f"A row of {name} whose keys lead to two different {owners} of {owner}"
    if is_cut(model, Requirement("single_owner", name, other=owner)):
        return f"{subject} is left out of every answer, with all rows that refer to it."
    return f"{subject} is not allowed: while there is one, queries on it are refused."


def _odds(epsilon: Fraction) -> str:
    if epsilon > _LARGEST_MEANINGFUL_EPSILON:
        return "by a factor above 1,000, which by itself promises little"
    return f"by a factor of at most {math.ceil(math.exp(epsilon) * 100) / 100:g}"


def _number(amount: Fraction) -> str:
    return f"{amount.numerator:,}" if amount.denominator == 1 else figure(float(amount))
