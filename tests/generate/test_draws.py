"""Random queries reach every kind of draw and of unit, under each of the three labels."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from random import Random

import pytest

from dp4sql.algebra import nodes
from dp4sql.audit.owners import owned_tables
from dp4sql.errors import QueryError
from dp4sql.mechanisms.centres import Centre
from dp4sql.mechanisms.clipping import Weighting
from dp4sql.mechanisms.draw import Draw
from dp4sql.mechanisms.gaussian_selection import GaussianSelection
from dp4sql.mechanisms.measurement import Measurement
from dp4sql.mechanisms.ordered_quantiles import OrderedQuantiles
from dp4sql.mechanisms.quantiles import Ranking
from dp4sql.mechanisms.rank_thresholds import RankThreshold
from dp4sql.mechanisms.selection import LaplaceSelection, Selection
from dp4sql.mechanisms.thresholds import Threshold, TopThreshold
from dp4sql.mechanisms.totals import GaussianTotal
from dp4sql.model.policy import LabelKind, Model, Unit
from dp4sql.plan.steps import Plan
from tests.analysis.support import watch_narrowing
from tests.generate.policies import random_model
from tests.generate.queries import LOOKED_UP, OWNED_ROWS
from tests.generate.test_models import ancestors
from tests.generate.test_queries import candidates, drawn, planned
from tests.properties.departures import unit_key

DRAWS = (
    *("total", "squared total", "quantile", "selection", "threshold"),
    *("clipped total", "clipped squared total", "clipped quantile", "total under a selection"),
    *("threshold at a rank", "joint threshold", "centre", "total around a centre"),
    *("shared values", "total by conditions", "total in few bins"),
)
QUANTILE_DRAWS = ("ordered quantiles", "clipped ordered quantiles", "several quantiles")
_PARAMETERS = {
    TopThreshold: "threshold",
    RankThreshold: "threshold at a rank",
    Centre: "centre",
    LaplaceSelection: "selection",
    GaussianSelection: "gaussian selection",
}
UNITS = ("single rows", "entity", "part-way", "added join", "union", "ownerless rows")


def tables_of(view: nodes.Node) -> set[str]:
    return {node.table.name for node in nodes.walk(view) if isinstance(node, nodes.Scan)}


def draw_kinds(draw: Draw, plan: Plan, policy: str) -> Iterator[str]:
    if not isinstance(draw, Measurement):
        yield _PARAMETERS[type(draw)]
        if isinstance(draw, RankThreshold) and len(draw.totals) > 1:
            yield "joint threshold"
        return
    prefix = "clipped " if draw.clipping else ""
    yield prefix + ("quantile" if isinstance(draw, Ranking) else "total")
    if isinstance(draw, GaussianTotal) and draw.squared[policy] < draw.sensitivity[policy] ** 2:
        yield f"{prefix}squared total"
    if isinstance(draw, OrderedQuantiles):
        yield f"{prefix}ordered quantiles"
        if len(draw.aggregates) > 1:
            yield "several quantiles"
    if isinstance(draw.clipping, Weighting):
        yield "shared values"
    if draw.clipping and draw.clipping.levels.around:
        yield "total around a centre"
    if getattr(draw, "cells", None) and not isinstance(draw, Ranking):
        yield "total by conditions"
    if "S-Bins" in draw.rules.values():
        yield "total in few bins"
    if any(r.selection and draw in r.draws for r in plan.releases):
        yield "total under a selection"


def unit_kinds(draw: Threshold | Selection, plan: Plan, model: Model, policy: str) -> Iterator[str]:
    view, key = unit_key(draw.derivation.node)
    if not key:
        yield "single rows"
        return
    entity = model.policies[policy].entity
    draw = draw.totals[0] if isinstance(draw, Threshold) else draw
    if draw.unit in owned_tables(model, model.policies[policy]):
        yield "entity" if draw.unit == entity else "part-way"
    if tables_of(view) - tables_of(plan.derivation.node):
        yield "added join"
    if any(isinstance(n, nodes.Union) and key[0] in n.outputs for n in nodes.walk(view)):
        yield "union"
    if len(key) > len(model.tables[draw.unit].primary_key) or getattr(
        draw, "pools_ownerless_rows", False
    ):
        yield "ownerless rows"


def reached(model: Model, plan: Plan) -> Iterator[tuple[str, LabelKind]]:
    """A draw counts under the labels of the tables that it reads, and of those on the way to
    the entity."""
    for draw, (name, policy) in product(plan.spending.settings, model.policies.items()):
        if draw.sensitivity[name]:
            lines = (ancestors(model.tables, table) for table in tables_of(draw.derivation.node))
            read = set().union(*lines) & owned_tables(model, policy)
            kinds = list(draw_kinds(draw, plan, name))
            if isinstance(draw, Threshold | Selection):
                kinds += unit_kinds(draw, plan, model, name)
            yield from product(kinds, {policy.labels[table].kind for table in read})


def has_a_label_of(model: Model, missing: set[tuple[str, LabelKind]]) -> bool:
    labels = {p.labels[t].kind for p in model.policies.values() for t in owned_tables(model, p)}
    return any(label in labels for _, label in missing)


def test_every_kind_of_draw_and_unit_occurs_under_each_label():
    missing = set(product(DRAWS + UNITS, LabelKind))
    for model, query in candidates():
        if OWNED_ROWS in query.tags and has_a_label_of(model, missing):
            with suppress(QueryError):
                missing.difference_update(reached(model, planned(model, query)))
        if not missing:
            break
    assert missing == set()


def is_concentrated(model: Model) -> bool:
    return all(p.unit is Unit.RHO and p.delta for p in model.policies.values())


@pytest.mark.parametrize(
    ("kinds", "suits", "telltale"),
    [
        (QUANTILE_DRAWS, lambda model: True, "QUANTILE_DISC.*QUANTILE_DISC"),
        (("gaussian selection",), is_concentrated, "GROUP BY|SELECT DISTINCT"),
    ],
    ids=["ordered quantiles", "gaussian selection"],
)
def test_rare_draws_of_version_2_occur_under_each_label(kinds, suits, telltale):
    """Planning is slow, so it passes over the models and queries that are unlikely to have one."""
    missing = set(product(kinds, LabelKind))
    for seed in range(3000):
        _, model = random_model(Random(seed))
        if model.defaults.adapts and suits(model) and has_a_label_of(model, missing):
            for same, query in drawn(seed):
                if re.search(telltale, query.sql):
                    with suppress(QueryError):
                        missing.difference_update(reached(same, planned(same, query)))
        if not missing:
            break
    assert missing == set()


def test_bins_are_left_out_for_every_kind_of_total_under_each_label(monkeypatch):
    cut = watch_narrowing(monkeypatch)
    missing = set(product(("total", "quantile", "threshold", "clipped total"), LabelKind))
    for model, query in candidates():
        if LOOKED_UP in query.tags and has_a_label_of(model, missing):
            with suppress(QueryError):
                plan = planned(model, query)
                missing.difference_update(reached(model, plan) if cut[-1] else ())
        if not missing:
            break
    assert missing == set()
