"""One connection, whose messages never get out: they may quote data, a host or a password."""

import re
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import unquote

from dp4sql.engines.cancellation import interruptible, is_watched
from dp4sql.engines.isolation import supervisor
from dp4sql.engines.snapshot import CURATOR_LOG
from dp4sql.errors import EngineError

if TYPE_CHECKING:
    import psycopg

_OLDEST_SERVER = 14
_LONGEST_CONNECT = 10
_GRACE = 2
"""Seconds that the server has to report its own timeout."""
_SETTINGS = {
    "standard_conforming_strings": "on",
    "client_encoding": "UTF8",
    "TimeZone": "UTC",
    "DateStyle": "ISO, YMD",
    "IntervalStyle": "postgres",
    "extra_float_digits": "1",
    "array_nulls": "on",
    "bytea_output": "hex",
    # Compiling long guards takes longer than running them.
    "jit": "off",
}
# A server that has vanished is noticed in about a minute, even while a statement runs.
_KEEPALIVES = {"keepalives_idle": 30, "keepalives_interval": 10, "keepalives_count": 3}
_WORK_MEM_SHARES = 64
"""Sixteen queries at once, with four sorts or hash tables each."""
_OVERDUE = f"""
    SELECT pid FROM pg_catalog.pg_stat_activity
    WHERE state = 'active' AND usename = session_user AND datname = pg_catalog.current_database()
    AND EXTRACT(epoch FROM pg_catalog.clock_timestamp() - query_start)
        > substring(query FROM '^/[*] dp4sql, ([0-9]+) s [*]/')::numeric + {_GRACE / 2}"""
_LOG = "the curator's log has the details"


class Failure(NamedTuple):
    state: str
    """The SQLSTATE, or nothing if the server did not answer."""
    detail: str


class Answer(NamedTuple):
    rows: list[tuple[Any, ...]]
    columns: list["psycopg.Column"]


