"""Signs, in its names and its values, that a table holds people's rows."""

import re
from collections.abc import Collection

from dp4sql.curator import vocabulary
from dp4sql.curator.init.draft import DraftTable
from dp4sql.curator.init.evidence import Evidence
from dp4sql.curator.init.secret_columns import mostly
from dp4sql.curator.spelling import scalar
from dp4sql.model.schema import Kind

_OF_A_PERSON = re.compile(
    r"\b((first|last|given|family|middle|maiden|sur|fore|nick|user|f|l) ?name|birth\w*|dob|born"
    r"|age|gender|sex|ethnicity|religion|marital|salary|wage|income|hired?|login)$"
    r"|\b(birth|hire) |\b(vorname|nachname|pr[eé]nom|apellidos?|cognome|sobrenome|achternaam)\b"
)
_CONTACT = re.compile(
    r"\b(e?mail|\w*phone|telefon\w*|mobile|tel|fax|contact|add?ress\w*|addr|street\d?|ip|plate|vin|imei)\b"
)
_OF_A_LIST_TOO = re.compile(r"author|subject|gender|(min|max)\w* age|(phone|tel) (code|prefix)")
"""A book has an author, and a country a phone code."""
_EMAIL = re.compile(r"[\w.+-]@[\w-]+\.\w")
_WORD = r"[^\W\d_a-z][^\W\d_A-Z][^\W\d_]*(?:['-][^\W\d_]+)*"
_FULL_NAME = re.compile(rf"({_WORD}\.?|[A-Z]\.),?( ({_WORD}|[A-Z]\.|[A-Z]'{_WORD})){{1,2}}")
_GIVEN_NAME = re.compile(
    r"(?i)(dr|mrs?|ms|prof|adam|ahmed|alex|ali|alice|amy|ana|andrew|ann|anna|anne|ben|bob|carlos"
    r"|carol|charles|chris|dan|daniel|dave|david|elena|emily|emma|eva|eve|fatima|frank|george|hans"
    r"|helen|ivan|jack|james|jan|jane|jean|jennifer|joe|john|jon|jose|juan|julia|karen|kate|laura"
    r"|lisa|luis|maria|marie|mark|mary|michael|mike|mohammed|nancy|olga|omar|paul|peter|priya|raj"
    r"|richard|robert|sam|sara|sarah|sofia|steve|susan|thomas|tom|wei|william|yuki)([. ]|$)"
)
_SHAPES = {
    "phone numbers": re.compile(r"(?!\d{4}-\d\d-\d\d)(?=.*[ ()+-])\+?([ ().-]*\d){9,15}"),
    "street addresses": re.compile(
        r"(?i)\d+\w? .+ (st|street|ave|avenue|rd|road|lane|drive|way|blvd|boulevard)\b.*"
    ),
    "network addresses": re.compile(r"(\d{1,3}\.){3}\d{1,3}"),
}


def is_of_persons(table: DraftTable) -> bool:
    """Whether each row seems to be one person, and not just something that can be written to."""
    return vocabulary.is_one_person(table.name) or any(
        _OF_A_PERSON.search(" ".join(vocabulary.words(name))) for name in table.columns
    )


def personal_sign(table: DraftTable, evidence: Evidence) -> str:
    """The first sign, in words that quote no value, or nothing."""
    if vocabulary.names_people(table.name):
        return "its name suggests people"
    if vocabulary.names_records(table.name):
        return "its name suggests people's records"
    if table.secrets:
        return f"{scalar(table.secrets[0])} looks like a secret"
    references = {name for key in table.keys for name in key.columns}
    for name in (name for name in table.columns if name not in references):
        spaced = " ".join(vocabulary.words(name))
        if vocabulary.names_list(table.name) and _OF_A_LIST_TOO.fullmatch(spaced):
            continue
        is_id = vocabulary.identifies_person(name)
        if is_id or _OF_A_PERSON.search(spaced) or _CONTACT.search(spaced):
            return f"the name of {scalar(name)} suggests people"
    for name, column in table.columns.items():
        if column.kind is Kind.TEXT and (shape := _shape(table, evidence.sample(table.name, name))):
            return f"the values of {scalar(name)} look like {shape}"
    return ""


def are_names(values: Collection[str], is_likely: bool) -> bool:
    """Towns and titles are written like names, so the form counts only where names are likely."""
    given = sum(bool(_GIVEN_NAME.match(value)) for value in values)
    return 4 * given > len(values) or (is_likely and mostly(_FULL_NAME.fullmatch, values))


def _shape(table: DraftTable, values: list[str]) -> str:
    if any(map(_EMAIL.search, values)):
        return "e-mail addresses"
    if not vocabulary.names_list(table.name) and are_names(values, is_likely=True):
        return "people's names"
    return next((what for what, shape in _SHAPES.items() if mostly(shape.fullmatch, values)), "")
