"""Tells a statement for the catalogue from one for the curator's tables."""

import re
from collections.abc import Collection

from sqlglot import exp

from dp4sql.errors import QueryError
from dp4sql.server.catalog import syntax
from dp4sql.server.catalog.functions import KEYWORDS, SESSION_NAMES
from dp4sql.server.catalog.inference import cast_type, is_object_type
from dp4sql.server.catalog.relations import NAMESPACES

_SCHEMAS = set(NAMESPACES) - {"public"}
_CALLS = "|".join(sorted(n for n in SESSION_NAMES - KEYWORDS if not n.startswith("pg_")))
_WORDS = "|".join(sorted(_SCHEMAS | (KEYWORDS & SESSION_NAMES)))
_HINT = re.compile(
    rf"\b(?:pg_|(?:{_WORDS}|reg(?:proc|class|type|namespace|role))\b|(?:{_CALLS})\s*\()"
)
_PING = re.compile(r"\s*select\s+[0-9]+(?:\s+as\s+\w+)?\s*")


def is_for_catalogue(sql: str, tables: Collection[str]) -> bool:
    """`tables` are the curator's, in lower case. Naming any of them rules the catalogue out."""
    lowered = sql.lower()
    if _PING.fullmatch(lowered):
        return True  # Pools send it all the time, and it does not belong in the history.
    if not _HINT.search(lowered):
        return False
    try:
        tree = syntax.read(sql)
    except (QueryError, RecursionError):
        return False
    named = [t for t in tree.find_all(exp.Table) if syntax.is_named(t) and not syntax.definition(t)]
    if named:
        return all(_is_system(table, tables) for table in named)
    return any(map(_asks_of_session, tree.walk()))


def _is_system(table: exp.Table, tables: Collection[str]) -> bool:
    if schema := syntax.schema_of(table):
        return schema in _SCHEMAS
    name = table.name.lower()
    return name.startswith("pg_") and name not in tables


def _asks_of_session(node: exp.Expr) -> bool:
    if isinstance(node, exp.Cast):
        return is_object_type(cast_type(node))
    name = syntax.function_name(node) or ""
    return name in SESSION_NAMES or name.startswith("pg_")
