"""Every saved form of one table, through `init`, `check` and a query."""

import bz2
import gzip
import io
import json
import lzma
import sys
import zipfile
from datetime import date, datetime

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pyreadstat
import pytest

import dp4sql
from dp4sql.curator.check import examine
from dp4sql.curator.init.steps import write_draft
from dp4sql.engines.files.discover import discover
from dp4sql.errors import DataError
from tests.engines.support import everything_said
from tests.files.support import read, write_config
from tests.files.test_discover import read_discovered

NAMES = ["id", "code", "country", "day", "amount"]
ROWS = [
    (1, "007", "NA", date(2024, 1, 31), 1.25),
    (2, "12E3", "NO", date(2024, 2, 1), None),
    (3, "a/b =é%", None, date(2024, 2, 1), 1000.5),
]
SELECT = "SELECT id, code, country, day, CAST(amount AS DOUBLE) FROM t ORDER BY id"


def arrow(rows):
    return pa.Table.from_pylist([dict(zip(NAMES, row, strict=True)) for row in rows])


def csv(rows, order=range(5)):
    lines = ([row[at] for at in order] for row in [NAMES, *rows])
    return "".join(",".join(str(c or "") for c in line) + "\n" for line in lines).encode()


def json_lines(rows):
    objects = ({n: c for n, c in zip(NAMES, row, strict=True) if c is not None} for row in rows)
    return "".join(json.dumps(o, default=str) + "\n" for o in objects).encode()


