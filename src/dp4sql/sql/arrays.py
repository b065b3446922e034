"""Binds ANY and ALL of an array. An array is a list of values, and never a value itself."""

import re

from sqlglot import exp

from dp4sql.algebra.casts import cast
from dp4sql.algebra.expressions import Expr, Literal, literal
from dp4sql.algebra.functions import call
from dp4sql.algebra.types import Type
from dp4sql.errors import QueryError
from dp4sql.sql.functions import named_type
from dp4sql.sql.postgres.meanings import converted, is_converted
from dp4sql.sql.postgres.types import carried
from dp4sql.sql.scope import Context
from dp4sql.sql.syntax import Bind, Tree, allow, unsupported, unwrapped

_ELEMENT = re.compile(r'(?s)\s*+(?:"((?:[^"\\]|\\.)*+)"\s*+|([^"\\{},]++))(?:,(?!\Z)|\Z)')


def is_array(tree: Tree) -> bool:
    return not isinstance(unwrapped(tree), exp.Query | exp.Values)


def compare(op: str, value: Expr, array: Tree, for_all: bool, bind: Bind, context: Context) -> Expr:
    members = _members(unwrapped(array), value.type, bind, context)
    if members is None:
        return call(op, value, literal(None))
    context.count("operators", len(members))
    if not members:
        return literal(for_all)
    if op == ("ne" if for_all else "eq"):
        found = call("in", value, *members)
        return call("not", found) if for_all else found
    return call("and" if for_all else "or", *(call(op, value, member) for member in members))


def elements(written: str) -> list[str | None]:
    """Of an array in PostgreSQL's text form, as `{1,"a b",NULL}`."""
    text, at = written.strip(), 0
    inner = text[1:-1].strip()
    found: list[str | None] = []
    while element := _ELEMENT.match(inner, at):
        quoted, bare, at = element[1], (element[2] or "").strip(), element.end()
        spelt = bare if quoted is None else re.sub(r"(?s)\\(.)", r"\1", quoted)
        found.append(None if bare.upper() == "NULL" else spelt)
    if at < len(inner) or text[:1] + text[-1:] != "{}":
        raise QueryError(
            f"{written[:40]!r} is not an array of one dimension", "Write '{1,2}' or ARRAY[1, 2]."
        )
    return found


def _members(tree: Tree, like: Type, bind: Bind, context: Context) -> list[Expr] | None:
    """None if the array is NULL."""
    if isinstance(tree, exp.Array):
        allow(tree, "expressions", "value_constructor")
        return [bind(member) for member in tree.expressions]
    if isinstance(tree, exp.Cast) and tree.to.is_type("array") and len(tree.to.expressions) == 1:
        (written,) = tree.to.expressions
        to = named_type(written)
        members = _members(unwrapped(tree.this), to, bind, context)
        if members and context.language.is_postgres and is_converted(written):
            return [converted(member, carried(member.type), written) for member in members]
        return members and [cast(member, to) for member in members]
    if isinstance(tree, exp.Placeholder):
        listed = context.parameters.members(tree, like.kind)
        if listed is not None:
            return list(listed)
    match bind(tree):
        case Literal(value=None):
            return None
        case Literal(value=str(written)):
            return [literal(element) for element in elements(written)]
    remedy = "Give it a subquery, ARRAY[…], or a list as a parameter."
    raise unsupported(tree, "ANY or ALL of a single value", remedy)
