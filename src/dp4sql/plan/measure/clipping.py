"""One scan that gives the clipped totals for every threshold at once.

A unit's *norm* is the L1 norm of its totals over the bins, and its *level* the first threshold that
the norm does not pass. For each bin and level the engine returns the plain total, and the total of
the units' *shares*: their totals scaled to a norm of 1 in fixed point, rounded towards zero. At
some level, a clipped bin is the plain totals up to that level, plus the threshold times the shares
above.
"""

import math
from dataclasses import dataclass, replace

from dp4sql.algebra import nodes
from dp4sql.algebra.casts import cast, coerce
from dp4sql.algebra.chains import ColumnSet
from dp4sql.algebra.expressions import TRUE, Aggregate, Call, Column, Expr, literal
from dp4sql.algebra.functions import aggregate, call
from dp4sql.algebra.nodes import Columns, Node, extend
from dp4sql.algebra.types import BIGINT, FLOAT, SUMMABLE, Type
from dp4sql.analysis.derivation import Analysis, Derivation
from dp4sql.analysis.sensitivity import Clipped
from dp4sql.mechanisms.centres import Around
from dp4sql.mechanisms.clipping import Scaling
from dp4sql.mechanisms.draw import FIXED_POINT_ONE
from dp4sql.mechanisms.levels import LEVEL_SLACK, LEVELS, LEVELS_PER_OCTAVE, Levels
from dp4sql.mechanisms.rank_thresholds import RankThreshold
from dp4sql.mechanisms.thresholds import Threshold, TopThreshold
from dp4sql.plan.measure.specs import MeasurementSpec
from dp4sql.plan.measure.summands import Contribution, clamped
from dp4sql.plan.measure.units import Units

_SHARE = Type(BIGINT.kind, limit=2 * FIXED_POINT_ONE)


@dataclass
class _Part:
    """One total. `value` is a unit's in one bin, and `norm` the part whose size decides."""

    value: Column
    norm: Contribution
    total: Column
    clipping: Scaling


class Clipper:
    """Collects the clipped totals over one view. `computed` are keys that it does not have yet."""

    def __init__(
        self, units: Units, keys: Columns, computed: dict[Column, Expr], analysis: Analysis
    ) -> None:
        self._units, self._computed, self._analysis = units, computed, analysis
        self._keys = (*keys, *computed)
        self._read = frozenset(keys).union(*(expr.columns for expr in computed.values()))
        self._parts: dict[tuple[Contribution, Contribution], _Part] = {}
        self._centres: dict[nodes.Released, None] = {}

    @property
    def is_used(self) -> bool:
        return bool(self._parts)

    def clip(
        self, spec: MeasurementSpec, name: str, is_cautious: bool = False
    ) -> tuple[Column, Scaling]:
        """A count that it is clipped with must have been clipped already."""
        added, norm = spec.contribution, spec.clip_with or spec.contribution
        if (added, norm) not in self._parts:
            value = Column(name, replace(added.expr.type, limit=SUMMABLE))
            share = Column("share", aggregate("sum", Column("share", _SHARE))[1])
            if added == norm:
                threshold = self._threshold(spec, name, share, is_cautious)
                clipping = Scaling(threshold, threshold.totals[0], share)
            else:
                counted = self._parts[norm, norm].clipping
                clipping = replace(
                    counted, share=share, factor=max(1, added.peak), is_weighted=True
                )
            total = Column(name, aggregate("sum", value)[1])
            self._parts[added, norm] = _Part(value, norm, total, clipping)
            if spec.centring:
                self._centres[spec.centring.centre.table] = None
        return self._parts[added, norm].total, self._parts[added, norm].clipping

    def reach(self, spec: MeasurementSpec) -> tuple[dict[str, Clipped], Derivation]:
        added, norm = spec.contribution, spec.clip_with or spec.contribution
        read: ColumnSet = self._read | added.expr.columns | norm.expr.columns
        return self._units.reach(self._analysis, read, bool(self._keys), _is_signed(added))

    def view(self) -> nodes.Group:
        view = self._by_unit()
        sizes: dict[Contribution, Expr] = {}
        for (added, norm), part in self._parts.items():
            if added == norm:
                view, sizes[norm] = self._with_norm(view, part.value)
        # As floats, in steps, and at least 1.
        norms = {norm: Column("norm", replace(FLOAT, limit=2**130)) for norm in sizes}
        floats = (call("greatest", _in_steps(size), literal(1.0)) for size in sizes.values())
        view = extend(view, dict(zip(norms.values(), floats, strict=True)))
        shares = {key: Column("share", _SHARE) for key in self._parts}
        levels = {norm: Column("level", BIGINT) for norm in norms}
        items: dict[Column, Expr] = {levels[norm]: _level(size) for norm, size in norms.items()}
        totals: dict[Column, Aggregate] = {}
        for key, part in self._parts.items():
            items[shares[key]] = _share(
                part.value, norms[part.norm], part.clipping.factor, _is_negative_possible(key[0])
            )
            totals[part.total] = aggregate("sum", part.value)[0]
            totals[part.clipping.share] = aggregate("sum", shares[key])[0]
            if key[0] == part.norm and _is_negative_possible(part.norm):
                totals[part.clipping.levels.mass] = aggregate("sum", call("abs", shares[key]))[0]
        view, slot = _one_per_threshold(extend(view, items), list(levels.values()))
        return nodes.Group(view, (*self._keys, slot), totals)

    def _threshold(
        self, spec: MeasurementSpec, name: str, share: Column, is_cautious: bool
    ) -> Threshold:
        (reach, derivation), added = self.reach(spec), spec.contribution
        levels = Levels(
            name,
            self._units.name,
            self._units.pools_ownerless_rows,
            number=sum(own == norm for own, norm in self._parts),
            mass=Column("mass", share.type) if _is_negative_possible(added) else share,
            step=added.step,
            peak=max(1, added.peak),
            most_rows=self._units.most(self._analysis.declared),
            has_range=added.has_range,
            is_signed=_is_signed(added),
            cells=spec.cells.number if spec.cells else 1,
            is_cautious=is_cautious,
            around=spec.centring and Around(spec.centring.centre.draw, spec.centring.power),
        )
        changed = {policy: int(bound.changed) for policy, bound in reach.items()}
        kind = RankThreshold if self._analysis.model.defaults.adapts else TopThreshold
        return kind(name, changed, dict.fromkeys(reach, "S-Clip"), derivation, (levels,))

    def _by_unit(self) -> Node:
        """One row for each unit and bin. The clamp fixes the sign, and keeps a norm summable."""
        view, key = extend(self._units.view, self._computed), self._units.key
        for centre in self._centres:
            view = nodes.Join(view, centre, TRUE)
        rows = {part.value: _where_counted(*pair) for pair, part in self._parts.items()}
        raw: dict[Contribution, Expr] = {added: added.expr for added in rows.values()}
        if key:
            columns = {added: Column("total", added.totalled()[1]) for added in raw}
            totals = {column: added.totalled()[0] for added, column in columns.items()}
            view, raw = (
                nodes.Group(view, tuple(dict.fromkeys(key + self._keys)), totals),
                dict(columns),
            )
        values = {}
        for value, added in rows.items():
            ends = (-SUMMABLE * (added.low < 0), SUMMABLE * (added.high > 0))
            # No cast may come between the two: the clamp would turn its NULL into an end.
            values[value] = clamped(call("coalesce", raw[added], literal(0)), *ends)
        return extend(view, values)

    def _with_norm(self, view: Node, value: Column) -> tuple[Node, Expr]:
        size = call("abs", value)
        key = frozenset(self._units.key)
        if (
            key
            and self._keys
            and (self._computed or self._units.most(self._analysis, self._read) > 1)
        ):
            summed, of = aggregate("sum", size)
            assert summed.arg
            size = Column("norm", of)
            view = nodes.Window(view, size, "sum", (summed.arg,), self._units.key, (), None)
        return view, size


