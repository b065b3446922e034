"""A real PostgreSQL server of the tests' own, on the loopback interface."""

import itertools
import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import duckdb
import pytest

from dp4sql.engines.emit.scalars import identifier
from dp4sql.limits import MAX_DECIMAL_DIGITS

_TYPES = {"integer": "bigint", "float": "double precision"}
_SETTINGS = {
    "listen_addresses": "127.0.0.1",
    "unix_socket_directories": "",
    "fsync": "off",
    "synchronous_commit": "off",
    "full_page_writes": "off",
    "autovacuum": "off",
    "max_wal_size": "128MB",
}
# Text must sort by code point whatever the server's own collation is.
_LOCALES = (["--locale-provider=icu", "--icu-locale=en-US"], [])


class Backend:
    def __init__(self, port: int):
        self._server = f"postgresql://postgres@127.0.0.1:{port}"
        self.url = f"{self._server}/postgres"
        self._names = (f"test{number}" for number in itertools.count())

    def new_database(self) -> str:
        name = next(self._names)
        self.execute(self.url, f"CREATE DATABASE {name}")
        return f"{self._server}/{name}"

    def execute(self, url: str, script: str) -> list[tuple]:
        """Runs a script, and returns the rows of its first statement."""
        with _connect(url) as connection:
            cursor = connection.execute(script)
            return cursor.fetchall() if cursor.description else []

    def store(self, schema, rows_by_table) -> dict:
        """In a new schema, alone on the search path: a whole database takes 8 MB each time."""
        place = next(self._names)
        url = f"{self.url}?options=-csearch_path%3D{place}"
        with _connect(url) as connection:
            connection.execute(f"CREATE SCHEMA {place}")
            for name, table in schema.items():
                _load(connection, table, rows_by_table.get(name, ()))
        return {"database": url}

    def store_by_code_point(self, schema, rows_by_table) -> str:
        """The URL of a new database with the C collation."""
        name = next(self._names)
        locale = "TEMPLATE template0 LOCALE_PROVIDER libc LOCALE 'C'"
        self.execute(self.url, f"CREATE DATABASE {name} {locale}")
        with _connect(url := f"{self._server}/{name}") as connection:
            for table in schema.values():
                _load(connection, table, rows_by_table.get(table.name, ()))
        return url

    def store_parquet(self, schema, folder: Path) -> dict:
        url = self.new_database()
        with _connect(url) as connection, duckdb.connect() as reader:
            for name, table in schema.items():
                file = reader.read_parquet(str(folder / f"{name}.parquet"))
                _load(connection, table, file.select(*table.columns).fetchall())
                for key in {table.primary_key, *(k.columns for k in table.foreign_keys)} - {()}:
                    columns = ", ".join(map(identifier, key))
                    connection.execute(f"CREATE INDEX ON {identifier(name)} ({columns})")
        return {"database": url}


def _connect(url: str):
    import psycopg

    return psycopg.connect(url, autocommit=True)


def _load(connection, table, rows) -> None:
    name = identifier(table.name)
    columns = ", ".join(f"{identifier(c.name)} {_type(c)}" for c in table.columns.values())
    connection.execute(f"CREATE TABLE {name} ({columns})")
    with connection.cursor().copy(f"COPY {name} FROM STDIN") as copy:
        for row in rows:
            copy.write_row(row)
    connection.execute(f"ANALYZE {name}")


def _type(column) -> str:
    if column.kind == "decimal":
        return f"numeric({MAX_DECIMAL_DIGITS}, {column.scale})"
    return _TYPES.get(column.kind, column.kind)


def _binaries() -> Path:
    packaged = Path("/usr/lib/postgresql").glob("*/bin/initdb")
    newest = max(packaged, key=lambda path: float(path.parts[-3]), default=None)
    initdb = shutil.which("initdb") or newest
    if not initdb or not find_spec("psycopg"):
        missing = "psycopg (the `postgres` extra)" if initdb else "a PostgreSQL server (initdb)"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{missing} is not installed")
    return Path(initdb).resolve().parent


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def start(folder: Path, primary: Backend | None = None):
    """With a `primary`, it is a standby of that.

    The server's files are not in `folder`, whose parents an unprivileged user cannot enter.
    """
    binaries, user = _binaries(), {}
    with tempfile.TemporaryDirectory(prefix="dp4sql-postgres-") as home:
        if os.name == "posix" and os.geteuid() == 0:
            import pwd

            nobody = pwd.getpwnam("nobody")
            os.chown(home, nobody.pw_uid, nobody.pw_gid)
            user = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
        data, log, port = Path(home, "data"), folder / "postgres.log", _free_port()

        def run(program: str, *args: str) -> bool:
            with log.open("a") as output:
                command = [binaries / program, "-D", data, *args]
                done = subprocess.run(command, cwd=home, stdout=output, stderr=output, **user)
            return done.returncode == 0

        common = ["-U", "postgres", "-A", "trust", "-E", "UTF8", "--locale=C", "--no-sync"]
        if primary:
            copy = ["-d", primary.url, "--write-recovery-conf", "--checkpoint=fast", "--no-sync"]
            assert run("pg_basebackup", *copy), log.read_text()
        else:
            assert any(run("initdb", *common, *locale) for locale in _LOCALES), log.read_text()
        with (data / "postgresql.conf").open("a") as file:
            file.writelines(f"{k} = '{v}'\n" for k, v in {**_SETTINGS, "port": port}.items())
        try:
            assert run("pg_ctl", "start", "--wait"), log.read_text()
            yield Backend(port)
        finally:
            run("pg_ctl", "stop", "--wait", "--mode=immediate")
