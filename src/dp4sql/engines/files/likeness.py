"""Whether a cell looks like a column's name, a value or a unit. Only discovery asks."""

import re
import unicodedata


def _words(text: str) -> set[str]:
    return set(text.split())


_KEY_WORDS = _words("id uid uuid key name firstname lastname surname username")
_WORDS = _words("""
    account action active address age amount answer author balance birth birthday brand category
    channel city class client code color colour column comment company cost count country county
    course created currency customer data date day department description device diagnosis district
    dob duration email employee end event family first flag full gender given grade group height
    hour income index item job kind label language last level location mail member message method
    month no notes note num number order owner page password patient payment person phone place plan
    point points postcode price product qty quantity question rank rate rating reason ref region
    result revenue role salary sales school score segment session sex size sku source start state
    status street student subject tag team text time timestamp title total town ts type unit units
    updated url user val value visit week weight year zip adresse alter betrag datum kunde land
    menge nachname nummer ort preis stadt vorname montant nom pays prenom prix ville apellido ciudad
    correo edad fecha nombre pais precio
""")
MISSING = {""} | _words(r"""
    null \n #n/a na n/a nan nat none <na> - . ? unknown missing refused declined other pending tbd
""")

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_VALUE = re.compile(
    r"[\W_]*\d[\d\W_]*(e[-+]?\d+)?|true|false"  # Also dates, phone numbers and prices.
    rf"|\d+[-/.]\d+[-/.]\d+\D.*|(\d\d?\w*\W+{_MONTH}|{_MONTH}\W+\d\d?\w*)\W+\d\d.*"
    r"|.*\S@\S+\.\w.*|\w+://.*|(?=.*\d)[\da-f-]{16,}|[a-z]{0,4}[-_]?\d{5,}\w*",
    re.IGNORECASE | re.DOTALL,
)
_UNIT = re.compile(
    r"[(\[].{1,16}[)\]]|[%$€£¥#]|°[cf]?|(?:[kcdmnµμu]?[gml]|s|ms|h|hr|mol|mmol)[23²³]?(/\w{1,4})*"
    r"|(year|yr|month|week|day|hour|min|minute|sec|second|lb|point|unit|count|dollar|euro)s?"
    r"|percent|pct|pcs|usd|eur|gbp|chf|mmhg|bpm|kcal|kwh?|k?pa|hz|ppm|ft|in|oz|mph|deg ?[cf]?"
    r"|yyyy.*|dd.mm.*|mm.dd.*",
    re.IGNORECASE,
)
_LONGEST_NAME = 200


def is_value(cell: str) -> bool:
    """A number, date, e-mail address or the like."""
    return bool(_VALUE.fullmatch(cell[:_LONGEST_NAME].lstrip("\x01")))


def is_name(cell: str) -> bool:
    """Whether it could be one at all."""
    return len(cell) <= _LONGEST_NAME and not is_value(cell)


def is_identifier(cell: str) -> bool:
    """Written as programmers write names, and people do not."""
    return bool(re.fullmatch(r"[a-z_][A-Za-z0-9_]*", cell))


def is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(cell))


def name_score(cell: str) -> int:
    """2 for a name such as `customer_id`, 1 for one made of usual words, and otherwise 0."""
    bare = unicodedata.normalize("NFKD", cell).encode("ascii", "ignore").decode()
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"(?i)e-mail|[(\[].*", _kept, bare))
    words = re.findall(r"[a-z]+", spaced.lower())
    if not words or is_value(cell):
        return 0
    # Doris Day and Kansas City end in usual words, so those count only among their like.
    is_usual = all(word in _WORDS or word in _KEY_WORDS for word in words)
    is_programmed = "_" in cell or (is_identifier(cell) and len(words) > 1)
    is_key = words[-1] in _KEY_WORDS and (is_usual or is_programmed or words[-1] == "id")
    if is_key and not re.search(r"\d", cell):
        return 2
    is_numbered = len(words) == 1 and bool(re.search(r"\d\d", cell))  # As in user_17.
    return int(not is_numbered and (is_usual or (is_programmed and not _WORDS.isdisjoint(words))))


def _kept(found: re.Match[str]) -> str:
    return "email" if found[0][0] in "eE" else ""
