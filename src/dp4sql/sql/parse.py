"""Text to syntax tree, within the limits on size and nesting."""

import itertools
import re
import sys
from collections.abc import Iterator
from typing import Any, ClassVar, TypeVar

from sqlglot import exp
from sqlglot.dialects.dialect import Dialect
from sqlglot.dialects.duckdb import DuckDB
from sqlglot.errors import ParseError, TokenError
from sqlglot.parser import Parser
from sqlglot.parsers.duckdb import DuckDBParser
from sqlglot.tokenizer_core import Token, TokenizerCore, TokenType

from dp4sql import limits
from dp4sql.errors import QueryError, Span
from dp4sql.sql import spellings

DIALECT = DuckDB()
_Call = TypeVar("_Call", bound=exp.Func)
_Tree = TypeVar("_Tree", bound=exp.Expr)
_OPENING = {TokenType.L_PAREN, TokenType.L_BRACKET, TokenType.L_BRACE, TokenType.CASE}
_CLOSING = {TokenType.R_PAREN, TokenType.R_BRACKET, TokenType.R_BRACE, TokenType.END}
_STARTING = {TokenType.SELECT, TokenType.WITH, TokenType.L_PAREN, TokenType.FROM, TokenType.VALUES}
_AROUND_CALLS = (exp.Window, exp.Filter, exp.WithinGroup, exp.IgnoreNulls, exp.RespectNulls)
_MISBUILT = (
    ValueError,
    TypeError,
    IndexError,
    KeyError,
    AttributeError,
    AssertionError,
    TokenError,
)
"""sqlglot builds some calls without looking at their arguments first."""
_DOLLAR_QUOTE = re.compile(r"\$([^\W\d]\w*)?\$")
_MOST_PARSER_STEPS = 4 * limits.MAX_TOKENS
# The parser takes some 30 Python frames for each level of nesting.
_FRAMES_NEEDED = 4_000


class _Scanner(TokenizerCore):
    __slots__ = ()

    def _scan_string(self, start: str) -> bool:
        """sqlglot would take the `$1,$` of `$1,$2` to open a dollar-quoted text."""
        if start == "$" and not _DOLLAR_QUOTE.match(self.sql, self._start):
            self._add(TokenType.PARAMETER)
            return True
        if start in ("e'", "E'") and (text := spellings.ESCAPED_TEXT.match(self.sql, self._start)):
            while self._current < text.end():
                self._advance()
            self._add(TokenType.STRING, spellings.unescaped(text))
            return True
        return super()._scan_string(start)


