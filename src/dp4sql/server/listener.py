"""Accepts connections, keeps them within the limits, and drains them at the end."""

import asyncio
import secrets
from collections import Counter, defaultdict
from contextlib import suppress

from dp4sql.config.loader import Config
from dp4sql.engines.cancellation import Cancellation
from dp4sql.errors import ConfigError
from dp4sql.ledger.ledger import Analyst
from dp4sql.server.answers.pacing import Pacer
from dp4sql.server.answers.service import Service
from dp4sql.server.answers.workers import Workers
from dp4sql.server.conversation import Conversation
from dp4sql.server.limits import Limits
from dp4sql.server.login import Admitted, CancelRequest, Gate
from dp4sql.server.network.channel import Channel, Disconnected
from dp4sql.server.network.tls import Tls, addresses
from dp4sql.server.refusals import Fatal, Refusal, State, refusal_for, shutting_down
from dp4sql.server.session import Session
from dp4sql.server.state.share import Share
from dp4sql.server.wire import messages

_LAST_SECONDS = 3
"""For cancelled queries to stop, when the time to drain is up."""
_SHUTTING_DOWN = "the server is shutting down"


class Server:
    """Lives in one event loop. `start` it, and in the end `stop` it."""

    def __init__(self, config: Config, limits: Limits, tls: Tls | None = None) -> None:
        self._config, self._limits, self._tls = config, limits, tls
        self._tasks: dict[Channel, asyncio.Task[None]] = {}
        self._strangers: list[Channel] = []
        """Not logged in, oldest first."""
        self._conversations: dict[bytes, Conversation] = {}
        """By their cancel keys."""
        self._shares: defaultdict[str, Share] = defaultdict(Share)
        self._pacers: dict[str, Pacer] = {}
        self._warming = Cancellation()
        self._is_draining = False

    async def start(self, host: str, port: int) -> list[tuple[str, int]]:
        """Returns where it listens. Port 0 is any free one."""
        hosts = addresses(host, self._tls is not None)
        self._service = Service(self._config, is_paced=bool(self._limits.reply_seconds))
        self._gate = Gate(
            self._service.analysts, self._tls, self._config.model.defaults.wire_dialect
        )
        self._workers = Workers(self._service.open_source, self._limits)
        if self._limits.reply_seconds:
            await self._warm_up()
        try:
            self._sockets = await asyncio.get_running_loop().create_server(
                lambda: Channel(self._accept), hosts, port
            )
        except OSError as error:
            self._close()
            reason = (error.strerror or str(error)).rpartition(": ")[2]
            raise ConfigError(
                f"cannot listen on {host}, port {port}: {reason}\n"
                "  Choose another --host or --port."
            ) from None
        return [socket.getsockname()[:2] for socket in self._sockets.sockets]

    async def stop(self) -> None:
        """Queries that are running get time to finish and to be sent."""
        self._is_draining = True
        self._sockets.close()
        self._workers.drain()
        for channel in self._strangers:
            self._tasks[channel].cancel()
        for conversation in self._conversations.values():
            conversation.drain()
        await self._wait(self._limits.drain_seconds)
        self.cancel_queries()
        await self._wait(_LAST_SECONDS)
        for task in self._tasks.values():
            task.cancel()
        await self._wait(_LAST_SECONDS)
        if settling := [pacer.settling for pacer in self._pacers.values() if pacer.settling]:
            await asyncio.wait(settling, timeout=_LAST_SECONDS)
        self._close()

    def cancel_queries(self) -> None:
        self._workers.cancel(self._warming, _SHUTTING_DOWN)
        for conversation in self._conversations.values():
            conversation.session.cancel(_SHUTTING_DOWN)
        for pacer in self._pacers.values():
            pacer.stop(_SHUTTING_DOWN)

    async def _warm_up(self) -> None:
        timer = asyncio.get_running_loop().call_later(
            self._limits.query_seconds, self._workers.cancel, self._warming, "it took too long"
        )
        with suppress(Refusal):  # Queries will meet the same fault.
            await self._workers.run("", self._service.warm_up, self._warming)
        timer.cancel()

    def _pacer(self, analyst: Analyst) -> Pacer | None:
        if self._limits.reply_seconds and analyst.key not in self._pacers:
            pacer = Pacer(analyst, self._limits, self._workers, self._service.ledger)
            self._pacers[analyst.key] = pacer
        return self._pacers.get(analyst.key)

    async def _wait(self, seconds: float) -> None:
        if self._tasks:
            await asyncio.wait(self._tasks.values(), timeout=seconds)

    def _close(self) -> None:
        self._workers.close()
        self._service.close()

    def _accept(self, channel: Channel) -> None:
        if self._is_draining:
            channel.abort()
            return
        if len(self._strangers) >= self._limits.connections:
            # Refusing the newcomer would let silent sockets keep everyone out.
            crowd = Counter(stranger.origin for stranger in self._strangers)
            evicted = max(self._strangers, key=lambda stranger: crowd[stranger.origin])
            self._strangers.remove(evicted)
            self._tasks[evicted].cancel()
        self._strangers.append(channel)
        self._tasks[channel] = asyncio.create_task(self._serve(channel))
        self._tasks[channel].add_done_callback(lambda _: self._forget(channel))

    def _forget(self, channel: Channel) -> None:
        with suppress(ValueError):
            self._strangers.remove(channel)
        del self._tasks[channel]
        channel.abort()

    async def _serve(self, channel: Channel) -> None:
        try:
            async with asyncio.timeout(self._limits.login_seconds):
                visitor = await self._gate.admit(channel)
            if not isinstance(visitor, CancelRequest):
                await self._converse(channel, visitor)
            elif target := self._conversations.get(visitor.key):
                target.session.cancel("the client cancelled it")
        except (Disconnected, OSError):
            pass  # Among them a failed handshake, and the end of the time to log in.
        except Exception as error:
            refusal = refusal_for(error)
            channel.write(messages.error(Fatal(refusal.state, refusal.message, refusal.hint)))
        await channel.close()

    async def _converse(self, channel: Channel, admitted: Admitted) -> None:
        limits, share = self._limits, self._shares[admitted.login.analyst.name]
        if self._is_draining:
            raise shutting_down()
        is_full = len(self._conversations) >= limits.connections
        if is_full or len(share.holders) >= limits.connections_each:
            raise Fatal(
                State.TOO_MANY_CONNECTIONS,
                "too many connections",
                f"The limits are {limits.connections_each} for an analyst, "
                f"and {limits.connections} in all. Close one.",
            )
        pacer = self._pacer(admitted.login.analyst)
        # Clients show the first half as a process ID, and expect it to be positive.
        key = secrets.randbits(63).to_bytes(8)
        pid = int.from_bytes(key[:4])
        session = Session(
            *admitted, self._service, self._workers, limits.query_seconds, share, pacer, pid
        )
        conversation = Conversation(channel, session, limits.idle_seconds)
        channel.write(messages.cancel_key(key))
        self._strangers.remove(channel)
        self._conversations[key] = conversation
        share.holders.append(session)
        try:
            await conversation.run()
        finally:
            share.holders.remove(session)
            del self._conversations[key]
