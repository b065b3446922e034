"""Cuts a client's text into statements and words, by PostgreSQL's lexical rules."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from dp4sql.limits import MAX_QUERY_LENGTH
from dp4sql.server.refusals import Refusal, State
from dp4sql.sql.comments import end_of_comment

_TOKEN = re.compile(
    r"""(?P<blank>\s+|--[^\n\r]*)
    |(?P<comment>/\*)
    |(?P<escaped>[eE]'(?:[^'\\]|\\.|'')*+')
    |(?P<string>'(?:[^']|'')*+')
    |(?P<quoted>"(?:[^"]|"")*+")
    |(?P<parameter>\$[0-9]+)
    |(?P<dollars>\$(?:[^\W\d]\w*+)?\$)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
    |(?P<word>[^\W\d][\w$]*)
    |(?P<unclosed>['"])
    |(?P<symbol>.)""",
    re.VERBOSE | re.DOTALL,
)
_ESCAPE = re.compile(
    r"\\([0-7]{1,3})|\\(?:x([0-9a-fA-F]{1,2})|u([0-9a-fA-F]{4}))|\\(.)|''", re.DOTALL
)
_CONTROLS = dict(zip("bfnrt", "\b\f\n\r\t", strict=True))


class Token(NamedTuple):
    kind: str
    """A group of `_TOKEN`. Every kind of string is a `string`."""
    value: str
    """Without its quotes; a word is in lower case."""
    start: int
    end: int


class Words:
    """The tokens of one statement, read from the left."""

    def __init__(self, text: str, tokens: list[Token]) -> None:
        self._text, self._tokens, self._at = text, tokens, 0

    @property
    def first(self) -> Token:
        return self._tokens[0]

    @property
    def rest(self) -> list[Token]:
        return self._tokens[self._at :]

    @property
    def has_ended(self) -> bool:
        return self._at == len(self._tokens)

    def take(self, *phrases: str) -> str:
        """The first of these runs of keywords and symbols that comes next, or nothing."""
        for phrase in phrases:
            wanted = phrase.split()
            ahead = self._tokens[self._at : self._at + len(wanted)]
            if [t.value for t in ahead if t.kind in ("word", "symbol")] == wanted:
                self._at += len(wanted)
                return phrase
        return ""

    def expect(self, *phrases: str) -> str:
        if not (found := self.take(*phrases)):
            raise self.syntax_error()
        return found

    def next(self, *kinds: str) -> Token | None:
        if self.has_ended or self._tokens[self._at].kind not in kinds:
            return None
        self._at += 1
        return self._tokens[self._at - 1]

    def value(self, *kinds: str) -> str:
        if (token := self.next(*kinds)) is None:
            raise self.syntax_error()
        return token.value

    def names(self, is_enclosed: bool = True) -> tuple[str, ...]:
        if is_enclosed:
            self.expect("(")
        names = [self.value("word", "quoted")]
        while self.take(","):
            names.append(self.value("word", "quoted"))
        if is_enclosed:
            self.expect(")")
        return tuple(names)

    def enclosed(self) -> "Words":
        """What stands between the parenthesis just taken and its mate."""
        start, depth = self._at, 1
        while depth:
            if self.has_ended:
                raise self.syntax_error()
            token, self._at = self._tokens[self._at], self._at + 1
            if token.kind == "symbol":
                depth += (token.value == "(") - (token.value == ")")
        if self._at == start + 1:
            self._at = start
            raise self.syntax_error()
        return Words(self._text, self._tokens[start : self._at - 1])

    def written_name(self) -> str:
        """A name as it was written, with its quotes."""
        self.value("word", "quoted")
        token = self._tokens[self._at - 1]
        return self._text[token.start : token.end]

    def take_rest(self) -> tuple[str, int]:
        """The text that is left, and where it starts."""
        if self.has_ended:
            raise self.syntax_error()
        start, self._at = self._tokens[self._at].start, len(self._tokens)
        return self._text[start : self._tokens[-1].end], start

    def syntax_error(self) -> Refusal:
        if self.has_ended:
            return Refusal(
                State.SYNTAX, "the statement ends too soon", "", self._tokens[-1].end + 1
            )
        token = self._tokens[self._at]
        written = self._text[token.start : token.end][:40]
        return Refusal(State.SYNTAX, f"syntax error at {written!r}", "", token.start + 1)


def split(text: str) -> list[Words]:
    """Empty statements are left out."""
    if len(text) > MAX_QUERY_LENGTH:
        raise Refusal(
            State.PAST_LIMIT,
            f"the query has {len(text):,} characters",
            f"The limit is {MAX_QUERY_LENGTH:,}.",
        )
    statements: list[list[Token]] = [[]]
    for token in _tokens(text):
        if (token.kind, token.value) == ("symbol", ";"):
            statements.append([])
        else:
            statements[-1].append(token)
    return [Words(text, tokens) for tokens in statements if tokens]


def _tokens(text: str) -> Iterator[Token]:
    at = 0
    while found := _TOKEN.match(text, at):
        kind, value, start, at = str(found.lastgroup), found[0], at, found.end()
        if kind == "comment" and (end := end_of_comment(text, start)):
            at = end
        elif kind == "dollars" and (close := text.find(value, at)) >= 0:
            yield Token("string", text[at:close], start, at := close + len(value))
        elif kind in ("comment", "dollars", "unclosed"):
            raise _unclosed(start)
        elif kind == "escaped":
            yield Token("string", _ESCAPE.sub(_unescaped, value[2:-1]), start, at)
        elif kind in ("string", "quoted"):
            yield Token(kind, value[1:-1].replace(value[0] * 2, value[0]), start, at)
        elif kind != "blank":
            yield Token(kind, value.lower(), start, at)


def _unescaped(found: re.Match[str]) -> str:
    octal, byte, point, letter = found.groups()
    if octal or byte or point:
        code = int(octal, 8) if octal else int(byte or point, 16)
        return chr(code).encode(errors="replace").decode()
    return _CONTROLS.get(letter, letter or "'")


def _unclosed(start: int) -> Refusal:
    message = "the query has a quote or a comment that never ends"
    return Refusal(State.SYNTAX, message, "Close it.", start + 1)
