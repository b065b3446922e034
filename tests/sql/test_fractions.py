"""The fraction of a quantile, as a parameter."""

from fractions import Fraction

import pytest

from dp4sql.algebra import nodes
from dp4sql.model.schema import Kind
from dp4sql.sql.bind import bind_sql, infer_parameters
from dp4sql.sql.inference import SAMPLES
from tests.audit.campus import CAMPUS

each_form = pytest.mark.parametrize(
    "sql",
    [
        "SELECT PERCENTILE_DISC($1) WITHIN GROUP (ORDER BY fid) FROM faculty",
        "SELECT QUANTILE_CONT(fid, $1) FROM faculty",
    ],
)


def fraction(sql, value):
    view = bind_sql(sql, CAMPUS.tables, [value]).view
    (group,) = (node for node in nodes.walk(view) if isinstance(node, nodes.Group))
    (aggregate,) = group.aggregates.values()
    return aggregate.fraction


@each_form
def test_a_float_is_the_fraction_that_it_stands_for(sql):
    assert [fraction(sql, value) for value in (0.1, 1 / 3)] == [Fraction(1, 10), Fraction(1, 3)]


@each_form
def test_it_can_be_described_before_it_has_a_value(sql):
    infer_parameters(sql, CAMPUS.tables, kinds := {})

    assert kinds == {"1": Kind.FLOAT}
    assert 0 <= fraction(sql, SAMPLES[Kind.FLOAT]) <= 1
