"""Commands that talk to a person, through a real pseudo-terminal."""

import os
import re
import select
import stat
import subprocess
import sys
from contextlib import suppress

import pytest

from tests.access.support import accepts, login
from tests.cli.support import write_shop

_ESCAPE = re.compile(r"\x1b\[[0-9;?]*[ -/]*[A-Za-z]")
_PATIENCE_SECONDS = 30
# Opening its terminal makes it the new session's own, so that Ctrl-C becomes a signal.
_START = """
import os
os.close(os.open(os.ttyname(0), os.O_RDWR))
from dp4sql.cli.main import run
run()
"""
# The engine takes hours over this, and says "Running the query" after a second.
_ENDLESS = (
    "SELECT COUNT(*) FROM item a, item b, item c "
    "WHERE length(a.label || b.label || c.label) > a.id + b.id + c.id;"
)


class Terminal:
    def __init__(self, *argv):
        self._screen, keyboard = os.openpty()
        self.process = subprocess.Popen(
            [sys.executable, "-c", _START, *argv],
            **dict.fromkeys(("stdin", "stdout", "stderr"), keyboard),
            start_new_session=True,
        )
        os.close(keyboard)
        self.seen, self._read_up_to = b"", 0

    def type(self, keys, then):
        """Waits for each text of `then` in turn."""
        os.write(self._screen, keys.encode())
        for text in [then] if isinstance(then, str) else then:
            while (found := self._text().find(text, self._read_up_to)) < 0:
                assert self._read(), f"no {text!r} in {self._text()!r}"
            self._read_up_to = found + len(text)

    def finish(self, keys):
        os.write(self._screen, keys.encode())
        while self._read():
            pass
        return self.process.wait(_PATIENCE_SECONDS)

    def close(self):
        self.process.kill()
        self.process.wait()
        os.close(self._screen)

    def _text(self):
        return _ESCAPE.sub("", self.seen.decode(errors="ignore"))

    def _read(self):
        with suppress(OSError):
            if select.select([self._screen], [], [], _PATIENCE_SECONDS)[0]:
                self.seen += (more := os.read(self._screen, 65536))
                return bool(more)
        return False


@pytest.fixture
def start(shop, monkeypatch, request):
    settings = {"TERM": "xterm", "PROMPT_TOOLKIT_NO_CPR": "1", "PYTHONUTF8": "1"}
    for name, value in (settings | {"XDG_STATE_HOME": str(shop / "state")}).items():
        monkeypatch.setenv(name, value)

    def run(*argv):
        terminal = Terminal(*argv)
        request.addfinalizer(terminal.close)
        return terminal

    return run


def test_a_session_and_its_history(start, shop):
    shell = start("shell")
    shell.type("", then="[ε 3 left]>")
    shell.type('SELECT COUNT(*) AS "n;" -- really;\r', then="->")
    shell.type("FROM pur\t", then="chase")
    shell.type(";\r", then=["Cost: customers ε = 1", "[ε 2 left]>"])
    shell.type("SELECT nope FROM item;\r", then=["error:", "[ε 2 left]>"])
    shell.type("SELECT COUNT(*) FROM customer;\x03\\budget\r", then=["remaining", "[ε 2 left]>"])
    assert shell.finish("\x04") == 0

    history = shop / "state/dp4sql/history"
    assert stat.S_IMODE(history.stat().st_mode) == 0o600
    history.chmod(0o644)
    again = start("shell")
    again.type("", then="[ε 2 left]>")
    again.type("\x12real", then="FROM purchase")
    # Enter ends the search, and then only breaks the first line. The arrows go to the last one.
    again.type("\r\x05\r-- still\x1b[B", then="-- still")
    again.type("\r", then="[ε 1 left]>")
    assert again.finish("\\q\r") == 0
    assert stat.S_IMODE(history.stat().st_mode) == 0o600


def test_ctrl_c_stops_the_query_and_not_the_shell(start, shop):
    (shop / "state").write_text("not a folder")
    write_shop(
        shop, item="id,label,price,since\n" + "".join(f"{n},x,0,2024-01-31\n" for n in range(9000))
    )
    shell, count = start("shell"), "SELECT COUNT(*) FROM customer;"
    shell.type("", then=["history will not be kept", "[ε 3 left]>"])
    shell.type(f"{_ENDLESS}{count}\r", then="Running the query")
    shell.type("\x03\x03\x03", then=["interrupted", "`\\history`", "not run", "[ε 3 left]>"])
    shell.type("SELECT nope FROM item;\r", then=["error:", "nope", "[ε 3 left]>"])
    shell.type(f"{count}\r", then="[ε 2 left]>")
    assert shell.finish("exit\r") == 0
    assert shell.seen.count(b"interrupted") == 1


def test_nothing_is_spent_by_accident(start):
    shell, count = start("shell"), "SELECT COUNT(*) FROM customer;"
    shell.type("", then="[ε 3 left]>")
    shell.type(f"\\epsilon 0,1\r{count}\r", then=["error:", "not run", "[ε 3 left]>"])
    shell.type("EXPLAIN\r\\epsilon 0.5\r", then=["epsilon is 0.5", "[ε 3 left]> EXPLAIN"])
    shell.type(f"{count}\r", then=["Measure COUNT(*)", "[ε 3 left]>"])
    shell.type(f"\\explain\r{count}\r", then=["Measure COUNT(*)", "[ε 3 left]>"])
    shell.type("SELECT 'open;\r", then="'>")
    shell.type(f"\x03{count}\r", then="[ε 2.5 left]>")
    assert shell.finish("\x04") == 0


def test_pasted_tabs_stay_tabs(start):
    shell = start("shell")
    shell.type("", then="[ε 3 left]>")
    shell.type("SELECT\t\t'<a\tb>'\tAS\ttext\r\t", then="->")
    shell.type(";\r", then=["text", "<a\\tb>", "[ε 3 left]>"])
    assert shell.finish("\x04") == 0


def test_a_narrow_terminal_has_the_budget_on_its_own_line(start, monkeypatch):
    monkeypatch.setenv("COLUMNS", "30")
    shell = start("shell")
    shell.type("", then=["[ε 3 left]", "=>"])
    assert shell.finish("\x04") == 0


@pytest.mark.parametrize(("repeated", "code"), [("pencil", 0), ("pencel", 1)])
def test_a_password_is_typed_twice_and_unseen(start, repeated, code):
    command = start("analyst", "add", "ann", "--budget", "1")
    command.type("", then="Password for ann:")
    command.type("pencil\r", then="Again:")
    assert command.finish(f"{repeated}\r") == code
    assert b"penc" not in command.seen
    assert login("ann") is None if code else accepts(login("ann").verifier, "pencil")
