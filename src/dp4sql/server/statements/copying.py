"""Parses the options of COPY, in its present syntax and in the older one without parentheses."""

from typing import Any

from dp4sql.server.limits import MAX_NAME
from dp4sql.server.refusals import Refusal, State
from dp4sql.server.statements.commands import Layout
from dp4sql.server.statements.words import Words
from dp4sql.server.wire.parameters import read_truth

_FORMATS = ("text", "csv", "binary")
_TEXTS = ("delimiter", "null", "quote", "escape", "encoding")
_ALLOWED = {
    "binary": {"format", "encoding"},
    "text": {"format", "encoding", "delimiter", "null", "header"},
    "csv": {"format", *_TEXTS, "header", "force_quote"},
}
_ESCAPE_LETTERS = "\\.abcdefghijklmnopqrstuvwxyz0123456789"
_VALUES = ("word", "quoted", "string", "number")


def layout(words: Words) -> Layout:
    words.take("with")
    is_listed = bool(words.take("("))
    given: dict[str, Any] = {}
    while is_listed or not words.has_ended:
        name, value = _option(words) if is_listed else _old_option(words)
        if name in given:
            raise Refusal(State.SYNTAX, f"the COPY option {name} is given twice")
        given[name] = value
        if is_listed and words.expect(",", ")") == ")":
            break
    return _checked(given)


def _option(words: Words) -> tuple[str, object]:
    name = words.expect("format", "header", "force_quote", *_TEXTS)
    if name == "force_quote":
        return name, "*" if words.take("*") else words.names()
    if name != "header":
        return name, words.value(*_VALUES)
    value = words.next(*_VALUES)
    try:
        return name, value is None or read_truth(value.value)
    except KeyError:
        raise Refusal(State.SYNTAX, "the COPY option header is true or false") from None


def _old_option(words: Words) -> tuple[str, object]:
    name = words.expect("binary", "csv", "header", "force quote", *_TEXTS)
    if name in _FORMATS:
        return "format", name
    if name == "force quote":
        return "force_quote", "*" if words.take("*") else words.names(is_enclosed=False)
    if name == "header":
        return name, True
    words.take("as")
    return name, words.value("string")


def _checked(given: dict[str, Any]) -> Layout:
    if (kind := given.get("format", "text")) not in _FORMATS:
        raise Refusal(State.BAD_VALUE, "COPY has no such format", "Use text, csv or binary.")
    for name in sorted(given.keys() - _ALLOWED[kind]):
        if given[name] is not False:
            message = f"the COPY option {name} is not supported in the format {kind}"
            raise Refusal(State.NOT_SUPPORTED, message, "Leave it out, or use FORMAT csv.")
    if given.get("encoding", "utf8").lower().replace("-", "") not in ("utf8", "unicode"):
        raise Refusal(State.BAD_VALUE, "COPY writes only UTF-8", "Leave ENCODING out.")
    is_csv, quote = kind == "csv", given.get("quote", '"')
    delimiter = given.get("delimiter", "," if is_csv else "\t")
    null, escape = given.get("null", "" if is_csv else "\\N"), given.get("escape", quote)
    if any(len(mark.encode()) != 1 for mark in (delimiter, quote, escape)):
        message = "the delimiter, quote and escape of COPY are one ASCII character each"
        raise Refusal(State.NOT_SUPPORTED, message)
    marks = "\r\n" + quote * is_csv
    if delimiter in marks + _ESCAPE_LETTERS * (not is_csv) or set(null) & {delimiter, *marks}:
        message = "with this delimiter, quote and text for NULL, the rows could not be read back"
        raise Refusal(State.BAD_VALUE, message, "Choose others.")
    if len(null) > MAX_NAME:
        hint = f"The limit is {MAX_NAME} characters."
        raise Refusal(State.PAST_LIMIT, "the text for NULL is too long", hint)
    forced = given.get("force_quote", ())
    header = given.get("header", False)
    return Layout(kind, delimiter, null, quote, escape, header, None if forced == "*" else forced)
