"""Each client connects, browses for free, and pays once for a grouped query with a date.

The clients are imported in the tests, so that the other suites need none of them.
"""

import io
import os
import shutil
import subprocess
from collections import defaultdict
from contextlib import closing
from datetime import date
from decimal import Decimal
from pathlib import Path

import pytest

from tests.server.support import HOST, PASSWORD

pytestmark = pytest.mark.clients

DAY = date(2024, 2, 14)
BY_CHANNEL = "SELECT channel, COUNT(*) AS n FROM sale WHERE day >= {} GROUP BY channel ORDER BY 1"
COUNTS = [("shop", 20), ("web", 20)]
COLUMNS = ["id", "customer", "day", "channel", "price"]


def installed(what, found):
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed")
    return found


@pytest.mark.parametrize("mode", ["extended", "simple"])
def test_pgjdbc(site, charged, mode):
    jar = installed("pgJDBC", next(Path("/usr/share/java").glob("postgresql.jar"), None))
    installed("a JDK", shutil.which("javac"))
    url = f"jdbc:postgresql://{HOST}:{site.port}/dp4sql?preferQueryMode={mode}"
    java = [
        "java",
        "-cp",
        jar,
        "-Duser.timezone=Asia/Kolkata",
        Path(__file__).with_name("Browse.java"),
    ]

    done = subprocess.run(
        [*java, url, "alice", PASSWORD, BY_CHANNEL.format("?")],
        capture_output=True,
        encoding="utf-8",
        timeout=120,
    )

    assert done.returncode == 0, done.stderr
    said = defaultdict(list)
    for topic, *row in (line.split("\t") for line in done.stdout.splitlines()):
        said[topic].append(tuple(row))
    assert said["schemas"] == [("public",)]
    assert said["tables"] == [("customer",), ("sale",)]
    types = ["int8", "int8", "date", "text", "numeric"]
    assert said["columns"] == list(zip(COLUMNS, types, strict=True))
    assert said["keys"] == [("id",)]
    assert said["parents"] == [("customer", "customer")]
    assert said["indexes"] == [("sale_pkey", "id")]
    assert ("date",) in said["types"]
    assert (said["keywords"], said["name"]) == ([("true",)], [("63",)])
    for setter in ("date", "local date", "timestamp"):
        assert [(channel, int(n)) for channel, n in said[setter]] == COUNTS
    assert len(charged()) == 3


@pytest.mark.parametrize("more", ["", "UseDeclareFetch=1;Fetch=1", "UseServerSidePrepare=0"])
def test_psqlodbc(site, charged, more):
    driver = installed("psqlODBC", next(Path("/usr/lib").glob("*/odbc/psqlodbcw.so"), None))
    import pyodbc

    place = f"Driver={driver};Server={HOST};Port={site.port};Database=dp4sql"
    with closing(pyodbc.connect(f"{place};Uid=alice;Pwd={PASSWORD};{more}")) as connection:
        cursor = connection.cursor()
        tables = cursor.tables(schema="public", tableType="TABLE")
        assert [row.table_name for row in tables] == ["customer", "sale"]
        assert [row.column_name for row in cursor.columns("sale")] == COLUMNS
        assert [row.column_name for row in cursor.primaryKeys("sale")] == ["id"]
        assert [row.pktable_name for row in cursor.foreignKeys(foreignTable="sale")] == ["customer"]
        indexes = [(row.index_name, row.column_name) for row in cursor.statistics("sale")]
        assert indexes == [("sale_pkey", "id")]
        assert cursor.procedures(schema="public").fetchall() == []

        rows = cursor.execute(BY_CHANNEL.format("?"), DAY).fetchall()

    assert list(map(tuple, rows)) == COUNTS
    assert len(charged()) == 1


def test_adbc(site, charged):
    import polars
    from adbc_driver_postgresql import dbapi

    with dbapi.connect(site.url()) as connection, connection.cursor() as cursor:
        (catalog,) = connection.adbc_get_objects(db_schema_filter="public").read_all().to_pylist()
        tables = catalog["catalog_db_schemas"][0]["db_schema_tables"]
        (sale,) = (table for table in tables if table["table_name"] == "sale")
        places = {c["ordinal_position"]: c["column_name"] for c in sale["table_columns"]}
        assert places == dict(enumerate(COLUMNS, 1))
        keys = {key["constraint_type"] for key in sale["table_constraints"]}
        assert keys == {"PRIMARY KEY", "FOREIGN KEY"}
        assert str(connection.adbc_get_table_schema("sale").field("day").type) == "date32[day]"

        cursor.execute(BY_CHANNEL.format("$1"), [DAY])

        assert cursor.fetchall() == COUNTS
    assert len(charged()) == 1
    # Without parameters it reads by COPY.
    frame = polars.read_database_uri(BY_CHANNEL.format(f"'{DAY}'"), site.url(), engine="adbc")
    assert frame.rows() == COUNTS
    assert len(charged()) == 2


