"""Where the binder asks first, under this dialect."""

from sqlglot import exp

from dp4sql.algebra.expressions import Expr
from dp4sql.sql.postgres import types
from dp4sql.sql.postgres.numbers import number_function, to_number
from dp4sql.sql.postgres.texts import text_function, to_text, to_truth
from dp4sql.sql.postgres.types import Declared, cast_name, declared
from dp4sql.sql.syntax import Bind, Tree, allow

_TEXTS = (types.TEXT, types.VARCHAR)


def meaning(tree: Tree, bind: Bind) -> Expr | None:
    """None where the two dialects agree."""
    if isinstance(tree, exp.Cast) and is_converted(tree.to):
        allow(tree, "this", "to", "safe")
        return converted(bind(tree.this), declared(tree.this), tree.to)
    return number_function(tree, bind) or text_function(tree, bind)


def is_converted(to: exp.DataType) -> bool:
    """Whether a cast to this type has rules of its own here."""
    return cast_name(to) in (*types.NUMBERS, *_TEXTS, types.BOOL)


def converted(value: Expr, of: Declared, to: exp.DataType) -> Expr:
    if cast_name(to) == types.BOOL:
        return to_truth(value)
    return (to_text if cast_name(to) in _TEXTS else to_number)(value, of, to)
