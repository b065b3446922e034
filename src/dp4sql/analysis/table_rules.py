"""The E- and F- rules: from a table's label to its action."""

from dataclasses import replace

from dp4sql.algebra.facts import Facts, Reference
from dp4sql.algebra.nodes import Scan
from dp4sql.analysis.action import NO_ROWS, Action, Inference, Side, Term
from dp4sql.analysis.places import Places
from dp4sql.model.policy import LabelKind

_SUFFIX = {LabelKind.DELETE: "Del", LabelKind.REPLACE: "Rep", LabelKind.PUBLIC: "Pub"}


def scan(node: Scan, facts: Facts, places: Places) -> Inference:
    """E-Del, E-Rep, E-Pub for the entity's table, and F-Del, F-Rep, F-Pub for the others.

    Only owned rows change (Definition 5.1). Each is the entity itself or follows one of its table's
    routes, so one term per route holds them all, and its size is that route's maximum ownership.
    Under `delete` they may vanish. Under `replace` they stay, and the replaced columns may differ.
    """
    ownership, table = places.ownership, node.table.name
    label = ownership.effect(table)
    is_entity = table == ownership.policy.entity
    identity = places.identity(node, facts.scans[node])
    terms = []
    if label.kind is not LabelKind.PUBLIC:
        for route in ownership.routes[table] or [frozenset()]:
            size = 1 if is_entity else ownership.most_rows_by(table, route)
            itself = places.owned(table, identity)
            before, after = (
                Side(size, frozenset([itself, *places.along(node, route, after)]))
                for after in (False, True)
            )
            if label.kind is LabelKind.DELETE:
                terms.append(Term(size, before, NO_ROWS, vanishes=True))
            if label.replaced:
                altered = frozenset(node.named(label.replaced))
                terms.append(Term(size, before, after, altered=altered))
    covers = Reference(identity, table) if node.column_set.issuperset(identity) else None
    action = Action(tuple(terms), frozenset(identity), covers)
    return Inference(f"{'E' if is_entity else 'F'}-{_SUFFIX[label.kind]}", action)


def distrusted(inference: Inference) -> Inference:
    """As if owned rows could also come and go, and no foreign key were sure to find one.

    It allows more than the label does, so it is sound. It gives a price to a total that no
    neighbour changes, but that cannot be computed without reading the table's private data.
    """
    rule, action = inference
    terms = tuple(term.also_resizing() for term in action.terms)
    return Inference(rule, replace(action, terms=terms, covers=None))
