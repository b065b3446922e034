"""Between stored tables and extended ones (`model/extension.py`), which only the planner sees."""

from dataclasses import replace

from dp4sql.algebra import nodes
from dp4sql.algebra.casts import cast
from dp4sql.algebra.expressions import Call, Column, Expr, Literal, conjoin, literal
from dp4sql.algebra.functions import call
from dp4sql.algebra.nodes import Node, Scan, keep
from dp4sql.algebra.rewrite import prune, transform
from dp4sql.algebra.types import DATE
from dp4sql.model.schema import Origin, Schema, Step, Table
from dp4sql.sql.keys import computed

_PARTS_OF_A_DAY = ("year", "quarter", "month", "week", "day", "dow", "isodow", "doy")
_CONSTANT_WITHIN = {
    "day": (("year", "quarter", "month", "week", "day"), _PARTS_OF_A_DAY),
    "week": (("week",), ("week",)),
    "month": (("year", "quarter", "month"),) * 2,
    "year": (("year",),) * 2,
}
"""By period: the units of DATE_TRUNC, and of EXTRACT, that give one value for all of it."""


def on_extended(view: Node, schema: Schema) -> Node:
    """The same rows and columns, from scans that have the derived columns too."""

    def replacement(node: Node) -> Node | None:
        scan = node.input if isinstance(node, nodes.Project) else node
        if not isinstance(scan, Scan) or scan.table is schema[scan.table.name]:
            return None
        wider = _as_table(scan, schema[scan.table.name])
        wider = replace(wider, formulas=_formulas(wider))
        return keep(wider, scan.columns) if node is scan else node.with_inputs(wider)

    return transform(view, replacement)


def on_stored(view: Node, stored: Schema) -> Node:
    """Computes the derived columns that are read. A step finds at most one row, so none repeats."""

    def replacement(node: Node) -> Node | None:
        scan = nodes.scan_under(node)
        if scan is None or scan.table is stored[scan.table.name]:
            return None
        rows = _Rows(scan, stored)
        items = {c: rows.value(name) for name, c in scan.by_name.items() if c in node.column_set}
        return keep(prune(nodes.Project(rows.view, items), node.columns), node.columns)

    return transform(view, replacement)


class _Rows:
    """A stored table's rows, joined to whatever has been asked of them."""

    def __init__(self, scan: Scan, stored: Schema) -> None:
        self._extended, self._stored = scan.table, stored
        own = replace(_as_table(scan, stored[scan.table.name]), formulas={})
        self.view: Node = own
        self._reached: dict[tuple[Step, ...], Scan] = {(): own}
        if scan.table.owner:
            self._reach((scan.table.owner,))

    def value(self, name: str) -> Expr:
        if (part := self._extended.columns[name].derived) is None:
            return self._reached[()].by_name[name]
        return computed(part, {o: self._reach(o.path).by_name[o.column] for o in part.reads})

    def _reach(self, path: tuple[Step, ...]) -> Scan:
        if path not in self._reached:
            step, source = path[-1], self._reach(path[:-1])
            found = self._reached[path] = nodes.scan(self._stored[step.table])
            pairs = zip(source.named(step.columns), found.named(step.matched), strict=True)
            condition = conjoin(call("eq", *pair) for pair in pairs)
            is_owner = step == self._extended.owner
            self.view = nodes.Join(self.view, found, condition, "inner" if is_owner else "left")
        return self._reached[path]


def _as_table(scan: Scan, table: Table) -> Scan:
    """It keeps the columns that both tables have."""
    fresh = nodes.scan(table, scan.alias)
    outputs = tuple(scan.by_name.get(name, column) for name, column in fresh.by_name.items())
    return replace(scan, outputs=outputs, table=table)


def _formulas(scan: Scan) -> dict[Expr, Expr]:
    found: dict[Expr, Expr] = {}
    own = {Origin(scan.table.name, name): column for name, column in scan.by_name.items()}
    for name, column in scan.by_name.items():
        part = scan.table.columns[name].derived
        if part and part.is_formula and own.keys() >= set(part.reads):
            expr = computed(part, own)
            found |= {**_coarser(expr, column), expr: column}
    return found


def _coarser(expr: Expr, start: Column) -> dict[Expr, Expr]:
    """If the expression is the start of a time's period: what else of that time it decides."""
    match expr:
        case Call("cast", (time,)) if time.type.is_time and expr.type == DATE:
            period = "day"
        case Call("date_trunc", (time, Literal(value=str(period)))) if period in _CONSTANT_WITHIN:
            pass
        case _:
            return {}
    found = {
        call(op, time, literal(unit)): call(op, start, literal(unit))
        for op, units in zip(("date_trunc", "date_part"), _CONSTANT_WITHIN[period], strict=True)
        for unit in units
    }
    return found | ({cast(time, DATE): cast(start, DATE)} if period == "day" else {})
