"""Leaves out columns that look like credentials, or like card or national numbers."""

import re
from collections.abc import Callable, Collection

from dp4sql.curator.init.draft import DraftColumn, DraftTable, Tables, kept
from dp4sql.curator.init.evidence import Evidence
from dp4sql.curator.vocabulary import id_stem, identifies_person, words
from dp4sql.model.schema import Kind

_NUMBER = r" ?(number|num|nr|no|id)"
_SECRET_NUMBERS = re.compile(
    r"\b(ssn|sin|nino|tin|pin|pan|otp|cvv2?|cvc|iban|aadhaa?r|cpf|bsn|pesel|passport|passcode"
    r"|social ?security|national ?insurance|credit ?card|bank ?account|security code"
    rf"|(national|tax|taxpayer|nhs|licen[cs]e){_NUMBER}"
    r"|(card|cc|account|acct|routing) ?(number|num|nr|no))\b|passw(or)?d|\bpwd?\b"
)
_SECRET_TEXTS = re.compile(
    r"passphrase|secret\b|token\b|credential|\b(pass|salt|hash|digest|jwt|totp|cookie|signature"
    r"|(api|access|private|secret|auth|session|ssh|encryption|signing|licen[cs]e) ?key"
    r"|(recovery|backup|reset|verification|auth) codes?|security answer)\b"
)
_ABOUT_A_SECRET = re.compile(
    r"^(has|is)\b|\b(type|kind|status|count|length|country|brand|issuer|algorithm|policy|at|date"
    r"|expiry|expires|changed|attempts|required|enabled|fail|rate|limit|balance)$"
)
_CREDENTIAL = re.compile(
    r"\$(2[abxy]?|argon2\w*|scrypt|pbkdf2[\w-]*|[156y])\$\S{16}|pbkdf2[_:]\S{16}|\{S?SHA\d*\}\S{16}"
    r"|eyJ[\w-]{8,}\.[\w-]{8,}\.|-----BEGIN [A-Z ]*PRIVATE KEY|AKIA[0-9A-Z]{16}"
    r"|([sr]k_(live|test)_|gh[pousr]_|xox[abprs]-)[\w-]{10}"
)
_NATIONAL_NUMBER = re.compile(r"\d{3}-\d\d-\d{4}|[A-Z]{2}( ?\d\d){3} ?[A-D]|(\d{3}\.){2}\d{3}-\d\d")
_DIGEST = re.compile(r"(?i)(?=.*[a-f])[0-9a-f]{32,}")
_RANDOM_TEXT = re.compile(r"(?=.*[a-z])(?=.*[A-Z])(?=.*\d)[\w+/-]{20,}={0,2}")
_MOST = 0.8


def leave_out_secrets(tables: Tables, evidence: Evidence) -> None:
    """One that ownership rests on stays. A table with a secret is never drafted public."""
    parents = {key.parent for table in kept(tables).values() for key in table.kept_keys}
    for table in kept(tables).values():
        needed = table.entity_columns.union(*(key.columns for key in table.kept_keys))
        needed.update(table.primary_key if table.name in parents else ())
        for column in list(table.columns.values()):
            if not (reason := _why_secret(table, column, evidence)):
                continue
            table.secrets.append(column.name)
            is_last = sum(bool(c.kind) for c in table.columns.values()) == 1
            if column.name in needed or is_last:
                column.note = f"{reason}, but it is needed"
                continue
            table.columns[column.name] = DraftColumn(column.name, None, note=reason)
            if column.name in table.primary_key:
                table.primary_key = ()


def _why_secret(table: DraftTable, column: DraftColumn, evidence: Evidence) -> str:
    if column.kind not in (Kind.TEXT, Kind.INTEGER) or column.values:
        return ""
    name, is_text = " ".join(words(column.name)), column.kind is Kind.TEXT
    is_person = identifies_person(column.name)
    is_named = _SECRET_NUMBERS.search(name) or (
        is_text and not is_person and _SECRET_TEXTS.search(name)
    )
    if is_named and not _ABOUT_A_SECRET.search(name):
        return "its name suggests a secret"
    values = evidence.sample(table.name, column.name)
    if any(map(_CREDENTIAL.match, values)):
        return "its values look like credentials"
    shapes: dict[str, Callable[[str], object]] = {
        "card numbers": _is_card_number,
        "bank accounts": _is_iban,
        "national numbers": _NATIONAL_NUMBER.fullmatch,
    }
    # Ids are often random too.
    if not (is_person or table.is_key(column.name)) and id_stem(column.name) is None:
        shapes |= {"hashes": _DIGEST.fullmatch, "tokens": _is_random}
    found = (what for what, fits in shapes.items() if mostly(fits, values))
    return next((f"its values look like {what}" for what in found), "")


def mostly(fits: Callable[[str], object], values: Collection[str]) -> bool:
    return bool(values) and sum(bool(fits(value)) for value in values) >= _MOST * len(values)


def _is_random(value: str) -> bool:
    """Unlike `Summer_Sale_2024_Europe`, it keeps changing between cases and digits."""
    runs = re.findall(r"[a-z]+|[A-Z]+|\d+", value)
    return bool(_RANDOM_TEXT.fullmatch(value)) and 5 * len(runs) >= 2 * len(value)


def _is_card_number(value: str) -> bool:
    """By its length, its first digit and Luhn's check digit."""
    digits = re.sub("[ -]", "", value)
    if not re.fullmatch(r"[2-6][0-9]{13,18}", digits):
        return False
    weighted = (int(digit) * (1 + place % 2) for place, digit in enumerate(reversed(digits)))
    return sum(sum(divmod(number, 10)) for number in weighted) % 10 == 0


def _is_iban(value: str) -> bool:
    text = value.replace(" ", "")
    if not re.fullmatch(r"[A-Z]{2}[0-9]{2}[A-Z0-9]{11,30}", text):
        return False
    return int("".join(str(int(sign, 36)) for sign in text[4:] + text[:4])) % 97 == 1
