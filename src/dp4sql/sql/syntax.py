"""Small tools over sqlglot's trees."""

import difflib
from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

from sqlglot import exp
from sqlglot.errors import ErrorLevel

from dp4sql.algebra.expressions import Expr
from dp4sql.errors import QueryError, Span
from dp4sql.sql.parse import DIALECT
from dp4sql.sql.remedies import instead_of, near_function

Tree: TypeAlias = exp.Expr
Bind: TypeAlias = Callable[[Tree], Expr]

EXACT = "exact"
"""In the meta of a name without quotes: it has been folded, and its case now counts."""

# Flags that sqlglot sets by dialect, to say that a function behaves as DuckDB's does.
_DIALECT_FLAGS = ("safe", "ignore_nulls", "coalesce", "date_part_boundary", "input_type_preserved")

_NEED_A_WINDOW = (
    *(exp.RowNumber, exp.Rank, exp.DenseRank, exp.PercentRank, exp.CumeDist, exp.Ntile),
    *(exp.Lag, exp.Lead, exp.FirstValue, exp.LastValue),
)
_SPELLED = {
    "rollup": "ROLLUP",
    "laterals": "LATERAL",
    "pivots": "PIVOT",
    "sample": "SAMPLE",
    "locks": "FOR UPDATE",
    "db": "a schema other than public",
    "catalog": "a database other than dp4sql",
    "percent": "a limit in PERCENT",
}


def span(tree: Tree) -> Span | None:
    """From the first name or constant in the tree to the last."""
    places = [node.meta for node in tree.walk() if node.meta_get("start") is not None]
    if not places:
        return None
    return Span(min(p["start"] for p in places), max(p["end"] for p in places) + 1)


def text(tree: Tree) -> str:
    try:
        return tree.sql(DIALECT, comments=False, unsupported_level=ErrorLevel.IGNORE)
    except (AttributeError, TypeError, ValueError, IndexError):
        # sqlglot cannot print every malformed call that it can parse.
        return tree.key.upper()


def title(tree: Tree) -> str:
    """The name of a column that has no alias."""
    return text(tree)[:200]


def unsupported(tree: Tree, what: str = "", remedy: str = "") -> QueryError:
    if not what and (written := tree.meta_get("written")):
        is_misused = isinstance(tree, _NEED_A_WINDOW)
        what = "this use of " * is_misused + _function(tree)
        remedy = instead_of(written) or near_function(written) or remedy
    elif not remedy:
        remedy = instead_of(text(tree) if isinstance(tree, exp.DataType) else tree.key) or ""
    return QueryError(
        f"{what or text(tree)[:60]} is not supported",
        remedy or "docs/sql.md lists the SQL that is.",
        span(tree) or (tree.parent and span(tree.parent)) or None,
    )


def _function(call: Tree) -> str:
    written = call.meta_get("written")
    return f"the function {written[:40].upper()}" if written else text(call)[:60]


def allow(tree: Tree, *known: str) -> None:
    """Refuses any part of the node that its reader does not know, rather than ignore it."""
    for name, value in tree.args.items():
        if value and name not in known:
            part = value[0] if isinstance(value, list) else value
            what = _SPELLED.get(name, name.strip("_").replace("_", " ").upper())
            if isinstance(tree, exp.Func):
                what = f"this form of {_function(tree)}"
            place = part if isinstance(part, Tree) and span(part) else tree
            raise unsupported(place, what, instead_of(what) or "")


def public_schema(tree: Tree) -> list[str]:
    """The parts of a name that say `public.` or `dp4sql.public.`, as PostgreSQL clients write."""
    names = {"db": "public", "catalog": "dp4sql"}
    return [
        part
        for part, name in names.items()
        if isinstance(written := tree.args.get(part), exp.Identifier) and matches(written, name)
    ]


def arguments(tree: Tree, bind: Bind, *names: str, optional: tuple[str, ...] = ()) -> list[Expr]:
    """The named arguments of a call, bound. It may also have the `optional` ones, and no others."""
    allow(tree, *names, *optional, *_DIALECT_FLAGS)
    found = []
    for name in names:
        value = tree.args.get(name)
        if value is None and name != "expressions":
            raise QueryError(f"{text(tree)[:60]} lacks an argument", "Add it.")
        found += [bind(part) for part in (value if isinstance(value, list) else [value]) if part]
    return found


def check_names(tree: Tree) -> None:
    """sqlglot lets other expressions stand where a name should, so that is checked once, here."""
    for node in tree.walk():
        names: list[object] = []
        if isinstance(node, exp.Column):
            names = [part for part in node.args.values() if not isinstance(part, exp.Star)]
        elif isinstance(node, exp.TableAlias | exp.Alias):
            names = [node.args.get("alias" if isinstance(node, exp.Alias) else "this")]
            names += node.args.get("columns") or ()
        elif isinstance(node, exp.Join):
            names = list(node.args.get("using") or ())
        elif isinstance(node, exp.Star):
            names = [
                c.this if isinstance(c, exp.Column) else c for c in node.args.get("except_") or ()
            ]
        if any(name and not isinstance(name, exp.Identifier) for name in names):
            raise QueryError(
                "a name is expected here", "Put an odd name in double quotes.", span(node)
            )


def unwrapped(tree: Tree) -> Tree:
    while isinstance(tree, exp.Paren):
        tree = tree.this
    return tree


def chained(tree: Tree, kind: type[Tree]) -> list[Tree]:
    """The operands of a chain of AND or OR, which may be too long to recurse over."""
    found, waiting = [], [tree]
    while waiting:
        part = unwrapped(waiting.pop())
        if isinstance(part, kind):
            waiting += [part.expression, part.this]
        else:
            found.append(part)
    return found


def own_nodes(tree: Tree) -> Iterator[Tree]:
    """The nodes of an expression, without the insides of its subqueries."""
    return tree.dfs(prune=lambda node: isinstance(node, exp.Query))


def has_subquery(tree: Tree) -> bool:
    return any(isinstance(node, exp.Query) for node in own_nodes(tree))


def matches(identifier: exp.Identifier, name: str) -> bool:
    is_exact = identifier.quoted or identifier.meta_get(EXACT)
    return identifier.name == name if is_exact else identifier.name.lower() == name.lower()


def suggestion(name: str, known: Iterable[str], plural: str) -> str:
    options = {option.lower(): option for option in known}
    if close := difflib.get_close_matches(name.lower()[:100], options, n=1):
        return f"Did you mean {options[close[0]]}?"
    listed = ", ".join(list(options.values())[:12]) + ", …" * (len(options) > 12)
    return f"The {plural} here are {listed}." if options else f"There are no {plural} here."


def whole_number(tree: Tree) -> int | None:
    is_whole = isinstance(tree, exp.Literal) and not tree.is_string and tree.name.isdecimal()
    return int(tree.name) if is_whole and len(tree.name) < 19 else None
