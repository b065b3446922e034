"""Reads Stata and SPSS files, whose numbers may stand for labels, days or missing answers."""

import math
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from dp4sql.engines.embedded.session import Session
from dp4sql.engines.files.faults import fault
from dp4sql.engines.files.forms import Form
from dp4sql.engines.files.grid import NATIVE, Grid, Origin, load_rows, stored_number
from dp4sql.engines.files.names import matches
from dp4sql.model.schema import Attribute, Kind

_STATA, _SPSS = "1960-01-01", "1582-10-14"
_DAY = 86_400
# For each display format: where its count starts, NumPy's unit, and how many of those a step is.
_CALENDARS = {
    r"%-?t?d.*": (_STATA, "D", 1),
    r"%-?tc.*": (_STATA, "ms", 1),
    r"%-?tw.*": (_STATA, "W", 1),
    r"%-?tm.*": (_STATA, "M", 1),
    r"%-?tq.*": (_STATA, "M", 3),
    r"%-?th.*": (_STATA, "M", 6),
    r"([AEJS]?DATE|QYR|MOYR|WKYR)[\d.]*": (_SPSS, "D", 1 / _DAY),
    r"(DATETIME|YMDHMS)[\d.]*": (_SPSS, "ms", 1_000),
}
_WEEKS = 52
_LONGEST_COUNT = 2**53
_LABELS = "its value labels; as `integer` it gives their codes"
_CODES = "only some of its values have labels; as `text` it gives those"


def load_labelled(
    session: Session, file: Path, form: Form, title: str, declared: Mapping[str, Attribute]
) -> Grid:
    """The declared type chooses between labels and codes, so that no row can."""
    data, meta = _read(file, form, title)
    names, origins, columns = list(data), {}, []
    kinds = {at: c.kind for c in declared.values() for at in matches(c.name, names)}
    for at, name in enumerate(names):
        stored_as = meta.readstat_variable_types[name]
        # Whatever is missing is None or NaN here. For text, both programs have only "".
        values = [None if value == "" or value != value else value for value in data[name]]
        present, labels = set(values) - {None}, meta.variable_value_labels.get(name, {})
        is_labelled = bool(labels) and present <= labels.keys()
        uses_labels = kinds.get(at) is Kind.TEXT if declared else is_labelled
        spell = _speller(stored_as, meta.original_variable_types.get(name) or "")
        texts = {v: labels[v] if uses_labels and v in labels else spell(v) for v in present}
        columns.append([texts.get(value) for value in values])
        note = _LABELS if is_labelled else _CODES if present & labels.keys() else ""
        is_text = stored_as == "string"
        origins[at] = Origin(is_text or is_labelled, note="" if is_text else note)
    load_rows(session, zip(*columns, strict=True), len(names), title)
    return Grid(title, names, "", origins=origins)


def _read(file: Path, form: Form, title: str) -> tuple[dict[str, list[Any]], Any]:
    program = "Stata" if form is Form.STATA else "SPSS"
    try:
        import pyreadstat
    except ImportError:
        remedy = f"Install DP4SQL with its `{program.lower()}` extra."
        raise fault(f"reading {title} needs the package pyreadstat", remedy) from None
    read: Any = pyreadstat.read_dta if form is Form.STATA else pyreadstat.read_sav
    try:
        # Its own conversion knows only some of the formats, and fails on one absurd date.
        data, meta = read(str(file), output_format="dict", disable_datetime_conversion=True)
        return {name: list(values) for name, values in data.items()}, meta
    except Exception as error:  # Damage comes as errors of many kinds.
        cause = str(error)
    remedy = "Save it again, without a password."
    raise fault(f"cannot read {title} as a file of {program}", remedy, private=cause)


def _speller(stored_as: str, shown_as: str) -> Callable[[Any], str]:
    import numpy as np

    if stored_as == "string":
        return str
    for pattern, calendar in _CALENDARS.items():
        if re.fullmatch(pattern, shown_as):
            return lambda count: _time(count, *calendar)
    if stored_as == "float":
        # A 4-byte 0.1 is 0.1, and not the nearest 8-byte number to it.
        return lambda v: stored_number(v) if v.is_integer() else f"{NATIVE}{np.float32(v)!s}"
    return lambda value: stored_number(float(value))


def _time(count: float, start: str, unit: str, step: float) -> str:
    """A week, month, quarter or half-year is its first day."""
    import numpy as np

    if not abs(count * step) < _LONGEST_COUNT:
        return str(count)
    steps = round(count * step) if unit == "ms" else math.floor(round(count * step, 6))
    if unit == "W":  # Stata's weeks start afresh each year.
        years, week = divmod(steps, _WEEKS)
        return str(np.datetime64(start, "Y") + years + np.timedelta64(7 * week, "D"))
    time = np.datetime64(start).astype(f"datetime64[{unit}]") + steps
    return str(time if unit == "ms" else time.astype("datetime64[D]"))
