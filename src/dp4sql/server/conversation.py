"""Answers a logged-in client's messages: simple queries, and Parse, Bind, Execute and the rest."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterator

from dp4sql.server.limits import MAX_MESSAGE
from dp4sql.server.network.channel import Channel
from dp4sql.server.refusals import Fatal, Refusal, State, shutting_down, violation
from dp4sql.server.session import Session
from dp4sql.server.state.portals import Portal, Row, Shape, Statement
from dp4sql.server.state.settings import REPORTED
from dp4sql.server.state.share import bound_weight
from dp4sql.server.statements.commands import Copy, placeholders
from dp4sql.server.wire import messages, types
from dp4sql.server.wire.copying import copy_out
from dp4sql.server.wire.messages import Fields
from dp4sql.server.wire.parameters import decode

_QUERY, _SYNC, _TERMINATE = b"Q", b"S", b"X"
_COPYING_IN = (b"d", b"c", b"f")
"""PostgreSQL ignores these outside a COPY, since a client sends on after one has failed."""
_TURN_SECONDS = 0.01


class Conversation:
    def __init__(self, channel: Channel, session: Session, idle_seconds: float) -> None:
        self._channel, self.session, self._idle_seconds = channel, session, idle_seconds
        self._reported: dict[str, str] = {}
        self._waiting: asyncio.Timeout | None = None
        self._is_draining = False
        self._turn_began = time.monotonic()
        self._handlers: dict[bytes, Callable[[Fields], Awaitable[None]]] = {
            _QUERY: self._query,
            _SYNC: self._sync,
            b"P": self._parse,
            b"B": self._bind,
            b"D": self._describe,
            b"E": self._execute,
            b"C": self._close,
            b"H": self._flush,
        }

    async def run(self) -> None:
        await self._ready()
        is_skipping = False
        while True:
            kind, body = await self._next_message()
            if kind == _TERMINATE:
                return
            if kind in _COPYING_IN:
                continue
            if kind not in self._handlers:
                raise violation(f"there is no message of the type {kind[0]:#04x} here")
            # After an error, a client's messages up to its next Sync are void.
            if is_skipping := is_skipping and kind != _SYNC:
                continue
            try:
                await self._handlers[kind](Fields(body))
            except Fatal:
                raise
            except Refusal as refusal:
                self.session.active = None
                self.session.transaction.fail()
                self._channel.write(messages.error(refusal))
                is_skipping = kind != _QUERY
            if kind in (_QUERY, _SYNC):
                await self._ready()

    def drain(self) -> None:
        """Ends the conversation as soon as it would wait for the client."""
        self._is_draining = True
        if self._waiting and not self._waiting.expired():
            self._waiting.reschedule(0)

    async def _next_message(self) -> tuple[bytes, bytes]:
        await self._keep_pace()
        if self._channel.has_message and not self._channel.is_lost:
            return await self._channel.read_message(MAX_MESSAGE)
        await self._send()
        try:
            async with asyncio.timeout(0 if self._is_draining else self._idle_seconds) as waiting:
                self._waiting = waiting
                message = await self._channel.read_message(MAX_MESSAGE)
        except TimeoutError:
            raise shutting_down() if self._is_draining else self._idle() from None
        finally:
            self._waiting = None
        self.session.forget_cancel()
        await self._take_turn()
        return message

    async def _keep_pace(self) -> None:
        if self._channel.is_full or self._channel.is_lost:
            await self._send()
        await self._share_turn()

    async def _share_turn(self) -> None:
        if time.monotonic() - self._turn_began > _TURN_SECONDS:
            await self._take_turn()

    async def _take_turn(self) -> None:
        await self.session.share.take_turn()
        self._turn_began = time.monotonic()

    async def _send(self) -> None:
        try:
            await self._channel.flush(self._idle_seconds)
        except TimeoutError:
            raise self._idle() from None

    def _idle(self) -> Fatal:
        message = f"the connection was idle for {self._idle_seconds:g} s"
        return Fatal(State.IDLE, message, "Connect again.")

    async def _ready(self) -> None:
        self.session.sync()
        self.session.forget_cancel()
        values = self.session.transaction.settings.values
        for name in REPORTED:
            if self._reported.get(name) != values[name]:
                self._reported[name] = values[name]
                self._channel.write(messages.parameter_status(name, values[name]))
        self._channel.write(messages.ready(self.session.transaction.status))
        await self._send()

    async def _query(self, fields: Fields) -> None:
        text = fields.text()
        fields.end()
        self.session.registry.statements.pop("", None)
        self.session.registry.portals.pop("", None)
        found = await self.session.parse(text)
        if len(found) > 1:
            await self.session.check_syntax(found)
        for command in found:
            self.session.check_allowed(command)
            portal = self.session.active = Portal(command)
            rows, tag = await self.session.execute(portal, None)
            self._write_notices()
            if portal.shape and not isinstance(command, Copy):
                self._write_shape(portal.shape, portal.binary())
            await self._write_answer(portal, rows, tag)
            await self._keep_pace()

    async def _parse(self, fields: Fields) -> None:
        name, text, declared = fields.text(), fields.text(), fields.numbers("I")
        fields.end()
        if not name:
            self.session.registry.statements.pop("", None)
        command, *others = await self.session.parse(text)
        if others:
            raise Refusal(State.SYNTAX, "there is more than one statement", "Send one at a time.")
        self.session.check_allowed(command)
        oids = [0 if oid == types.UNKNOWN else oid for oid in declared]
        oids += [0] * (max(placeholders(command), default=0) - len(oids))
        statement = Statement(command, oids, len(text) + len(oids))
        await self.session.prepare(statement)
        self.session.registry.add_statement(name, statement)
        self._channel.write(messages.PARSE_COMPLETE)

    async def _bind(self, fields: Fields) -> None:
        name, source, formats = fields.text(), fields.text(), _formats(fields)
        given = [fields.value() for _ in range(fields.count())]
        wanted = _formats(fields)
        fields.end()
        statement = self.session.registry.statement(source)
        self.session.check_allowed(statement.command)
        count = len(statement.oids)
        if len(given) != count or len(formats) not in (0, 1, count):
            message = f"{len(given)} values in {len(formats)} formats, for {count} parameters"
            raise Refusal(State.PROTOCOL_VIOLATION, message)
        formats = formats if len(formats) == count else [any(formats)] * count
        values = []
        for place, parameter in enumerate(zip(given, statement.oids, formats, strict=True), 1):
            values.append(decode(*parameter, place))
            await self._share_turn()
        portal = Portal(statement.command, statement.oids, values, wanted, statement.shape)
        if values:
            self.session.share.check_room()
            portal.bound_weight = bound_weight(values)
        self.session.add_portal(name, portal)
        self._channel.write(messages.BIND_COMPLETE)

    async def _describe(self, fields: Fields) -> None:
        is_statement, name = _target(fields)
        if is_statement:
            statement = self.session.registry.statement(name)
            shape = await self.session.describe_statement(statement)
            self._channel.write(messages.parameter_description(statement.oids))
            self._write_shape(shape, [False] * len(shape.columns if shape else ()))
        else:
            portal = self.session.registry.portal(name)
            shape = (
                None if isinstance(portal.command, Copy) else await self.session.describe(portal)
            )
            self._write_shape(shape, portal.binary())

    async def _execute(self, fields: Fields) -> None:
        name, most = fields.text(), fields.number("i")
        fields.end()
        portal = self.session.active = self.session.registry.portal(name)
        is_limited = most > 0 and not isinstance(portal.command, Copy)
        rows, tag = await self.session.execute(portal, most if is_limited else None)
        self._write_notices()
        await self._write_answer(portal, rows, tag)

    async def _close(self, fields: Fields) -> None:
        is_statement, name = _target(fields)
        registry = self.session.registry
        (registry.statements if is_statement else registry.portals).pop(name, None)
        self._channel.write(messages.CLOSE_COMPLETE)

    async def _flush(self, fields: Fields) -> None:
        fields.end()
        await self._send()

    async def _sync(self, fields: Fields) -> None:
        fields.end()

    def _write_notices(self) -> None:
        for notice in self.session.notices:
            self._channel.write(messages.notice(notice))
        self.session.notices.clear()

    def _write_shape(self, shape: Shape | None, binary: list[bool]) -> None:
        described = messages.row_description(shape.columns, binary) if shape else messages.NO_DATA
        self._channel.write(described)

    async def _write_answer(self, portal: Portal, rows: list[Row], tag: str | None) -> None:
        for message in _messages(portal, rows):
            self._channel.write(message)
            await self._keep_pace()
        rows.clear()
        self.session.active = None
        if not portal.rows:
            portal.weight = 0
        if tag is None:
            self._channel.write(messages.PORTAL_SUSPENDED)
        else:
            self._channel.write(messages.complete(tag) if tag else messages.EMPTY_QUERY)


def _messages(portal: Portal, rows: list[Row]) -> Iterator[bytes]:
    columns = portal.shape.columns if portal.shape else []
    if isinstance(portal.command, Copy):
        yield from copy_out(portal.command.layout, columns, rows)
        return
    encoders = list(map(types.encoder, (column.oid for column in columns), portal.binary()))
    for row in rows:
        cells = zip(encoders, row, strict=True)
        yield messages.data_row(None if v is None else e(v) for e, v in cells)


def _formats(fields: Fields) -> list[bool]:
    codes = fields.numbers("h")
    if not set(codes) <= {0, 1}:
        raise violation("a format is neither text nor binary")
    return list(map(bool, codes))


def _target(fields: Fields) -> tuple[bool, str]:
    """Whether a statement is meant, or else a portal, and its name."""
    if (kind := fields.take(1)) not in (b"S", b"P"):
        raise violation("a message names neither a statement nor a portal")
    name = fields.text()
    fields.end()
    return kind == b"S", name
