"""The server fails on too wide a row only once it has one, so the refusal must come first."""

import pytest

from dp4sql.errors import QueryError
from dp4sql.sql.bind import bind_sql

TABLES = {"t": {"columns": {"k": "integer", "f": "float"}}}


def windows_over(columns):
    """Each of the 100 means is five values to the server, until the last of ten sorts."""
    items = [f"LEAST(f, {i}) m{i}" for i in range(100)]
    items += [f"k % {i + 2} a{i}" for i in range(columns)]
    means = ", ".join(f"AVG(m{i}) OVER (ORDER BY a{i % 10})" for i in range(100))
    return f"SELECT *, {means} FROM (SELECT {', '.join(items)} FROM t) u"


def test_a_view_whose_plan_has_wider_rows_is_refused(database):
    database.execute("CREATE TABLE t AS SELECT 1 AS k, 1.5::float8 AS f")
    with database.source(TABLES).snapshot() as snapshot:
        fits, too_wide = (bind_sql(windows_over(n), database.model.tables) for n in (850, 1_250))

        assert len(snapshot.run(fits.view)) == 1
        assert len(too_wide.outputs) < 1_600
        with pytest.raises(QueryError, match="1,600 columns"):
            snapshot.prepare(too_wide.view)
