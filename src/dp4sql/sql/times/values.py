"""What the binder knows of an expression beyond its type, and the conversions that this needs."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple, TypeAlias

from sqlglot import exp

from dp4sql.algebra.casts import cast, coerce
from dp4sql.algebra.expressions import Expr, Literal, is_null_literal, literal
from dp4sql.algebra.types import TIMESTAMP
from dp4sql.errors import QueryError
from dp4sql.model.schema import Kind
from dp4sql.model.today import now
from dp4sql.sql.language import Language
from dp4sql.sql.syntax import Tree
from dp4sql.sql.times.intervals import Interval
from dp4sql.sql.times.literals import read_interval, split_zone
from dp4sql.sql.times.roles import Role
from dp4sql.sql.times.zones import Zone, session_zone, to_local, to_utc


class Instant(NamedTuple):
    utc: Expr


Value: TypeAlias = Expr | Instant | Interval


def plain(value: Value) -> Expr:
    if isinstance(value, Interval):
        return value.seconds
    return value.utc if isinstance(value, Instant) else value


def role_of(value: Value | None) -> Role | None:
    if isinstance(value, Interval):
        return Role.INTERVAL
    return Role.INSTANT if isinstance(value, Instant) else None


def in_role(expr: Expr, role: Role | None) -> Value:
    if role is Role.INTERVAL:
        return Interval.lasting(expr)
    return Instant(expr) if role else expr


def type_name(value: Value) -> str:
    return role_of(value) or plain(value).type.kind


def text_of(value: Value) -> str | None:
    return value.value if isinstance(value, Literal) and isinstance(value.value, str) else None


def is_time(value: Value) -> bool:
    return not isinstance(value, Interval) and plain(value).type.is_time


def as_interval(value: Value) -> Interval:
    if isinstance(value, Interval):
        return value
    if (text := text_of(value)) is not None:
        return read_interval(text)
    if isinstance(value, Instant) or not is_null_literal(value):
        raise QueryError(
            f"an interval is needed here, but this is {type_name(value)}",
            "Write INTERVAL '1 day', multiply it by a number, or use EXTRACT(epoch FROM …).",
        )
    return Interval(((literal(None), "day"),))


class Times:
    """Of one query: its zone, its present, and the trees that are instants or intervals."""

    def __init__(self, language: Language) -> None:
        self.language = language
        self.has_read_clock = False
        self._values: dict[int, tuple[Tree, Value]] = {}
        self._queries: dict[int, tuple[Tree, set[Role | None]]] = {}

    @cached_property
    def zone(self) -> Zone:
        return session_zone(self.language)

    @cached_property
    def now(self) -> Instant:
        self.has_read_clock = True
        return Instant(literal(now().replace(tzinfo=None)))

    def note(self, tree: Tree, value: Value | None) -> None:
        if value is not None and role_of(value):
            self._values[id(tree)] = tree, value

    def noted(self, tree: Tree) -> Value | None:
        return self._values.get(id(tree), (tree, None))[1]

    def note_query(self, tree: Tree, roles: Iterable[Role | None]) -> None:
        self._queries[id(tree)] = tree, set(roles)

    def roles(self, tree: Tree) -> set[Role | None]:
        """Of an expression, or of a query's columns."""
        while isinstance(tree, exp.Subquery) and id(tree) not in self._queries:
            tree = tree.this
        return self._queries.get(id(tree), (tree, {role_of(self.noted(tree))}))[1]

    def stored_role(self, tree: Tree) -> Role | None:
        """Of an expression that becomes a column, where an interval is only its length."""
        if isinstance(value := self.noted(tree), Interval):
            value.refuse_months("a column, or an aggregate's argument")
        return role_of(value)

    def local(self, value: Value) -> Expr:
        """As the session's clock and calendar show it. A text's offset is ignored."""
        if isinstance(value, Interval):
            raise QueryError("a time is needed here, but this is an interval", "Add it to a time.")
        if isinstance(value, Instant):
            return to_local(value.utc, self.zone)
        text = text_of(value)
        return value if text is None else literal(split_zone(text)[0])

    def instant(self, value: Value) -> Expr:
        if isinstance(value, Instant):
            return value.utc
        time = self.local(value)
        if (text := text_of(value)) is not None:
            zone = split_zone(text)[1]
            return to_utc(coerce(time, TIMESTAMP), self.zone if zone is None else zone)
        if time.type.kind is Kind.TEXT:
            raise QueryError(
                "only a constant text can become a timestamptz",
                "CAST it to timestamp, and add AT TIME ZONE.",
            )
        return to_utc(cast(time, TIMESTAMP), self.zone)
