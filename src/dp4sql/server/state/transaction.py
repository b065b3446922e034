"""Transactions as clients expect them. They undo SET, views and cursors, but never a charge."""

from collections.abc import Callable
from typing import NamedTuple

from dp4sql.server.limits import MAX_SAVEPOINTS
from dp4sql.server.refusals import Refusal, State
from dp4sql.server.state.settings import Settings, proper_name
from dp4sql.server.state.views import View, Views
from dp4sql.server.statements.commands import Set, Transact

IDLE, OPEN, FAILED = "I", "T", "E"


class _State(NamedTuple):
    current: Settings
    lasting: Settings
    """Without what SET LOCAL changed."""
    views: Views


class _Savepoint(NamedTuple):
    name: str
    state: _State
    step: int


class Transaction:
    def __init__(self, settings: Settings, undo: Callable[[int], None]) -> None:
        """A rollback calls `undo` with the first step that it takes back."""
        self.status, self._undo = IDLE, undo
        self.step = self._first_step = 0
        """Goes up with each transaction and each savepoint."""
        self._initial = settings
        self._state = self._committed = _State(settings, settings, Views())
        self._savepoints: list[_Savepoint] = []

    @property
    def views(self) -> Views:
        return self._state.views

    @views.setter
    def views(self, views: Views) -> None:
        self._state = self._state._replace(views=views)

    def kept_views(self) -> frozenset[View]:
        """With those that a rollback would bring back. Any thread may ask."""
        states = self._state, self._committed, *(s.state for s in self._savepoints.copy())
        return frozenset(view for state in states for view in state.views.by_name.values())

    @property
    def settings(self) -> Settings:
        return self._state.current

    def set(self, command: Set) -> None:
        if command.name is None:
            self._state = _State(self._initial, self._initial, self.views)
            return
        name, value = proper_name(command.name), command.value
        value = self._initial.values[name] if value is None else value
        current, lasting, views = self._state
        self._state = _State(
            current.changed(name, value),
            lasting if command.is_local else lasting.changed(name, value),
            views,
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
            self._state, self.status = self._savepoints[-1].state, OPEN
            self._undo(self._savepoints[-1].step)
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
            self._committed = self._state._replace(current=self._state.lasting)
        else:
            self._undo(self._first_step)
        self._state = self._committed
        self.step = self._first_step = self.step + 1
        self._savepoints.clear()

    def _save(self, name: str) -> None:
        if len(self._savepoints) >= MAX_SAVEPOINTS:
            hint = f"The limit is {MAX_SAVEPOINTS}. RELEASE some."
            raise Refusal(State.PAST_LIMIT, "there are too many savepoints", hint)
        self.step += 1
        self._savepoints.append(_Savepoint(name, self._state, self.step))

    def _place(self, name: str) -> int:
        places = [at for at, saved in enumerate(self._savepoints) if saved.name == name]
        if not places:
            raise Refusal(State.NO_SAVEPOINT, f"there is no savepoint {name}")
        return places[-1]
