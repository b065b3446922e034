"""The analysts' file: names, budgets and password verifiers. Spending is in the ledger."""

import json
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from dp4sql.access import verifiers
from dp4sql.access.private_file import PrivateFile
from dp4sql.access.verifiers import Verifier
from dp4sql.errors import Error
from dp4sql.ledger import amounts
from dp4sql.ledger.ledger import Analyst

__all__ = ["Analysts", "Login", "Verifier"]

FORMAT_VERSION = 1
MAX_PASSWORD_LENGTH = 1000

# PostgreSQL's names have at most 63 bytes.
_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.@+-]{0,62}")
_SECRET_BYTES = 32


class Login(NamedTuple):
    analyst: Analyst
    verifier: Verifier


class _Contents(NamedTuple):
    secret: bytes
    logins: dict[str, Login]
    """By the name in lower case."""


class Analysts:
    """Names match whatever their case. Threads and processes may share the file."""

    def __init__(self, path: Path) -> None:
        self._file = PrivateFile(path, "the analysts' file")
        # Without a file every name is unknown, so this secret need not last.
        self._empty = _Contents(secrets.token_bytes(_SECRET_BYTES), {})
        self._parsed: tuple[bytes | None, _Contents] = None, self._empty

    def get(self, name: str) -> Login | None:
        return self._read().logins.get(name.casefold())

    def mock_verifier(self, name: str) -> Verifier:
        """For an unknown name, so that it looks like a known one with a wrong password."""
        return verifiers.mock(self._read().secret, name.casefold())

    def list(self) -> list[Analyst]:
        return [login.analyst for _, login in sorted(self._read().logins.items())]

    def check_new(self, name: str) -> None:
        """Refuses a name that `add` would refuse."""
        if not _NAME.fullmatch(name):
            raise Error(
                f"{name[:80]!r} cannot be an analyst's name\n  Use up to 63 ASCII letters, digits "
                "and `_ . @ + -`, starting with a letter, a digit or `_`."
            )
        if taken := self.get(name):
            raise Error(
                f"analyst {taken.analyst.name} exists already\n"
                "  Change a budget or a password with `dp4sql analyst set`."
            )

    def existing(self, name: str) -> Login:
        if login := self.get(name):
            return login
        raise Error(f"there is no analyst {name[:80]!r}\n  `dp4sql analyst list` shows them.")

    def add(self, name: str, password: str, budget: Fraction) -> None:
        login = Login(Analyst(name, _checked(budget)), _verifier(password))
        with self._editing() as logins:
            self.check_new(name)
            logins[name.casefold()] = login

    def set(
        self, name: str, *, password: str | None = None, budget: Fraction | None = None
    ) -> None:
        with self._editing() as logins:
            analyst, verifier = self.existing(name)
            logins[name.casefold()] = Login(
                analyst if budget is None else analyst._replace(budget=_checked(budget)),
                verifier if password is None else _verifier(password),
            )

    def remove(self, name: str) -> None:
        with self._editing() as logins:
            self.existing(name)
            del logins[name.casefold()]

    @contextmanager
    def _editing(self) -> Iterator[dict[str, Login]]:
        with self._file.locked():
            secret, logins = self._read()
            edited = dict(logins)
            yield edited
            self._file.replace(_dump(_Contents(secret, edited)))

    def _read(self) -> _Contents:
        """Compares the bytes, since a file's times are too coarse to show every change."""
        text, parsed = self._file.read(), self._parsed
        if text != parsed[0]:
            parsed = self._parsed = text, self._empty if text is None else self._parse(text)
        return parsed[1]

    def _parse(self, text: bytes) -> _Contents:
        try:
            stored = json.loads(text)
            if stored["dp4sql_analysts"] > FORMAT_VERSION:
                raise self._file.error("has a newer format", "Upgrade DP4SQL.")
            logins = {
                name.casefold(): Login(
                    Analyst(name, amounts.decode(login["budget"])),
                    verifiers.decode(login["verifier"]),
                )
                for name, login in stored["analysts"].items()
            }
            return _Contents(bytes.fromhex(stored["secret"]), logins)
        except (ArithmeticError, AttributeError, KeyError, RecursionError, TypeError, ValueError):
            raise self._file.error(
                "is damaged, or is some other file",
                "Check `analysts:`. Restore the file, or move it away and add the analysts again: "
                "the ledger keeps what they spent.",
            ) from None


def _dump(contents: _Contents) -> bytes:
    analysts = {
        analyst.name: {"budget": amounts.encode(analyst.budget), "verifier": verifiers.encode(v)}
        for analyst, v in contents.logins.values()
    }
    stored = {
        "dp4sql_analysts": FORMAT_VERSION,
        "secret": contents.secret.hex(),
        "analysts": analysts,
    }
    return f"{json.dumps(stored, indent=2)}\n".encode()


def _checked(budget: Fraction) -> Fraction:
    if budget < 0:
        raise Error("a budget cannot be negative\n  Give 0 to allow only queries that are free.")
    return Fraction(budget)


def _verifier(password: str) -> Verifier:
    if not 0 < len(password) <= MAX_PASSWORD_LENGTH or "\0" in password:
        raise Error(
            "the password is empty, too long, or holds a NUL\n"
            f"  Use 1 to {MAX_PASSWORD_LENGTH} characters."
        )
    return verifiers.from_password(password)
