"""LIKE, parts of texts, and casts to and from text, as PostgreSQL has them."""

from sqlglot import exp

from dp4sql.algebra.casts import cast
from dp4sql.algebra.expressions import Expr, Literal, literal
from dp4sql.algebra.functions import call
from dp4sql.algebra.types import BIGINT, BOOLEAN, TEXT
from dp4sql.errors import QueryError
from dp4sql.model.schema import Kind
from dp4sql.sql.functions import like
from dp4sql.sql.postgres.grammar import spelling
from dp4sql.sql.postgres.types import NUMERIC, Declared, declared
from dp4sql.sql.syntax import Bind, Tree, allow, arguments, unsupported, whole_number

_PADDED = ("char", "character", "bpchar", "nchar")
_TRUTHS = {
    True: ("t", "tr", "tru", "true", "y", "ye", "yes", "on", "1"),
    False: ("f", "fa", "fal", "fals", "false", "n", "no", "of", "off", "0"),
}
_NULL, _ZERO, _ONE = literal(None), literal(0), literal(1)


def text_function(tree: Tree, bind: Bind) -> Expr | None:
    match tree:
        case exp.Like() | exp.ILike():
            return _like(tree, bind)
        case exp.Escape(this=exp.Like() | exp.ILike()):
            escape = bind(tree.expression)
            return like(tree.this, None if escape == literal("") else escape, bind)
        case exp.DPipe():
            allow(tree, "this", "expression", "safe")
            return call(
                "concat", *(_text(bind(part), declared(part)) for part in tree.iter_expressions())
            )
        case exp.Concat() if tree.expressions:
            allow(tree, "expressions", "safe", "coalesce")
            parts = (_output(bind(part), declared(part)) for part in tree.expressions)
            return call("concat", *(call("coalesce", part, literal("")) for part in parts))
        case exp.Substring():
            return _substring(tree, bind)
        case exp.SplitPart():
            return _split_part(*arguments(tree, bind, "this", "delimiter", "part_index"))
    return None


def _like(tree: Tree, bind: Bind) -> Expr:
    """A backslash escapes, unless the query names another mark."""
    pattern = bind(tree.expression)
    if not isinstance(pattern, Literal):
        raise QueryError(
            "LIKE needs a constant pattern, since a backslash in it would escape",
            "Add ESCAPE '', or use STRPOS or STARTS_WITH.",
        )
    escape = literal("\\") if "\\" in str(pattern.value) else None
    return like(tree, escape, lambda part: pattern if part is tree.expression else bind(part))


def _substring(tree: Tree, bind: Bind) -> Expr:
    """Places before the first count towards the length, and none counts from the end."""
    (value,) = arguments(tree, bind, "this", optional=("start", "length"))
    start = bind(tree.args["start"]) if tree.args.get("start") else _ONE
    if start.type.kind is Kind.TEXT:
        raise unsupported(tree, "SUBSTRING with a pattern", "Give the start as a number.")
    is_early = call("lt", start, _ONE)
    first = _choose(is_early, _ONE, start)
    if not tree.args.get("length"):
        return call("substring", value, first)
    length = bind(tree.args["length"])
    left = call("greatest", call("add", length, call("sub", start, _ONE)), _ZERO)
    taken = _choose(call("ge", length, _ZERO), _choose(is_early, left, length), _NULL)
    return call("substring", value, first, taken)


def _split_part(value: Expr, delimiter: Expr, place: Expr) -> Expr:
    """An empty delimiter leaves one part."""
    place = call("nullif", place, _ZERO)
    whole = call("left", value, call("mul", call("length", value), _is_one(place)))
    parts = call("split_part", value, delimiter, place)
    return _choose(call("eq", delimiter, literal("")), whole, parts)


def _is_one(place: Expr) -> Expr:
    return cast(call("in", place, _ONE, literal(-1)), BIGINT)


def _choose(condition: Expr, then: Expr, otherwise: Expr) -> Expr:
    if isinstance(condition, Literal):
        return then if condition.value else otherwise
    return call("case", condition, then, otherwise)


def to_text(value: Expr, of: Declared, to: Tree) -> Expr:
    if spelling(to) in _PADDED:
        raise unsupported(to, "the type char, which pads with spaces,", "Use varchar or text.")
    sizes = [whole_number(size.this) for size in to.expressions]
    if sizes[1:] or not all(sizes):
        raise unsupported(to, "this length of a text", "Give one number above 0.")
    whole = _text(value, of)
    return call("left", whole, literal(sizes[0])) if sizes else whole


def to_truth(value: Expr) -> Expr:
    if value.type.kind is not Kind.TEXT:
        return cast(value, BOOLEAN)
    word = call("lower", call("trim", value, literal(" \t\n\r\v\f")))
    true, false = (call("in", word, *map(literal, words)) for words in _TRUTHS.values())
    return call("case", true, literal(True), false, literal(False), _NULL)


def _output(value: Expr, of: Declared) -> Expr:
    """As a value is sent to a client, which for a boolean is not what a cast gives."""
    written = _text(value, of)
    return call("left", written, _ONE) if value.type.kind is Kind.BOOLEAN else written


def _text(value: Expr, of: Declared) -> Expr:
    if of.name == NUMERIC and of.scale is None:
        raise QueryError(
            "the digits that PostgreSQL writes for this numeric are not known",
            "Fix them first, as with ROUND(x, 2).",
        )
    if value.type.kind is not Kind.FLOAT:
        return cast(value, TEXT)
    # A whole float loses its ".0". A CASE would list both spellings as groups.
    ended = call("concat", value, literal(" "))
    return call("rtrim", call("replace", ended, literal(".0 "), literal("")), literal(" "))