@pytest.mark.parametrize("protocol", ["binary", "csv", "cursor"])
def test_connectorx(site, charged, protocol):
    """It has no parameters, and browses only by SQL."""
    import connectorx

    def read(sql):
        table = connectorx.read_sql(site.url(), sql, return_type="arrow", protocol=protocol)
        return list(table.to_pandas().itertuples(index=False, name=None))

    listed = "SELECT tablename FROM pg_tables ORDER BY 1"
    assert read(listed) == [("customer",), ("sale",)]
    assert read(BY_CHANNEL.format(f"DATE '{DAY}'")) == COUNTS
    assert len(charged()) == 1


def test_connectorx_pays_for_a_count_too_if_it_fills_pandas_itself(site, charged):
    import connectorx

    sql = "SELECT channel, COUNT(*) AS n FROM sale GROUP BY channel ORDER BY 1"

    assert connectorx.read_sql(site.url(), sql)["n"].tolist() == [30, 30]
    assert len(charged()) == 2


def test_ibis(site, charged):
    import ibis

    place = {"host": HOST, "port": site.port, "database": "dp4sql"}
    backend = ibis.postgres.connect(user="alice", password=PASSWORD, **place)
    with closing(backend.con):
        assert backend.list_tables() == ["customer", "sale"]
        sale, since = backend.table("sale"), ibis.param("date")
        assert list(sale.columns) == COLUMNS
        counts = sale.filter(sale.day >= since).group_by("channel").agg(n=ibis._.count())

        frame = counts.order_by("channel").execute(params={since: DAY})

        assert list(frame.itertuples(index=False, name=None)) == COUNTS
        assert len(charged()) == 1
        # `sql()` takes the same steps, but with this SQLGlot it leaves the name out of DROP VIEW.
        backend.raw_sql("CREATE TEMP VIEW web AS SELECT day, price FROM sale WHERE channel = 'web'")
        assert backend.table("web").price.sum().execute() == Decimal(75)
        assert len(charged()) == 2


def test_django(site, charged, monkeypatch):
    import django
    from django.conf import settings
    from django.core.management import call_command
    from django.db import connection
    from django.db.models import Count

    login = {"USER": "alice", "PASSWORD": PASSWORD, "HOST": HOST, "PORT": site.port}
    database = {"ENGINE": "django.db.backends.postgresql", "NAME": "dp4sql", **login}
    database["TIME_ZONE"] = "America/Lima"
    settings.configure(DATABASES={"default": database})
    django.setup()
    with closing(connection), monkeypatch.context() as environment:
        environment.setenv("PGOPTIONS", "-c dp4sql.columns_only=on")
        call_command("inspectdb", stdout=(written := io.StringIO()))
    with closing(connection):
        source = written.getvalue()
        assert "Unable" not in source and "type is a guess" not in source
        assert "customer = models.ForeignKey(Customer" in source
        models = {"__name__": "shop.models"}
        exec(source.replace("managed = False", "app_label = 'shop'"), models)
        sales = models["Sale"].objects.filter(day__gte=DAY)

        rows = list(sales.values_list("channel").annotate(n=Count("id")).order_by("channel"))

    assert rows == COUNTS
    assert len(charged()) == 1


def test_dbplyr(site, charged):
    """R is large, so CI goes without it."""
    needs = ["Rscript", "-e", "library(dbplyr); library(RPostgreSQL)"]
    if not shutil.which("Rscript") or subprocess.run(needs, capture_output=True).returncode:
        pytest.skip("R with dbplyr and RPostgreSQL is not installed")
    script = ["Rscript", Path(__file__).with_name("monthly.R")]

    done = subprocess.run(
        [*script, HOST, str(site.port), "alice", PASSWORD],
        capture_output=True,
        encoding="utf-8",
        timeout=120,
    )

    assert done.returncode == 0, done.stderr
    tables, columns, *months = done.stdout.splitlines()
    assert (tables, columns.split()) == ("customer sale", COLUMNS)
    assert months == ["2024-02-01 10 25", "2024-03-01 10 25"]
    assert len(charged()) == 1
