"""The catalogue's engine: a child process that answers one line of JSON with another.

A query that takes too much time or memory, or crashes DuckDB, ends this process and leaves the
server alone.
"""

import faulthandler
import json
import sys
from typing import Any

import duckdb

from dp4sql.engines.isolation import child

_SETTINGS: dict[str, str | bool | int | float | list[str]] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "allow_community_extensions": False,
    "python_enable_replacements": False,
    "temp_directory": "",
    "threads": 1,
}
_LOCK = """
SET integer_division = true; SET enable_progress_bar = false;
SET enable_external_access = false; SET lock_configuration = true
"""


def _open(start: dict[str, Any]) -> duckdb.DuckDBPyConnection:
    memory = start["memory"]
    engine = duckdb.connect(config={**_SETTINGS, "memory_limit": f"{memory // 2}B"})
    engine.execute(_LOCK)
    for statement in start["statements"]:
        engine.execute(statement)
    child.cap_growth(memory)
    return engine


def _answer(engine: duckdb.DuckDBPyConnection, request: dict[str, Any]) -> str:
    # The analyst's own tables last for this transaction alone.
    engine.begin()
    try:
        for statement in request["statements"]:
            engine.execute(statement)
        result = engine.sql(request["sql"])
        columns = list(zip(result.columns, map(str, result.types), strict=True))
        rows = engine.execute(request["sql"]).fetchmany(request["rows"]) if request["rows"] else []
        return json.dumps({"columns": columns, "rows": rows}, default=str)
    except (duckdb.Error, MemoryError) as error:
        return json.dumps({"error": type(error).__name__, "message": str(error)[:1000]})
    finally:
        engine.rollback()


def main() -> None:
    start = json.loads(sys.stdin.readline())
    engine = _open(start)
    print("{}", flush=True)
    for line in sys.stdin:
        # This timer needs neither the interpreter nor the server to be alive.
        faulthandler.dump_traceback_later(start["seconds"], exit=True)
        answer = _answer(engine, json.loads(line))
        faulthandler.cancel_dump_traceback_later()
        print(answer, flush=True)


if __name__ == "__main__":
    child.serve(main)
