"""Policies and their labels (the paper's section 5.1), and the model that holds them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from dp4sql.model.extension import extended_schema, stored_inputs
from dp4sql.model.periods import Period
from dp4sql.model.schema import KeyPart, Schema
from dp4sql.model.versions import DEFAULTS, UNSTATED, Defaults
from dp4sql.model.zcdp import largest_rho, smallest_epsilon

_REPORTING_DELTA = Fraction(1, 10**6)


class LabelKind(StrEnum):
    DELETE = "delete"
    REPLACE = "replace"
    PUBLIC = "public"


@dataclass(frozen=True)
class Label:
    kind: LabelKind
    replaced: frozenset[str] = frozenset()
    """Under `delete`, only derived columns, which a parent's replaced column can alter."""
    line: int = field(default=0, compare=False)

    def hides(self, column: str) -> bool:
        return self.kind is LabelKind.DELETE or column in self.replaced


class Unit(StrEnum):
    """What a budget is kept in: the ε of pure DP, or the ρ of zero-concentrated DP."""

    EPSILON = "epsilon"
    RHO = "rho"

    @property
    def symbol(self) -> str:
        return "ε" if self is Unit.EPSILON else "ρ"


class Cost(NamedTuple):
    """What a query takes from one policy. `amount` is in the policy's own unit."""

    amount: Fraction
    delta: Fraction = Fraction(0)

    def less(self, other: "Cost") -> "Cost":
        return Cost(self.amount - other.amount, self.delta - other.delta)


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
    unit: Unit = Unit.EPSILON
    """Of `budget`. Under zCDP a query at `epsilon` may take ρ = ε² / 2."""
    delta: Fraction = Fraction(0)
    """What a query with open-ended groups may take from `delta_budget`. 0 refuses them."""
    delta_budget: Fraction = Fraction(0)
    clip: bool | None = False
    """Whether to clip contributions even where bounds are declared. None: the planner chooses."""
    conversion_delta: Fraction | None = None
    """If the budget was stated as a total ε and δ: what `delta_budget` leaves of that δ."""
    min_epsilon: Fraction = Fraction(0)
    """The least that a query costs if it reads anything that this policy protects."""
    max_epsilon: Fraction | None = None
    period: Period | None = None
    """If set, one entity's rows in one period are protected, and `budget` is each period's."""
    key: Mapping[str, tuple[KeyPart, ...]] = field(default_factory=dict)
    """Of an entity without a table, by the tables that hold it. `entity` is then only a name."""
    single_owner: tuple[str, ...] = ()
    """The tables whose paths to such an entity agree."""
    acts_as: "Policy | None" = None
    """One that gives tighter bounds, and that the query at hand cannot tell from this one."""

    def price(self, epsilon: Fraction) -> Fraction:
        """What a query at this ε takes from the budget."""
        return epsilon**2 / 2 if self.unit is Unit.RHO else epsilon

    def in_unit(self, stated: Fraction) -> Fraction:
        """A budget that is stated in the same terms as this policy's, in the policy's unit."""
        return largest_rho(stated, self.conversion_delta) if self.conversion_delta else stated

    def as_epsilon(self, rho: Fraction) -> tuple[Fraction, Fraction]:
        """The ε and δ that `rho` amounts to, together with all of `delta_budget`."""
        delta = self.conversion_delta or _REPORTING_DELTA
        return smallest_epsilon(rho, delta), delta + self.delta_budget


@dataclass(frozen=True, eq=False)
class Model:
    """Everything that the analysis may know. All of it is public."""

    tables: Schema
    policies: Mapping[str, Policy]
    defaults: Defaults = DEFAULTS[UNSTATED]
    is_extended: bool = False

    @cached_property
    def extended(self) -> "Model":
        """With every owner named by a foreign key, as `extension.py` describes."""
        if self.is_extended or (schema := extended_schema(self.tables)) is self.tables:
            return self
        policies = {name: extended_policy(p, schema) for name, p in self.policies.items()}
        return replace(self, tables=schema, policies=policies, is_extended=True)


def extended_policy(policy: Policy, schema: Schema) -> Policy:
    """A derived column is replaced where one that it comes from is.

    A key is removed if all its holders are `delete`. Otherwise any of its rows may stay.
    """
    replaced = {(name, c) for name, label in policy.labels.items() for c in label.replaced}
    labels = dict(policy.labels)
    for name, label in policy.labels.items():
        table = schema[name]
        derived = (c for c, column in table.columns.items() if column.derived)
        if moved := {c for c in derived if not replaced.isdisjoint(stored_inputs(table, c))}:
            kind = label.kind if label.kind is LabelKind.DELETE else LabelKind.REPLACE
            labels[name] = replace(label, kind=kind, replaced=label.replaced | moved)
    if policy.key:
        is_removed = all(n in labels and labels[n].kind is LabelKind.DELETE for n in policy.key)
        labels[policy.entity] = Label(LabelKind.DELETE if is_removed else LabelKind.PUBLIC)
    return replace(policy, labels=labels)
