"""The parts of an entity's key: columns of a row or of its parents, and expressions of those."""

from collections.abc import Mapping

from sqlglot import exp

from dp4sql.algebra import nodes
from dp4sql.algebra.casts import cast
from dp4sql.algebra.expressions import Call, Column, Expr, Literal
from dp4sql.algebra.types import column_type, widest_type
from dp4sql.errors import QueryError
from dp4sql.limits import MAX_SCALE
from dp4sql.model.schema import KeyPart, Origin, Schema, Step, Table
from dp4sql.sql.aggregates import is_aggregate
from dp4sql.sql.block import Block
from dp4sql.sql.parameters import Parameters
from dp4sql.sql.parse import parse
from dp4sql.sql.scalars import bind
from dp4sql.sql.scope import Context, Field, Relation, Scope
from dp4sql.sql.syntax import Tree, unwrapped

_NOT_OF_THE_ROW = (exp.Query, exp.Window, exp.Placeholder, exp.CurrentDate, exp.CurrentTimestamp)
_NEVER_NULL = ("cast", "date_trunc", "date_part", "lower", "upper", "trim", "concat")
"""Unless an argument is, or the result is guarded."""


def key_part(text: str, schema: Schema, table: Table) -> KeyPart:
    """Raises `QueryError` if the text is no function of one row and its parents."""
    # A column's name needs no quotes, whatever it holds.
    named = next((name for name in table.columns if name.casefold() == text.casefold()), None)
    if named:
        return _as_stored(table.name, Origin(table.name, named), schema)
    tree = _parsed(text)
    mentioned = {column.table.casefold() for column in tree.find_all(exp.Column)}
    paths = {name: _path(schema, table, name) for name in schema if name.casefold() in mentioned}
    columns = {
        Origin(name, column, path): Column(column, column_type(schema[name], column))
        for name, path in {table.name: (), **paths}.items()
        for column in schema[name].columns
    }
    expr = _bound(tree, table.name, columns)
    reads = tuple(origin for origin, column in columns.items() if column in expr.columns)
    if not reads:
        raise QueryError("it reads no column", "Name a column of the table, or of a parent.")
    if isinstance(expr, Column):
        return _as_stored(table.name, reads[0], schema)
    nullable = not _is_never_null(expr) or any(_is_nullable(origin, schema) for origin in reads)
    scale = min(expr.type.scale, MAX_SCALE)
    return KeyPart(table.name, text, expr.type.kind, scale, nullable, reads, is_formula=True)


def computed(part: KeyPart, columns: Mapping[Origin, Column]) -> Expr:
    """The part's value, from the columns that hold what it reads."""
    if not part.is_formula:
        return columns[part.reads[0]]
    expr = _bound(
        _parsed(part.text), part.table, {origin: columns[origin] for origin in part.reads}
    )
    return cast(expr, widest_type(part.kind, part.scale))


def _parsed(text: str) -> Tree:
    select = parse(f"SELECT ({text}\n)")
    is_bare = [key for key, value in select.args.items() if value] == ["expressions"]
    if not is_bare or len(select.expressions) != 1:
        raise QueryError("it is not one expression", "Write a column, or an SQL expression.")
    tree = unwrapped(select.expressions[0])
    if any(isinstance(node, _NOT_OF_THE_ROW) or is_aggregate(node) for node in tree.walk()):
        raise QueryError(
            "it depends on more than one row and its parents",
            "Leave out aggregates, windows, subqueries, parameters and the current time.",
        )
    return tree


def _bound(tree: Tree, home: str, columns: Mapping[Origin, Column]) -> Expr:
    fields = [
        Field(origin.column, column, origin.table, qualified_only=origin.table != home)
        for origin, column in columns.items()
    ]
    context = Context({}, Parameters(None, set()), _no_query)
    return bind(tree, Block(context, Scope(fields), nodes.one_row()))


def _no_query(*_: object) -> Relation:
    raise AssertionError("a key has no subquery")


def _path(schema: Schema, table: Table, ancestor: str) -> tuple[Step, ...]:
    """The shortest, if only one is."""
    found: dict[str, list[tuple[Step, ...]]] = {table.name: [()]}
    while found and ancestor not in found:
        further: dict[str, list[tuple[Step, ...]]] = {}
        for name, paths in found.items():
            for key in schema[name].foreign_keys:
                step = Step.along(schema, name, key)
                further.setdefault(key.references, []).extend((*p, step) for p in paths[:2])
        found = further
    if not found:
        raise QueryError(
            f"no foreign key leads from {table.name} to {ancestor}", "Declare the foreign key."
        )
    if len(found[ancestor]) > 1:
        raise QueryError(
            f"several foreign keys lead from {table.name} to {ancestor}",
            f"Use columns of {table.name}, or of a parent that just one key leads to.",
        )
    return found[ancestor][0]


def _as_stored(home: str, origin: Origin, schema: Schema) -> KeyPart:
    column = schema[origin.table].columns[origin.column]
    text = f"{origin.table}.{origin.column}" if origin.path else origin.column
    return KeyPart(home, text, column.kind, column.scale, _is_nullable(origin, schema), (origin,))


def _is_nullable(origin: Origin, schema: Schema) -> bool:
    on_the_way = ((step.source, name) for step in origin.path for name in step.columns)
    columns = [(origin.table, origin.column), *on_the_way]
    return any(schema[table].columns[name].nullable for table, name in columns)


def _is_never_null(expr: Expr) -> bool:
    """Given that no column is."""
    if isinstance(expr, Call):
        return expr.op in _NEVER_NULL and not expr.guarded and all(map(_is_never_null, expr.args))
    return not isinstance(expr, Literal) or expr.value is not None
