"""Refuses to read the files of a Delta Lake or the like as plain Parquet, wherever they are."""

from dp4sql.engines.files.lakes import MARKS, lake_error
from dp4sql.engines.spark.places import escaped, identifier
from dp4sql.engines.spark.session import Failure, Session

_PLAIN_FORMATS = ("parquet", "hive", "orc", "avro")


def refuse_lake_path(session: Session, path: str, depth: int, subject: str) -> None:
    """Looks at `path`, which is escaped, at every folder above it, and `depth` levels below."""
    folders = [path.rstrip("/") + "/*" * level for level in range(depth + 1)]
    above = folders[0]
    while (above := above.rpartition("/")[0]) and not above.endswith((":", "/")):
        folders.append(above)
    for folder in folders:
        if _exists(session, f"{folder}/{{{','.join(MARKS)}}}"):
            found = (lake for mark, lake in MARKS.items() if _exists(session, f"{folder}/{mark}"))
            raise lake_error(subject, next(found, "a data lake"))


def refuse_lake_table(session: Session, name: str, subject: str) -> None:
    """A catalogue that knows the table's true format reads it rightly, and is left to it."""
    described = session.attempt(f"DESCRIBE TABLE EXTENDED {name}")
    facts = {} if isinstance(described, Failure) else {row[0]: row[1] for row in described}
    if str(facts.get("Provider")).lower() in _PLAIN_FORMATS and (path := facts.get("Location")):
        refuse_lake_path(session, escaped(path), 0, subject)


def _exists(session: Session, pattern: str) -> bool:
    """Spark lists no file whose name starts with _, but it does tell whether a path is there."""
    return not isinstance(
        session.attempt(f"DESCRIBE QUERY SELECT path FROM binaryFile.{identifier(pattern)}"),
        Failure,
    )
