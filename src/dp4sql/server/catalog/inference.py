"""What PostgreSQL reads from context: the type of a parameter or string, and a column's title."""

import re
from collections.abc import Mapping

from sqlglot import exp

from dp4sql.server.catalog.datatypes import SPELLINGS, TEXT, TYPES, DataType
from dp4sql.server.catalog.functions import FUNCTIONS
from dp4sql.server.catalog.syntax import folded, function_name, unwrapped

Known = Mapping[str, DataType]
"""The types of the columns of the relations that a query reads."""
_HELD_AS = dict.fromkeys(("sql_identifier", "character_data"), TEXT)
_HELD_AS["cardinal_number"] = TYPES["int4"]
_ALIKE = (exp.EQ, exp.NEQ, exp.LT, exp.LTE, exp.GT, exp.GTE, exp.NullSafeEQ, exp.NullSafeNEQ)
_ALIKE_TOO = (exp.In, exp.Between, exp.Add, exp.Sub, exp.Mul, exp.Div, exp.Mod)
_ARRAYS = (exp.ArrayContainsAll, exp.ArrayContainedBy, exp.ArrayOverlaps)


def cast_type(cast: exp.Cast) -> DataType | None:
    written = re.sub(r"\(.*\)", "", cast.to.sql("postgres").lower())
    name = written.removesuffix("[]")
    kind = SPELLINGS.get(name) or _HELD_AS.get(name)
    if not kind or kind is TYPES["json"]:  # The engine would not check the text.
        return None
    return kind.array() if name != written else kind


def is_object_type(kind: DataType | None) -> bool:
    """`regclass` and its like: an OID that is written as a name."""
    return kind is not None and kind.name.startswith("reg")


def is_quantifier(node: exp.Expr) -> bool:
    return isinstance(node, exp.Any | exp.All) or function_name(node) in ("all", "some")


def evident(node: exp.Expr, known: Known) -> DataType | None:
    """The type of an expression, where a glance tells."""
    node = unwrapped(node)
    if isinstance(node, exp.Cast):
        return cast_type(node)
    if isinstance(node, exp.Literal) and not node.is_string:
        return TYPES["int8" if node.name.isdecimal() else "float8"]
    if (name := function_name(node)) in ("count", "length"):
        return TYPES["int8"]
    if name in ("sum", "min", "max", "avg", "coalesce") and node.expressions:
        return evident(node.expressions[0], known)
    if name in ("to_regclass", "to_regtype", "to_regnamespace"):
        return TYPES[name.removeprefix("to_")]
    return known.get(folded(node.this)) if isinstance(node, exp.Column) else None


def expected(node: exp.Expr, known: Known) -> DataType:
    """The type that its place asks of a parameter or a string."""
    while isinstance(node.parent, exp.Paren):
        node = node.parent
    parent = node.parent
    found = None
    if isinstance(parent, exp.Cast):
        found = cast_type(parent)
        found = TEXT if is_object_type(found) else found
    elif isinstance(parent, exp.Limit | exp.Offset | exp.Fetch):
        found = TYPES["int8"]
    elif isinstance(parent, exp.Where | exp.Connector | exp.Not):
        found = TYPES["bool"]
    elif parent and is_quantifier(parent):
        found = expected(parent, known).array()
    elif isinstance(parent, _ALIKE + _ALIKE_TOO + _ARRAYS):
        others = (evident(other, known) for other in parent.iter_expressions() if other is not node)
        found = next(filter(None, others), None)
    elif isinstance(parent, exp.Anonymous):
        function = FUNCTIONS.get((folded(parent.this), len(parent.expressions)))
        found = function.parameters[node.index or 0] if function else None
    return TEXT if not found or is_object_type(found) else found


def _uncast(node: exp.Expr) -> exp.Expr:
    while isinstance(node, exp.Cast | exp.Paren):
        node = node.this
    return node


def title(node: exp.Expr) -> str:
    """The name of a column of the answer."""
    node = unwrapped(node)
    if isinstance(node, exp.Alias):
        return folded(node.args["alias"])
    if isinstance(node, exp.Column | exp.Anonymous):
        return folded(node.this)
    if isinstance(node, exp.Dot):
        return folded(node.expression)
    if isinstance(node, exp.Cast):
        inner, kind = title(_uncast(node)), cast_type(node)
        return (kind.element or kind).name if kind and inner == "?column?" else inner
    if isinstance(node, exp.Window | exp.Filter | exp.Bracket | exp.Subquery):
        return title(node.this)
    if isinstance(node, exp.Select) and node.expressions:
        return title(node.expressions[0])
    is_worded = isinstance(node, exp.Case | exp.Exists | exp.Array | exp.Substring | exp.Extract)
    return node.key if is_worded else "?column?"