class BoundedParser(Parser):
    """Gives up where backtracking would take exponential time, as on JOINs without ON."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # sqlglot starts another parser for a hint or a quoted type name. All share one count.
        self._steps: Iterator[int] = vars(self.dialect).setdefault("steps", itertools.count(1))

    def _advance(self, times: int = 1) -> None:
        if next(self._steps) > _MOST_PARSER_STEPS:
            raise QueryError(
                "the query takes too long to parse",
                "Give each JOIN its ON straight after it, and nest less.",
            )
        super()._advance(times)


def _date_trunc(args: list[exp.Expr]) -> exp.Expr:
    """With the zone, which sqlglot would drop."""
    call: exp.Expr = DuckDBParser.FUNCTIONS["DATE_TRUNC"](args[:2])
    if len(args) < 3:
        return call
    return exp.TimestampTrunc(this=args[1], unit=call.args["unit"], zone=args[2])


class QueryParser(BoundedParser, DuckDBParser):
    FUNCTIONS: ClassVar[dict[str, Any]] = {
        **DuckDBParser.FUNCTIONS,
        **spellings.FUNCTIONS,
        "DATE_TRUNC": _date_trunc,
    }
    LAMBDAS: ClassVar[dict[Any, Any]] = {}
    """So that the arrow in `LOWER(doc -> 'a' ->> 'b')` is JSON's."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # sqlglot would read the key 'a.b' as a path.
        vars(self.dialect)["to_json_path"] = lambda path: path

    def _parse_function_call(self, *args: Any, **options: Any) -> exp.Expr | None:
        """Notes the name, so that a refusal can give it as the analyst did."""
        name = self._curr
        try:
            call = found = super()._parse_function_call(*args, **options)
        except _MISBUILT:
            raise _wrong_arguments(name) from None
        while isinstance(call, _AROUND_CALLS):
            call = call.this
        if call is not None:
            call.meta["written"] = name.text
        return found

    def validate_expression(self, expression: _Tree, args: list[Any] | None = None) -> _Tree:
        if args is not None and expression.error_messages(args):
            raise ValueError
        return super().validate_expression(expression, args)

    def _parse_ordered(self, *args: Any, **options: Any) -> exp.Ordered | None:
        """sqlglot would take a column called "all" for ORDER BY ALL."""
        is_keyword = bool(self._curr) and self._curr.token_type is TokenType.ALL
        vars(self.dialect)["SUPPORTS_ORDER_BY_ALL"] = is_keyword
        return super()._parse_ordered(*args, **options)

    def _parse_interval(
        self, require_interval: bool = True, parse_function_unit: bool = True
    ) -> exp.Add | exp.Interval | None:
        """sqlglot would read `t - INTERVAL '1 day' + '1 hour'` as one interval."""
        if not require_interval and self._prev.token_type is TokenType.PLUS:
            self.raise_error("Expected INTERVAL")
        return super()._parse_interval(require_interval, parse_function_unit)

    def _parse_interval_span(
        self, this: exp.Expr, parse_function_unit: bool = True
    ) -> exp.Interval:
        """sqlglot would keep only the `1 day` of `1 day 02:00`."""
        pattern, written = exp.INTERVAL_STRING_RE, this.name if this.is_string else ""
        if pattern.search(written) and not pattern.fullmatch(written):
            return self.expression(exp.Interval(this=this))
        return super()._parse_interval_span(this, parse_function_unit)

    def _parse_distinct_arg_function(self, func: type[_Call], distinct_index: int = 0) -> _Call:
        """Reads QUANTILE and its kin, whose surplus arguments sqlglot would drop without a word."""
        is_distinct = self._match(TokenType.DISTINCT)
        args: list[exp.Expr] = [
            exp.Distinct(expressions=[arg]) if is_distinct and place == distinct_index else arg
            for place, arg in enumerate(self._parse_function_args())
        ]
        return self.validate_expression(func.from_arg_list(args), args)


def parse(
    sql: str, language: type[Dialect] = DuckDB, parser: type[BoundedParser] = QueryParser
) -> exp.Expr:
    sys.setrecursionlimit(max(sys.getrecursionlimit(), _FRAMES_NEEDED))
    dialect = language()
    vars(dialect)["parser_class"] = parser
    tokens = _tokens(sql, dialect)
    _check_nesting(tokens)
    try:
        (tree,) = dialect.parser().parse(_numbered(tokens), sql)
    except ParseError as error:
        raise _syntax_error(error, sql) from None
    except _MISBUILT:
        raise QueryError(
            "the query is not valid SQL", "Check the arguments of each function."
        ) from None
    assert isinstance(tree, exp.Expr)
    return tree


def check_text(text: str, what: str) -> None:
    if len(text) > limits.MAX_QUERY_LENGTH:
        raise QueryError(
            f"{what} has {len(text):,} characters", f"The limit is {limits.MAX_QUERY_LENGTH:,}."
        )
    if "\0" in text or not (text.isascii() or text == text.encode(errors="replace").decode()):
        raise QueryError(f"{what} holds a NUL or a broken character", "Send it as valid UTF-8.")


def _tokens(sql: str, dialect: Dialect) -> list[Token]:
    check_text(sql, "the query")
    try:
        tokenizer = dialect.tokenizer()
        tokenizer._core.__class__ = _Scanner
        tokenizer._core.identifiers = {**tokenizer._core.identifiers, "`": "`"}
        tokens = tokenizer.tokenize(sql)
    except TokenError as error:
        if isinstance(cause := error.__cause__, QueryError):
            raise QueryError(cause.reason, cause.remedy, cause.span) from None
        raise QueryError(
            "the query has a quote or a comment that never ends", "Close it."
        ) from None
    spellings.respell(tokens)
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


def _wrong_arguments(name: Token) -> QueryError:
    return QueryError(
        f"the function {name.text[:40].upper()} does not take these arguments",
        "Check their number and their order.",
        _span(name),
    )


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
