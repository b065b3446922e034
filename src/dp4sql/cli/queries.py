"""`dp4sql query` and `dp4sql explain`."""

import argparse

from dp4sql.cli import terminal
from dp4sql.cli.answers import command_line, receipt, show_answer
from dp4sql.cli.formats import show_json, show_rows
from dp4sql.cli.inputs import read_params, read_sql
from dp4sql.database import connect
from dp4sql.errors import BudgetError, ConfigError, DataError, QueryError


def query(args: argparse.Namespace) -> None:
    params = read_params(args.param)
    with connect(args.config) as db:
        sql = read_sql(args.sql)
        try:
            result = db.query(sql, args.epsilon, params)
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


def explain(args: argparse.Namespace) -> None:
    params = read_params(args.param)
    with connect(args.config) as db:
        explanation = db.explain(read_sql(args.sql), args.epsilon, params)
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
