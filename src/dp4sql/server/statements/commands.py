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
    added: int = 0
    """The characters in front that the client did not write there, such as views' text."""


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
    """With SELECT it is `set_config`, which gives the new value as a row."""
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


class Layout(NamedTuple):
    """How COPY writes rows."""

    format: str
    delimiter: str
    null: str
    quote: str
    escape: str
    header: bool
    forced: tuple[str, ...] | None
    """The columns that are always quoted. None is all."""


class Copy(NamedTuple):
    query: Query | Recall
    layout: Layout


class CreateView(NamedTuple):
    name: str
    titles: tuple[str, ...]
    query: Query
    replaces: bool


class DropViews(NamedTuple):
    names: tuple[str, ...]
    if_exists: bool
    cascades: bool


class Fetch(NamedTuple):
    tag: str
    name: str
    most: int | None


class Drop(NamedTuple):
    """CLOSE, DEALLOCATE, DISCARD ALL or DISCARD TEMP."""

    tag: str
    name: str | None = None


class Ignore(NamedTuple):
    """It has nothing to act on here. An empty query has no tag."""

    tag: str


_Reading: TypeAlias = Query | Recall | Declare | Copy | CreateView
Command: TypeAlias = _Reading | Transact | Set | Show | Fetch | Drop | DropViews | Ignore


def query_in(command: Command) -> Query | Recall | None:
    if isinstance(command, Declare | Copy | CreateView):
        return command.query
    return command if isinstance(command, Query | Recall) else None


def placeholders(command: Command) -> frozenset[int]:
    match query := query_in(command):
        case Query():
            return query.placeholders
        case Recall(is_placeholder=True):
            return frozenset([query.number])
    return frozenset()
