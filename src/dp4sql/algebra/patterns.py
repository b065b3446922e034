"""The regular expressions that are accepted, and the one spelling in which engines get them.

That spelling has characters, sets, groups that capture nothing, `| ? * + ^ $`, and a dot that
matches a line break too. DuckDB and PostgreSQL read it alike, and neither backtracks on it.
"""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, NoReturn, TypeAlias

from dp4sql.errors import QueryError

MOST_PARTS = 500
"""Characters, sets and anchors, with each `{n}` written out."""
_MOST_REPEATS = 255
_MOST_NESTING = 20
_MOST_WAYS = 1024
"""To meet or miss the anchors. PostgreSQL can take time for each as it compiles a pattern."""
_MOST_FOLDED = 256
_SPECIAL = re.compile(r"[\\^$.|?*+()\[\]{}-]")
_QUANTIFIER = re.compile(r"(?:[?*+]|\{([0-9]{1,9})(?:(,)([0-9]{0,9}))?\})\??")
_NAMED_SET = re.compile(r"\[:(\w+):\]")
_CONTROLS = {"t": "\t", "n": "\n", "r": "\r", "f": "\f", "v": "\v"}
_NAMED = {
    **{"alpha": "AZaz", "digit": "09", "alnum": "09AZaz", "upper": "AZ", "lower": "az"},
    **{"space": "\t\r  ", "blank": "\t\t  ", "xdigit": "09AFaf", "word": "09AZaz__"},
}
"""Each as the two ends of one range after another."""
_SHORT = {"d": "digit", "s": "space", "w": "word"}


class Characters(NamedTuple):
    ranges: tuple[tuple[int, int], ...]
    negated: bool = False

    def holds(self, code: int) -> bool:
        return any(low <= code <= high for low, high in self.ranges) != self.negated


@dataclass(frozen=True)
class Choice:
    options: tuple[tuple["Part", ...], ...]


@dataclass(frozen=True)
class Repeat:
    part: Characters | Choice
    mark: str


Part: TypeAlias = Characters | Choice | Repeat | str
"""A text is an anchor: `^` or `$`."""


def spelt(part: Part) -> str:
    match part:
        case Choice(options):
            return f"(?:{'|'.join(''.join(map(spelt, option)) for option in options)})"
        case Repeat(repeated, mark):
            return spelt(repeated) + mark
        case Characters((), _):
            return "."
        case Characters(((low, high),), False) if low == high:
            return _character(low)
        case Characters(ranges, negated):
            ends = ("-".join(map(_character, dict.fromkeys(pair))) for pair in ranges)
            return f"[{'^' * negated}{''.join(ends)}]"
    return str(part)


def read(pattern: str, ignores_case: bool = False, dot_is_any: bool = True) -> Choice:
    reader = _Reader(pattern, ignores_case, dot_is_any)
    found = reader.choice(depth=0)
    if reader.at < len(pattern):
        _refuse("a ) that closes nothing")
    if _ways(found) > _MOST_WAYS:
        _refuse("so many of ^ and $ one after another", "Split it in two.")
    match found:
        case Choice(((Choice() as only,),)):
            return only
    return found


def _character(code: int) -> str:
    return _SPECIAL.sub(r"\\\g<0>", chr(code))


def _refuse(what: str, remedy: str = r"Put \ before a mark that stands for itself.") -> NoReturn:
    raise QueryError(f"a regular expression cannot have {what}", remedy)


def _leaves(part: Part) -> list[Part]:
    if isinstance(part, Choice):
        options = (option or ("",) for option in part.options)
        return [leaf for option in options for inner in option for leaf in _leaves(inner)]
    return _leaves(part.part) if isinstance(part, Repeat) else [part]


def _ways(part: Part) -> int:
    if isinstance(part, Choice):
        return 1 + sum(math.prod(map(_ways, option)) - 1 for option in part.options)
    return _ways(part.part) if isinstance(part, Repeat) else 1 + isinstance(part, str)