def _where_counted(added: Contribution, norm: Contribution) -> Contribution:
    """A row that a count skips adds nothing, or the count's threshold would not limit the sum."""
    if added == norm or norm.low:
        return added
    is_counted = call("eq", norm.expr, literal(1))
    return added._replace(expr=call("case", is_counted, added.expr, literal(0)))


def _is_signed(added: Contribution) -> bool:
    return added.low < 0 < added.high


def _is_negative_possible(added: Contribution) -> bool:
    return added.low < 0


def _in_steps(value: Expr) -> Expr:
    number = coerce(value, FLOAT)
    return call("mul", number, literal(10.0**value.type.scale)) if value.type.scale else number


def _level(norm: Expr) -> Expr:
    octaves = call("mul", _at_most(100, call("ln", norm)), literal(LEVELS_PER_OCTAVE / math.log(2)))
    return cast(call("ceil", call("sub", octaves, literal(LEVEL_SLACK))), BIGINT)


def _share(value: Column, norm: Expr, factor: int, is_signed: bool) -> Expr:
    """Floats err by far less than one part, so whole parts still add up to at most 1."""
    ratio = _at_most(2 * factor, call("div", call("abs", _in_steps(value)), norm))
    parts = cast(call("floor", call("mul", ratio, literal(FIXED_POINT_ONE / factor))), BIGINT)
    return clamped(
        call("mul", parts, call("sign", value)) if is_signed else parts,
        -FIXED_POINT_ONE,
        FIXED_POINT_ONE,
    )


def _at_most(size: int, number: Expr) -> Expr:
    """Spares the guards on a float whose size follows from how a norm is made."""
    assert isinstance(number, Call)
    return replace(number, type=replace(FLOAT, limit=size), guarded=False)


def _one_per_threshold(view: Node, levels: list[Column]) -> tuple[Node, Column]:
    """Repeats each row for each threshold, so that the result does not grow with the data."""
    if len(levels) == 1:
        return view, levels[0]
    number, slot = Column("threshold", literal(len(levels)).type), Column("level", BIGINT)
    numbers = nodes.Values((number,), tuple((i,) for i in range(len(levels))))
    cases = (
        part
        for i, level in enumerate(levels)
        for part in (call("eq", number, literal(i)), call("add", level, literal(i * LEVELS)))
    )
    return extend(
        nodes.Join(view, numbers, TRUE), {slot: call("case", *cases, literal(None))}
    ), slot
