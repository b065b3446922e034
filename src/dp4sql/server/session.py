"""What each statement does to one analyst's session. It knows nothing of bytes."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from typing import TypeVar

from dp4sql.access.analysts import Login
from dp4sql.engines.cancellation import Cancellation
from dp4sql.engines.snapshot import Source
from dp4sql.server.answers.pacing import Pacer
from dp4sql.server.answers.service import Asker, Connection, Service, ready_to_answer
from dp4sql.server.answers.shapes import outdated
from dp4sql.server.answers.workers import Workers
from dp4sql.server.refusals import Refusal, State, refusal_for
from dp4sql.server.state.portals import Portal, Registry, Row, Shape, Statement
from dp4sql.server.state.settings import Settings, proper_name
from dp4sql.server.state.share import Share, weight
from dp4sql.server.state.transaction import FAILED, IDLE, Transaction
from dp4sql.server.state.views import Views
from dp4sql.server.statements import commands, grammar
from dp4sql.server.statements.commands import (
    Command,
    Copy,
    CreateView,
    Declare,
    Drop,
    DropViews,
    Fetch,
    Query,
    Recall,
    Show,
    Transact,
    query_in,
)
from dp4sql.server.wire import types
from dp4sql.server.wire.messages import Notice

_T = TypeVar("_T")
_ENDING = ("COMMIT", "ROLLBACK")
_COUNTED = ("SELECT", "FETCH", "COPY")
_MOST_INFERRED = 16
_LONGEST_INLINE = 5_000
"""Characters. Parsing more on the event loop would keep other connections waiting."""


class Session:
    def __init__(
        self,
        login: Login,
        settings: Settings,
        service: Service,
        workers: Workers,
        seconds: float,
        share: Share,
        pacer: Pacer | None,
        pid: int,
    ) -> None:
        self._login, self._service, self._workers = login, service, workers
        self._most_seconds, self.share = seconds, share
        self._pacer, self._has_turn, self._pid = pacer, False, pid
        self.active: Portal | None = None
        """Its rows are being made or sent. It need not be in the registry."""
        self._cancellation = Cancellation()
        self._inferred: dict[object, list[int]] = {}
        self.registry = Registry()
        self.transaction = Transaction(settings, self.registry.undo)
        self.notices: list[Notice] = []

    def cancel(self, reason: str) -> None:
        self._workers.cancel(self._cancellation, reason)

    def forget_cancel(self) -> None:
        """A request that found nothing running must not hit what comes later."""
        if self._cancellation.reason:
            self._cancellation = Cancellation()

    def held(self) -> int:
        """The values that it holds for its client. Any thread may ask."""
        portals = {self.active, *self.registry.portals.copy().values()}
        described = [*portals, *self.registry.statements.copy().values()]
        columns = sum(len(shape.columns) for each in described if each and (shape := each.shape))
        columns += sum(view.weight for view in self.transaction.kept_views())
        return columns + sum(portal.weight + portal.bound_weight for portal in portals if portal)

    async def parse(self, text: str) -> list[Command]:
        if len(text) <= _LONGEST_INLINE:
            found = grammar.parse(text)
        else:
            found = await self._work(None, lambda _: grammar.parse(text))
        return found or [commands.Ignore("")]

    def sync(self) -> None:
        self.transaction.sync()
        if self.transaction.status == IDLE:
            self.registry.end_transaction()

    def check_allowed(self, command: Command) -> None:
        mends = isinstance(command, Transact) and command.verb in (*_ENDING, "ROLLBACK TO")
        if self.transaction.status == FAILED and not mends and command != commands.Ignore(""):
            message = "an earlier statement of this transaction failed"
            raise Refusal(State.FAILED_TRANSACTION, message, "Send ROLLBACK. It refunds nothing.")

    async def check_syntax(self, found: Sequence[Command]) -> None:
        """So that a slip in the last of several statements is found before the first is charged."""
        if any(map(query_in, found)):
            await self._work(None, lambda asker: asker.check_syntax(found))

    async def prepare(self, statement: Statement) -> None:
        """Gives each parameter a type, and refuses what no values would mend."""
        query, oids = await self._expanded(statement.command), statement.oids
        if isinstance(query, Query):
            language = self.transaction.settings.options.language
            # Drivers parse the same text anew for each set of values.
            if (key := (query, language, *oids)) not in self._inferred:
                if len(self._inferred) >= _MOST_INFERRED:
                    self._inferred.clear()
                self._inferred[key] = await self._work(
                    query, lambda asker: asker.parameter_types(query, statement.oids)
                )
            oids = self._inferred[key]
        fallback = types.INT8 if isinstance(query, Recall) else types.TEXT
        statement.oids = [oid or fallback for oid in oids]

    def add_portal(self, name: str, portal: Portal) -> None:
        portal.step = self.transaction.step
        self.registry.add_portal(name, portal)

    async def describe_statement(self, statement: Statement) -> Shape | None:
        command = statement.command
        if isinstance(command, Copy):
            return None
        if not isinstance(command, Query | Recall):
            return await self.describe(Portal(command))
        self.check_allowed(command)
        self.share.check_room()
        query = await self._expanded(command)
        assert query
        statement.shape = await self._shape(query, statement.oids, None)
        return statement.shape

    async def describe(self, portal: Portal) -> Shape | None:
        """None if it gives no rows. Nothing is charged."""
        if portal.query or (portal.shape and not query_in(portal.command)):
            return portal.shape
        match portal.command:
            case Query() | Recall() | Copy():
                await self._describe_query(portal)
            case Show(name):
                names = [proper_name(name)] if name else ["name", "setting"]
                portal.shape = Shape([types.Column(name, types.TEXT) for name in names])
            case commands.Set("SELECT"):
                portal.shape = Shape([types.Column("set_config", types.TEXT)])
            case Fetch("FETCH", name):
                portal.shape = self._cursor(name).shape
        return portal.shape

    async def _describe_query(self, portal: Portal) -> None:
        query, promised = await self._expanded(portal.command), portal.shape
        assert query
        if not promised or promised.text_hash != hash(query):
            portal.shape = await self._shape(query, portal.oids, portal.values)
            if promised and promised.columns != portal.shape.columns:
                portal.shape = promised
                raise outdated("A view has changed")
        portal.query = query

    async def _shape(
        self, query: Query | Recall, oids: Sequence[int], values: Sequence[object] | None
    ) -> Shape:
        shape = await self._work(query, lambda asker: asker.describe(query, oids, values))
        return shape._replace(text_hash=hash(query))

    async def _expanded(self, command: Command) -> Query | Recall | None:
        query, views = query_in(command), self.transaction.views
        if not (isinstance(query, Query) and views.by_name):
            return query
        return await self._work(query, lambda asker: views.expanded(query, asker.tables_in(query)))

    async def execute(self, portal: Portal, most: int | None) -> tuple[list[Row], str | None]:
        """The next rows, and the tag of the reply unless more rows are left."""
        self.check_allowed(portal.command)
        if portal.tag is None:
            try:
                async with self._turn():
                    await self.describe(portal)
                    portal.binary()  # Refuses a wrong number of formats before the charge.
                    portal.tag = await self._run(portal)
            except Refusal:
                self.registry.drop(portal)  # Or else a second Execute could charge again.
                raise
        rows = portal.take(most)
        if portal.rows or len(rows) == most:
            return rows, None
        return rows, f"{portal.tag} {len(rows)}" if portal.tag in _COUNTED else portal.tag

    async def _run(self, portal: Portal) -> str:
        match command := portal.command:
            case Query() | Recall():
                return await self._answer(portal)
            case Copy(layout=layout):
                assert portal.shape
                if set(layout.forced or ()) - {column.name for column in portal.shape.columns}:
                    raise Refusal(State.NO_COLUMN, "FORCE_QUOTE names a column that is not copied")
                await self._answer(portal)
                return "COPY"
            case CreateView():
                self.share.check_room()
                query = await self._expanded(command)
                assert isinstance(query, Query)
                self.transaction.views = await self._work(
                    query, lambda asker: asker.with_view(command, query)
                )
                return "CREATE VIEW"
            case DropViews():
                self.transaction.views = self.transaction.views.minus(command)
                return "DROP VIEW"
            case Transact():
                return self._transact(command)
            case commands.Set():
                if command.is_local and self.transaction.status == IDLE and not portal.shape:
                    self._warn(State.NO_TRANSACTION, "SET LOCAL lasts only within a transaction")
                self.transaction.set(command)
                if portal.shape and command.name:
                    portal.rows.append(
                        [self.transaction.settings.values[proper_name(command.name)]]
                    )
            case Show(name):
                values = self.transaction.settings.values
                portal.rows.extend(
                    [[values[proper_name(name)]]] if name else sorted(values.items())
                )
                return "SHOW"
            case Declare():
                await self._declare(command, portal)
                return "DECLARE CURSOR"
            case Fetch():
                return await self._fetch(command, portal)
            case Drop():
                self._drop(command)
        return command.tag

    async def _answer(self, portal: Portal) -> str:
        command = portal.query
        assert command

        def answer(asker: Asker) -> tuple[Sequence[Row], list[str]]:
            # In the worker, or queries that queued together would all find room.
            self.share.check_room()
            rows, notes = asker.answer(command, portal)
            portal.weight = weight(rows)
            return rows, notes

        def answer_unseen(asker: Asker) -> tuple[Sequence[Row], list[str], int]:
            # The weight waits too: on another connection, `check_room` would show when it came.
            self.share.check_room()
            ready_to_answer()
            rows, notes = asker.answer(command, portal)
            return rows, notes, weight(rows)

        def reads_private(asker: Asker) -> bool:
            return asker.reads_private(command, portal.values)

        if self._pacer is not None and bool(await self._work(command, reads_private)):
            rows, notes, portal.weight = await self._pacer.hold(self._job(command, answer_unseen))
        else:
            rows, notes = await self._work(command, answer)
        portal.rows.extend(rows)
        if self.transaction.settings.shows_notices:
            self.notices += map(Notice, notes)
        return "EXPLAIN" if isinstance(command, Query) and command.explain else "SELECT"

    def _transact(self, command: Transact) -> str:
        is_open = self.transaction.status != IDLE
        tag = self.transaction.run(command)
        if command.verb in _ENDING:
            self.registry.end_transaction()
            if not is_open:
                self._warn(State.NO_TRANSACTION, "no transaction is open")
        elif is_open and not command.savepoint:
            self._warn(State.IN_TRANSACTION, "a transaction is open already")
        return tag

    async def _declare(self, command: Declare, given: Portal) -> None:
        if self.transaction.status == IDLE and not command.is_held:
            hint = "Send BEGIN first, or declare it WITH HOLD."
            raise Refusal(State.NO_TRANSACTION, "a cursor needs a transaction", hint)
        cursor = Portal(command.query, given.oids, given.values, is_held=command.is_held)
        cursor.bound_weight = given.bound_weight
        await self.describe(cursor)
        self.add_portal(command.name, cursor)

    async def _fetch(self, command: Fetch, portal: Portal) -> str:
        cursor = self._cursor(command.name)
        if portal.shape and portal.shape != cursor.shape:
            raise Refusal(State.NO_PORTAL, f'cursor "{command.name}" was replaced')
        try:
            rows, _ = await self.execute(cursor, command.most)
        except Refusal as refusal:
            refusal.position = 0  # It is a place in DECLARE.
            raise
        portal.weight = cursor.weight
        if not cursor.rows:
            cursor.weight = 0
        if command.tag == "MOVE":
            return f"MOVE {len(rows)}"
        portal.rows.extend(rows)
        return "FETCH"

    def _cursor(self, name: str) -> Portal:
        cursor = self.registry.portal(name)
        if not (isinstance(cursor.command, Query | Recall) and cursor.shape):
            raise Refusal(State.NO_PORTAL, f'"{name}" is not a cursor', "Make one with DECLARE.")
        return cursor

    def _drop(self, command: Drop) -> None:
        registry, name = self.registry, command.name or ""
        if command.tag == "DEALLOCATE":
            registry.statement(name)
            del registry.statements[name]
        elif command.tag == "CLOSE CURSOR":
            registry.drop(registry.portal(name))
        elif command.tag == "DEALLOCATE ALL":
            registry.statements.clear()
        elif command.tag == "CLOSE CURSOR ALL":
            registry.portals.clear()
        elif command.tag == "DISCARD TEMP":
            self.transaction.views = Views()
        elif self.transaction.status != IDLE:
            raise Refusal(State.IN_TRANSACTION, "DISCARD ALL cannot run within a transaction")
        else:
            registry.statements.clear()
            registry.portals.clear()
            self.transaction.views = Views()
            self.transaction.set(commands.Set("RESET", None, None))

    def _warn(self, state: State, message: str) -> None:
        self.notices.append(Notice(message, state))

    @asynccontextmanager
    async def _turn(self) -> AsyncIterator[None]:
        """The steps of one statement share its turn."""
        if self._pacer is None or self._has_turn:
            yield
            return
        async with self._pacer.turn():
            self._has_turn = True
            try:
                yield
            finally:
                self._has_turn = False

    def _job(
        self, command: Query | Recall | None, work: Callable[[Asker], _T]
    ) -> Callable[[Source], _T]:
        connection = Connection(self.transaction.settings, self.transaction.views, self._pid)

        def job(source: Source) -> _T:
            try:
                return work(self._service.asker(self._login, connection, source))
            except Exception as error:
                place = (command.offset, command.added) if isinstance(command, Query) else ()
                raise refusal_for(error, *place) from None

        return job

    async def _work(self, command: Query | Recall | None, work: Callable[[Asker], _T]) -> _T:
        asked = self.transaction.settings.timeout_seconds
        seconds = min(self._most_seconds, asked or self._most_seconds)
        reason = f"it passed the time limit of {seconds:g} s"
        job = self._job(command, work)
        async with self._turn():
            timer = asyncio.get_running_loop().call_later(seconds, self.cancel, reason)
            try:
                return await self._workers.run(self._login.analyst.name, job, self._cancellation)
            finally:
                timer.cancel()
