"""The statements that fill the catalogue's engine. They see the model, and never the data."""

import itertools
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from fractions import Fraction

from dp4sql.engines.emit.scalars import quoted
from dp4sql.model.policy import Model
from dp4sql.server.catalog import information_schema, pg_catalog
from dp4sql.server.catalog.caller import BudgetRow, Caller, HistoryRow
from dp4sql.server.catalog.datatypes import LETTERS, PROCEDURES, SPELLINGS, TYPES
from dp4sql.server.catalog.objects import Class, classes, identifier, temporary
from dp4sql.server.catalog.relations import (
    HISTORY_BYTES,
    HISTORY_ROWS,
    NAMESPACES,
    OWNER,
    OWNER_OID,
    RELATIONS,
    SCHEMAS,
    Record,
    Relation,
)

_PERSONAL = {"budget", "budget_periods", "history", "pg_roles", "pg_settings"}
_ANALYST_OID = 16100
_FLOAT_DIGITS = 15
_SETTINGS = {
    "default_table_access_method": "heap",
    "max_index_keys": "32",
}


def shared(model: Model) -> list[str]:
    """What every analyst may see."""
    listed = classes(model)
    records = _by_relation(*pg_catalog.rows(listed), *information_schema.rows(listed))
    common = [relation for relation in RELATIONS.values() if not _is_personal(relation)]
    return [
        f"CREATE TYPE letter AS ENUM ({', '.join(map(quoted, LETTERS))})",
        *(sql for r in common for sql in r.creation(records[r.name])),
        *(f"SET VARIABLE {name} = {as_map(entries)}" for name, entries in _lookups(listed)),
    ]


def own(relations: Iterable[Relation], caller: Caller, is_read: bool) -> Iterator[str]:
    """What one caller alone may see of these. A query that is only described needs no rows."""
    views = temporary(caller.views if is_read else ())
    records = _by_relation(*pg_catalog.class_rows(views), *information_schema.class_rows(views))
    for relation in relations:
        if _is_personal(relation):
            yield from relation.creation(_personal(relation, caller) if is_read else ())
        else:
            yield from relation.insertion(records[relation.name])


def _by_relation(*rows: tuple[str, Record]) -> Mapping[str, list[Record]]:
    records = defaultdict(list)
    for name, record in rows:
        records[name].append(record)
    return records


def _is_personal(relation: Relation) -> bool:
    return relation.name in _PERSONAL


def _personal(relation: Relation, caller: Caller) -> list[Record]:
    match relation.name:
        case "budget":
            return [_budget(row, relation) for row in caller.budget()]
        case "budget_periods":
            return [_budget(row, relation) for row in caller.periods()]
        case "history":
            return [_history(row) for row in _latest(caller.history())]
        case "pg_settings":
            return [{"name": name, "setting": value} for name, value in settings(caller).items()]
    analyst = {"oid": _ANALYST_OID, "rolname": caller.user, "rolcanlogin": True}
    roles = ({"oid": OWNER_OID, "rolname": OWNER}, analyst)
    return [dict(role, rolinherit=True, rolconnlimit=-1) for role in roles]


def settings(caller: Caller) -> dict[str, str]:
    return _SETTINGS | {name.lower(): value for name, value in caller.settings.items()}


def as_map(entries: Mapping[str, object]) -> str:
    return f"CAST(CAST({quoted(json.dumps(entries))} AS JSON) AS MAP(VARCHAR, VARCHAR))"


def _budget(row: BudgetRow, relation: Relation) -> Record:
    return {
        name: _rounded(value, up=name.endswith("spent")) if isinstance(value, Fraction) else value
        for name, value in row._asdict().items()
        if name in relation.columns
    }


def _latest(rows: Iterable[HistoryRow]) -> list[HistoryRow]:
    newest = list(rows)[::-1][:HISTORY_ROWS]
    sizes = itertools.accumulate(len(json.dumps((row.sql, row.params))) for row in newest)
    fitting = list(itertools.takewhile(lambda size: size <= HISTORY_BYTES, sizes))
    return newest[: len(fitting)][::-1]


def _history(row: HistoryRow) -> Record:
    time = row.time.astimezone(UTC).replace(tzinfo=None)
    cost, delta = _rounded(row.cost, up=True), _rounded(row.delta, up=True)
    return dict(row._asdict(), time=time, cost=cost, delta=delta)


def _rounded(amount: Fraction, up: bool) -> float:
    """Costs go up and remainders down, so that what is shown as left can be spent."""
    context = Context(_FLOAT_DIGITS, ROUND_CEILING if up else ROUND_FLOOR)
    return float(context.divide(amount.numerator, amount.denominator))


def _lookups(listed: list[Class]) -> Iterator[tuple[str, Mapping[str, object]]]:
    """The maps behind `functions.lookup`."""
    keys = [key for relation in listed for key in relation.keys]
    indexes = [key for key in keys if not key.target]
    places = [(k.oid, "public", k.name) for k in indexes]
    places += [(c.oid, c.schema, c.name) for c in listed]
    # As in queries, a curator's table wins over a relation of pg_catalog with the same name.
    bare = {name: oid for oid, schema, name in places if schema == "pg_catalog"}
    bare |= {name: oid for oid, schema, name in places if schema == "public"}
    names: dict[str, str] = {}
    oids: dict[str, int] = {}
    for oid, schema, name in places:
        is_visible = bare.get(name) == oid
        names[str(oid)] = f"{schema}." * (not is_visible) + identifier(name)
        for prefix in (f"{schema}.", f'"{schema}".', *[""] * is_visible):
            oids |= dict.fromkeys(
                (prefix + name, prefix + identifier(name), f'{prefix}"{name}"'), oid
            )
    yield "visible", {str(oid): True for oid in bare.values()}
    yield "regclass_name", names
    yield "regclass_oid", oids
    yield "regtype_name", {str(kind.oid): kind.title for kind in TYPES.values()}
    yield "regtype_oid", {p + n: t.oid for n, t in SPELLINGS.items() for p in ("", "pg_catalog.")}
    yield "regnamespace_name", {str(oid): name for name, oid in SCHEMAS.items()}
    yield "regnamespace_oid", NAMESPACES
    yield "regproc_name", {str(oid): name for name, oid in PROCEDURES.items()}
    yield "regproc_oid", {p + n: oid for n, oid in PROCEDURES.items() for p in ("", "pg_catalog.")}
    yield "regrole_name", {str(OWNER_OID): OWNER}
    yield "regrole_oid", {OWNER: OWNER_OID}
    yield "key_definition", {str(key.oid): key.definition for key in keys}
    parts = {k.oid: (k.index_definition, *map(identifier, k.columns)) for k in indexes}
    yield "index_definition", _numbered(parts)
    yield "comment", _numbered({c.oid: (c.comment, *(f.comment for f in c.fields)) for c in listed})


def _numbered(texts: Mapping[int, tuple[str | None, ...]]) -> dict[str, str]:
    return {f"{oid}.{n}": text for oid, its in texts.items() for n, text in enumerate(its) if text}
