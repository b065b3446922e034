import itertools
import json
import time
from contextlib import ExitStack, closing, suppress

import pytest

from dp4sql.config.loader import parse_model
from dp4sql.engines.postgres.session import Session
from dp4sql.engines.postgres.source import PostgresSource
from tests.backends.postgres import start
from tests.engines.support import policy


class Database:
    """One database serves many tests: each has a schema of its own, first on its search path."""

    def __init__(self, backend, url: str, name: str, held: ExitStack):
        self._backend, self._held, self.name = backend, held, name
        self.url = f"{url}?options=-csearch_path%3D{name}"
        self.execute(f"CREATE SCHEMA {name}")

    def execute(self, script: str, url: str | None = None):
        return self._backend.execute(url or self.url, script)

    def source(
        self, tables: dict, timeout: int = 60, url: str | None = None, cache=None, version=1
    ):
        labels = {"nobody": "delete", **dict.fromkeys(tables, "public")}
        tables = {**tables, "nobody": {"primary_key": "id", "columns": {"id": "integer"}}}
        document = {
            "version": version,
            "tables": tables,
            "policies": {"p": policy("nobody", labels)},
        }
        self.model = parse_model(json.dumps(document))
        source = PostgresSource(url or self.url, self.model.tables, timeout, cache)
        return self._held.enter_context(closing(source))

    def reader(self, grants: str) -> str:
        """The URL of a role with no privileges but these."""
        self.execute(
            f"CREATE ROLE {self.name} LOGIN; GRANT USAGE ON SCHEMA {self.name} TO {self.name};"
            f"GRANT {grants} TO {self.name}"
        )
        return self.url.replace("postgres@", f"{self.name}@")


@pytest.fixture(scope="session")
def places(postgres):
    return zip(itertools.repeat(postgres.new_database()), map("s{}".format, itertools.count()))


@pytest.fixture
def database(postgres, places):
    with ExitStack() as held:
        yield Database(postgres, *next(places), held)


@pytest.fixture(scope="module")
def server(postgres, tmp_path_factory):
    """Apart from the other tests' server, since it is copied and crashed."""
    with start(tmp_path_factory.mktemp("primary")) as backend:
        yield backend


def wait_for(backend, condition):
    import psycopg

    for _ in range(1200):
        with suppress(psycopg.OperationalError):
            if backend.execute(backend.url, f"SELECT {condition}") == [(True,)]:
                return
        time.sleep(0.05)
    pytest.fail(f"never true: {condition}")


@pytest.fixture
def scans(monkeypatch):
    """The statements that read a table's rows."""
    sent, attempt = [], Session.attempt

    def recording(self, sql):
        if " AS stored" in sql:
            sent.append(sql)
        return attempt(self, sql)

    monkeypatch.setattr(Session, "attempt", recording)
    return sent
