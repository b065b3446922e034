"""What a statement asks for."""

from typing import NamedTuple, TypeAlias


class Query(NamedTuple):
    """For the release path or the catalogue."""

    sql: str
    offset: int
    """Where it starts in the client's text."""
    placeholders: frozenset[int]
    explain: str = ""
    """For EXPLAIN, its format."""


class Recall(NamedTuple):
    """`SELECT * FROM dp4sql.answer(id)`."""

    number: int
    is_placeholder: bool


class Transact(NamedTuple):
    verb: str
    """The tag of the reply, or ROLLBACK TO."""
    savepoint: str = ""
    chain: bool = False


class Set(NamedTuple):
    tag: str
    name: str | None
    """None is all of them."""
    value: str | None
    """None is the value that the connection began with."""
    is_local: bool = False


class Show(NamedTuple):
    name: str | None


class Declare(NamedTuple):
    name: str
    query: Query | Recall
    is_held: bool


class Fetch(NamedTuple):
    tag: str
    name: str
    most: int | None


class Drop(NamedTuple):
    """CLOSE, DEALLOCATE or DISCARD ALL."""

    tag: str
    name: str | None = None


class Ignore(NamedTuple):
    """It has nothing to act on here. An empty query has no tag."""

    tag: str


Command: TypeAlias = Query | Recall | Transact | Set | Show | Declare | Fetch | Drop | Ignore


def placeholders(command: Command) -> frozenset[int]:
    match command:
        case Query():
            return command.placeholders
        case Recall(is_placeholder=True):
            return frozenset([command.number])
        case Declare():
            return placeholders(command.query)
    return frozenset()
