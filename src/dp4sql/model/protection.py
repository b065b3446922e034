"""What is public, what is protected, and what is private with nothing to protect it."""

from enum import StrEnum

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
        self._policies = [
            (policy, owned_tables(model.tables, policy.entity))
            for policy in model.policies.values()
        ]

    def status(self, table: str, column: str | None = None) -> Status:
        """The status of a column or, without one, of the table's size."""
        labels = [(p.labels[table], owned) for p, owned in self._policies if table in p.labels]
        hidden_by = [owned for label, owned in labels if _hides(label, column)]
        if any(table in owned for owned in hidden_by):
            return Status.PROTECTED
        return Status.UNPROTECTED if hidden_by or not labels else Status.PUBLIC

    def is_public(self, table: str, columns: tuple[str, ...]) -> bool:
        return all(self.status(table, c) is Status.PUBLIC for c in (None, *columns))


def _hides(label: Label, column: str | None) -> bool:
    return label.kind is LabelKind.DELETE if column is None else label.hides(column)
