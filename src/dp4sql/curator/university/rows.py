"""Makes up the university's rows: the same ones every time, and within the declared bounds."""

from collections.abc import Iterator
from random import Random
from typing import TypeAlias

Row: TypeAlias = tuple[int | str, ...]

_STUDENTS, _FACULTY = 2_000, 300
_MAJORS = {"Biology": 28, "CS": 37, "History": 14, "Math": 21}
_SUBJECTS = ("Algebra", "Calculus", "Databases", "Ecology", "Genetics", "Modern Europe")
_NLP_EVERY = 75
_SECTIONS_TAUGHT = {1: 25, 2: 50, 3: 25}
_SECTIONS_TAKEN = {1: 5, 2: 10, 3: 20, 4: 30, 5: 25, 6: 10}
_SCHOLARSHIPS_HELD = {0: 60, 1: 30, 2: 10}
_AMOUNTS = {1_000: 40, 2_500: 30, 5_000: 20, 10_000: 10}
_REVIEWS = {1: 5, 2: 10, 3: 25, 4: 35, 5: 25}
_SEATS = (6, 9, 12, 15, 18, 20, 20, 20)


def make_tables() -> dict[str, list[Row]]:
    random = Random(0)

    def draw(weights: dict[int, int]) -> int:
        return random.choices(list(weights), list(weights.values()))[0]

    uids, fids = range(1, _STUDENTS + 1), range(1, _FACULTY + 1)
    majors = random.choices(list(_MAJORS), list(_MAJORS.values()), k=_STUDENTS)
    teachers = [fid for fid in fids for _ in range(draw(_SECTIONS_TAUGHT))]
    holders = [uid for uid in uids for _ in range(draw(_SCHOLARSHIPS_HELD))]
    seated = _seated(random, {uid: draw(_SECTIONS_TAKEN) for uid in uids}, len(teachers))
    return {
        "student": [(uid, f"Student {uid}", majors[uid - 1]) for uid in uids],
        "faculty": [_faculty_member(random, fid) for fid in fids],
        "scholarship": [(aid, uid, draw(_AMOUNTS)) for aid, uid in enumerate(holders, 1)],
        "section": [
            (sid, fid, random.choice(_SUBJECTS) if sid % _NLP_EVERY else "NLP")
            for sid, fid in enumerate(teachers, 1)
        ],
        "enrollment": [
            (eid, sid, uid, round(random.triangular(40, 100, 85)), draw(_REVIEWS))
            for eid, (sid, uid) in enumerate(seated, 1)
        ],
    }


def _faculty_member(random: Random, fid: int) -> Row:
    age = random.randint(28, 72)
    return fid, f"Faculty {fid}", 1_500 * age + 500 * random.randint(20, 160), age


def _seated(random: Random, loads: dict[int, int], sections: int) -> Iterator[tuple[int, int]]:
    """Pairs of a section and a student. Nobody sits in a section twice."""
    seats = [sid for sid in range(1, sections + 1) for _ in range(random.choice(_SEATS))]
    random.shuffle(seats)
    for uid, load in loads.items():
        yield from ((sid, uid) for sid in sorted({seats.pop() for _ in range(load)}))
