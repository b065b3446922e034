"""A Spark cluster of two executors on this machine, which writes only inside one folder."""

import itertools
import os
import shutil
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from unittest import mock

import pyarrow.parquet as pq
import pytest

from tests.backends.arrow import arrow_table


class Backend:
    def __init__(self, session, folder: Path):
        self.session = session
        self._folders = (folder / f"data{number}" for number in itertools.count())

    def store(self, schema, rows_by_table) -> dict:
        (folder := next(self._folders)).mkdir()
        for name, table in schema.items():
            rows = arrow_table(table, rows_by_table.get(name, ()))
            pq.write_table(rows, folder / f"{name}.parquet")
        return self.store_parquet(schema, folder)

    def store_parquet(self, schema, folder: Path) -> dict:
        return {"database": str(folder), "connect": {"spark": self.session}}


def _require(found: object, what: str) -> None:
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"the Spark tests need {what}")


@contextmanager
def start(folder: Path, master: str | None = None, is_tiny: bool = True):
    """Unless the tables are tiny, Spark compiles and plans as it does by default."""
    _require(find_spec("pyspark"), "pyspark: install the `spark` extra")
    _require(shutil.which("java") or os.environ.get("JAVA_HOME"), "Java 17 or later")
    import pyspark
    from pyspark.sql import SparkSession

    # Workers keep their files under Spark's home, so they get one inside the folder.
    home, scratch = folder / "home", folder / "scratch"
    home.mkdir()
    scratch.mkdir()
    for name in ("bin", "jars", "python"):
        (home / name).symlink_to(Path(pyspark.__file__).with_name(name))
    (home / "RELEASE").touch()
    environment = {
        "SPARK_HOME": str(home),
        "SPARK_SCALA_VERSION": "2.13",
        "SPARK_LOCAL_IP": "127.0.0.1",
        "SPARK_LOCAL_HOSTNAME": "127.0.0.1",
        "SPARK_LOCAL_DIRS": str(scratch),
    }
    java = f"-Djava.io.tmpdir={scratch} -XX:-UsePerfData -XX:+UseSerialGC"
    # On tiny tables, compiling takes longer than it saves.
    java += " -XX:ReservedCodeCacheSize=256m" + " -XX:TieredStopAtLevel=1" * is_tiny
    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.memory": "2g",
        "spark.driver.extraJavaOptions": java,
        "spark.executor.extraJavaOptions": java,
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.master.rest.enabled": "false",
        "spark.log.level": "OFF",
        "spark.locality.wait": "0",
        "spark.sql.warehouse.dir": str(folder / "warehouse"),
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.adaptive.enabled": str(not is_tiny).lower(),
        "spark.sql.ui.explainMode": "simple",
    }
    master = master or os.environ.get("DP4SQL_TEST_SPARK_MASTER", "local-cluster[2,1,1024]")
    with mock.patch.dict(os.environ, environment):
        session = SparkSession.builder.master(master).config(map=settings).getOrCreate()
    try:
        yield Backend(session, folder)
    finally:
        session.stop()
