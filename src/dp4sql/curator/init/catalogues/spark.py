"""The current catalogue of a Spark session. It knows no keys, and no NOT NULL can be relied on."""

from contextlib import closing
from typing import Any

from dp4sql.curator.init.catalogues.names import VIEW, qualified, table_names
from dp4sql.curator.init.catalogues.types import typed_column
from dp4sql.curator.init.draft import DraftTable
from dp4sql.engines.sources import DEFAULT_TIMEOUT
from dp4sql.engines.spark.lakes import refuse_lake_table
from dp4sql.engines.spark.places import identifier
from dp4sql.engines.spark.session import Failure, Session
from dp4sql.errors import DataError


def read_spark(url: str) -> list[DraftTable]:
    with closing(Session(url, DEFAULT_TIMEOUT)) as session:
        ((default,),) = session.fetch("SELECT CURRENT_SCHEMA()")
        schemas = {s: _tables(session, s) for s in _schemas(session)}
        names = table_names([(s, t) for s, found in schemas.items() for t in found or ()], default)
        tables = []
        for schema, found in schemas.items():
            if found is None:
                tables.append(DraftTable(f"{schema}.*", {}, problem="Spark cannot list it"))
            for name, is_view in (found or {}).items():
                table = DraftTable(names[schema, name], {}, qualified(schema, name))
                table.problem = VIEW if is_view else _describe(session, table, schema, name)
                tables.append(table)
    return tables


def _schemas(session: Session) -> list[str]:
    listed = (name.strip("`") for (name,) in session.fetch("SHOW SCHEMAS"))
    return [name for name in listed if name.lower() != "information_schema"]


def _tables(session: Session, schema: str) -> dict[str, bool] | None:
    """Each with whether it is a view. A session's temporary views are not the catalogue's."""
    tables = session.attempt(f"SHOW TABLES IN {identifier(schema)}")
    if isinstance(tables, Failure):
        return None
    views: Any = session.attempt(f"SHOW VIEWS IN {identifier(schema)}")
    # Not every catalogue has views.
    named = set() if isinstance(views, Failure) else {row[1] for row in views}
    return {name: name in named for _, name, is_temporary, *_ in sorted(tables) if not is_temporary}


def _describe(session: Session, table: DraftTable, schema: str, name: str) -> str:
    """Adds the columns, or says why it cannot."""
    try:
        relation = f"{identifier(schema)}.{identifier(name)}"
        refuse_lake_table(session, relation, table.name)
    except DataError as error:
        return str(error).replace("\n  ", ". ")
    described = session.attempt(f"DESCRIBE QUERY SELECT * FROM {relation}")
    if isinstance(described, Failure):
        return "Spark cannot read it"
    for column, stored_as, *_ in described:
        table.columns[column] = typed_column(column, stored_as.partition(" collate ")[0], True)
    return ""
