"""An emitter repeats no more of an expression than the limits have counted."""

import pytest

from dp4sql.engines.embedded import views as duckdb_views
from dp4sql.engines.emit.views import Tables
from dp4sql.engines.spark import views as spark_views
from dp4sql.sql.bind import bind_sql
from tests.audit.campus import CAMPUS

TABLES = Tables(lambda table: table.name, lambda _, name: name)


def written(views, value):
    return views.view_sql(bind_sql(f"SELECT {value} AS x FROM faculty", CAMPUS.tables).view, TABLES)


def test_duckdb_clamps_a_costly_value_without_repeating_it():
    value = f"STRPOS(name, 'needle{'e' * 300}')"
    for _ in range(3):
        value = f"LEAST(GREATEST({value}, 1), 7)"

    assert written(duckdb_views, value).count("needle") == 1


@pytest.mark.parametrize(("pattern", "is_native"), [("a%", True), ("%a%", True), ("a%b", False)])
def test_spark_gets_no_like_that_it_would_make_three_tests_of(pattern, is_native):
    assert (" LIKE " in written(spark_views, f"name LIKE '{pattern}'")) == is_native
