"""The paper's unsound rules, each as a patch that puts it back into the calculus."""

from dataclasses import replace

from dp4sql.analysis import aggregate_rules, join_rules, row_rules
from dp4sql.plan.measure import aggregates, bounds


def wrap(monkeypatch, module, name, wrapper):
    sound = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *args: wrapper(sound, *args))


def key3_public_child(monkeypatch):
    """The join has as many changed rows as the child, which is none."""

    def inherited(sound, lookup, *rest):
        return sound(lookup, *rest) if lookup.child.action.terms else []

    wrap(monkeypatch, join_rules, "_inherited", inherited)


def key3_public_parent(monkeypatch):
    """A re-pointed row keeps the columns of a public parent."""

    def repointed(sound, term, parent, always_finds):
        moved = sound(term, parent, always_finds)
        return moved if parent.action.terms else replace(moved, altered=term.altered)

    wrap(monkeypatch, join_rules, "_repointed", repointed)


def key2_filtered_parent(monkeypatch):
    """A re-pointed row finds its new parent, even if the parents are filtered."""

    def always_finds(sound, lookup):
        return sound(lookup) or any(term.altered for term in lookup.child.action.terms)

    wrap(monkeypatch, join_rules, "_always_finds", always_finds)


def key1_aggregated_parent(monkeypatch):
    """Where the child's rows are deleted, nothing else changes."""

    def inherited(sound, lookup, *rest):
        terms = lookup.child.action.terms
        return [] if terms and not any(term.after.rows for term in terms) else sound(lookup, *rest)

    wrap(monkeypatch, join_rules, "_inherited", inherited)


def groups_always_present(monkeypatch):
    """A grouping lists its whole domain."""

    def group(sound, *args):
        rule, action = sound(*args)
        terms = tuple(replace(term, vanishes=False, appears=False) for term in action.terms)
        return aggregate_rules.Inference(rule, replace(action, terms=terms))

    wrap(monkeypatch, aggregate_rules, "group", group)


def sum2_without_null(monkeypatch):
    """A replaced value stays within its range."""

    def summed(sound, arg, domain):
        without_null = sound(arg, domain.with_null(False))
        return sound(arg, domain)._replace(low=without_null.low, high=without_null.high)

    wrap(monkeypatch, aggregates, "summed", summed)


def count_without_null(monkeypatch):
    """COUNT(column) counts every row."""

    def sensitivity(sound, action, facts, keys, summand):
        return sound(action, facts, keys, summand._replace(low=1) if summand.is_count else summand)

    wrap(monkeypatch, bounds, "sensitivity", sensitivity)


def alias_not_replaced(monkeypatch):
    """A projection keeps only those replaced columns that it passes on as they are."""

    def project(sound, node, action):
        rule, projected = sound(node, action)
        terms = tuple(replace(t, altered=t.altered - set(node.computed)) for t in projected.terms)
        return row_rules.Inference(rule, replace(projected, terms=terms))

    wrap(monkeypatch, row_rules, "project", project)


FAULTS = {
    key3_public_child: [("public_child_sum", "salary"), ("public_child_filter", "salary")],
    key3_public_parent: [("repointed_to_public_parent", "bounded")],
    key2_filtered_parent: [("filtered_parent", "flexible")],
    key1_aggregated_parent: [("aggregated_parent", "unbounded")],
    groups_always_present: [("groups_present", "flexible")],
    sum2_without_null: [("sum_nullable", "flexible")],
    count_without_null: [("count_nullable", "flexible")],
    alias_not_replaced: [("alias_of_replaced", "flexible")],
}
"""With the witnesses that show each."""
