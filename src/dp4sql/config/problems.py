"""Collects what is wrong with a file, so that one error can list it all."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches
from typing import NoReturn

from dp4sql.errors import ConfigError
from dp4sql.model.validation import Problem

MAX_PROBLEMS = 200
_MOST_CHOICES_SHOWN = 12
_LONGEST_QUOTE = 60


class Problems:
    def __init__(self, file: str) -> None:
        self._file = file
        # An anchor that is used twice would otherwise be reported twice.
        self._found: dict[Problem, None] = {}

    def add(self, line: int, reason: str, remedy: str) -> None:
        self._found[Problem(line, reason, remedy)] = None
        if len(self._found) >= MAX_PROBLEMS:
            raise ConfigError(f"{self._report()}\nStopped after {MAX_PROBLEMS} problems.")

    def extend(self, problems: Iterable[Problem]) -> None:
        for problem in problems:
            self.add(*problem)

    def stop(self, line: int, reason: str, remedy: str) -> NoReturn:
        """For a problem after which the rest of the file cannot be understood."""
        self.add(line, reason, remedy)
        raise ConfigError(self._report()) from None

    def raise_if_any(self) -> None:
        if self._found:
            raise ConfigError(self._report())

    def _report(self) -> str:
        return "\n".join(
            f"{self._file}:{line}: {reason}\n  {remedy}"
            for line, reason, remedy in sorted(self._found, key=lambda problem: problem.line)
        )


def suggest(word: str, choices: Collection[str]) -> str:
    """The remedy for a word that is none of `choices`."""
    by_folded = {choice.casefold(): choice for choice in choices}
    if close := get_close_matches(word.casefold(), by_folded, n=1):
        return f"Did you mean `{by_folded[close[0]]}`?"
    if not choices or len(choices) > _MOST_CHOICES_SHOWN:
        return "Check the spelling, or declare it."
    return f"Use one of: {', '.join(choices)}."


def quoted(text: str) -> str:
    """The file's own text in a message: short, and with invisible characters spelt out."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:_LONGEST_QUOTE])
    return f"`{shown}...`" if len(text) > _LONGEST_QUOTE else f"`{shown}`"
