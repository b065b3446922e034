"""The interactive shell: the prompt, its keys and its history."""

import os
import shutil
import signal
import termios
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from prompt_toolkit import PromptSession
from prompt_toolkit.application import get_app
from prompt_toolkit.filters import Condition, is_searching
from prompt_toolkit.history import FileHistory, History, InMemoryHistory
from prompt_toolkit.input import Input
from prompt_toolkit.input.typeahead import get_typeahead
from prompt_toolkit.key_binding import KeyBindings, KeyPressEvent
from prompt_toolkit.output import create_output

from dp4sql.cli import costs, terminal
from dp4sql.cli.failures import explained, interruptible
from dp4sql.cli.shell.completion import Completions
from dp4sql.cli.shell.session import Session
from dp4sql.cli.shell.statements import pieces, split
from dp4sql.errors import Error

_LONGEST_BUDGETS = 30
_AS_COMMANDS = {"help": "\\?", "exit": "\\q", "quit": "\\q"}


def converse(session: Session) -> None:
    reader: PromptSession[str] = PromptSession(
        multiline=True,
        prompt_continuation=lambda width, *_: _continuation(reader.default_buffer.text, width),
        history=_history(),
        completer=Completions(session.model.tables, session.commands),
        complete_while_typing=False,
        key_bindings=_keys(),
        enable_suspend=True,
        output=create_output(always_prefer_tty=True),
    )
    terminal.say("End each query with `;`. \\? lists the commands, and \\q quits.")
    # At the prompt Ctrl-C is a key. Between that and a statement it must do nothing.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    unfinished = ""
    while not session.is_over:
        try:
            text = reader.prompt(_prompt(session), default=unfinished, handle_sigint=False)
        except KeyboardInterrupt:
            unfinished = ""
            continue
        except EOFError:
            return
        statements, unfinished = split(_AS_COMMANDS.get(text.strip("; \n").lower(), text))
        _run(session, statements, reader.app.input)


def label(budgets: Mapping[str, costs.Budget]) -> str:
    """All that is left or, if that is long, the budget that is nearest to its end."""
    if len(budgets) == 1:
        (only,) = budgets.values()
        return f"{_left(only)} left"
    parts = {name: f"{name} {_left(budget)}" for name, budget in budgets.items()}
    if len(whole := ", ".join(parts.values())) <= _LONGEST_BUDGETS:
        return f"{whole} left"
    nearest = min(
        budgets, key=lambda name: budgets[name]["remaining"] / (budgets[name]["total"] or 1)
    )
    return f"{parts[nearest]} left, …"


def _left(budget: costs.Budget) -> str:
    delta = f" δ {costs.delta_left(budget)}" if "delta_remaining" in budget else ""
    return f"{costs.symbol(budget)} {costs.range_left(budget)}{delta}"


def _prompt(session: Session) -> str:
    try:
        start = f"dp4sql [{label(session.db.budget())}]"
    except Error:
        # The next query, or \budget, says what is wrong with the ledger.
        start = "dp4sql [budget unknown]"
    # Every line of a query is indented by the prompt's last line.
    is_narrow = shutil.get_terminal_size().columns < 2 * len(start)
    return f"{start}\n => " if is_narrow else f"{start}> "


def _continuation(text: str, width: int) -> str:
    """It shows an open quote or comment, which swallows every `;` and command."""
    opened = next((piece.text for piece in pieces(text) if piece.kind == "unclosed"), "-")
    return f"{opened.lstrip('Ee')[0]}> ".rjust(width)


def _run(session: Session, statements: list[str], keyboard: Input) -> None:
    """After a failure, the rest is dropped, with what was typed or pasted ahead."""
    try:
        with interruptible():
            while statements and not session.is_over:
                session.run(statements.pop(0))
    except (Exception, KeyboardInterrupt) as error:
        typed_ahead = get_typeahead(keyboard)
        with suppress(termios.error):
            termios.tcflush(keyboard.fileno(), termios.TCIFLUSH)
        terminal.complain(explained(error))
        if statements or typed_ahead:
            terminal.say("What came after that was not run.")


def _keys() -> KeyBindings:
    keys = KeyBindings()

    @keys.add("enter", filter=~is_searching)
    def enter(event: KeyPressEvent) -> None:
        buffer = event.current_buffer
        if buffer.complete_state and buffer.complete_state.current_completion:
            buffer.complete_state = None
        elif buffer.document.on_last_line and _is_complete(buffer.text):
            buffer.validate_and_handle()
        else:
            buffer.insert_text("\n")

    @keys.add("tab", filter=~is_searching & Condition(_is_tab_text))
    def tab(event: KeyPressEvent) -> None:
        event.current_buffer.insert_text("\t")

    return keys


def _is_tab_text() -> bool:
    """It indents, or is part of a paste that the terminal did not mark as one."""
    app = get_app()
    is_indent = not app.current_buffer.document.current_line_before_cursor.strip()
    return is_indent or any(key.data != "\t" for key in app.key_processor.input_queue)


def _is_complete(text: str) -> bool:
    statements, rest = split(text)
    has_command = any(statement.startswith("\\") for statement in statements)
    return not rest or has_command or text.strip().lower() in _AS_COMMANDS


def _history() -> History:
    try:
        folder = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "dp4sql"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        history = _PrivateHistory(folder / "history")
        history.claim()
    except (OSError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        terminal.say(f"note: history will not be kept ({reason}). Set XDG_STATE_HOME to a folder.")
        return InMemoryHistory()
    return history


class _PrivateHistory(FileHistory):
    def claim(self) -> None:
        descriptor = os.open(self.filename, os.O_RDWR | os.O_CREAT, 0o600)
        try:
            os.fchmod(descriptor, 0o600)
        finally:
            os.close(descriptor)

    def store_string(self, string: str) -> None:
        # A full disk or a broken character must not cost the user their query.
        with suppress(OSError, UnicodeError):
            self.claim()
            super().store_string(string)
