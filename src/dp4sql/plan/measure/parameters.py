"""The earlier releases that choose a number which a measurement's own view then reads."""

from dataclasses import replace
from typing import Any, Generic, NamedTuple, TypeVar

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Aggregate, Column, Expr
from dp4sql.algebra.functions import aggregate
from dp4sql.algebra.nodes import Released, extend
from dp4sql.algebra.rewrite import pruned, shape
from dp4sql.algebra.types import BIGINT, FLOAT, SUMMABLE, Type, type_of
from dp4sql.analysis.derivation import Analysis
from dp4sql.domains.domain import Domain
from dp4sql.limits import MAX_SCALE
from dp4sql.mechanisms.centres import Centre
from dp4sql.mechanisms.grid import Grid
from dp4sql.mechanisms.parameters import Parameter
from dp4sql.model.schema import Kind
from dp4sql.plan.measure.units import Units
from dp4sql.plan.steps import Release

_Draw = TypeVar("_Draw", bound=Parameter[Any])
_FINER_DIGITS = 2
"""The mean of whole numbers lies between them."""


class Chosen(NamedTuple, Generic[_Draw]):
    draw: _Draw
    table: Released
    """It has one row, with the number."""

    @property
    def column(self) -> Column:
        return self.table.outputs[0]


class Parameters:
    """Each is chosen once in a query, so that what is measured twice is still the same."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
        self._chosen: dict[object, Chosen[Any]] = {}
        self.releases: list[Release] = []

    def choose(self, draw: _Draw, view: nodes.Group, column: Column) -> Chosen[_Draw]:
        view = pruned(view, draw.columns)
        if (key := (shape(view), column.type)) not in self._chosen:
            table = Released((column,), ())
            self._chosen[key] = Chosen(draw, table)
            self.releases.append(Release(table, nodes.one_row(), None, (view,), {column: draw}))
        return self._chosen[key]

    def centre(self, name: str, units: Units, value: Expr, domain: Domain) -> Chosen[Centre] | None:
        """None if no policy can move it, since it would then be read without noise."""
        reach, derivation = units.reach(self._analysis, value.columns)
        if not any(bound.all_bins for bound in reach.values()):
            return None
        view, of, grid = units.view, value.type, Grid.over(FLOAT, domain.low, domain.high)
        if units.key:
            mean = Column("mean", replace(FLOAT, limit=value.type.limit_at(0) * 2))
            view, value = nodes.Group(view, units.key, {mean: aggregate("avg", value)[0]}), mean
        cell, count = Column("cell", BIGINT), Column("units", BIGINT)
        cells = extend(view, {cell: grid.cell(value)})
        bounds = {policy: int(bound.all_bins) for policy, bound in reach.items()}
        rules = dict.fromkeys(reach, "S-Centre")
        draw = Centre(name, bounds, rules, derivation, units.name, count, grid)
        counted = nodes.Group(cells, (cell,), {count: Aggregate("count")})
        return self.choose(draw, counted, Column("centre", _centre_type(of, domain)))


def _centre_type(of: Type, domain: Domain) -> Type:
    """Exact values keep an exact centre, so that their distances from it add up exactly."""
    ends = [type_of(domain.low), type_of(domain.high)]
    if not of.is_exact:
        return replace(FLOAT, limit=max(end.limit_at(0) for end in ends))
    finer = min(MAX_SCALE, of.scale + _FINER_DIGITS)
    scale = finer if 2 * max(end.limit_at(finer) for end in ends) < SUMMABLE else of.scale
    return Type(Kind.DECIMAL, scale, max(end.limit_at(scale) for end in ends))
