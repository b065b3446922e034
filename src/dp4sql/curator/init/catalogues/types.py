"""From a catalogue's name for a type to a column."""

import re

from dp4sql.config.columns import DEFAULT_SCALE
from dp4sql.curator.init.draft import DraftColumn
from dp4sql.limits import MAX_SCALE
from dp4sql.model.schema import Kind

_SPELLINGS = {
    Kind.INTEGER: r"(unsigned |u)?(tiny|small|medium|big ?|huge)?int(eger|\d+)?( unsigned)?",
    Kind.DECIMAL: r"decimal|numeric|number",
    Kind.FLOAT: r"real|float\d*|double( precision)?",
    Kind.TEXT: r"(n|native |varying )?(var|bp)?char(acter)?2?( varying)?"
    r"|(ci|n|tiny|medium|long)?text|clob|string|uuid|enum",
    Kind.BOOLEAN: r"bool(ean)?",
    Kind.DATE: r"date",
    Kind.TIMESTAMP: r"datetime|timestamp(tz|_[nl]tz|_s|_ms|_ns| with(out)? time zone)?",
}


def typed_column(name: str, stored_as: str, nullable: bool) -> DraftColumn:
    base = " ".join(re.sub(r"(?s)\(.*\)", " ", stored_as).lower().split())
    kind = next((k for k, pattern in _SPELLINGS.items() if re.fullmatch(pattern, base)), None)
    if kind is None:
        # A nested type spells out its fields, whose names may be data.
        shown = re.sub(r"(?s)(<.*>|\(.*\))", "", stored_as) or "none"
        return DraftColumn(name, None, note=f"its type ({shown}) is not supported")
    if kind is not Kind.DECIMAL:
        return DraftColumn(name, kind, nullable=nullable)
    digits = re.search(r"\(\s*\d+\s*(?:,\s*(-?\d+)\s*)?\)", stored_as)
    scale = max(int(digits[1] or 0), 0) if digits else DEFAULT_SCALE
    if scale > MAX_SCALE:
        return DraftColumn(name, Kind.FLOAT, nullable=nullable)
    return DraftColumn(name, kind, scale, nullable)
