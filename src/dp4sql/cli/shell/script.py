"""The shell on a pipe or a file."""

import io
import json
import sys
from collections.abc import Iterator
from typing import cast

from dp4sql.cli import terminal
from dp4sql.cli.shell.session import Session
from dp4sql.cli.shell.statements import split
from dp4sql.errors import Error
from dp4sql.limits import MAX_QUERY_LENGTH

_LONGEST_LINE = 20 * MAX_QUERY_LENGTH


def run_script(session: Session) -> None:
    """Stops at the first failure: after a refused `\\epsilon`, say, queries would cost too much."""
    for line, statement, unfinished in _statements():
        try:
            session.run(statement)
        except Error as error:
            # The script is at fault and not the command line, whatever the kind of error.
            notes = [*getattr(error, "__notes__", []), f"The script stopped at line {line}."]
            raise Error("\n  ".join([str(error), *notes])) from error
        if session.is_over:
            if unfinished:
                terminal.say("The query without a `;` was not run.")
            return


def _statements() -> Iterator[tuple[int, str, str]]:
    """Each as soon as it ends, with that line's number and what is left. The last needs no `;`."""
    pending, number = "", 0
    for number, line in enumerate(_lines(), 1):
        pending += line
        if ";" in line or "\\" in line or len(pending) > MAX_QUERY_LENGTH:
            finished, pending = split(pending)
            yield from ((number, statement, pending) for statement in finished)
        if len(pending) > MAX_QUERY_LENGTH:
            raise Error(
                f"the query at line {number} is too long\n"
                f"  The limit is {MAX_QUERY_LENGTH:,} characters. Is a quote or a `;` missing?"
            )
    if rest := split(pending).rest:
        yield number, rest.rstrip(), ""


def _lines() -> Iterator[str]:
    stream = cast(io.BufferedReader, sys.stdin.buffer)
    try:
        # By a byte order mark, or else by the zero bytes of an ASCII first character.
        text = io.TextIOWrapper(stream, json.detect_encoding(stream.peek(4)[:4]))
        while line := text.readline(_LONGEST_LINE + 1):
            if len(line) > _LONGEST_LINE:
                raise Error(
                    f"a line of the script has over {_LONGEST_LINE:,} characters\n  Break it up."
                )
            yield line
    except UnicodeDecodeError:
        raise Error("the script is neither UTF-8 nor UTF-16\n  Save it as UTF-8.") from None
    except OSError as error:
        raise Error(f"cannot read standard input: {error.strerror}") from None
