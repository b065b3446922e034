"""Differentially private SQL with flexible privacy policies."""

from importlib import import_module
from typing import TYPE_CHECKING

from dp4sql.errors import BudgetError, ConfigError, DataError, EngineError, Error, QueryError

if TYPE_CHECKING:
    from dp4sql.database import Database, connect
    from dp4sql.display.explanation import Explanation
    from dp4sql.release.result import Result

__all__ = [
    "BudgetError",
    "ConfigError",
    "DataError",
    "Database",
    "EngineError",
    "Error",
    "Explanation",
    "QueryError",
    "Result",
    "connect",
]


def __getattr__(name: str) -> object:
    # Loading the parser and the engine takes longer than all of `dp4sql --help`.
    if name in __all__:
        return getattr(import_module("dp4sql.database"), name)
    raise AttributeError(f"module 'dp4sql' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
