"""Splits text into SQL statements, which end at `;`, and commands, which end with their line."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from dp4sql.sql.comments import end_of_comment

_PIECE = re.compile(
    r"""
      (?P<space> \s+ | --[^\r\n]* )
    | (?P<comment> /\* )
    | (?P<end> ; )
    | (?P<command> \\[^\r\n]* )
    | (?P<quoted>
          [Ee]'(?:[^'\\]|\\.|'')*+'
        | '[^']*'
        | "[^"]*"
        | (?P<tag>\$(?:[^\W\d]\w*)?\$).*?(?P=tag)
      )
    | (?P<unclosed> (?:[Ee]?' | " | \$(?:[^\W\d]\w*)?\$).* )
    | (?P<word> \w[\w$]* | . )
    """,
    re.VERBOSE | re.DOTALL,
)
_BARE_EXPLAIN = re.compile(r"\\explain\s*(--.*)?")


class Piece(NamedTuple):
    kind: str
    start: int
    text: str


class Split(NamedTuple):
    finished: list[str]
    """Statements without their `;`, and commands with their backslash."""
    rest: str
    """A statement that has begun but not ended."""


def pieces(text: str) -> Iterator[Piece]:
    """Everything but spaces and closed comments."""
    start = 0
    while match := _PIECE.match(text, start):
        kind, end = str(match.lastgroup), match.end()
        if kind == "comment":
            closed_at = end_of_comment(text, start)
            kind, end = ("space", closed_at) if closed_at else ("unclosed", len(text))
        if kind != "space":
            yield Piece(kind, start, text[start:end])
        start = end


def split(text: str) -> Split:
    r"""A command in the middle of a statement comes out first, and the statement goes on.

    A bare `\explain` takes the statement before it, or else the next one, so neither is charged.
    """
    finished, before, start = [], "", None
    for piece in pieces(text):
        if piece.kind not in ("end", "command"):
            start = piece.start if start is None else start
            continue
        before += "" if start is None else text[start : piece.start]
        after = piece.start + len(piece.text)
        if _BARE_EXPLAIN.fullmatch(piece.text):
            finished += [f"EXPLAIN {before.rstrip()}"] if before else []
            before, start = ("", None) if before else ("EXPLAIN", after)
        elif piece.kind == "command":
            finished.append(piece.text.rstrip())
            start = after if before else None
        elif before:
            finished.append(before.rstrip())
            before, start = "", None
    return Split(finished, "" if start is None else before + text[start:])
