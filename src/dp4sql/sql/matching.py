"""Binds the operators and functions that match a regular expression."""

import re

from sqlglot import exp

from dp4sql.algebra import patterns
from dp4sql.algebra.automata import automaton
from dp4sql.algebra.casts import constant
from dp4sql.algebra.expressions import Expr, Literal, is_null_literal, literal
from dp4sql.algebra.functions import call
from dp4sql.algebra.types import BOOLEAN
from dp4sql.errors import QueryError
from dp4sql.sql.scope import Context
from dp4sql.sql.syntax import Bind, Tree, arguments, unsupported

_MATCHES = (exp.RegexpLike, exp.RegexpILike, exp.RegexpFullMatch, exp.SimilarTo)
_EFFORT_PER_OPERATOR = 100
_WILDCARDS = {"%": ".*", "_": ".", **{mark: "\\" + mark for mark in "\\.^$"}}


def is_match(tree: Tree) -> bool:
    return isinstance(tree.this if isinstance(tree, exp.Escape) else tree, _MATCHES)


def bind_match(tree: Tree, bind: Bind, context: Context) -> Expr:
    is_postgres, escape = context.language.is_postgres, None
    if isinstance(tree, exp.Escape):
        tree, escape = tree.this, bind(tree.expression)
    is_sql_pattern = is_postgres and isinstance(tree, exp.SimilarTo)
    if escape and not is_sql_pattern:
        raise unsupported(tree, "ESCAPE after a regular expression", r"Escape with \.")
    if is_postgres and tree.meta_get("written", "").upper() == "REGEXP_MATCHES":
        what = "PostgreSQL's REGEXP_MATCHES, which gives rows of arrays,"
        raise unsupported(tree, what, "Write x ~ 'pattern'.")
    given = [name for name in ("flag", "options") if tree.args.get(name)]
    value, *others = arguments(tree, bind, "this", "expression", *given)
    if any(map(is_null_literal, others)):
        return constant(None, BOOLEAN)
    pattern, flags = _text(others[0]), "".join(map(_text, others[1:]))
    if unknown := set(flags) - set("ics"):
        what = f"the flag {min(unknown)} of a regular expression"
        raise unsupported(tree, what, "The flags are i, c and s.")
    if is_sql_pattern:
        pattern = _from_sql(pattern, _text(escape) if escape else "\\")
    elif pattern.startswith("(?i)"):
        pattern, flags = pattern[4:], flags + "i"
    cases = "i" * isinstance(tree, exp.RegexpILike) + flags.replace("s", "")
    found = patterns.read(pattern, cases.endswith("i"), dot_is_any=is_postgres or "s" in flags)
    if isinstance(tree, exp.RegexpFullMatch | exp.SimilarTo):
        found = patterns.Choice((("^", found, "$"),))
    written = patterns.spelt(found)
    # PostgreSQL compiles anew for each row once a query has over 32 patterns, and that takes time
    # for each pair of optional parts.
    pairs = (written.count("?") + written.count("*") - written.count("(?:")) ** 2
    context.count("operators", automaton(written).effort // _EFFORT_PER_OPERATOR + pairs // 4)
    return call("regex", value, literal(written))


def _text(expr: Expr) -> str:
    if isinstance(expr, Literal) and isinstance(expr.value, str):
        return expr.value
    raise QueryError(
        "a regular expression, its flags and its escape must be constant texts",
        "Write them out or pass parameters. LIKE can take its pattern from a column.",
    )


def _from_sql(pattern: str, escape: str) -> str:
    """The standard's SIMILAR TO has the wildcards of LIKE, except between brackets."""
    if escape[1:] or (escape and escape + '"' in pattern):
        raise QueryError(
            "SIMILAR TO needs an escape of one character, and never before a double quote",
            "Write x ~ 'pattern' instead.",
        )
    escaped = re.escape(escape) + ".?" if escape else "(?!)"
    bracketed = rf"\[\^?+\]?+(?:\[:\w+:\]|{escaped}|[^\]])*+\]?"

    def translated(found: re.Match[str], wildcards: dict[str, str] = _WILDCARDS) -> str:
        if escape and found[0][0] == escape:
            return "\\" + found[0][1:]
        if found[0][1:]:
            return re.sub(f"(?s){escaped}|.", lambda m: translated(m, {"\\": "\\\\"}), found[0])
        return wildcards.get(found[0], found[0])

    return re.sub(f"(?s){escaped}|{bracketed}|.", translated, pattern)
