"""`dp4sql query` and `dp4sql explain`."""

import argparse
from typing import Any

from dp4sql.cli import terminal
from dp4sql.cli.answers import command_line, show_answer
from dp4sql.cli.costs import receipt
from dp4sql.cli.failures import stopping_the_engine
from dp4sql.cli.formats import show_json, show_rows
from dp4sql.cli.inputs import read_params, read_sql
from dp4sql.database import Database, connect
from dp4sql.errors import BudgetError, ConfigError, DataError, QueryError
from dp4sql.sql.parameters import Params

_OPTIONS = ("epsilon", "within", "confidence", "clip", "nonnegative", "remainder", "dialect")


def query(args: argparse.Namespace) -> None:
    params = read_params(args.param)
    with connect(args.config) as db:
        run_query(db, read_sql(args.sql), params, args)


def explain(args: argparse.Namespace) -> None:
    params = read_params(args.param)
    with connect(args.config) as db:
        run_explain(db, read_sql(args.sql), params, args)


def run_query(db: Database, sql: str, params: Params, args: argparse.Namespace) -> None:
    try:
        with stopping_the_engine():
            result = db.query(sql, params=params, reuse=args.reuse, **_options(args))
    except (QueryError, BudgetError, DataError, ConfigError):
        raise
    except BaseException as error:
        error.add_note(f"{command_line(args, 'history')} shows whether the query was charged.")
        raise
    try:
        show_answer(result, args)
        terminal.say(receipt(result, db.budget()))
    except BaseException as error:
        again = command_line(args, f"history {result.id}")
        error.add_note(f"The answer is saved: {again} shows it again for free.")
        raise


def run_explain(db: Database, sql: str, params: Params, args: argparse.Namespace) -> None:
    with stopping_the_engine():
        explanation = db.explain(sql, params=params, **_options(args))
    if args.format == "table":
        terminal.show(str(explanation))
    elif args.format == "json":
        show_json(explanation.to_dict())
    else:
        noise = ("scale", "expected_error", "margin")
        rows = [
            (m["aggregate"], policy, sensitivity, *(m[key] for key in noise))
            for m in explanation.to_dict()["measurements"]
            for policy, sensitivity in m["sensitivity"].items()
        ]
        show_rows("csv", ("aggregate", "policy", "sensitivity", *noise), rows)


def _options(args: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(args, name) for name in _OPTIONS}
