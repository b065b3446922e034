"""Where the binder asks first, under this dialect."""

from dp4sql.algebra.expressions import Expr
from dp4sql.sql.postgres.numbers import number_function
from dp4sql.sql.postgres.texts import text_function
from dp4sql.sql.syntax import Bind, Tree


def meaning(tree: Tree, bind: Bind) -> Expr | None:
    """None where the two dialects agree."""
    return number_function(tree, bind) or text_function(tree, bind)
