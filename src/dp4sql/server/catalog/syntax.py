"""Reads PostgreSQL's dialect, within the limits on any query, and says what its names mean."""

from functools import lru_cache
from typing import Any, ClassVar

from sqlglot import exp
from sqlglot.dialects.postgres import Postgres
from sqlglot.parsers.postgres import PostgresParser
from sqlglot.tokenizer_core import Token, TokenType

from dp4sql.errors import QueryError, Span
from dp4sql.server.catalog.functions import KEYWORDS
from dp4sql.server.catalog.relations import DATABASE
from dp4sql.sql.parse import BoundedParser, parse

_BEFORE_TYPES = {TokenType.DCOLON, TokenType.ALIAS, TokenType.COLLATE}
_AFTER_ALIASES = {TokenType.COMMA, TokenType.FROM}
_SYSTEM = {"pg_catalog", "information_schema"}
_LONGEST_CACHED = 5_000


class _Catalogue(Postgres):
    INDEX_OFFSET = 0  # Leaves subscripts as they were written.

    class Tokenizer(Postgres.Tokenizer):
        # With `oid` as a keyword, sqlglot cannot read `oid[]`.
        KEYWORDS: ClassVar[dict[str, TokenType]] = {
            word: kind
            for word, kind in Postgres.Tokenizer.KEYWORDS.items()
            if kind is not TokenType.OBJECT_IDENTIFIER
        }


class _Parser(BoundedParser, PostgresParser):
    """Leaves each call as a name with arguments, for `functions.py` to allow or not."""

    FUNCTIONS: ClassVar[dict[str, Any]] = {}
    NO_PAREN_FUNCTIONS: ClassVar[dict[Any, Any]] = {}
    FUNCTION_PARSERS: ClassVar[dict[str, Any]] = {
        name: PostgresParser.FUNCTION_PARSERS[name]
        for name in ("CAST", "EXTRACT", "POSITION", "SUBSTRING", "TRIM")
    }

    def parse(self, raw_tokens: list[Token], sql: str) -> list[exp.Expr | None]:
        dropped = {
            i + n for i in range(len(raw_tokens)) if _is_noise(raw_tokens, i) for n in (0, 1)
        }
        tokens = [token for i, token in enumerate(raw_tokens) if i not in dropped]
        for before, token, after in zip(tokens, tokens[1:], tokens[2:], strict=False):
            # PostgreSQL takes any keyword as a column's alias.
            is_alias = before.token_type is TokenType.ALIAS and after.token_type in _AFTER_ALIASES
            if is_alias and token.token_type in self.dialect.tokenizer_class.KEYWORDS.values():
                token.token_type = TokenType.VAR
        return super().parse(tokens, sql)


def _is_noise(tokens: list[Token], at: int) -> bool:
    """Whether a system schema stands here in front of a function, a type or a collation."""
    if tokens[at].text.lower() not in _SYSTEM or tokens[at].token_type is TokenType.STRING:
        return False
    after = [token.token_type for token in tokens[at + 1 : at + 4]]
    is_type = tokens[at - 1].token_type in _BEFORE_TYPES
    return after[:1] == [TokenType.DOT] and (is_type or after[2:] == [TokenType.L_PAREN])


def read(sql: str) -> exp.Expr:
    """The tree may be shared among threads, so nothing may change it."""
    return _cached(sql) if len(sql) <= _LONGEST_CACHED else _read(sql)


def _read(sql: str) -> exp.Expr:
    return parse(sql, _Catalogue, _Parser)


_cached = lru_cache(maxsize=64)(_read)


def folded(name: exp.Expr | str) -> str:
    if isinstance(name, str):
        return name.lower()
    return name.name if name.args.get("quoted") else name.name.lower()


def function_name(node: exp.Expr) -> str | None:
    if isinstance(node, exp.Anonymous):
        return folded(node.this)
    is_word = isinstance(node, exp.Column) and not node.table and not node.this.args.get("quoted")
    return node.name.lower() if is_word and node.name.lower() in KEYWORDS else None


def is_named(table: exp.Table) -> bool:
    """As against a function in FROM."""
    return isinstance(table.this, exp.Identifier)


def schema_of(table: exp.Table) -> str | None:
    schema, database = table.args.get("db"), table.args.get("catalog")
    if database and folded(database) != DATABASE:
        return f"{database.name}.{table.db}"
    return folded(schema) if schema else None


def definition(table: exp.Table) -> exp.CTE | None:
    """The entry of a WITH that the name refers to."""
    if table.args.get("db"):
        return None
    name = folded(table.this)
    node: exp.Expr = table
    while parent := node.parent:
        visible = []
        if isinstance(parent, exp.With):
            visible = parent.expressions[: (node.index or 0) + bool(parent.recursive)]
        elif (clause := parent.args.get("with_")) and clause is not node:
            visible = clause.expressions
        for entry in visible:
            if (
                isinstance(entry, exp.CTE)
                and entry.alias
                and folded(entry.args["alias"].this) == name
            ):
                return entry
        node = parent
    return None


def bare_tables(tree: exp.Expr) -> list[str]:
    """Those that have no schema, and that no WITH defines."""
    tables = (table for table in tree.find_all(exp.Table) if is_named(table) and not table.db)
    return list(dict.fromkeys(folded(table.this) for table in tables if not definition(table)))


def unwrapped(node: exp.Expr) -> exp.Expr:
    while isinstance(node, exp.Paren | exp.Collate):
        node = node.this
    return node


def span(node: exp.Expr) -> Span | None:
    for part in node.walk():
        if (start := part.meta_get("start")) is not None:
            return Span(start, part.meta["end"] + 1)
    return None


def unsupported(node: exp.Expr, what: str = "this syntax") -> QueryError:
    return QueryError(
        f"{what} is not supported in a catalogue query",
        "Fetch the rows with a plainer query, and do the rest in the client.",
        span(node),
    )


def only(node: exp.Expr, *known: str) -> None:
    """Refuses a node that has any part but the known ones, so that none is dropped unseen."""
    if any(value and key not in known for key, value in node.args.items()):
        raise unsupported(node)
