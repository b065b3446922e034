"""What is public, what is protected, and what is private with nothing to protect it."""

from enum import StrEnum

from dp4sql.model.extension import stored_inputs
from dp4sql.model.ownership import owned_tables
from dp4sql.model.policy import Label, LabelKind, Model


class Status(StrEnum):
    PUBLIC = "public"
    PROTECTED = "protected"
    """Some policy's neighbours change it."""
    UNPROTECTED = "unprotected"
    """Not declared public, yet no policy's neighbours change it. It cannot be queried."""


class Protection:
    def __init__(self, model: Model) -> None:
        self._schema = model.extended.tables
        self._policies = [
            (policy, owned_tables(self._schema, policy.entity))
            for policy in model.extended.policies.values()
        ]

    def status(self, table: str, column: str | None = None) -> Status:
        """The status of a column or, without one, of the table's size."""
        if not self._schema[table].is_stored:
            return Status.PROTECTED
        inputs = stored_inputs(self._schema[table], column)
        found = {self._own_status(name, c) for name, read in inputs for c in (None, read)}
        found.add(self._own_status(table, column))
        return next(s for s in (Status.UNPROTECTED, Status.PROTECTED, Status.PUBLIC) if s in found)

    def _own_status(self, table: str, column: str | None) -> Status:
        if self.protecting(table, (column,) if column else ()):
            return Status.PROTECTED
        labels = [policy.labels[table] for policy, _ in self._policies if table in policy.labels]
        is_hidden = not labels or any(_hides(label, column) for label in labels)
        return Status.UNPROTECTED if is_hidden else Status.PUBLIC

    def protecting(self, table: str, columns: tuple[str, ...]) -> list[str]:
        """The policies whose neighbours can change these columns, or the table's size."""
        return [
            policy.name
            for policy, owned in self._policies
            if table in owned and any(_hides(policy.labels[table], c) for c in (None, *columns))
        ]

    def is_public(self, table: str, columns: tuple[str, ...]) -> bool:
        return all(self.status(table, c) is Status.PUBLIC for c in (None, *columns))


def _hides(label: Label, column: str | None) -> bool:
    return label.kind is LabelKind.DELETE if column is None else label.hides(column)