class Session:
    def __init__(self, url: str, timeout_seconds: int) -> None:
        try:
            import psycopg
        except ImportError:
            raise EngineError(
                "PostgreSQL needs the psycopg package\n  Install DP4SQL with its `postgres` extra."
            ) from None
        self._timeout, self._secrets = timeout_seconds, _secrets(url)
        self._errors = (psycopg.Error, ValueError, OSError)
        connection = None
        try:
            options: dict[str, Any] = {
                "connect_timeout": min(timeout_seconds, _LONGEST_CONNECT),
                "application_name": "dp4sql",
                **_KEEPALIVES,
                **psycopg.conninfo.conninfo_to_dict(url),
                "client_encoding": "UTF8",
            }
            connection = psycopg.connect(autocommit=True, prepare_threshold=None, **options)
        except self._errors as error:
            CURATOR_LOG.info("cannot connect to PostgreSQL: %s", self._scrubbed(error))
        # Raised outside the `except`, so that the driver's error is not chained to ours.
        if connection is None:
            raise EngineError(
                f"cannot connect to PostgreSQL; {_LOG}\n"
                "  Check that the server is up, and that `database:` is right."
            )
        self._connection = connection
        is_unicode = connection.info.parameter_status("server_encoding") == "UTF8"
        if connection.info.server_version < _OLDEST_SERVER * 10_000 or not is_unicode:
            self.close()
            raise EngineError(
                f"the database must be on PostgreSQL {_OLDEST_SERVER} or later, and in UTF8"
            )
        self._refuse_behind_stuck()
        self._limits = self._permitted_limits()

    @property
    def is_open(self) -> bool:
        return not self._connection.closed

    def begin(self) -> Failure | None:
        """The settings end with the transaction, so that a connection pooler is no obstacle."""
        milliseconds = min(self._timeout * 1000, 2**31 - 1)
        settings = {**_SETTINGS, **self._limits, "statement_timeout": milliseconds}
        script = "".join(f"; SET LOCAL {name} = '{value}'" for name, value in settings.items())
        outcome = self._send(f"BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY{script}")
        return outcome if isinstance(outcome, Failure) else None

    def end(self) -> None:
        if self.is_open and isinstance(self._send("ROLLBACK"), Failure):
            self.close()

    def attempt(self, sql: str) -> Answer | Failure:
        """A failure leaves the transaction as it was, with its snapshot and its locks."""
        with interruptible(lambda: self._connection.cancel_safe(timeout=_GRACE)):
            outcome = self._send(f"SAVEPOINT attempt; {sql}; RELEASE attempt")
        if isinstance(outcome, Failure) and self.is_open:
            self._send("ROLLBACK TO attempt; RELEASE attempt")
        return outcome

    def fetch(self, sql: str) -> Answer:
        if isinstance(outcome := self.attempt(sql), Failure):
            raise self.error(outcome)
        return outcome

    def error(self, failure: Failure) -> EngineError:
        CURATOR_LOG.info("engine failure: %s", failure.detail)
        if failure.state == "57014":
            return EngineError(
                f"PostgreSQL did not finish within {self._timeout} s, or the query was cancelled\n"
                "  Simplify the query, or have the curator raise `timeout:`."
            )
        if failure.state in ("53200", "53400"):
            return supervisor.Exhausted()
        if not self.is_open:
            return EngineError(f"the connection to PostgreSQL was lost; {_LOG}")
        return EngineError(f"the engine failed; {_LOG}")

    def close(self) -> None:
        self._connection.close()

    def _refuse_behind_stuck(self) -> None:
        """Inside one slow function a backend heeds no timeout, cancel or termination.

        A server instead holds back only the analyst who started it, and so never hangs up on one.
        """
        if not is_watched() and isinstance(found := self._send(_OVERDUE), Answer) and found.rows:
            self.close()
            CURATOR_LOG.info("PostgreSQL backends past their time limit: %s", found.rows)
            raise EngineError(
                "PostgreSQL is still running an earlier query that passed its time limit\n"
                "  No other is started until that one ends. Try again later."
            )

    def _permitted_limits(self) -> dict[str, int]:
        """Those that this role may set on this platform. None loosens the database's own."""
        wanted = {"client_connection_check_interval": 1000}
        if (owner := supervisor.current()) and (caps := owner.caps):
            wanted["work_mem"] = max(caps.memory // _WORK_MEM_SHARES // 1024, 64)
            wanted["temp_file_limit"] = caps.disk // 1024
        permitted = {}
        for name, value in wanted.items():
            outcome = self._send(
                f"SELECT pg_catalog.set_config(name, '{value}', true) FROM pg_catalog.pg_settings "
                f"WHERE name = '{name}' AND (setting::int > {value} OR setting = boot_val "
                "AND setting::int <= 0)"
            )
            if isinstance(outcome, Answer) and outcome.rows:
                permitted[name] = value
        return permitted

    def _send(self, script: str) -> Answer | Failure:
        """The answer is that of the last statement that has columns."""
        try:
            with nullcontext() if is_watched() else self._deadline():
                cursor = self._connection.execute(
                    f"/* dp4sql, {self._timeout} s */ {script}".encode()
                )
            answer = Answer([], [])
            while True:
                if columns := cursor.description:
                    answer = Answer(cursor.fetchall(), columns)
                if not cursor.nextset():
                    return answer
        except self._errors as error:
            return Failure(getattr(error, "sqlstate", None) or "", self._scrubbed(error))

    @contextmanager
    def _deadline(self) -> Iterator[None]:
        """A server that has stopped answering does not enforce its own timeout."""
        with socket.socket(fileno=socket.dup(self._connection.fileno())) as line:

            def hang_up() -> None:
                with suppress(OSError):
                    line.shutdown(socket.SHUT_RDWR)

            timer = threading.Timer(min(self._timeout + _GRACE, threading.TIMEOUT_MAX), hang_up)
            timer.daemon = True
            timer.start()
            try:
                yield
            finally:
                timer.cancel()

    def _scrubbed(self, error: Exception) -> str:
        text = str(error)
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text


def _secrets(url: str) -> list[str]:
    """A password that was not escaped is quoted back in pieces, as a host or a port."""
    found = re.findall(r"://[^:/]*:(.*)@", url, re.DOTALL) + re.findall(r"password=([^&]*)", url)
    pieces = {piece for text in found for piece in (text, *re.split(r"[@/:?&=,]", text)) if piece}
    return sorted(pieces | set(map(unquote, pieces)), key=len, reverse=True)
