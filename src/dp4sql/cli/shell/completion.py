"""Completes commands, settings, tables, columns and aliases, from the declared schema."""

import re
from collections.abc import Collection, Iterable, Iterator
from itertools import pairwise

from prompt_toolkit.completion import CompleteEvent, Completer, Completion
from prompt_toolkit.document import Document
from sqlglot.generators.duckdb import DuckDBGenerator

from dp4sql.cli.shell import settings
from dp4sql.cli.shell.statements import pieces
from dp4sql.model.schema import Schema, Table

_NAME = r'"(?:[^"]|"")*"|\w+'
_LONGEST_TYPED = 600
_BEFORE_A_TABLE = {"from", "join"}
_CLAUSES = _BEFORE_A_TABLE | {"select", "where", "on", "using", "by", "having"}
_RESERVED = DuckDBGenerator.RESERVED_KEYWORDS
_KEYWORDS = (
    *("SELECT", "DISTINCT", "FROM", "JOIN", "LEFT JOIN", "ON", "WHERE", "GROUP BY", "HAVING"),
    *("ORDER BY", "LIMIT", "WITH", "UNION ALL", "BETWEEN", "EXISTS", "EXPLAIN"),
    *("COUNT", "SUM", "AVG", "MIN", "MAX", "MEDIAN", "VARIANCE", "STDDEV"),
)


class Completions(Completer):
    def __init__(self, tables: Schema, commands: Collection[str]) -> None:
        self._tables = {name.lower(): table for name, table in tables.items()}
        self._commands = commands

    def get_completions(self, document: Document, _: CompleteEvent) -> Iterator[Completion]:
        typed, offers = self._offers(document.text_before_cursor, document.text_after_cursor)
        prefix = typed.removeprefix('"').lower()
        for offer in dict.fromkeys(offers):
            is_quoted = offer.startswith('"')
            if offer[is_quoted:].lower().startswith(prefix):
                yield Completion(offer, -len(typed))

    def _offers(self, before: str, after: str) -> tuple[str, Iterable[str]]:
        """What has been typed of the word at the cursor, and what could stand there."""
        command = re.search(r"(?:\A|[\n;])[ \t]*\\(\S*)(\s?)(.*)\Z", before)
        if command and not command[2]:
            return command[1], self._commands
        if command and command[1] != "explain":
            return self._arguments(command[1], command[3].lstrip())
        before = command[3] if command else before
        # A mark at the cursor shows whether it is inside a string or a comment.
        last = [*pieces(f"{before}.")][-1:]
        if not last or last[0].start + len(last[0].text) <= len(before):
            return "", ()
        if last[0].kind == "unclosed" and (
            not last[0].text.startswith('"') or after.count('"') % 2
        ):
            # In a string, or in a quoted name whose end is already there.
            return "", ()
        start = last[0].start if last[0].kind == "unclosed" else len(before)
        typed = re.search(rf"(?:({_NAME})\.)?(\w*)\Z", before[:start][-_LONGEST_TYPED:])
        assert typed
        word = before[start:] or typed[2]
        earlier = _words(before[: len(before) - len(word)]).pop()
        in_scope = self._in_scope([*earlier, "", *_words(after)[0]])
        if typed[1]:
            table = (self._tables | in_scope).get(_folded(typed[1]))
            return word, map(_spelt, table.columns if table else ())
        return word, self._unqualified(word, earlier, in_scope)

    def _arguments(self, command: str, argument: str) -> tuple[str, Iterable[str]]:
        if command in ("d", "dt"):
            return argument, self._table_names()
        name, space, value = argument.partition(" ")
        if command != "set":
            return "", ()
        return (value, settings.CHOICES.get(name, ())) if space else (name, settings.CHOICES)

    def _unqualified(self, word: str, earlier: list[str], scope: dict[str, Table]) -> list[str]:
        clause = next((each for each in reversed(earlier) if each in _CLAUSES), "")
        if clause in _BEFORE_A_TABLE and earlier[-1] in (clause, ","):
            return self._table_names()
        keywords = [keyword.lower() if word.islower() else keyword for keyword in _KEYWORDS]
        if clause in _BEFORE_A_TABLE or not clause:
            return keywords
        columns = [name for table in (scope or self._tables).values() for name in table.columns]
        return [*map(_spelt, [*columns, *scope]), *(keywords if word else ())]

    def _table_names(self) -> list[str]:
        return [_spelt(table.name) for table in self._tables.values()]

    def _in_scope(self, words: list[str]) -> dict[str, Table]:
        """The statement's tables, by their aliases if they have any."""
        found, clause = {}, ""
        for place, (previous, word) in enumerate(pairwise(words), 1):
            clause = previous if previous in _CLAUSES else clause
            # A comma after a join's condition starts another table too.
            is_listed = previous == "," and clause in (*_BEFORE_A_TABLE, "on")
            table = self._tables.get(_folded(word))
            if table and (previous in _BEFORE_A_TABLE or is_listed):
                alias = next((w for w in words[place + 1 : place + 3] if w != "as"), "")
                is_alias = re.fullmatch(_NAME, alias) and alias not in _RESERVED
                found[_folded(alias if is_alias else word)] = table
        return found


def _words(text: str) -> list[list[str]]:
    """Of each statement, in lower case."""
    statements: list[list[str]] = [[]]
    for piece in pieces(text):
        if piece.kind == "end":
            statements.append([])
        else:
            statements[-1].append(piece.text.lower())
    return statements


def _folded(name: str) -> str:
    return (name[1:-1].replace('""', '"') if name.startswith('"') else name).lower()


def _spelt(name: str) -> str:
    is_plain = re.fullmatch(r"[^\W\d]\w*", name) and name.lower() not in _RESERVED
    return name if is_plain else '"' + name.replace('"', '""') + '"'
