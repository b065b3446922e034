import pytest

from benchmarks import planning, tables


def test_the_tables_are_current(queries):
    page = tables.PAGE.read_text(encoding="utf-8")
    assert page == tables.refreshed(page), "run `python -m benchmarks.tables`"


@pytest.mark.parametrize(
    ("shape", "bound"), [("chain", 2**11), ("star", 2**11), ("self join", 2**12)]
)
def test_the_benchmarks_12_way_joins_have_tight_bounds(shape, bound):
    plan = tables.plan_without_data(*planning.SHAPES[shape](12))
    assert tables.sensitivities(plan, "p") == [bound]
