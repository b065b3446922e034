"""Data that breaks the declarations which a plan cuts, or does without, and does not verify."""

from dataclasses import dataclass, fields, replace

from dp4sql.model.policy import Model
from dp4sql.model.schema import ForeignKey, Table
from dp4sql.plan.requirements import Requirement, all_requirements, without_bounds
from dp4sql.plan.steps import Plan


@dataclass(frozen=True)
class LooseKey(ForeignKey):
    """It may name a row that is not there."""


def unverified(plan: Plan) -> frozenset[Requirement]:
    """What neighbours need not obey, if the plan is right."""
    if not plan.model.defaults.cuts_dirty_rows:
        return frozenset()
    declared = all_requirements(plan.model) - plan.requirements
    return frozenset(r for r in declared if r.check in ("frequency", "max_rows", "references"))


def excusing(model: Model, broken: frozenset[Requirement]) -> Model:
    """The model whose legal databases may break these."""

    def loosened(table: Table, key: ForeignKey) -> ForeignKey:
        if Requirement("references", table.name, key.columns, 0, key.references) not in broken:
            return key
        return LooseKey(**{field.name: getattr(key, field.name) for field in fields(key)})

    model = without_bounds(model, broken)
    tables = {
        name: replace(table, foreign_keys=tuple(loosened(table, k) for k in table.foreign_keys))
        for name, table in model.tables.items()
    }
    return replace(model, tables=tables)
