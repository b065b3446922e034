"""Text to syntax tree, within the limits on size and nesting."""

import sys

from sqlglot import exp
from sqlglot.dialects.duckdb import DuckDB
from sqlglot.errors import ParseError, TokenError
from sqlglot.parsers.duckdb import DuckDBParser
from sqlglot.tokenizer_core import Token, TokenType

from dp4sql import limits
from dp4sql.errors import QueryError, Span

DIALECT = DuckDB()
_OPENING = {TokenType.L_PAREN, TokenType.L_BRACKET, TokenType.L_BRACE, TokenType.CASE}
_CLOSING = {TokenType.R_PAREN, TokenType.R_BRACKET, TokenType.R_BRACE, TokenType.END}
_STARTING = {TokenType.SELECT, TokenType.WITH, TokenType.L_PAREN, TokenType.FROM, TokenType.VALUES}
_MOST_PARSER_STEPS = 4 * limits.MAX_TOKENS
# The parser takes some 30 Python frames for each level of nesting.
_FRAMES_NEEDED = 4_000


class _BoundedParser(DuckDBParser):
    """Gives up where backtracking would take exponential time, as on JOINs without ON."""

    steps = 0

    def _advance(self, times: int = 1) -> None:
        self.steps += 1
        if self.steps > _MOST_PARSER_STEPS:
            raise QueryError(
                "the query takes too long to parse",
                "Give each JOIN its ON straight after it, and nest less.",
            )
        super()._advance(times)


def parse(sql: str) -> exp.Expr:
    sys.setrecursionlimit(max(sys.getrecursionlimit(), _FRAMES_NEEDED))
    tokens = _tokens(sql)
    _check_nesting(tokens)
    try:
        (tree,) = _BoundedParser(dialect=DIALECT).parse(_numbered(tokens), sql)
    except ParseError as error:
        raise _syntax_error(error, sql) from None
    except (
        ValueError,
        TypeError,
        IndexError,
        KeyError,
        AttributeError,
        AssertionError,
        TokenError,
    ):
        # sqlglot builds some calls without looking at their arguments first.
        raise QueryError(
            "the query is not valid SQL", "Check the arguments of each function."
        ) from None
    assert isinstance(tree, exp.Expr)
    for call in tree.find_all(exp.Func):
        # So that a refusal can name a function as the analyst did.
        if (start := call.meta_get("start")) is not None:
            call.meta["written"] = sql[start : call.meta["end"] + 1]
    return tree


def check_text(text: str, what: str) -> None:
    if len(text) > limits.MAX_QUERY_LENGTH:
        raise QueryError(
            f"{what} has {len(text):,} characters", f"The limit is {limits.MAX_QUERY_LENGTH:,}."
        )
    if "\0" in text or not (text.isascii() or text == text.encode(errors="replace").decode()):
        raise QueryError(f"{what} holds a NUL or a broken character", "Send it as valid UTF-8.")


def _tokens(sql: str) -> list[Token]:
    check_text(sql, "the query")
    try:
        tokens = DIALECT.tokenize(sql)
    except TokenError:
        raise QueryError(
            "the query has a quote or a comment that never ends", "Close it."
        ) from None
    while tokens and tokens[-1].token_type is TokenType.SEMICOLON:
        tokens.pop()
    if not tokens:
        raise QueryError("the query is empty", "Send one SELECT statement.")
    if len(tokens) > limits.MAX_TOKENS:
        raise QueryError(
            f"the query has {len(tokens):,} words and symbols",
            f"The limit is {limits.MAX_TOKENS:,}.",
        )
    if tokens[0].token_type not in _STARTING:
        raise QueryError(
            "only SELECT statements are answered", "Start with SELECT or WITH.", _span(tokens[0])
        )
    for token in tokens:
        if token.token_type is TokenType.SEMICOLON:
            raise QueryError(
                "there is more than one statement", "Send one at a time.", _span(token)
            )
    return tokens


def _check_nesting(tokens: list[Token]) -> None:
    depth = 0
    for token in tokens:
        depth = max(0, depth + (token.token_type in _OPENING) - (token.token_type in _CLOSING))
        if depth > limits.MAX_NESTING:
            raise QueryError(
                "the query is nested too deeply",
                f"The limit is {limits.MAX_NESTING} levels of parentheses and CASE.",
                _span(token),
            )


def _numbered(tokens: list[Token]) -> list[Token]:
    """Turns each `?` into `$n`, since the tree does not keep the order of the text."""
    result, count = [], 0
    for token in tokens:
        if token.token_type is not TokenType.PLACEHOLDER:
            result.append(token)
            continue
        count += 1
        place = (token.line, token.col, token.start, token.end)
        result.append(Token(TokenType.PARAMETER, "$", *place))
        result.append(Token(TokenType.NUMBER, str(count), *place))
    return result


def _span(token: Token) -> Span:
    return Span(token.start, token.end + 1)


def _syntax_error(error: ParseError, sql: str) -> QueryError:
    detail = error.errors[0] if error.errors else {}
    word, before = detail.get("highlight") or "", detail.get("start_context") or ""
    line_start = sum(len(line) + 1 for line in sql.split("\n")[: (detail.get("line") or 1) - 1])
    found = sql.find(before + word, max(0, line_start - len(before)))
    start = found + len(before)
    return QueryError(
        f"syntax error at {word[:40]!r}" if word else "syntax error",
        "DP4SQL reads SQL as DuckDB and PostgreSQL write it.",
        Span(start, start + len(word)) if word and found >= 0 else None,
    )
