"""Checks declarations against the data, once for each version of it."""

from collections.abc import Iterable
from typing import NamedTuple

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Aggregate, Column, Expr, conjoin
from dp4sql.algebra.frequency import most_frequent, summary, without_nulls
from dp4sql.algebra.functions import aggregate, call
from dp4sql.algebra.nodes import Columns, Node
from dp4sql.algebra.owners import traced
from dp4sql.algebra.types import BIGINT, BOOLEAN
from dp4sql.engines.snapshot import CURATOR_LOG, Snapshot
from dp4sql.errors import DataError
from dp4sql.model.extension import extended_schema
from dp4sql.model.ownership import owned_tables
from dp4sql.model.schema import Schema
from dp4sql.plan.requirements import Requirement
from dp4sql.plan.rewrites.derived import on_stored

SURVEYED = {"readable": "unreadable", "not_null": "nulls"}
"""The checks that a `Survey` answers, each with its field."""


class Violation(NamedTuple):
    requirement: Requirement
    found: int
    """The true maximum for a bound, and otherwise the number of rows at fault. It is private."""


def verify(snapshot: Snapshot, schema: Schema, requirements: Iterable[Requirement]) -> None:
    if found := violations(snapshot, schema, requirements):
        for violation in found:
            CURATOR_LOG.info("the data breaks %s: found %d", *violation)
        raise DataError(
            "the data breaks a declaration that this query relies on, so nothing was charged\n"
            "  The curator can see which with `dp4sql check`."
        )


def violations(
    snapshot: Snapshot, schema: Schema, requirements: Iterable[Requirement]
) -> list[Violation]:
    ordered = sorted(requirements)
    unknown = [requirement for requirement in ordered if requirement not in snapshot.findings]
    for name in dict.fromkeys(requirement.table for requirement in unknown):
        # One scan surveys all of a table's columns.
        snapshot.survey(schema[name], {c for r in unknown if r.table == name for c in r.columns})
    for requirement in unknown:
        snapshot.findings[requirement] = _found(snapshot, schema, requirement)
    return [Violation(r, snapshot.findings[r]) for r in ordered if snapshot.findings[r] > r.most]


def checking_view(schema: Schema, requirement: Requirement) -> Node:
    """For a check that no survey answers: the number to hold against `most`, or NULL for 0."""
    check, name, columns, _, other = requirement
    scan = nodes.scan(schema[name])
    if check == "references":
        return _orphans(scan, scan.named(columns), nodes.scan(schema[other]))
    if check not in ("single_owner", "max_rows"):
        return most_frequent(scan, scan.named(columns))
    extended = extended_schema(schema)
    if check == "max_rows":
        return on_stored(_most_owned(extended, name, other), schema)
    view, _, is_shared = traced(extended, nodes.scan(extended[name]), other)
    return on_stored(summary(nodes.Filter(view, is_shared), Aggregate("count")), schema)


def _found(snapshot: Snapshot, schema: Schema, requirement: Requirement) -> int:
    if field := SURVEYED.get(requirement.check):
        (survey,) = snapshot.survey(schema[requirement.table], requirement.columns).values()
        return int(getattr(survey, field))
    ((found,),) = snapshot.run(checking_view(schema, requirement))
    return found if isinstance(found, int) else 0


def _matching(columns: Columns, key: Columns) -> Expr:
    return conjoin(call("eq", a, b) for a, b in zip(columns, key, strict=True))


def _orphans(child: Node, columns: Columns, parent: nodes.Scan) -> Node:
    found = Column("found", BOOLEAN)
    condition = _matching(columns, parent.named(parent.table.primary_key))
    marked = nodes.Attach(
        without_nulls(child, columns), parent, condition, {found: Aggregate("exists")}
    )
    return summary(nodes.where(marked, [call("not", found)]), Aggregate("count"))


def _most_owned(schema: Schema, table: str, entity: str) -> Node:
    """Rows with the same foreign keys have the same owners, so they are counted together."""
    if table == entity:
        return summary(nodes.one_row(), Aggregate("count"))
    owned = owned_tables(schema, entity)
    names = tuple(
        dict.fromkeys(
            c for key in schema[table].foreign_keys if key.references in owned for c in key.columns
        )
    )
    view, _, owner, rows = _owners(schema, table, names, entity)
    total, of = aggregate("sum", rows)
    column = Column("owned", of)
    return summary(nodes.Group(view, owner, {column: total}), Aggregate("max", column))


def _owners(
    schema: Schema, table: str, names: tuple[str, ...], entity: str
) -> tuple[Node, Columns, Columns, Column]:
    """Distinct rows of: a value of `names`, the key of an entity that owns it, and its count."""
    if table == entity:
        scan, rows = nodes.scan(schema[table]), Column("rows", BIGINT)
        key = scan.named(names)
        return nodes.Group(scan, key, {rows: Aggregate("count")}), key, key, rows
    branches, sources = list[Node](), []
    for foreign in schema[table].foreign_keys:
        if foreign.references in owned_tables(schema, entity):
            scan, rows = nodes.scan(schema[table]), Column("rows", BIGINT)
            keys = scan.named(dict.fromkeys([*names, *foreign.columns]))
            counted = nodes.Group(scan, keys, {rows: Aggregate("count")})
            parent = schema[foreign.references]
            held = owner = scan.named(foreign.columns)
            if parent.is_stored:
                parents, key, owner, _ = _owners(schema, parent.name, parent.primary_key, entity)
                branches.append(nodes.Join(counted, parents, _matching(held, key)))
            else:
                branches.append(without_nulls(counted, owner))
            sources.append((*scan.named(names), *owner, rows))
    outputs = tuple(Column(column.name, column.type) for column in sources[0])
    distinct = nodes.Group(nodes.Union(tuple(branches), tuple(sources), outputs), outputs, {})
    return distinct, outputs[: len(names)], outputs[len(names) : -1], outputs[-1]
