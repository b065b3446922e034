"""What SET changes and SHOW tells."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from dp4sql.errors import QueryError
from dp4sql.plan.options import Options, read_language, read_options
from dp4sql.server.limits import MAX_NAME
from dp4sql.server.refusals import Refusal, State
from dp4sql.server.wire.parameters import read_truth
from dp4sql.sql.language import DEFAULT

_FIXED = {
    # Clients choose their catalogue queries by this.
    "server_version": "15.0 (DP4SQL)",
    "server_version_num": "150000",
    "server_encoding": "UTF8",
    "integer_datetimes": "on",
    "is_superuser": "off",
    "in_hot_standby": "off",
    "max_identifier_length": "63",
    "lc_collate": "C",
    "lc_ctype": "C",
}
_UNSET = "default"
_OPTIONS = ("epsilon", "within", "confidence", "clip", "nonnegative", "remainder", "reuse")
_SWITCHES = ("dp4sql.intervals", "dp4sql.columns_only")
_HONOURED = {
    **{f"dp4sql.{option}": _UNSET for option in _OPTIONS},
    **dict.fromkeys(_SWITCHES, "off"),
    "dp4sql.dialect": DEFAULT.dialect,
    "TimeZone": DEFAULT.time_zone,
    "statement_timeout": "0",
    "client_min_messages": "notice",
    "client_encoding": "UTF8",
    "DateStyle": "ISO, MDY",
    "standard_conforming_strings": "on",
}
# Clients set these out of habit. They bear on nothing that is answered here.
_INERT = {
    "application_name": "",
    "search_path": "public",
    "IntervalStyle": "postgres",
    "extra_float_digits": "1",
    "bytea_output": "hex",
    "jit": "off",
    "lock_timeout": "0",
    "idle_in_transaction_session_timeout": "0",
    "default_transaction_isolation": "read committed",
    "transaction_isolation": "read committed",
    # If these were on, a client that asks for a primary server would hang up.
    "default_transaction_read_only": "off",
    "transaction_read_only": "off",
    "synchronous_commit": "on",
    "row_security": "on",
    "lc_messages": "C",
}
_DEFAULTS = {**_FIXED, **_HONOURED, **_INERT}
_NAMES = {name.lower(): name for name in (*_DEFAULTS, "session_authorization")}
REPORTED = (
    *("server_version", "server_encoding", "client_encoding", "application_name", "DateStyle"),
    *("IntervalStyle", "TimeZone", "integer_datetimes", "standard_conforming_strings"),
    *("is_superuser", "session_authorization", "in_hot_standby", "default_transaction_read_only"),
)
"""A client is told of these when it connects, and whenever one changes."""
_SECONDS_IN = {"": 0.001, "ms": 0.001, "s": 1, "min": 60, "h": 3_600, "d": 86_400}
_LEVELS = ("debug5", "debug4", "debug3", "debug2", "debug1", "debug", "log", "notice")


@dataclass(frozen=True)
class Settings:
    """Immutable, so that a transaction can keep the ones to go back to."""

    values: Mapping[str, str] = field(default_factory=lambda: _DEFAULTS)

    @classmethod
    def at_startup(cls, user: str, given: Mapping[str, str], dialect: str) -> "Settings":
        settings = cls({**_DEFAULTS, "session_authorization": user, "dp4sql.dialect": dialect})
        for name, value in given.items():
            settings = settings.changed(name, value)
        return settings

    def changed(self, name: str, value: str) -> "Settings":
        name = proper_name(name)
        if name not in _HONOURED and name not in _INERT:
            if value == self.values[name]:
                return self
            raise Refusal(State.FIXED_SETTING, f"the setting {name} cannot be changed")
        if len(value) > MAX_NAME:
            hint = f"The limit is {MAX_NAME} characters."
            raise Refusal(State.PAST_LIMIT, f"the value for {name} is too long", hint)
        read, remedy = _READERS.get(name, (str, ""))
        try:
            settings = replace(self, values={**self.values, name: read(value)})
            _ = settings.options
        except LookupError:
            raise Refusal(State.BAD_VALUE, f"{name} cannot be {value!r}", remedy) from None
        except QueryError as error:
            raise Refusal(State.BAD_VALUE, error.reason, error.remedy) from None
        return settings

    @cached_property
    def options(self) -> Options:
        given = {option: self.values[f"dp4sql.{option}"] for option in _OPTIONS}
        return read_options(
            **{name: text for name, text in given.items() if text != _UNSET},
            dialect=self.values["dp4sql.dialect"],
            time_zone=self.values["TimeZone"],
        )

    @property
    def intervals(self) -> bool:
        return self.values["dp4sql.intervals"] == "on"

    @property
    def columns_only(self) -> bool:
        return self.values["dp4sql.columns_only"] == "on"

    @property
    def timeout_seconds(self) -> float:
        """0 is none."""
        return _seconds(self.values["statement_timeout"])

    @property
    def shows_notices(self) -> bool:
        return self.values["client_min_messages"] in _LEVELS


def proper_name(name: str) -> str:
    if name.lower() not in _NAMES:
        raise Refusal(State.NO_OBJECT, f"there is no setting {name[:80]}", "SHOW ALL lists them.")
    return _NAMES[name.lower()]


def _matching(pattern: str, text: str) -> re.Match[str]:
    if not (found := re.fullmatch(pattern, text.strip().lower())):
        raise LookupError
    return found


def _seconds(text: str) -> float:
    number, unit = _matching(r"([0-9]{1,12}(?:\.[0-9]+)?) *([a-z]*)", text).groups()
    return float(number) * _SECONDS_IN[unit]


def _switch(text: str) -> str:
    return "on" if read_truth(text) else "off"


def _duration(text: str) -> str:
    _seconds(text)
    return text


def _encoding(text: str) -> str:
    """SQL_ASCII asks for no conversion."""
    names = {"utf8": "UTF8", "unicode": "UTF8", "sqlascii": "SQL_ASCII"}
    return names[re.sub(r"[\W_]", "", text.lower())]


def _date_style(text: str) -> str:
    order = _matching(r"(?:iso)?[, ]*(mdy|dmy|ymd|)(?:, *iso)?", text)[1]
    return f"ISO, {order.upper() or 'MDY'}"


_READERS: dict[str, tuple[Callable[[str], str], str]] = {
    **dict.fromkeys(_SWITCHES, (_switch, "Use on or off.")),
    "dp4sql.dialect": (lambda text: read_language(text).dialect, ""),
    "statement_timeout": (_duration, "Give milliseconds, or a time such as '30s'."),
    "client_min_messages": (
        lambda text: _matching("|".join((*_LEVELS, "warning", "error")), text)[0],
        "Use notice, or warning to get no notices.",
    ),
    "client_encoding": (_encoding, "Use UTF8, as with PGCLIENTENCODING=UTF8."),
    "DateStyle": (_date_style, "Use ISO."),
    "standard_conforming_strings": (lambda text: {True: "on"}[read_truth(text)], "Leave it on."),
}
