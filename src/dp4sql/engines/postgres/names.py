"""Matches declared names with stored ones."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from dp4sql.errors import DataError
from dp4sql.model.schema import Table

_PART = r'"(?:[^"]|"")+"|[^".]+'
_SOURCE = re.compile(rf"(?:({_PART})\.)?({_PART})")


class Name(NamedTuple):
    text: str
    is_quoted: bool = False

    def among(self, stored: Iterable[str]) -> list[str]:
        """The exact spelling if it is there, and otherwise any in another case."""
        alike = [name for name in stored if name.lower() == self.text.lower()]
        exact = [name for name in alike if name == self.text]
        return exact if exact or self.is_quoted else alike


def source_name(table: Table) -> tuple[Name | None, Name]:
    """The schema, if one is given, and the table."""
    if table.source is None:
        return None, Name(table.name)
    if "\0" in table.source or not (found := _SOURCE.fullmatch(table.source)):
        raise DataError(
            f"the `source:` of {table.name} is not a table's name\n"
            '  Write it as table, schema.table or "Schema"."Table".'
        )
    return _name(found[1]) if found[1] else None, _name(found[2])


def only(matches: list[str], subject: str, remedy: str) -> str:
    if len(matches) > 1:
        raise DataError(f"{' and '.join(sorted(matches))} could each be {subject}\n  {remedy}")
    return matches[0]


def _name(part: str) -> Name:
    return Name(part[1:-1].replace('""', '"'), True) if part[0] == '"' else Name(part.strip())