def zipped(name, content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr(name, content)
        archive.writestr(f"__MACOSX/._{name}", "x")
    return buffer.getvalue()


def zstd(content):
    return pa.compress(content, "zstd", asbytes=True)


def put(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)


def parts(folder, rows):
    put(folder / "part-0.csv", csv(rows[:1]))
    put(folder / "part-1.csv.gz", gzip.compress(csv(rows[1:], order=range(4, -1, -1))))
    put(folder / "part-2.csv", b"")
    put(folder / "_SUCCESS", b"")
    put(folder / "_temporary/part-3.csv", csv(rows))


def hive(format):
    def save(folder, rows):
        with duckdb.connect() as connection:
            connection.register("rows", arrow(rows))
            options = f"FORMAT {format}, PARTITION_BY (code, country, day), OVERWRITE"
            connection.execute(f"COPY rows TO '{folder}' ({options})")

    return save


def hive_arrow(folder, rows):
    options = {"partitioning_flavor": "hive", "existing_data_behavior": "delete_matching"}
    pa.dataset.write_dataset(arrow(rows), folder, format="ipc", partitioning=NAMES[:2], **options)


def frame(rows):
    return pd.DataFrame(rows, columns=NAMES).fillna({"country": ""})


def bytes_of(spell):
    return lambda path, rows: put(path, spell(rows))


FORMS = {
    "t.csv.gz": bytes_of(lambda rows: gzip.compress(csv(rows))),
    "t.CSV.ZST": bytes_of(lambda rows: zstd(csv(rows))),
    "t.csv.bz2": bytes_of(lambda rows: bz2.compress(csv(rows).decode().encode("utf-16"))),
    "t.csv.xz": bytes_of(lambda rows: lzma.compress(csv(rows))),
    "t.tsv.gz": bytes_of(lambda rows: csv(rows).replace(b",", b"\t")),  # A browser unpacked it.
    "t.csv.zip": bytes_of(lambda rows: zipped("export.csv", csv(rows))),
    "t.zip": bytes_of(lambda rows: zipped("export.jsonl", json_lines(rows))),
    "t.jsonl": bytes_of(lambda rows: b"\xef\xbb\xbf" + json_lines(rows).replace(b"\n", b"\r\n\n")),
    "t.ndjson.gz": bytes_of(lambda rows: gzip.compress(json_lines(rows))),
    "t.json": bytes_of(lambda r: json.dumps(arrow(r).to_pylist(), default=str, indent=1).encode()),
    "t.feather": lambda path, rows: pl.from_arrow(arrow(rows)).write_ipc(path, compression="lz4"),
    "t.arrows": lambda path, rows: pl.from_arrow(arrow(rows)).write_ipc_stream(path),
    "t.dta": lambda path, rows: pyreadstat.write_dta(frame(rows), str(path)),
    "t.sav": lambda path, rows: pyreadstat.write_sav(frame(rows), str(path)),
    "t parts": parts,
    "t hive csv": hive("csv"),
    "t hive json": hive("json"),
    "t hive parquet": hive("parquet"),
    "t hive arrow": hive_arrow,
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_is_drafted_checked_and_read_again_when_it_changes(tmp_path, form):
    data = tmp_path / "env=prod"
    data.mkdir()
    FORMS[form](data / form.split()[0], ROWS)
    for from_data in (False, True):
        write_draft(str(data), ["t"], config := tmp_path / f"{from_data}.yaml", from_data)
        assert [f for f in examine(config).findings if f.level == "error"] == []
        with dp4sql.connect(config) as db:
            assert db.explain("SELECT COUNT(*) FROM t").to_dict()["measurements"]
    (found,) = discover(data)
    kinds = {column.name: column.kind for column in found.columns}
    assert kinds.pop("amount") in ("decimal", "float")
    assert kinds == {"id": "integer", "code": "text", "country": "text", "day": "date"}
    columns = {
        c.name: {"type": c.kind, "nullable": c.has_nulls} | ({"scale": c.scale} if c.scale else {})
        for c in found.columns
    }
    public = write_config(tmp_path, {"t": {"columns": columns, "format": found.settings}}, data)
    more = [*ROWS, (4, "x", "SE", date(2024, 3, 1), 2.0)]
    for rows in (ROWS, more):
        for _ in range(2):  # The second has the cache.
            with dp4sql.connect(public) as db:
                assert db.query(SELECT).rows == rows
        FORMS[form](data / form.split()[0], more)


def test_a_partitioned_folder_given_as_the_database_is_one_table(tmp_path):
    for month, name in (("01", "ann"), ("12", "__HIVE_DEFAULT_PARTITION__")):
        (folder := tmp_path / f"sales/month={month}/_seller={name}").mkdir(parents=True)
        duckdb.execute(f"COPY (SELECT {month} AS id) TO '{folder}/0.parquet'")
    rows = read_discovered(tmp_path, tmp_path / "sales")["sales"]
    assert sorted(rows) == [(1, 1, "ann"), (12, 12, None)]


def test_a_column_in_the_files_goes_before_one_in_their_path(tmp_path):
    put(tmp_path / "t/x=1/a.csv", b"id,x\n1,5\n")
    assert read(tmp_path, {"id": "integer", "x": "integer"}) == [(1, 5)]


def test_a_row_that_names_its_partition_column_changes_no_other(tmp_path):
    put(tmp_path / "t/x=1/a.jsonl", b'{"id": 1}\n{"id": 2, "x": 5}')
    assert read(tmp_path, {"id": "integer", "x": "integer"}) == [(1, 1), (2, 5)]


def test_an_open_connection_sees_a_renamed_partition(tmp_path):
    hive("parquet")(tmp_path / "t", ROWS[:1])
    with dp4sql.connect(write_config(tmp_path, {"t": {"columns": {"code": "text"}}})) as db:
        assert db.query("SELECT code FROM t").rows == [("007",)]
        (tmp_path / "t/code=007").rename(tmp_path / "t/code=008")
        assert db.query("SELECT code FROM t").rows == [("008",)]


def test_parts_share_one_spelling_and_may_gain_a_column(tmp_path):
    put(tmp_path / "t/a.csv", b"id,day\n1,01/02/2024\n")
    put(tmp_path / "t/b.csv", b"Day,ID,n\n13/02/2024,2,7\n")
    columns = {"id": "integer", "day": "date", "n": {"type": "integer", "nullable": True}}
    assert read(tmp_path, columns) == [(1, date(2024, 2, 1), None), (2, date(2024, 2, 13), 7)]


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"t/a.csv": b"id\n1\n", "t/b.jsonl": b'{"id": 2}'}, "both .csv and .jsonl"),
        ({"t/a.csv": b"id\n1\n", "t/a.csv.gz": gzip.compress(b"id\n1\n")}, "count twice"),
        ({"t/a.csv": b"id\n1\n", "t/who=secret/b.csv": b"2\n"}, "names in a file of t"),
        ({"t/who=secret/a.parquet": b"secret"}, "cannot read t"),
        ({"t.csv.gz": gzip.compress(b"id\n" + b"1\n" * 999)[:-9]}, "cannot unpack"),
        ({"t.csv.zst": zstd(b"id\n" + b"1\n" * 999)[:-3]}, "cannot unpack"),
        ({"t.zip": b"secret"}, "zip of one file"),
        ({"t.jsonl": b'{"id": 1}\n{"id": secret}\n'}, "not valid JSON"),
        ({"t.jsonl": b'{"id": 1}\n"secret"\n'}, "not a JSON object"),
        ({"t.arrow": b"secret" * 9}, "as Arrow"),
        ({"t.dta": b"secret" * 99}, "Stata"),
        ({"t.csv": b"secret\0\1\2" * 9}, "binary"),
    ],
)
def test_bad_files_are_refused_without_quoting_them(tmp_path, files, cause):
    for name, content in files.items():
        put(tmp_path / "data" / name, content)
    with pytest.raises(DataError, match=cause) as caught:
        read(tmp_path, {"id": "integer"}, "data")
    (found,) = discover(tmp_path / "data")
    findings = examine(tmp_path / "dp4sql.yaml").findings
    assert found.problem
    assert "secret" not in f"{everything_said(caught.value)}{found}{findings}"


def test_a_plain_file_goes_before_its_companions(tmp_path):
    put(tmp_path / "t.csv", b"id\n1\n")
    put(tmp_path / "t.csv.gz", gzip.compress(b"id\n2\n"))
    put(tmp_path / "t.json", b'{"title": "T"}')
    put(tmp_path / "t/old.csv", b"id\n3\n")
    assert read(tmp_path, {"id": "integer"}) == [(1,)]
    assert read(tmp_path, {"id": "integer"}, source="t.csv.gz") == [(2,)]


