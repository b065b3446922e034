"""Where the data is, and how the file can say so without holding a password."""

import os
import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from dp4sql.curator.init.catalogues.duckdb import read_duckdb
from dp4sql.curator.init.catalogues.files import read_files
from dp4sql.curator.init.catalogues.postgres import can_connect, read_postgres
from dp4sql.curator.init.catalogues.spark import read_spark
from dp4sql.curator.init.catalogues.sqlite import read_sqlite
from dp4sql.curator.init.draft import DraftTable
from dp4sql.errors import DataError

PASSWORD_VARIABLE = "DP4SQL_PASSWORD"

_SOURCES = "Give a file, a folder of files, or a postgresql://, spark:// or sc:// URL."
_SPARK = ("spark://", "sc://")
_SPARK_SECRET = re.compile(r"(?i)(;[^=;]*(?:token|secret|password|key|auth)[^=;]*=)([^;]*)")
_VARIABLE = re.compile(r"\$\{([A-Za-z_][A-Za-z0-9_]*)\}")
_IN_USER = re.compile(r"^(\w+://[^:/@]*)(:)([^/]*)(?=@)")
_IN_QUERY = re.compile(r"([?&])([^=&]*)=([^&]*)")


class Location(NamedTuple):
    actual: str
    """It may hold a password."""
    written: str
    note: str = ""


def locate(source: str, config: Path) -> Location:
    actual = _VARIABLE.sub(_value, source)
    if actual.startswith(_SPARK):
        return _spark(source, actual)
    if "://" in actual:
        if not actual.startswith(("postgresql://", "postgres://")):
            raise DataError(f"`init` cannot read this kind of URL\n  {_SOURCES}")
        return _server(source, actual)
    path = Path(os.path.expanduser(actual))  # noqa: PTH111
    if not os.path.exists(path):  # noqa: PTH110
        # What is not a path may be a connection string.
        shown = "SOURCE" if re.search("[=@]", actual) else actual
        raise DataError(f"{shown} is not a file or folder that exists\n  {_SOURCES}")
    written = str(path)
    if not path.is_absolute():
        written = os.path.relpath(path.parent.resolve() / path.name, config.resolve().parent)
    if "${" in written or not written.isprintable():
        raise DataError("the path holds `${` or a control character\n  Rename it.")
    return Location(str(path.absolute()), f"./{written}" if written[0] == "~" else written)


def read_catalogue(location: Location, headers: Sequence[str] = ()) -> list[DraftTable]:
    read = _database_reader(location.actual)
    if read is None:
        return read_files(Path(location.actual), headers)
    if headers:
        raise DataError("a database names its own columns\n  Leave out --header.")
    return read()


def _database_reader(actual: str) -> Callable[[], list[DraftTable]] | None:
    if "://" in actual:
        return partial(read_spark if actual.startswith(_SPARK) else read_postgres, actual)
    path, start = Path(actual), b""
    try:
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(16)
    except OSError as error:
        raise DataError(f"cannot read {path}: {error.strerror}\n  {_SOURCES}") from None
    if start == b"SQLite format 3\0":
        return partial(read_sqlite, path)
    return partial(read_duckdb, path) if start[8:12] == b"DUCK" else None


def _value(variable: re.Match[str]) -> str:
    if not (value := os.environ.get(variable[1])):
        raise DataError(f"the environment variable {variable[1]} is not set\n  Export it first.")
    return value


def _spark(given: str, url: str) -> Location:
    secrets = {text for _, text in _SPARK_SECRET.findall(given) if not _VARIABLE.fullmatch(text)}
    if not secrets:
        return Location(url, given)
    if len(secrets) > 1:
        raise DataError("the URL holds several secrets\n  Write each as '${NAME}', in quotes.")
    written = _SPARK_SECRET.sub(
        lambda found: f"{found[1]}${{{PASSWORD_VARIABLE}}}" if found[2] in secrets else found[0],
        given,
    )
    return Location(url, written, f"The token is left out: export {PASSWORD_VARIABLE} to give it.")


def _server(given: str, url: str) -> Location:
    if re.search(r"^\w+://[^/]*(/[^?]*@|@[^/]*@)|^\w+://[^/@]*:[^/@]*/.*\?[^=]*@", url):
        raise DataError(
            "the URL has an @ out of place\n  In a user or password, write @ as %40 and / as %2F."
        )
    bare, passwords = _replaced(given, None)
    if all(_VARIABLE.fullmatch(password) for password in passwords):
        return Location(url, given)
    for name, value in sorted(os.environ.items()):
        if value == url and name != "_" and _VARIABLE.fullmatch(f"${{{name}}}"):
            return Location(url, f"${{{name}}}", f"The URL holds a password, so ${name} gives it.")
    if can_connect(_VARIABLE.sub(_value, bare)):
        note = "The password is left out. If one is needed, PGPASSWORD or ~/.pgpass gives it."
        return Location(url, bare, note)
    if len(set(passwords)) > 1:
        raise DataError("the URL holds several passwords\n  Write each as '${NAME}', in quotes.")
    note = f"The password is left out: export {PASSWORD_VARIABLE}, spelt as in a URL, to give it."
    return Location(url, _replaced(given, f"${{{PASSWORD_VARIABLE}}}")[0], note)


def _replaced(url: str, stand_in: str | None) -> tuple[str, list[str]]:
    """The URL with `stand_in`, or else nothing, for each password; and those passwords."""
    found = []

    def in_user(match: re.Match[str]) -> str:
        found.append(match[3])
        return f"{match[1]}:{stand_in}" if stand_in else match[1]

    def in_query(match: re.Match[str]) -> str:
        if not re.search("password|secret|scram_", unquote(match[2])):
            return match[0]
        found.append(match[3])
        return f"{match[1]}{match[2]}={stand_in}" if stand_in else match[1]

    base, _, query = _IN_QUERY.sub(in_query, _IN_USER.sub(in_user, url)).partition("?")
    query = "&".join(filter(None, query.split("&")))
    return f"{base}?{query}" if query else base, found
