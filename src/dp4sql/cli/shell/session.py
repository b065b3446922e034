"""Runs the shell's statements and commands."""

import argparse
import re
from collections.abc import Callable

from dp4sql.cli import queries, spending, terminal
from dp4sql.cli.arguments import UsageError
from dp4sql.cli.shell import describe, settings
from dp4sql.database import Database
from dp4sql.model.policy import Model

HELP = r"""SQL;              answer a query, and charge its cost; it may take several lines
EXPLAIN SQL;      show a query's cost and noise, and why; it is free
\explain [SQL]    the same for the rest of the line, or else for the query being typed
\explain;         the same for the last query
\d [TABLE]        list the tables, or describe one
\budget           show what each policy has spent and has left
\history [ID]     list the latest queries, or show one's answer again for free
\epsilon [E]      show or set what each query may cost; `default` is each policy's own
\set [NAME VALUE] show the settings, or change one
\?                show this help
\q                quit, as does Ctrl-D at an empty prompt

Tab completes names. Ctrl-C drops the line, or stops the query."""

_COMMAND = re.compile(r"\\([^\s;]*)\s*(.*)", re.DOTALL)
_COMMENT = re.compile(r"(?:\A|\s)--.*")
_EXPLAIN = re.compile(r"explain\b\s*", re.IGNORECASE)
_HISTORY_SHOWN = 20


class Session:
    def __init__(self, db: Database, model: Model, args: argparse.Namespace) -> None:
        self.db, self.model = db, model
        self.is_over = False
        self._args = argparse.Namespace(**vars(args), reuse=False, intervals=False)
        self._last_sql = ""
        self.commands: dict[str, Callable[[str], None]] = {
            "explain": self._explain,
            "d": self._describe,
            "dt": self._describe,
            "budget": self._budget,
            "history": self._history,
            "epsilon": lambda value: self._set(f"epsilon {value}"),
            "set": self._set,
            "?": lambda _: terminal.show(HELP),
            "q": self._quit,
        }

    def run(self, statement: str) -> None:
        if command := _COMMAND.fullmatch(statement):
            name, argument = command.groups()
            if name not in self.commands:
                raise UsageError(f"there is no command \\{name}\n  \\? lists them.")
            # In SQL, two dashes may be inside a string.
            argument = argument if name == "explain" else _COMMENT.sub("", argument)
            self.commands[name](argument.rstrip("; \t"))
        elif keyword := _EXPLAIN.match(statement):
            self._explain(statement[keyword.end() :])
        else:
            self._last_sql = statement
            queries.run_query(self.db, statement, None, settings.in_force(self._args))

    def _explain(self, sql: str) -> None:
        self._last_sql = sql or self._last_sql
        if not self._last_sql:
            raise UsageError("there is no query to explain\n  Write `\\explain SELECT ...`.")
        queries.run_explain(self.db, self._last_sql, None, settings.in_force(self._args))

    def _describe(self, table: str) -> None:
        if table:
            describe.show_table(self.model, table, self._args.format)
        else:
            describe.show_tables(self.model, self._args.format)

    def _budget(self, argument: str) -> None:
        if argument:
            raise UsageError("\\budget takes no value\n  Budgets are set in the policy file.")
        spending.show_budget(self.db, self._args)

    def _history(self, id: str) -> None:
        if not id:
            spending.show_history(self.db.history(_HISTORY_SHOWN), self._args)
        elif re.fullmatch(r"[0-9]{1,18}", id):
            spending.show_stored(self.db, int(id), self._args)
        else:
            raise UsageError(f"{id!r} is not a query's number\n  `\\history` lists them.")

    def _set(self, argument: str) -> None:
        if not (words := argument.replace("=", " ", 1).split(maxsplit=1)):
            settings.show(self._args)
            return
        name = settings.known(words[0])
        if words[1:]:
            settings.change(self._args, name, words[1])
            terminal.say(f"{name} is {settings.shown(self._args, name)}.")
        else:
            settings.show(self._args, [name])

    def _quit(self, _: str) -> None:
        self.is_over = True
