"""Other engines' spellings that can mean only one thing, read as the usual ones."""

import re
from collections.abc import Callable

from sqlglot import exp
from sqlglot.tokenizer_core import Token, TokenType

from dp4sql.errors import QueryError, Span

ESCAPED_TEXT = re.compile(r"(?is)e'((?:[^'\\]|''|\\.)*+)'")
_ESCAPE = re.compile(r"(?s)''|\\([0-7]{1,3}|x[0-9a-fA-F]{1,2}|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8}|.)")
_CONTROLS = {"b": "\b", "f": "\f", "n": "\n", "r": "\r", "t": "\t"}
_TEXTS = (TokenType.NATIONAL_STRING, TokenType.HEREDOC_STRING, TokenType.RAW_STRING)
_BEFORE_TOP = (TokenType.SELECT, TokenType.DISTINCT, TokenType.ALL)
_Builder = Callable[[list[exp.Expr]], exp.Expr]


def _taking(**by_count: Callable[..., exp.Expr]) -> _Builder:
    """The parser reports a failed lookup as a fault in the arguments."""
    return lambda args: by_count[("none", "one", "two", "three")[len(args)]](*args)


def _coalesce(value: exp.Expr, default: exp.Expr) -> exp.Expr:
    return exp.Coalesce(this=value, expressions=[default])


def _is_null(value: exp.Expr) -> exp.Expr:
    return exp.Paren(this=exp.Is(this=value, expression=exp.Null()))


_JSON_TEXT = (
    "JSON_EXTRACT_PATH_TEXT",
    "JSONB_EXTRACT_PATH_TEXT",
    "JSON_EXTRACT_STRING",
    "GET_JSON_OBJECT",
)
FUNCTIONS: dict[str, _Builder] = {
    **dict.fromkeys(
        _JSON_TEXT,
        lambda args: exp.JSONExtractScalar(this=args[0], expression=args[1], expressions=args[2:]),
    ),
    "REGEXP_CONTAINS": exp.RegexpLike.from_arg_list,
    "ALL": _taking(one=lambda array: exp.All(this=exp.Paren(this=array))),
    "SOME": _taking(one=lambda array: exp.Any(this=exp.Paren(this=array))),
    "BTRIM": _taking(
        one=lambda x: exp.Trim(this=x), two=lambda x, y: exp.Trim(this=x, expression=y)
    ),
    "COUNT_BIG": exp.Count.from_arg_list,
    "IFF": exp.If.from_arg_list,
    "ISNULL": _taking(one=_is_null, two=_coalesce),
    "MEAN": exp.Avg.from_arg_list,
    "NVL2": _taking(three=lambda x, a, b: exp.If(this=_is_null(x), true=b, false=a)),
    "SQUARE": _taking(one=lambda x: exp.Pow(this=x, expression=exp.Literal.number(2))),
    "STDEVP": exp.StddevPop.from_arg_list,
    "VAR": exp.Variance.from_arg_list,
    "VARP": exp.VariancePop.from_arg_list,
    "ZEROIFNULL": _taking(one=lambda x: _coalesce(x, exp.Literal.number(0))),
}


def respell(tokens: list[Token]) -> None:
    """TOP is a keyword only where it cannot be a column's name."""
    for at, token in enumerate(tokens):
        if token.token_type in _TEXTS:
            token.token_type = TokenType.STRING
        elif token.token_type is TokenType.VAR and token.text.upper() == "TOP":
            after = [following.token_type for following in tokens[at + 1 : at + 2]]
            is_counted = after in ([TokenType.NUMBER], [TokenType.L_PAREN])
            if is_counted and tokens[at - 1].token_type in _BEFORE_TOP:
                token.token_type = TokenType.TOP


def unescaped(written: re.Match[str]) -> str:
    """The text of `E'…'`, as PostgreSQL reads it: an octal or `\\x` escape is one byte of UTF-8."""
    pieces = _ESCAPE.split(written[1])
    try:
        data = b"".join(_bytes(p) if at % 2 else p.encode() for at, p in enumerate(pieces))
        halves = data.decode(errors="surrogatepass").encode("utf-16", "surrogatepass")
        if "\0" not in (text := halves.decode("utf-16")):
            return text
    except (ValueError, OverflowError):
        pass
    raise QueryError(
        "an escape in this E'…' text gives a NUL or a broken character",
        r"Write a character as \u00e9, and a backslash as \\.",
        Span(*written.span()),
    )


def _bytes(escape: str | None) -> bytes:
    if escape is None:
        return b"'"
    if escape[0] in "uU":
        return chr(int(escape[1:], 16)).encode(errors="surrogatepass")
    if escape[0] in "01234567":
        return bytes([int(escape, 8) % 256])
    return bytes([int(escape[1:], 16)]) if escape[1:] else _CONTROLS.get(escape, escape).encode()
