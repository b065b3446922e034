"""Transactions as clients expect them. All that one can undo is SET: a charge is for good."""

from typing import NamedTuple

from dp4sql.server.limits import MAX_SAVEPOINTS
from dp4sql.server.refusals import Refusal, State
from dp4sql.server.state.settings import Settings, proper_name
from dp4sql.server.statements.commands import Set, Transact

IDLE, OPEN, FAILED = "I", "T", "E"


class _State(NamedTuple):
    current: Settings
    lasting: Settings
    """Without what SET LOCAL changed."""


class Transaction:
    def __init__(self, settings: Settings) -> None:
        self.status = IDLE
        self._initial = self._committed = settings
        self._state = _State(settings, settings)
        self._savepoints: list[tuple[str, _State]] = []

    @property
    def settings(self) -> Settings:
        return self._state.current

    def set(self, command: Set) -> None:
        if command.name is None:
            self._state = _State(self._initial, self._initial)
            return
        name, value = proper_name(command.name), command.value
        value = self._initial.values[name] if value is None else value
        current, lasting = self._state
        self._state = _State(
            current.changed(name, value),
            lasting if command.is_local else lasting.changed(name, value),
        )

    def run(self, command: Transact) -> str:
        """Returns the tag of the reply."""
        verb = command.verb
        if verb in ("BEGIN", "START TRANSACTION"):
            self.status = OPEN
            return verb
        if self.status == IDLE and (command.savepoint or command.chain):
            raise Refusal(State.NO_TRANSACTION, "no transaction is open", "Send BEGIN first.")
        if verb in ("COMMIT", "ROLLBACK"):
            commits = verb == "COMMIT" and self.status != FAILED
            self._end(commits)
            self.status = OPEN if command.chain else IDLE
            return "COMMIT" if commits else "ROLLBACK"
        if verb == "SAVEPOINT":
            self._save(command.savepoint)
        elif verb == "RELEASE":
            del self._savepoints[self._place(command.savepoint) :]
        else:
            del self._savepoints[self._place(command.savepoint) + 1 :]
            self._state, self.status = self._savepoints[-1][1], OPEN
        return verb.removesuffix(" TO")

    def sync(self) -> None:
        """Outside BEGIN, what a client sends in one go is a transaction of its own."""
        if self.status == IDLE:
            self._end(commits=True)

    def fail(self) -> None:
        if self.status == IDLE:
            self._end(commits=False)
        else:
            self.status = FAILED

    def _end(self, commits: bool) -> None:
        if commits:
            self._committed = self._state.lasting
        self._state = _State(self._committed, self._committed)
        self._savepoints.clear()

    def _save(self, name: str) -> None:
        if len(self._savepoints) >= MAX_SAVEPOINTS:
            hint = f"The limit is {MAX_SAVEPOINTS}. RELEASE some."
            raise Refusal(State.PAST_LIMIT, "there are too many savepoints", hint)
        self._savepoints.append((name, self._state))

    def _place(self, name: str) -> int:
        places = [at for at, (saved, _) in enumerate(self._savepoints) if saved == name]
        if not places:
            raise Refusal(State.NO_SAVEPOINT, f"there is no savepoint {name}")
        return places[-1]
