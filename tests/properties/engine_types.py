"""The engine's own type for every column and every expression is the algebra's.

python -m tests.properties.engine_types --engine postgres --queries 2000
"""

from collections import Counter
from collections.abc import Iterator
from unittest import mock

from dp4sql.algebra import nodes
from dp4sql.algebra.describe import describe
from dp4sql.algebra.expressions import TRUE, Call, Column, Expr
from dp4sql.algebra.nodes import Node
from dp4sql.algebra.types import TEXT
from dp4sql.engines.emit.scalars import Scalars
from dp4sql.model.schema import Kind
from tests.properties import engines
from tests.properties.engines import Engine
from tests.properties.runner import Case, PropertyError

_PROBES_AT_ONCE = 6
_OTHERS = {
    "duckdb": {Kind.FLOAT: "double", Kind.TEXT: "varchar"},
    "postgres": {
        Kind.FLOAT: "double precision",
        Kind.TEXT: 'text "c"',
        Kind.DECIMAL: "numeric",
        Kind.TIMESTAMP: "timestamp without time zone",
    },
    "spark": {Kind.FLOAT: "double", Kind.TEXT: "string", Kind.TIMESTAMP: "bigint"},
}


def check(engine: Engine, case: Case) -> Counter[str]:
    probes, seen = list(_probes(engine.written(case))), Counter()
    for start in range(0, len(probes), _PROBES_AT_ONCE):
        for expr, found in _types(engine, probes[start : start + _PROBES_AT_ONCE]):
            if found not in (allowed := carriers(engine.name, expr)):
                raise PropertyError(f"mistyped: {describe(expr)} is {found}, not {allowed[0]}")
            seen[f"{type(expr).__name__.lower()}s"] += 1
    return seen


def carriers(engine: str, expr: Expr) -> list[str]:
    """The table in docs/engines.md. It is written out here so that it rests on no emitter."""
    of = expr.type
    is_narrow = of.limit <= 2**63 if of.kind is Kind.INTEGER else of.limit < 2**63
    if engine == "spark" and of.is_exact:
        return ["bigint" if is_narrow else "decimal(38,0)"]
    if engine == "duckdb" and of.kind is Kind.DECIMAL:
        return [f"decimal({18 if of.limit < 10**18 else 38},{of.scale})"]
    if of.kind is not Kind.INTEGER:
        return [_OTHERS[engine].get(of.kind, of.kind.value)]
    if engine == "duckdb":
        return ["bigint" if is_narrow else "hugeint"]
    if isinstance(expr, Call):
        return ["bigint" if is_narrow else "numeric"]
    return ["bigint", "smallint", "integer", "numeric"]


def _probes(written: list[Node]) -> Iterator[tuple[Node, list[Expr]]]:
    for node in written:
        if parts := engines.parts(node):
            yield engines.rows_read(node), parts
        if made := [c for c in node.columns if not any(c in i.column_set for i in node.inputs)]:
            yield engines.standing_alone(node), made


def _types(engine: Engine, probes: list[tuple[Node, list[Expr]]]) -> Iterator[tuple[Expr, str]]:
    """Each probe gives one row, with no data in it: its number and its expressions' types."""
    branches = []
    for number, (rows, exprs) in enumerate(probes):
        padded = nodes.Join(nodes.one_row(), nodes.Sort(rows, (), 0), TRUE, "left")
        listed = Call(f"types {number}", tuple(exprs), TEXT)
        branches.append(nodes.Project(padded, {Column("types", TEXT): listed}))
    sources = tuple(branch.columns for branch in branches)
    view = nodes.Union(tuple(branches), sources, (Column("types", TEXT),))
    sql = Scalars.sql

    def with_types(scalars: Scalars, expr: Expr, name) -> str:
        if not (isinstance(expr, Call) and expr.op.startswith("types")):
            return sql(scalars, expr, name)
        found = (_type_of(engine.name, scalars.sql(arg, name), arg) for arg in expr.args)
        return "(" + " || ';' || ".join([f"'{expr.op}'", *found]) + ")"

    with mock.patch.object(Scalars, "sql", with_types):
        answers = sorted(text.lower().split(";") for (text,) in engine.run(view))
    for (_, exprs), (_, *found) in zip(probes, answers, strict=True):
        yield from zip(exprs, found, strict=True)


def _type_of(engine: str, sql: str, expr: Expr) -> str:
    if engine == "duckdb":
        return f"TYPEOF({sql})"
    if engine == "spark":
        return f"REPLACE(TYPEOF({sql}), ' collate UTF8_BINARY', '')"  # It is the default.
    collation = f" || ' ' || PG_COLLATION_FOR({sql})" * (expr.type.kind is Kind.TEXT)
    return f"CAST(PG_TYPEOF({sql}) AS text){collation}"


if __name__ == "__main__":
    engines.main(check, __doc__)
