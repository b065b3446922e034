"""What a file's name says about how it was saved."""

from enum import Enum
from functools import lru_cache


class Form(Enum):
    """In the order in which they claim a table, or a folder of parts."""

    PARQUET = (".parquet",)
    WORKBOOK = (".xlsx", ".xlsm", ".xls", ".ods")
    CSV = (".csv", ".tsv")
    ARROW = (".arrow", ".arrows", ".feather", ".ipc")
    JSON = (".jsonl", ".ndjson", ".json")
    STATA = (".dta",)
    SPSS = (".sav", ".zsav")
    TEXT = (".txt",)

    @property
    def has_header(self) -> bool:
        """Whether the names of its columns are a row like the others, and may be missing."""
        return self in (Form.WORKBOOK, Form.CSV, Form.TEXT)


PACKED = (".gz", ".gzip", ".zst", ".zstd", ".bz2", ".xz", ".zip")
_FORMS = {suffix: form for form in Form for suffix in form.value}


def form_of(name: str) -> Form | None:
    return _split(name)[1]


def stem(name: str) -> str:
    return _split(name)[0]


def is_packed(name: str) -> bool:
    return name.lower().endswith(PACKED)


@lru_cache(maxsize=1 << 16)
def _split(name: str) -> tuple[str, Form | None]:
    inner = name.rpartition(".")[0] if is_packed(name) else name
    base, dot, suffix = inner.rpartition(".")
    if not dot:
        return inner, Form.CSV if inner != name else None
    form = _FORMS.get(f".{suffix.lower()}")
    # These two compress themselves, and are opened where they lie.
    if form is None or (inner != name and form in (Form.PARQUET, Form.WORKBOOK)):
        return name, None
    return base, form
