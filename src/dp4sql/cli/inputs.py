"""Reads the query and its parameters."""

import json
import re
import sys
from collections.abc import Callable, Sequence
from datetime import date, datetime
from decimal import Decimal

from dp4sql.cli import terminal
from dp4sql.cli.arguments import UsageError
from dp4sql.errors import QueryError
from dp4sql.limits import MAX_QUERY_LENGTH
from dp4sql.sql.parameters import Params

_MOST_BYTES = 4 * MAX_QUERY_LENGTH + 4
_NAMED = re.compile(r"([^\W\d]\w*)=(.*)", re.DOTALL)
_WORDS = {"null": None, "true": True, "false": False}
_WHOLE, _DATE = r"-?(0|[1-9]\d{0,99})", r"\d{4}-\d\d-\d\d"
_READERS: dict[str, Callable[[str], object]] = {
    _WHOLE: int,
    rf"{_WHOLE}\.\d+": Decimal,
    _DATE: date.fromisoformat,
    rf"{_DATE}[T ]\d\d:\d\d(:\d\d(\.\d{{1,6}})?)?": datetime.fromisoformat,
    r"'.*'": lambda text: text[1:-1],
}


def read_sql(argument: str) -> str:
    if re.fullmatch(r"\S+\.sql", argument, re.IGNORECASE):
        raise UsageError(f"{argument} is a file's name, not SQL\n  Write `- < {argument}`.")
    text = _standard_input() if argument == "-" else argument
    return text.removeprefix("\ufeff").replace("\r\n", "\n")


def read_params(given: Sequence[str]) -> Params:
    named = [match for text in given if (match := _NAMED.fullmatch(text))]
    if not named:
        return [_typed(text) for text in given]
    if len(named) < len(given):
        raise UsageError(
            "some --param values have a name and some have none\n"
            "  Name all or none. Put text that holds = in single quotes: --param \"'a=b'\"."
        )
    params: dict[str, object] = {}
    for name, text in (match.groups() for match in named):
        if name in params:
            raise UsageError(f"--param {name} is given twice\n  Keep one.")
        params[name] = _typed(text)
    return params


def _typed(text: str) -> object:
    for pattern, read in _READERS.items():
        if re.fullmatch(pattern, text, re.ASCII | re.DOTALL):
            try:
                return read(text)
            except ValueError:
                raise UsageError(
                    f"--param {text} is not a date or time that exists\n"
                    f"  Correct it, or make it text: --param \"'{text}'\"."
                ) from None
    return _WORDS.get(text.lower(), text)


def _standard_input() -> str:
    if sys.stdin is None:
        raise UsageError("standard input is closed\n  Give the query as an argument.")
    if sys.stdin.isatty():
        terminal.say("Type the query, then Ctrl-D on a line of its own.")
    try:
        data = sys.stdin.buffer.read(_MOST_BYTES + 1)
    except OSError as error:
        raise UsageError(f"cannot read standard input: {error.strerror}") from None
    if len(data) > _MOST_BYTES:
        raise QueryError("the query is too long", f"The limit is {MAX_QUERY_LENGTH:,} characters.")
    try:
        # By a byte order mark, or else by the zero bytes of an ASCII first character.
        return data.decode(json.detect_encoding(data))
    except UnicodeDecodeError:
        raise QueryError("the query is neither UTF-8 nor UTF-16", "Save it as UTF-8.") from None
