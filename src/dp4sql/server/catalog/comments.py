"""What the comment on a table or column tells an analyst. All of it is declared, so public."""

from dp4sql.engines.emit.scalars import quoted
from dp4sql.model.protection import Protection, Status
from dp4sql.model.schema import Attribute, Table, Value

_MOST_VALUES = 50
_STATUS = {
    Status.PUBLIC: "public",
    Status.PROTECTED: "private",
    Status.UNPROTECTED: "private, and no policy protects it: it cannot be queried",
}


def table_comment(table: Table, protection: Protection) -> str:
    if protection.is_public(table.name, tuple(table.columns)):
        return "public"
    size = protection.status(table.name)
    if size is Status.PUBLIC:
        return "some columns are private; the number of rows is public"
    return _STATUS[size]


def column_comment(table: Table, column: Attribute, protection: Protection) -> str:
    parts = [_STATUS[protection.status(table.name, column.name)]]
    if column.written_range:
        parts.append("range {} to {}".format(*column.written_range).lower())
    if column.values:
        more = len(column.values) - _MOST_VALUES
        listed = ", ".join(map(_shown, column.values[:_MOST_VALUES]))
        parts.append(f"values {listed}" + f" and {more:,} more" * (more > 0))
    frequencies = [k.max_frequency for k in table.foreign_keys if k.columns == (column.name,)]
    if bounds := [bound for bound in (column.max_frequency, *frequencies) if bound]:
        parts.append(f"max frequency {min(bounds)}")
    return "; ".join(parts)


def _shown(value: Value) -> str:
    if isinstance(value, str):
        return quoted(value)
    return str(value).lower()
