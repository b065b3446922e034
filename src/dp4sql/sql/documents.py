"""Binds `->>` and its kin. JSON is not a type here, so a chain of `->` must end in text."""

import re

from sqlglot import exp

from dp4sql.algebra.casts import constant
from dp4sql.algebra.expressions import Expr, Literal, is_null_literal, literal
from dp4sql.algebra.functions import call
from dp4sql.algebra.types import TEXT
from dp4sql.errors import QueryError
from dp4sql.sql.arrays import elements
from dp4sql.sql.language import Language
from dp4sql.sql.syntax import Bind, Tree, allow, unsupported, unwrapped

_AS_TEXT = (exp.JSONExtractScalar, exp.JSONBExtractScalar)
_AS_JSON = (exp.JSONExtract, exp.JSONBExtract)
FIELDS = (*_AS_TEXT, *_AS_JSON)
_STEP = re.compile(r'\.(?:"([^"]*)"|([^."\[]+))|\[([0-9]{1,9})\]')


def bind_field(tree: Tree, bind: Bind, language: Language) -> Expr:
    if isinstance(tree, _AS_JSON):
        remedy = "Take the last field as text, with ->> or JSON_EXTRACT_STRING."
        raise unsupported(tree, "a JSON value as a result", remedy)
    path: list[Expr] = []
    while isinstance(tree, _AS_JSON if path else _AS_TEXT):
        path[:0] = _steps(tree, bind, language)
        tree = unwrapped(tree.this)
        while isinstance(tree, exp.Cast) and tree.to.is_type("json", "jsonb"):
            tree = unwrapped(tree.this)
    document = bind(tree)
    if any(map(is_null_literal, path)):
        return constant(None, TEXT)
    return call("json_field", document, *path)


def _steps(tree: Tree, bind: Bind, language: Language) -> list[Expr]:
    """At least one."""
    allow(tree, "this", "expression", "expressions")
    if language.is_postgres and tree.meta_get("written", "").upper().endswith("_PATH_TEXT"):
        return _keys([bind(key) for key in (tree.expression, *tree.expressions)])
    allow(tree, "this", "expression")
    match step := bind(tree.expression):
        case Literal(value=str(written)):
            if isinstance(tree, exp.JSONBExtract | exp.JSONBExtractScalar):
                return _keys([literal(key) for key in elements(written)])
            is_path = not language.is_postgres or tree.meta_get("written")
            if is_path and written.startswith(("$", "/")):
                return _path(written)
    return [step]


def _keys(keys: list[Expr]) -> list[Expr]:
    """PostgreSQL takes a number in such a list for a key or a position, as the document has it."""
    texts = [str(key.value) for key in keys if isinstance(key, Literal)]
    if not keys or any(text.strip().lstrip("+-").isdecimal() for text in texts):
        raise QueryError(
            "a list of JSON keys cannot be empty or hold a number", "Write doc -> 'items' ->> 0."
        )
    return keys


def _path(written: str) -> list[Expr]:
    steps = list(_STEP.finditer(written))
    if not steps or "$" + "".join(step[0] for step in steps) != written:
        raise QueryError(
            f"the JSON path {written[:40]!r} is not supported",
            "Use keys and positions, as in '$.items[0].name'.",
        )
    return [literal(int(step[3]) if step[3] else step[1] or step[2] or "") for step in steps]
