"""Folds names, and names the columns that have no alias."""

import string

from sqlglot import exp

from dp4sql.sql.postgres.grammar import spelling
from dp4sql.sql.postgres.types import cast_name
from dp4sql.sql.syntax import EXACT, Tree

NAMELESS = "?column?"
LONE_COLUMN = "lone column"
"""In the meta of a scalar subquery, once it is bound: the name of its column."""
_MOST_BYTES = 63
_FOLDED = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)
_TRIMS = {"LEADING": "ltrim", "TRAILING": "rtrim"}
_KEYWORDS: dict[type[Tree], str] = {
    exp.Exists: "exists",
    exp.Array: "array",
    exp.AtTimeZone: "timezone",
    exp.CurrentDate: "current_date",
    exp.CurrentTimestamp: "current_timestamp",
    exp.Localtimestamp: "localtimestamp",
}


def with_names(tree: Tree, is_exact: bool) -> Tree:
    """Unless `is_exact`, a name without quotes matches in any case."""
    for name in tree.find_all(exp.Identifier):
        folded = name.name if name.quoted else name.name.translate(_FOLDED)
        if is_exact:
            folded = folded.encode()[:_MOST_BYTES].decode(errors="ignore")
        name.set("this", folded)
        name.meta[EXACT] = is_exact
    for select in list(tree.find_all(exp.Select)):
        select.set("expressions", list(map(_aliased, select.expressions)))
    for clause in tree.find_all(exp.Ordered, exp.Group):
        for key in list(clause.iter_expressions()):
            # A position, or the name of an output, is still one in parentheses.
            if isinstance(bare := _bare(key), exp.Literal | exp.Column) and bare is not key:
                key.replace(bare)
    return tree


def column_name(tree: Tree) -> str:
    """As FigureColname, in PostgreSQL's parse_target.c."""
    if name := _proper_name(tree):
        return name
    match _bare(tree):
        case exp.Cast() as cast:
            return cast_name(cast.args["to"])
        case exp.Case() | exp.Interval() as other:
            return other.key
    return NAMELESS


def _aliased(entry: Tree) -> Tree:
    if isinstance(entry, exp.Alias | exp.Star) or isinstance(_bare(entry), exp.Column):
        return entry
    return exp.Alias(this=entry, alias=exp.to_identifier(column_name(entry), quoted=True))


def _bare(tree: Tree) -> Tree:
    while isinstance(tree, exp.Paren) and not spelling(tree):
        tree = tree.this
    return tree


def _proper_name(tree: Tree) -> str | None:
    """That of a column or a function, which a cast or a CASE around it passes on."""
    tree = _bare(tree)
    written = spelling(tree)
    if written == "trim":
        return _TRIMS.get(tree.args.get("position") or "", "btrim")
    if written:
        return None if written == "+" else written
    match tree:
        case exp.Column():
            return tree.name
        case exp.Cast() | exp.Window() | exp.Filter() | exp.WithinGroup() | exp.Dot():
            return _proper_name(tree.expression if isinstance(tree, exp.Dot) else tree.this)
        case exp.Case():
            return _proper_name(tree.args["default"]) if tree.args.get("default") else None
        case exp.Subquery():
            return tree.meta_get(LONE_COLUMN) or _first_name(tree)
    return _KEYWORDS.get(type(tree))


def _first_name(query: Tree) -> str:
    while isinstance(query, exp.Subquery | exp.SetOperation):
        query = query.this
    if not isinstance(query, exp.Select) or not query.expressions:
        return NAMELESS
    first = query.expressions[0]
    return NAMELESS if first.is_star else first.alias or column_name(first)
