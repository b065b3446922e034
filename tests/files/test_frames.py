from datetime import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import dp4sql
from dp4sql import ConfigError, DataError
from tests.files.support import COLUMNS, ROWS, write_config

every_library = pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])


def connect(folder, frame, database=None, **kinds):
    columns = {name: {"type": kind, "nullable": True} for name, kind in kinds.items()}
    tables = {"t": {"columns": columns or COLUMNS}, "u": {"columns": {"x": "integer"}}}
    return dp4sql.connect(write_config(folder, tables, database), tables={"T": frame})


def rows(db):
    with db:
        return db.query("SELECT * FROM t").rows


@every_library
def test_a_frame_gives_the_clean_rows(tmp_path, make):
    frame = make({name: [row[at] for row in ROWS] for at, name in enumerate(COLUMNS)})
    assert rows(connect(tmp_path, frame)) == ROWS


@every_library
def test_later_changes_are_not_seen(tmp_path, make):
    values = np.array([1, 2])
    frame = make({"x": values}, **({"copy": False} if make is pd.DataFrame else {}))
    db = connect(tmp_path, frame, x="integer")
    values[0] = 9
    assert rows(db) == [(1,), (2,)]


@every_library
def test_floats_may_be_integers_and_nan_is_null(tmp_path, make):
    nan = float("nan")
    frame = make({"x": [1.0, nan], "y": [nan, nan]})
    assert rows(connect(tmp_path, frame, x="integer", y="text")) == [(1, None), (None, None)]
    with pytest.raises(DataError, match="breaks a declaration"):
        rows(connect(tmp_path, make({"x": [1.5]}), x="integer"))


@pytest.mark.parametrize("convert", [lambda frame: frame, pa.Table.from_pandas])
def test_categoricals_time_zones_and_an_index(tmp_path, convert):
    frame = pd.DataFrame(
        {
            "kind": pd.Categorical(["b", None]),
            "n": pd.Categorical([2**53 + 1, None]),
            "at": pd.to_datetime(["2024-01-01 09:00", None]).tz_localize("Asia/Tokyo"),
        },
        index=pd.Index([7, 8], name="id"),
    )
    db = connect(tmp_path, convert(frame), id="integer", kind="text", n="integer", at="timestamp")
    assert rows(db) == [(7, "b", 2**53 + 1, datetime(2024, 1, 1)), (8, None, None, None)]


def test_an_object_column_is_not_typed_from_a_sample(tmp_path):
    values = [Decimal(1)] * 5001
    values[2501] = Decimal("0.25")
    with connect(tmp_path, pd.DataFrame({"x": values}), x="decimal") as db:
        assert db.query("SELECT SUM(x) FROM t").rows == [(Decimal("5000.25"),)]


def test_other_tables_come_from_the_database(tmp_path):
    (tmp_path / "u.csv").write_text("x\n1\n2\n")
    (tmp_path / "t.csv").write_text("x\n1\n")
    frame, sql = pl.DataFrame({"x": [2]}), "SELECT x FROM t JOIN u USING (x)"
    with connect(tmp_path, frame, ".", x="integer") as db:
        assert db.query(sql).rows == [(2,)]
    with connect(tmp_path, frame, x="integer") as db, pytest.raises(DataError, match="database:"):
        db.query(sql)


def test_findings_on_one_frame_are_not_trusted_for_the_next(tmp_path):
    path = write_config(tmp_path, {"t": {"columns": {"x": "integer"}}})
    assert rows(dp4sql.connect(path, tables={"t": pl.DataFrame({"x": [1]})})) == [(1,)]
    with pytest.raises(DataError, match="breaks a declaration"):
        rows(dp4sql.connect(path, tables={"t": pl.DataFrame({"x": [1, None]})}))


@pytest.mark.parametrize(
    ("tables", "database", "error", "message"),
    [
        ({"other": pd.DataFrame()}, None, ConfigError, "does not declare"),
        ({"t": [(1,)]}, None, ConfigError, "is a list, not a data frame"),
        ({"t": pl.LazyFrame({"x": [1]})}, None, ConfigError, "Collect"),
        (pd.DataFrame({"x": [1]}), None, ConfigError, "not a dict"),
        ({"t": pd.DataFrame({"y": [1]})}, None, DataError, "no columns called x"),
        ({"t": pd.DataFrame({"x": [1]})}, "postgresql:///shop", ConfigError, "on a server"),
    ],
)
def test_what_cannot_be_used(tmp_path, tables, database, error, message):
    path = write_config(tmp_path, {"t": {"columns": {"x": "integer"}}}, database)
    with pytest.raises(error, match=message):
        dp4sql.connect(path, tables=tables)
