"""Errors as clients get them: a SQLSTATE, and only text that is meant for analysts."""

import re
import traceback
from enum import StrEnum

from dp4sql.engines.cancellation import Cancelled
from dp4sql.engines.isolation.supervisor import Exhausted
from dp4sql.engines.snapshot import CURATOR_LOG
from dp4sql.errors import BudgetError, ConfigError, DataError, EngineError, QueryError


class State(StrEnum):
    """From the appendix on error codes in PostgreSQL's manual."""

    SUCCESS = "00000"
    PROTOCOL_VIOLATION = "08P01"
    NOT_SUPPORTED = "0A000"
    DATA_EXCEPTION = "22000"
    OUT_OF_RANGE = "22003"
    BAD_ENCODING = "22021"
    BAD_VALUE = "22023"
    BAD_TEXT = "22P02"
    BAD_BINARY = "22P03"
    IN_TRANSACTION = "25001"
    READ_ONLY = "25006"
    NO_TRANSACTION = "25P01"
    FAILED_TRANSACTION = "25P02"
    NO_STATEMENT = "26000"
    NOT_AUTHORISED = "28000"
    BAD_PASSWORD = "28P01"
    DEPENDED_ON = "2BP01"
    NO_PORTAL = "34000"
    NO_SAVEPOINT = "3B001"
    NO_DATABASE = "3D000"
    REFUSED = "42000"
    PRIVATE = "42501"
    SYNTAX = "42601"
    DUPLICATE_COLUMN = "42701"
    AMBIGUOUS_COLUMN = "42702"
    NO_COLUMN = "42703"
    NO_OBJECT = "42704"
    GROUPING = "42803"
    WRONG_TYPE = "42804"
    NO_TABLE = "42P01"
    NO_PARAMETER = "42P02"
    DUPLICATE_PORTAL = "42P03"
    DUPLICATE_STATEMENT = "42P05"
    DUPLICATE_TABLE = "42P07"
    BAD_DEFINITION = "42P16"
    DISK_FULL = "53100"
    OUT_OF_MEMORY = "53200"
    TOO_MANY_CONNECTIONS = "53300"
    NO_BUDGET = "53400"
    PAST_LIMIT = "54000"
    FIXED_SETTING = "55P02"
    CANCELLED = "57014"
    SHUTDOWN = "57P01"
    IDLE = "57P05"
    ENGINE = "58000"
    LEDGER = "58030"
    INTERNAL = "XX000"


class Refusal(Exception):
    """Ends a statement. `position` counts characters from 1, in the text that the client sent."""

    def __init__(
        self, state: State, message: str, hint: str = "", position: int = 0, routine: str = ""
    ) -> None:
        super().__init__(message)
        self.state, self.message, self.hint = state, message, hint
        self.position, self.routine = position, routine


class Fatal(Refusal):
    """Ends the connection."""


_BY_REASON = {
    State.SYNTAX: r"syntax error|the query is not valid SQL|the query has a quote"
    r"|the function .* does not take",
    State.NO_COLUMN: r"there is no column ",
    State.NO_TABLE: r"there is no table |no table here ",
    State.NO_PARAMETER: r"no value was given for the parameter",
    State.AMBIGUOUS_COLUMN: r"the column name .* is ambiguous",
    State.GROUPING: r".* is neither grouped nor aggregated|an aggregate cannot be used here",
    State.WRONG_TYPE: r"cannot (mix|turn|add|subtract) |.* needs .*, (but this is|not) \w+$",
    State.PRIVATE: r"cannot (bound|list) |.* would (reveal|name) |.* no policy protects it",
    State.NOT_SUPPORTED: r".* is not supported|only SELECT",
    State.PAST_LIMIT: r".* too (large|deep|long)|.* more than .*\d|the query has [\d,]+ ",
}
_MOST_MATCHED = 500
"""A reason can quote a long constant, on which these patterns would be slow."""
_LOG = "The curator's log has the details."
_MAYBE_CHARGED = "dp4sql.history shows whether the query was charged."


def violation(what: str) -> Fatal:
    return Fatal(State.PROTOCOL_VIOLATION, what)


def shutting_down() -> Fatal:
    return Fatal(State.SHUTDOWN, "the server is shutting down")


def refusal_for(error: BaseException, offset: int = 0, added: int = 0) -> Refusal:
    """`offset` and `added` are those of the `Query`."""
    match error:
        case Refusal():
            return error
        case QueryError():
            start = error.reason[:_MOST_MATCHED]
            states = (state for state, reason in _BY_REASON.items() if re.match(reason, start))
            place = error.span.start - added if error.span else -1
            position = offset + place + 1 if place >= 0 else 0
            return Refusal(next(states, State.REFUSED), error.reason, error.remedy, position)
        case BudgetError():
            remedy = (
                "Lower dp4sql.epsilon with SET, or ask the curator for more. dp4sql.budget shows "
                "what is left, and earlier answers are free: SELECT * FROM dp4sql.answer(id)."
            )
            return Refusal(State.NO_BUDGET, str(error).partition("\n")[0], remedy)
        case Cancelled():
            return Refusal(State.CANCELLED, f"the query was stopped: {error}", _MAYBE_CHARGED)
        case Exhausted():
            remedy = (
                f"Filter or aggregate more, or try when the server is quieter. {_MAYBE_CHARGED}"
            )
            return Refusal(State.OUT_OF_MEMORY, str(error), remedy)
    return _withheld(error)


def _withheld(error: BaseException) -> Refusal:
    """These name files or quote data, so only their kind gets out."""
    if isinstance(error, DataError):
        CURATOR_LOG.info("%s %s", error, getattr(error, "detail", ""))
        message = "the data cannot be read, has just changed, or breaks a declaration"
        return Refusal(State.DATA_EXCEPTION, message, f"Nothing was charged. {_LOG}")
    if isinstance(error, EngineError | MemoryError):
        CURATOR_LOG.info("%s", str(error) or "out of memory")
        return Refusal(State.ENGINE, "the engine failed", f"{_MAYBE_CHARGED} {_LOG}")
    if isinstance(error, ConfigError):
        CURATOR_LOG.warning("%s", error)
        state = State.DISK_FULL if "the disk is full" in str(error) else State.LEDGER
        return Refusal(state, "the server cannot use its files, so nothing is released", _LOG)
    CURATOR_LOG.warning("a bug in DP4SQL: %s", "".join(traceback.format_exception(error)))
    return Refusal(State.INTERNAL, "an internal error", f"{_MAYBE_CHARGED} {_LOG}")
