"""From a new socket to a known analyst: TLS, the startup message and SCRAM-SHA-256."""

import asyncio
import re
from typing import NamedTuple

from scramp import ScramException, ScramMechanism

from dp4sql.access.analysts import Analysts, Login
from dp4sql.engines.snapshot import CURATOR_LOG
from dp4sql.server.catalog.relations import DATABASE
from dp4sql.server.limits import MAX_LOGIN_MESSAGE
from dp4sql.server.network.channel import Channel
from dp4sql.server.network.throttle import Throttle
from dp4sql.server.network.tls import Tls
from dp4sql.server.refusals import Fatal, State, violation
from dp4sql.server.state.settings import Settings
from dp4sql.server.wire import messages
from dp4sql.server.wire.messages import Fields

_CANCEL, _TLS, _GSS = 80877102, 80877103, 80877104
_OK, _SASL, _SASL_CONTINUE, _SASL_FINAL = 0, 10, 11, 12
_PLAIN, _BOUND = "SCRAM-SHA-256", "SCRAM-SHA-256-PLUS"
_LONGEST_USER = 63
_CLIENT_FIRST = re.compile(r"([^,]*,[^,]*,)(n=[^,]*(,.*))", re.DOTALL)


class CancelRequest(NamedTuple):
    key: bytes


class Admitted(NamedTuple):
    login: Login
    settings: Settings


class Gate:
    def __init__(self, analysts: Analysts, tls: Tls | None, dialect: str) -> None:
        self._dialect = dialect
        self._analysts, self._tls, self._throttle = analysts, tls, Throttle()

    async def admit(self, channel: Channel) -> Admitted | CancelRequest:
        version, fields = await self._negotiate(channel)
        if version == _CANCEL:
            # Older clients send it unencrypted. It holds nothing but the key.
            key = fields.take(8)
            fields.end()
            return CancelRequest(key)
        if self._tls and not channel.is_encrypted:
            hint = "Connect with sslmode=verify-full."
            raise Fatal(State.NOT_AUTHORISED, "this server requires TLS", hint)
        given = _startup(version, fields, channel)
        user, database = given.pop("user", ""), given.pop("database", "")
        if not 0 < len(user) <= _LONGEST_USER:
            hint = f"Give one of 1 to {_LONGEST_USER} characters."
            raise Fatal(State.NOT_AUTHORISED, "the user name is missing or too long", hint)
        login = await self._authenticate(channel, user)
        if database not in (DATABASE, ""):
            hint = f"Connect to the database {DATABASE}."
            raise Fatal(State.NO_DATABASE, f'database "{database[:80]}" does not exist', hint)
        given = _switches(given.pop("options", "")) | given
        return Admitted(login, Settings.at_startup(login.analyst.name, given, self._dialect))

    async def _negotiate(self, channel: Channel) -> tuple[int, Fields]:
        open_requests = {_TLS, _GSS}
        while True:
            fields = Fields(await channel.read_startup(MAX_LOGIN_MESSAGE))
            if (code := fields.number("I")) not in open_requests:
                return code, fields
            fields.end()
            open_requests.remove(code)
            if code == _TLS and self._tls:
                await channel.start_tls(self._tls.context)
                open_requests.clear()
            else:
                channel.write(b"N")
                await channel.flush()

    async def _authenticate(self, channel: Channel, user: str) -> Login:
        # Both are looked up for every name, so that an unknown one takes no longer.
        login, mock = self._analysts.get(user), self._analysts.mock_verifier(user)
        verifier = login.verifier if login else mock
        secrets = verifier.salt, verifier.stored_key, verifier.server_key, verifier.iterations
        binding = self._tls.binding if self._tls else None
        offered = [_BOUND, _PLAIN] if binding else [_PLAIN]

        first = Fields(await _exchange(channel, _SASL, messages.texts(*offered, "")))
        mechanism, data = first.text(), first.value() or b""
        first.end()
        parts = _CLIENT_FIRST.fullmatch(data.decode(errors="replace"))
        if mechanism not in offered or not parts or (mechanism == _BOUND) != (data[:1] == b"p"):
            raise violation(f"the login does not follow {_PLAIN}")
        scram = ScramMechanism(mechanism).make_server(lambda _: secrets, binding)
        try:
            # libpq leaves the name empty, which scramp refuses. The proof covers what was sent.
            scram.set_client_first(f"{parts[1]}n=analyst{parts[3]}")
            scram.client_first_bare = parts[2]
        except ScramException:
            raise violation(f"the login does not follow {_PLAIN}") from None

        proof = await _exchange(channel, _SASL_CONTINUE, scram.get_server_first().encode())
        try:
            scram.set_client_final(proof.decode())
        except (ScramException, ValueError):
            login = None
        if not login:
            CURATOR_LOG.info("a failed login as %r from %s", user, channel.address)
        await asyncio.sleep(self._throttle.delay(channel.origin, user, has_failed=not login))
        if not login:
            raise Fatal(State.BAD_PASSWORD, f'password authentication failed for user "{user}"')
        channel.write(messages.authentication(_SASL_FINAL, scram.get_server_final().encode()))
        channel.write(messages.authentication(_OK))
        return login


async def _exchange(channel: Channel, step: int, data: bytes) -> bytes:
    channel.write(messages.authentication(step, data))
    await channel.flush()
    kind, body = await channel.read_message(MAX_LOGIN_MESSAGE)
    if kind != b"p":
        raise violation("a password message was expected")
    return body


def _startup(version: int, fields: Fields, channel: Channel) -> dict[str, str]:
    if version >> 16 != 3:
        raise Fatal(State.NOT_SUPPORTED, "only version 3 of PostgreSQL's protocol is spoken here")
    given = {name: fields.text() for name in iter(fields.text, "")}
    fields.end()
    extensions = [name for name in given if name.startswith("_pq_.")]
    if version & 0xFFFF or extensions:
        channel.write(messages.newest_version(extensions))
    return {name: value for name, value in given.items() if name not in extensions}


def _switches(options: str) -> dict[str, str]:
    """`-c name=value` and `--name=value`, in which a backslash keeps a space."""
    words = (re.sub(r"\\(.)", r"\1", word) for word in re.findall(r"(?:\\.|\S)+", options))
    found = {}
    for word in words:
        switch = word + next(words, "") if word == "-c" else word
        if not (setting := re.fullmatch(r"-[c-]([^=]+)=(.*)", switch)):
            hint = "Write each as -c name=value."
            raise Fatal(State.SYNTAX, f"cannot read {switch[:80]!r} in `options`", hint)
        found[setting[1].replace("-", "_")] = setting[2]
    return found
