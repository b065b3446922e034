"""What is discovered can be declared as it is, and then read."""

import duckdb
import pytest

import dp4sql
from dp4sql.engines.files.discover import discover
from tests.files.support import ROWS, write_config
from tests.files.test_delimited import FORMS
from tests.files.test_workbooks import TABLE, save


def read_discovered(folder, location) -> dict[str, list[tuple]]:
    tables = {}
    for table in discover(location):
        if table.problem:
            continue
        columns = {
            c.name: {"type": c.kind, "nullable": c.has_nulls}
            | ({"scale": c.scale} if c.kind == "decimal" else {})
            for c in table.columns
            if c.kind
        }
        tables[table.name] = {"columns": columns, "format": table.settings}
        tables[table.name] |= {"source": table.source} if table.source else {}
    with dp4sql.connect(write_config(folder, tables, str(location))) as db:
        return {name: db.query(f"SELECT * FROM {name}").rows for name in tables}


@pytest.mark.parametrize(
    "form", ["clean", "decimal commas", "month first", "titles", "header spelling", "sep line"]
)
def test_a_text_file(tmp_path, form):
    (tmp_path / "2024 Sales.csv").write_text(FORMS[form], "utf-8")
    assert read_discovered(tmp_path, tmp_path / "2024 Sales.csv") == {"_2024_sales": ROWS}


def test_a_folder_and_a_workbook(tmp_path):
    save(tmp_path / "book.xlsx", **{"Q1 sales": TABLE, "t": [["n"], [1]]})
    (tmp_path / "t.csv").write_text("n,m\n2,x\n3,y\nTotal,\n")
    duckdb.connect().execute(f"COPY (SELECT 4 n, [1] AS list) TO '{tmp_path}/t.parquet'")
    sheets = {"q1_sales": ROWS, "t": [(1,)]}
    assert read_discovered(tmp_path, tmp_path / "book.xlsx") == sheets
    assert read_discovered(tmp_path, tmp_path) == sheets | {
        "t_2": [(2, "x"), (3, "y")],
        "t_3": [(4,)],
    }


def test_what_is_in_doubt_is_text(tmp_path):
    (tmp_path / "t.csv").write_text("zip;x;day;sex\n01234;1,234;01/02/2024;F\n7;2,345;;T\n")
    (tmp_path / "empty.csv").touch()
    empty, table = discover(tmp_path)
    assert "cannot find the column names" in empty.problem
    assert [column.kind for column in table.columns] == ["text"] * 4
    assert "decimal:" in table.columns[1].note
    assert "date:" in table.columns[2].note


def test_a_time_beyond_the_calendar_does_not_make_its_column_text(tmp_path):
    rows = "2024-01-31,12345-01-02\n200000-01-01,23456-01-02\n-infinity,34567-01-02\n"
    (tmp_path / "t.csv").write_text(f"day,code\n{rows}")
    (table,) = discover(tmp_path)
    assert [column.kind for column in table.columns] == ["date", "text"]
