"""Parses as for DuckDB, whose grammar is PostgreSQL's, and keeps what sqlglot would drop."""

from typing import Any, ClassVar

from sqlglot import exp
from sqlglot.dialects.duckdb import DuckDB
from sqlglot.tokenizer_core import TokenType

from dp4sql.errors import QueryError, Span
from dp4sql.sql.parse import QueryParser, parse
from dp4sql.sql.syntax import Tree

_SPELLING = "spelling"
_NOT_RESERVED = {TokenType.SEMI, TokenType.ANTI}


class _NullsAreLarge(DuckDB):
    NULL_ORDERING = "nulls_are_large"


class _Parser(QueryParser):
    TABLE_TERMINATORS: ClassVar = QueryParser.TABLE_TERMINATORS - _NOT_RESERVED
    TYPE_CONVERTERS: ClassVar = {}
    UNARY_PARSERS: ClassVar = {
        # sqlglot binds |/ more tightly than PostgreSQL does.
        **{k: v for k, v in QueryParser.UNARY_PARSERS.items() if k is not TokenType.PIPE_SLASH},
        TokenType.PLUS: lambda self: _spelt(
            self.expression(exp.Paren(this=self._parse_unary())), "+"
        ),
    }

    def _parse_table_alias(self, *args: Any, **options: Any) -> exp.TableAlias | None:
        if self._curr and self._curr.token_type in _NOT_RESERVED:
            raise QueryError(
                f"PostgreSQL would take {self._curr.text} here for the table's alias",
                "Give the table an alias before it.",
                Span(self._curr.start, self._curr.end + 1),
            )
        return super()._parse_table_alias(*args, **options)

    def _parse_types(self, *args: Any, **options: Any) -> Tree | None:
        word = self._curr.text if self._curr else ""
        found = super()._parse_types(*args, **options)
        return found and _spelt(found, word)


def parse_postgres(sql: str) -> Tree:
    return parse(sql, _NullsAreLarge, _Parser)


def spelling(tree: Tree) -> str:
    """The name of a function or a type as it was written, in lower case, or else nothing."""
    word = str(tree.meta_get(_SPELLING) or tree.meta_get("written") or "").lower()
    return "" if word in ("case", "cast", "@") else word


def _spelt(tree: Tree, word: str) -> Tree:
    tree.meta[_SPELLING] = word
    return tree
