"""What English names of tables and columns suggest. A name that is not known suggests nothing."""

import re


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_STAFF = _set(
    "admin adviser advisor agent analyst cashier clerk clinician coach colleague consultant "
    "contractor courier crew dentist doctor driver emp employee engineer faculty guide instructor "
    "lecturer librarian manager mechanic nurse officer operator personnel physician pilot "
    "practitioner professor rep representative salesman salesperson staff stylist supervisor "
    "surgeon teacher technician therapist trainer tutor vet waiter worker"
)
_PEOPLE = _STAFF | _set(
    "account actor alumni applicant athlete attendee author beneficiary borrower buyer caller "
    "candidate cardholder child citizen claimant client contact creator cust customer dependent "
    "donor follower friend guardian guest holder host individual landlord lead learner listener "
    "member owner participant passenger patient patron payee payer person player policyholder "
    "profile prospect pupil purchaser reader receiver recipient relative renter resident "
    "respondent reviewer rider seller sender shopper spouse student subject subscriber tenant "
    "traveler traveller user usr viewer visitor volunteer voter"
)
_ANYONE = _set("account client customer member person subscriber user")
_STAND_INS = _set("anonymous cookie device distinct")
"""An id of one of these follows one person about."""
_RECORDS = _set(
    "addr address admission answer application appointment audit basket bill booking call cart "
    "case chat claim click comment contract conversation encounter enrollment enrolment event "
    "family history household invoice loan log login message note order payment payroll payslip "
    "pet post prescription purchase receipt refund rental reservation response review ride salary "
    "sale session shift shipment subscription thread ticket timesheet transaction transfer trip "
    "visit wallet"
)
_PLACES = _set(
    "airport canton city continent country county district municipality nation prefecture "
    "province region state territory town"
)
_LISTS = _PLACES | _set(
    "album book brand calendar catalog catalogue category channel class color colour course "
    "currency date department drug film genre industry item kind language level method mode movie "
    "part plan priority product reason role sector segment size sku song species status "
    "subcategory tag tier topic track type unit"
)
_FILLERS = _set(
    "all clean code csv data dataset db dim export fact fct info list lkp lookup master raw ref "
    "src stage staging stg tab table tbl"
)
_IRREGULAR = {"people": "person", "children": "child", "salesmen": "salesman"}
_ID = re.compile(r"(.*?)(uuid|guid|id|key|fk|ref|hash|number|num|nr|no)")
_OWN_IDS = _set("email login mrn msisdn nino passport ssn uid username")


def words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z0-9])(?=[A-Z])", " ", name).lower())


def singulars(word: str) -> set[str]:
    """Every word of which this one could be the plural, and itself."""
    endings = {"ies": "y", "es": "", "s": "", **_IRREGULAR}
    return {word, *(word[: -len(a)] + b for a, b in endings.items() if word.endswith(a))} - {""}


def core(table: str) -> list[str]:
    """The words of a name, without those for its layer or version, as in `stg_orders_2024`."""
    telling = [
        word
        for word in words(table)
        if singulars(word).isdisjoint(_FILLERS) and not re.fullmatch(r"v?\d+|.", word)
    ]
    return telling or words(table)


def names_people(table: str) -> bool:
    """`staff` and `staff_details` do, and `customer_type` does not."""
    return _has(core(table), _PEOPLE) and not _has(core(table)[-1:], _LISTS)


def is_one_person(table: str) -> bool:
    """Whether a row is one person, as in `customers` and not in `customer_orders`."""
    return _has(core(table)[-1:], _PEOPLE)


def names_staff(name: str) -> bool:
    return _has(words(name), _STAFF)


def names_anyone(table: str) -> bool:
    """Whether its people can be in any role: a `buyer` is likely a user, but hardly an author."""
    return _has(core(table)[-1:], _ANYONE)


def names_records(table: str) -> bool:
    """`orders` and `order_items` do, and `order_status` does not."""
    parts = core(table)
    is_list = _has(parts[-1:], _LISTS - {"item", "part", "product", "date"})
    return _has(parts, _RECORDS) and not is_list


def names_list(table: str) -> bool:
    parts = core(table)
    return _has(parts[-1:], _LISTS) and not _has(parts, _PEOPLE) and not names_records(table)


def names_places(table: str) -> bool:
    return names_list(table) and _has(core(table)[-1:], _PLACES) and not _has(core(table), _RECORDS)


def id_stem(column: str) -> str | None:
    """The word before the ending of an id: `user` in `app_user_id` and in `userid`."""
    parts = words(column)
    if not parts or not (ending := _ID.fullmatch(parts[-1])):
        return None
    if not ending[1]:
        return parts[-2] if len(parts) > 1 else ""
    # `paid` and `casino` are no ids.
    is_known = ending[1] in _PEOPLE | _STAND_INS | _RECORDS | _LISTS
    return ending[1] if is_known or (len(ending[1]) == 1 and ending[2] == "id") else None


def identifies_person(column: str) -> bool:
    """As `user_id`, `buyer`, `placed_by` and `email` do."""
    if words(column) == ["user", "agent"]:
        return False
    is_bare = not (_PEOPLE | _OWN_IDS | {"by", "who"}).isdisjoint(words(column)[-1:])
    return is_bare or id_stem(column) in _PEOPLE | _STAND_INS | _OWN_IDS


def _has(parts: list[str], known: frozenset[str]) -> bool:
    return any(not singulars(part).isdisjoint(known) for part in parts)
