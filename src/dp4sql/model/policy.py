"""Policies and their labels (the paper's section 5.1), and the model that holds them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from fractions import Fraction

from dp4sql.model.schema import Schema


class LabelKind(StrEnum):
    DELETE = "delete"
    REPLACE = "replace"
    PUBLIC = "public"


@dataclass(frozen=True)
class Label:
    kind: LabelKind
    replaced: frozenset[str] = frozenset()
    line: int = field(default=0, compare=False)

    def hides(self, column: str) -> bool:
        return self.kind is LabelKind.DELETE or column in self.replaced


@dataclass(frozen=True, eq=False)
class Policy:
    name: str
    entity: str
    epsilon: Fraction
    budget: Fraction
    labels: Mapping[str, Label]
    max_rows: Mapping[str, int] = field(default_factory=dict)
    """The most rows that one entity owns, by table."""
    line: int = 0


@dataclass(frozen=True, eq=False)
class Model:
    """Everything that the analysis may know. All of it is public."""

    tables: Schema
    policies: Mapping[str, Policy]
