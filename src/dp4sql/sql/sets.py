"""Binds UNION, INTERSECT, EXCEPT and VALUES."""

from collections.abc import Sequence

from sqlglot import exp

from dp4sql.algebra import nodes
from dp4sql.algebra.casts import unify
from dp4sql.algebra.expressions import Aggregate, Column, Expr, Literal, literal
from dp4sql.algebra.functions import call
from dp4sql.errors import QueryError, Span
from dp4sql.sql.block import Block
from dp4sql.sql.postgres import types as postgres
from dp4sql.sql.scalars import bind
from dp4sql.sql.scope import Context, Field, Relation, Scope, checked_size
from dp4sql.sql.syntax import Tree, allow, span, unsupported
from dp4sql.sql.times.roles import Role, shared_role

_WHOLE_QUERY = ("with_", "order", "limit", "offset")


def bind_set_operation(tree: exp.SetOperation, scope: Scope, context: Context) -> Relation:
    """sqlglot reads a chain from left to right, but INTERSECT binds more tightly than the rest."""
    operations, first = [tree], tree.this
    while isinstance(first, exp.SetOperation) and not any(map(first.args.get, _WHOLE_QUERY)):
        operations.insert(0, first)
        first = first.this
    terms = [context.bind_query(first, scope, context)]
    looser, operands = [], terms[:]
    for operation in operations:
        allow(operation, "this", "expression", "distinct", *_WHOLE_QUERY)
        operand = context.bind_query(operation.expression, scope, context)
        operands.append(operand)
        if isinstance(operation, exp.Intersect):
            terms[-1] = _compared(terms[-1], operand, operation)
        else:
            terms.append(operand)
            looser.append(operation)
    branches, where = terms[:1], span(tree)
    for operation, operand in zip(looser, terms[1:], strict=True):
        if isinstance(operation, exp.Except):
            branches = [_compared(_union_all(branches, where), operand, operation)]
        elif operation.args.get("distinct"):
            both = _union_all([*branches, operand], where)
            keys = tuple(field.column for field in both.fields)
            branches = [Relation(nodes.Group(both.node, keys, {}, span=where), both.fields)]
        else:
            branches.append(operand)
    result = _union_all(branches, where)
    across = zip(*(operand.fields for operand in operands), strict=True)
    roles = (
        shared_role((f.role for f in own if not f.is_null), context.language) for own in across
    )
    fields = (field._replace(role=role) for field, role in zip(result.fields, roles, strict=True))
    return result._replace(fields=tuple(fields))


def bind_values(tree: exp.Values, context: Context) -> Relation:
    allow(tree, "expressions", "alias", "order", "limit", "offset")
    block = Block(context, Scope(), nodes.one_row())
    rows = [[bind(cell, block) for cell in _cells(row)] for row in tree.expressions]
    if not rows or not rows[0] or any(len(row) != len(rows[0]) for row in rows):
        raise QueryError(
            "the rows of VALUES differ in length, or are empty", "Even them out.", span(tree)
        )
    by_column = [unify(cells) for cells in zip(*rows, strict=True)]
    values = [[c.value for c in cells if isinstance(c, Literal)] for cells, _ in by_column]
    if any(len(cells) < len(rows) for cells in values):
        raise unsupported(tree, "VALUES with anything but constants", "Use SELECT … UNION ALL.")
    stem, first = ("column", 1) if context.language.is_postgres else ("col", 0)
    columns = tuple(Column(f"{stem}{at}", of) for at, (_, of) in enumerate(by_column, first))
    node = nodes.Values(columns, tuple(zip(*values, strict=True)), span=span(tree))
    written = zip(*map(_cells, tree.expressions), strict=True)
    fields = (
        Field(
            column.name,
            column,
            declared=postgres.common(map(postgres.declared, cells)),
            role=_role(cells, context),
        )
        for column, cells in zip(columns, written, strict=True)
    )
    return Relation(node, tuple(fields))


def _role(cells: Sequence[Tree], context: Context) -> Role | None:
    typed = (cell for cell in cells if not isinstance(cell, exp.Null))
    return shared_role(map(context.times.stored_role, typed), context.language)


def _cells(row: Tree) -> list[Tree]:
    return list(row.expressions) if isinstance(row, exp.Tuple) else [row]


def _union_all(branches: Sequence[Relation], where: Span | None) -> Relation:
    first = branches[0]
    if len(branches) == 1:
        return Relation(first.node, first.fields)
    if any(len(branch.fields) != len(first.fields) for branch in branches):
        raise QueryError("the two sides have different numbers of columns", "Even them out.", where)
    computed: list[dict[Column, Expr]] = [{} for _ in branches]
    sources: list[list[Column]] = [[] for _ in branches]
    fields = []
    for across in zip(*(branch.fields for branch in branches), strict=True):
        exprs, common = unify([literal(None) if f.is_null else f.column for f in across])
        name = across[0].name
        output = Column(name, common, max(e.weight for e in exprs), max(e.work for e in exprs))
        declared = postgres.common(f.postgres_type for f in across)
        is_null = all(f.is_null for f in across)
        fields.append(Field(name, output, is_null=is_null, declared=declared))
        for expr, source, added in zip(exprs, sources, computed, strict=True):
            source.append(expr if isinstance(expr, Column) else Column(name, expr.type))
            if not isinstance(expr, Column):
                added[source[-1]] = expr
    inputs = tuple(nodes.extend(b.node, added) for b, added in zip(branches, computed, strict=True))
    outputs = tuple(field.column for field in fields)
    node = nodes.Union(inputs, tuple(map(tuple, sources)), outputs, span=where)
    return Relation(checked_size(node), tuple(fields))


def _compared(left: Relation, right: Relation, operation: exp.SetOperation) -> Relation:
    """INTERSECT and EXCEPT: group the rows of both sides, and see which sides each is on."""
    if not operation.args.get("distinct"):
        raise unsupported(operation.expression, f"{operation.key.upper()} ALL", "Leave out ALL.")
    tagged = []
    for number, relation in enumerate((left, right)):
        tag = Column("side", literal(1).type)
        node = nodes.extend(relation.node, {tag: literal(number)})
        tagged.append(Relation(node, (*relation.fields, Field(tag.name, tag))))
    both = _union_all(tagged, span(operation))
    *fields, (_, side, *_) = both.fields
    first, last = (Column(operation.key.upper(), side.type) for _ in range(2))
    sides = {first: Aggregate("min", side), last: Aggregate("max", side)}
    group = nodes.Group(both.node, tuple(f.column for f in fields), sides, span=span(operation))
    kept = (
        call("lt", first, last)
        if isinstance(operation, exp.Intersect)
        else call("eq", last, literal(0))
    )
    return Relation(nodes.where(group, [kept]), tuple(fields))