@pytest.mark.parametrize(
    ("mark", "lake"), [("_delta_log/0.json", "Delta"), ("metadata/v1.metadata.json", "Iceberg")]
)
@pytest.mark.parametrize(
    ("root", "database", "source"),
    [
        ("t", ".", None),
        ("t/year=2024/inner", ".", None),
        ("lake", ".", "lake/data"),
        ("lake", ".", "lake/data/t.parquet"),
        ("lake", "lake", None),
        ("lake", "lake/data", None),
        ("lake", "lake/data/t.parquet", None),
    ],
)
def test_a_lake_is_refused(tmp_path, mark, lake, root, database, source):
    put(tmp_path / root / mark, b"{}")
    (tmp_path / root / "data").mkdir()
    duckdb.execute(f"COPY (SELECT 1 AS id) TO '{tmp_path}/{root}/data/t.parquet'")
    with pytest.raises(DataError, match=lake):
        write_draft(str(tmp_path / database), ["lake" if source else "t"], tmp_path / "draft.yaml")
    with pytest.raises(DataError, match=lake):
        read(tmp_path, {"id": "integer"}, database, **({"source": source} if source else {}))


def test_one_json_row_cannot_change_how_another_is_read(tmp_path):
    columns = {"unit_price": "float", "note": {"type": "text", "nullable": True}}
    for other in ("", '{"unit_price": 2, "note": "NA"}'):
        put(tmp_path / "t.jsonl", f'{{"Unit Price": 1.234}}\n{other}'.encode())
        assert read(tmp_path, columns)[0] == (1.234, None)


def test_json_keeps_its_own_types(tmp_path):
    row = {"id": 2**53 + 1, "zip": "123", "ok": True, "at": "2024-01-31T12:00:00+01:00", "x": [1]}
    put(tmp_path / "data/t.jsonl", f"{json.dumps(row)}\n".encode() * 2)
    rows = read_discovered(tmp_path, tmp_path / "data")["t"]
    assert rows == [(2**53 + 1, "123", True, datetime(2024, 1, 31, 11))] * 2


def test_stata_labels_missing_values_and_dates(tmp_path):
    data = pd.DataFrame(
        {
            "sex": [1, 2],
            "age": [99, "a"],
            "small": pd.Series([0.1, None], dtype="float32"),
            "day": [-1, 23_406],
            "month": [769, -1],
            "week": [52 * 64 + 1, 0],
            "at": [86_400_500.0, 0],
        }
    )
    formats = {"day": "%tdDD/NN/CCYY", "month": "%tm", "week": "%tw", "at": "%tc"}
    pyreadstat.write_dta(
        data.astype({"age": object}),
        str(file := tmp_path / "t.dta"),
        variable_value_labels={"sex": {1: "yes", 2: "no"}, "age": {"a": "refused"}},
        missing_user_values={"age": ["a"]},
        variable_format=formats,
    )
    first, second = read_discovered(tmp_path, file)["t"]
    assert (*first[:2], *first[3:]) == (
        *("no", None),
        *(date(2024, 1, 31), date(1959, 12, 1), date(1960, 1, 1), datetime(1960, 1, 1)),
    )
    assert (*second[:2], *second[3:]) == (
        *("yes", 99),
        *(date(1959, 12, 31), date(2024, 2, 1), date(2024, 1, 8)),
        datetime(1960, 1, 2, 0, 0, 0, 500_000),
    )
    assert read(tmp_path, {"sex": "integer"}) == [(1,), (2,)]
    data[["small"]].to_stata(file)
    assert (0.1,) in read(tmp_path, {"small": {"type": "float", "nullable": True}})


def test_spss_labels_missing_values_and_dates(tmp_path):
    at = datetime(2024, 1, 31, 13, 5)
    pyreadstat.write_sav(
        pd.DataFrame({"id": [1, 2], "vote": [1, 9], "age": [30, 90], "at": [at, None]}),
        str(file := tmp_path / "t.zsav"),
        compress=True,
        variable_value_labels={"vote": {1: "left", 9: "refused"}, "age": {90: "90 or more"}},
        missing_ranges={"vote": [9]},
    )
    assert read_discovered(tmp_path, file)["t"] == [(1, "left", 30, at), (2, None, 90, None)]
    assert read(tmp_path, {"age": "text"}) == [("30",), ("90 or more",)]


@pytest.mark.parametrize(
    ("name", "package", "extra"),
    [
        ("t.dta", "pyreadstat", "stata"),
        ("t.sav", "pyreadstat", "spss"),
        ("t.ipc", "pyarrow", "arrow"),
    ],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, name, package, extra):
    put(tmp_path / name, b"x")
    monkeypatch.setitem(sys.modules, package, None)
    assert f"`{extra}` extra" in discover(tmp_path)[0].problem
    with pytest.raises(DataError, match=f"`{extra}` extra"):
        read(tmp_path, {"id": "integer"})
