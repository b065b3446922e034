from contextlib import closing, contextmanager

from dp4sql.engines.spark.source import SparkSource

ODD_SETTINGS = {
    "spark.sql.ansi.enabled": "false",
    "spark.sql.session.timeZone": "America/Sao_Paulo",
    "spark.sql.caseSensitive": "true",
    "spark.sql.parser.escapedStringLiterals": "true",
    "spark.sql.timestampType": "TIMESTAMP_NTZ",
    "spark.sql.decimalOperations.allowPrecisionLoss": "false",
}


@contextmanager
def settings(session, values):
    for key, value in values.items():
        session.conf.set(key, value)
    try:
        yield
    finally:
        for key in values:
            session.conf.unset(key)


@contextmanager
def snapshot_of(spark, schema, rows):
    source = SparkSource(spark.store(schema, rows)["database"], schema, 300, spark.session)
    with closing(source), source.snapshot() as snapshot:
        yield snapshot
