"""Leaves out the rows that lack a required value, in place of verifying that there are none."""

from collections.abc import Collection

from dp4sql.algebra import nodes
from dp4sql.algebra.frequency import without_nulls
from dp4sql.algebra.nodes import Node, keep
from dp4sql.algebra.rewrite import transform
from dp4sql.model.ownership import owned_tables
from dp4sql.model.policy import Model
from dp4sql.model.protection import Protection
from dp4sql.plan.requirements import Requirement, is_always_deleted


def can_leave_out(model: Model, requirement: Requirement) -> bool:
    """Whether queries may see the table without the rows in which this column is read as NULL.

    That depends on the row alone, and neighbours only ever remove rows of the table. So what is
    left of two neighbours is two neighbours, or the same. Nothing refers to these rows, so the rest
    obey all that was verified of the whole. The table's size is private: no free answer reads it.
    """
    check, name, columns, _, _ = requirement
    if check not in ("readable", "not_null") or not model.defaults.cuts_dirty_rows:
        return False
    schema = model.extended.tables
    return (
        not schema[name].columns[columns[0]].nullable
        and not schema[name].owner
        and len(owned_tables(schema, name)) == len(owned_tables(model.tables, name)) == 1
        and is_always_deleted(model.extended, name)
        and bool(Protection(model).protecting(name, ()))
    )


def leaving_out(view: Node, requirements: Collection[Requirement]) -> Node:
    def filled(node: Node) -> Node | None:
        if (scan := nodes.scan_under(node)) is None:
            return None
        names = sorted({r.columns[0] for r in requirements if r.table == scan.table.name})
        if not (required := scan.named(names)):
            return node
        rows = keep(scan, dict.fromkeys((*node.columns, *required)))
        return keep(without_nulls(rows, required), node.columns)

    return transform(view, filled) if requirements else view
