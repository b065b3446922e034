"""One client's socket, with bounded buffers in both directions."""

import asyncio
import ssl
import struct
from collections.abc import Callable
from typing import cast

from dp4sql.server.network.throttle import origin
from dp4sql.server.refusals import violation

_BUFFER = 2**16
_LINGER_SECONDS = 2


class Disconnected(Exception):
    """The client is gone."""


class Channel(asyncio.Protocol):
    """Not a `StreamReader`, which hides whether bytes arrived ahead of a TLS handshake."""

    def __init__(self, on_connect: Callable[["Channel"], None]) -> None:
        self._on_connect = on_connect
        self._loop = asyncio.get_running_loop()
        self._received, self._unsent = bytearray(), bytearray()
        self._wanted = 0
        self._is_backed_up = False
        self._changed = asyncio.Event()
        self.address = self.origin = ""
        self.is_encrypted = self.is_lost = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self.address = (transport.get_extra_info("peername") or [""])[0]
        self.origin = origin(self.address)
        self._on_connect(self)

    def data_received(self, data: bytes) -> None:
        self._received += data
        if len(self._received) > max(self._wanted, _BUFFER):
            self._transport.pause_reading()
        self._changed.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self.is_lost = True
        self._changed.set()

    def pause_writing(self) -> None:
        self._is_backed_up = True

    def resume_writing(self) -> None:
        self._is_backed_up = False
        self._changed.set()

    @property
    def has_message(self) -> bool:
        """Whether `read_message` would return without waiting."""
        return len(self._received) > max(4, int.from_bytes(self._received[1:5]))

    @property
    def is_full(self) -> bool:
        return len(self._unsent) >= _BUFFER

    async def read_startup(self, most: int) -> bytes:
        """The first message has no type byte."""
        return await self._read_body(await self._read(4), most)

    async def read_message(self, most: int) -> tuple[bytes, bytes]:
        header = await self._read(5)
        return header[:1], await self._read_body(header[1:], most)

    def write(self, message: bytes) -> None:
        self._unsent += message

    async def flush(self, seconds: float | None = None) -> None:
        """Waits while the client is not reading, and raises `TimeoutError` after `seconds`."""
        self._send()
        if self._is_backed_up:
            async with asyncio.timeout(seconds):
                while self._is_backed_up:
                    await self._wait()
        if self.is_lost:
            raise Disconnected

    async def start_tls(self, context: ssl.SSLContext) -> None:
        # Whoever is in the middle could have added these, to be taken later for encrypted ones.
        if self._received:
            raise violation("unencrypted data followed the request for TLS")
        self._transport.write(b"S")
        secured = None
        try:
            secured = await self._loop.start_tls(self._transport, self, context, server_side=True)
        finally:
            # A failed handshake closes the socket without telling this protocol.
            self.is_lost |= secured is None
        if secured is None:
            raise Disconnected
        self._transport, self.is_encrypted = secured, True

    async def close(self) -> None:
        """Gives the client a moment to take what is left."""
        self._send()
        self._transport.close()
        try:
            async with asyncio.timeout(_LINGER_SECONDS):
                while not self.is_lost:
                    await self._wait()
        except TimeoutError:
            self._transport.abort()

    def abort(self) -> None:
        self._transport.abort()

    def _send(self) -> None:
        if self._unsent and not self._transport.is_closing():
            self._transport.write(bytes(self._unsent))
        self._unsent.clear()

    async def _read_body(self, length: bytes, most: int) -> bytes:
        (size,) = struct.unpack("!I", length)
        if not 4 <= size <= most:
            raise violation(f"a message claims {size:,} bytes; it may have 4 to {most:,}")
        return await self._read(size - 4)

    async def _read(self, size: int) -> bytes:
        self._wanted = size
        while len(self._received) < size:
            if not self.is_lost:
                self._transport.resume_reading()
            await self._wait()
        data = bytes(self._received[:size])
        del self._received[:size]
        self._wanted = 0
        return data

    async def _wait(self) -> None:
        if self.is_lost:
            raise Disconnected
        self._changed.clear()
        await self._changed.wait()