class _Reader:
    def __init__(self, pattern: str, ignores_case: bool, dot_is_any: bool) -> None:
        self._text, self._ignores_case, self._dot_is_any = pattern, ignores_case, dot_is_any
        self.at = self._parts = 0

    def choice(self, depth: int) -> Choice:
        options: list[list[Part]] = [[]]
        while self.at < len(self._text) and not self._text.startswith(")", self.at):
            if self._take("|"):
                options.append([])
            else:
                options[-1] += self._repeated(self._atom(depth))
        self._count(options.count([]))
        return Choice(tuple(map(tuple, options)))

    def _count(self, parts: int) -> None:
        self._parts += parts
        if self._parts > MOST_PARTS:
            _refuse(f"over {MOST_PARTS} characters, with repeats written out", "Split it in two.")

    def _take(self, text: str) -> bool:
        found = self._text.startswith(text, self.at)
        self.at += len(text) * found
        return found

    def _next(self) -> str:
        if self.at == len(self._text):
            _refuse(r"a [ that is not closed, or end in \ ".strip())
        self.at += 1
        return self._text[self.at - 1]

    def _atom(self, depth: int) -> Part:
        mark = self._next()
        if mark == "(":
            return self._group(depth + 1)
        self._count(1)
        if mark in "?*+{":
            _refuse(f"a {mark} that repeats nothing")
        if mark in "^$":
            return mark
        if mark == ".":
            return Characters(() if self._dot_is_any else ((10, 10),), negated=True)
        if mark == "[":
            return self._bracketed()
        if mark == "\\" and self._text[self.at : self.at + 1] in ("D", "S", "W"):
            return self._characters(_NAMED[_SHORT[self._next().lower()]], negated=True)
        ends = self._escaped() if mark == "\\" else mark
        return self._characters(ends if ends[1:] else ends * 2)

    def _group(self, depth: int) -> Choice:
        if depth > _MOST_NESTING:
            _refuse(f"over {_MOST_NESTING} groups inside one another", "Nest less.")
        if not self._take("?:") and self._take("?"):
            remedy = "Join several matches with AND, OR and NOT. (?i) can come first."
            _refuse("look-around, named groups or flags in the middle", remedy)
        found = self.choice(depth)
        if not self._take(")"):
            _refuse("a ( that is not closed")
        return found

    def _escaped(self) -> str:
        """One character, or the ends of some ranges."""
        mark = self._next()
        if mark in _SHORT:
            return _NAMED[_SHORT[mark]]
        if mark not in _CONTROLS and (mark.isalnum() or not mark.isascii()):
            remedy = r"\d, \s, \w and their capitals are known. A word starts at (^|\W)."
            _refuse(f"\\{mark} here", remedy)
        return _CONTROLS.get(mark, mark)

    def _bracketed(self) -> Characters:
        negated, ends = self._take("^"), ""
        while not (ends and self._take("]")):
            first = last = self._member()
            if not self._text.startswith("-]", self.at) and self._take("-"):
                last = self._member()
                if first[1:] or last[1:] or first > last:
                    _refuse("a range that does not rise from one character to another")
            ends += first if first[1:] else first + last
        return self._characters(ends, negated)

    def _member(self) -> str:
        if (named := _NAMED_SET.match(self._text, self.at)) and named[1] in _NAMED:
            self.at = named.end()
            return _NAMED[named[1]]
        if self._text.startswith(("[:", "[.", "[="), self.at):
            _refuse("this class in brackets", f"The classes are {', '.join(_NAMED)}.")
        return self._escaped() if (mark := self._next()) == "\\" else mark

    def _characters(self, ends: str, negated: bool = False) -> Characters:
        ranges = set(zip(map(ord, ends[::2]), map(ord, ends[1::2]), strict=True))
        if self._ignores_case:
            if sum(high - low for low, high in ranges) > _MOST_FOLDED:
                _refuse("so wide a range where case is ignored", "Match LOWER(x) instead.")
            letters = [chr(code) for low, high in ranges for code in range(low, high + 1)]
            others = (other for c in letters for other in (c.lower(), c.upper()) if not other[1:])
            ranges |= {(ord(other), ord(other)) for other in others}
        return Characters(_merged(ranges), negated)

    def _repeated(self, part: Part) -> list[Part]:
        """Whether a repeat is greedy makes no difference to whether there is a match."""
        if not (found := _QUANTIFIER.match(self._text, self.at)):
            return [part]
        self.at, mark, leaves = found.end(), found[0][0], _leaves(part)
        if not isinstance(part, Characters | Choice) or (mark != "?" and {"^", "$"} & {*leaves}):
            _refuse("a repeated ^ or $", "Move it out of the repeat.")
        if mark != "{":
            return [Repeat(part, mark)]
        least = int(found[1])
        most = int(found[3]) if found[3] else least
        if not least <= most <= _MOST_REPEATS:
            _refuse(f"the repeat {found[0]}", f"Count upwards, to at most {_MOST_REPEATS}.")
        rest = (
            [Repeat(part, "*")]
            if found[2] and not found[3]
            else [Repeat(part, "?")] * (most - least)
        )
        self._count(len(leaves) * max(0, least + len(rest) - 1))
        return [*[part] * least, *rest]


def _merged(ranges: Iterable[tuple[int, int]]) -> tuple[tuple[int, int], ...]:
    found: list[tuple[int, int]] = []
    for low, high in sorted(ranges):
        if found and low <= found[-1][1] + 1:
            found[-1] = found[-1][0], max(found[-1][1], high)
        else:
            found.append((low, high))
    return tuple(found)
