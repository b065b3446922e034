"""Unlike schemas for `init`. Each private cell that is text holds `PRIVATE`."""

import csv
import random
import sqlite3
import uuid
from contextlib import closing
from pathlib import Path

PRIVATE = "zq"


def as_files(tables: dict[str, tuple[str, list]]) -> str:
    """Each table is its columns, as CREATE TABLE has them, and its rows."""
    Path("data").mkdir()
    for name, (columns, rows) in tables.items():
        with Path("data", f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([[c.split()[0] for c in columns.split(",")], *rows])
    return "data"


def as_sqlite(tables: dict[str, tuple[str, list]]) -> str:
    with closing(sqlite3.connect("data.sqlite")) as db, db:
        for name, (columns, rows) in tables.items():
            db.execute(f"CREATE TABLE {name} ({columns})")
            marks = ", ".join("?" for _ in columns.split(","))
            db.executemany(f"INSERT INTO {name} VALUES ({marks})", rows)
    return "data.sqlite"


def numbered(count: int, row) -> list[tuple]:
    return [(n, *row(n)) for n in range(1, count + 1)]


def bakery():
    """An export whose keys are not named after their tables. Its small numbers fit any key."""
    pick = random.Random(1).randint
    return {
        "stg_clients": ("id, surname", numbered(80, lambda n: [f"{PRIVATE}{n}"])),
        "stg_baskets": (
            "id, user_id, oven_id, loaves, state",
            numbered(90, lambda n: [pick(1, 80), pick(1, 4), pick(1, 60), ("paid", "due")[n % 2]]),
        ),
        "stg_charges": (
            "id, basket_id, cents",
            numbered(120, lambda _: [pick(1, 90), pick(1, 900)]),
        ),
        "stg_old_sales": (
            "id, till_id, memo",
            numbered(50, lambda n: [pick(1, 5), f"{PRIVATE}{n}"]),
        ),
        "stg_tips": ("id, jar_id, memo", numbered(80, lambda n: [n, f"{PRIVATE}{n}"])),
    }


def library(shared_homes: int = 0):
    """Members point to their homes, and so do branches and staff."""
    pick, key = random.Random(2).randint, "INTEGER PRIMARY KEY"
    return {
        "country": (f"country_id {key}, name TEXT", [(1, "Chile"), (2, "Ghana"), (3, "Nepal")]),
        "town": (
            f"town_id {key}, name TEXT, country_id INT NOT NULL REFERENCES country",
            numbered(64, lambda n: [f"Port {n}", 1 + n % 3]),
        ),
        "home": (
            f"home_id {key}, line TEXT, town_id INT NOT NULL REFERENCES town",
            numbered(64, lambda n: [f"{PRIVATE}{n}", n]),
        ),
        "branch": (f"branch_id {key}, home_id INT REFERENCES home", [(1, 61), (2, 62)]),
        "desk": (
            f"desk_id {key}, last_name TEXT, pw TEXT, grade INT, home_id INT REFERENCES home",
            numbered(2, lambda n: [f"{PRIVATE}{n}", f"{PRIVATE}pw", 7700 + n, 62 + n]),
        ),
        "member": (
            f"member_id {key}, surname TEXT, home_id INT NOT NULL REFERENCES home, "
            "branch_id INT REFERENCES branch",
            numbered(60, lambda n: [f"{PRIVATE}{n}", max(n, shared_homes + 1), 1 + n % 2]),
        ),
        "genre": (f"genre_id {key}, name TEXT", [(1, "Crime"), (2, "True Crime")]),
        "volume": (f"volume_id {key}, title TEXT", numbered(12, lambda n: [f"Part {n}"])),
        "volume_genre": (
            "volume_id INT REFERENCES volume, genre_id INT REFERENCES genre",
            numbered(12, lambda n: [1 + n % 2]),
        ),
        "copy": (
            f"copy_id {key}, volume_id INT REFERENCES volume",
            numbered(36, lambda n: [1 + n % 12]),
        ),
        "loan": (
            f"loan_id {key}, member_id INT NOT NULL REFERENCES member, "
            "copy_id INT REFERENCES copy, desk_id INT NOT NULL REFERENCES desk",
            numbered(300, lambda n: [pick(1, 60), pick(1, 36), 1 + n % 2]),
        ),
    }


def practice():
    """Its names are German, so only the values tell. Its keys are long, and under other names."""
    rng = random.Random(3)
    ids = [str(uuid.UUID(int=rng.getrandbits(128))) for _ in range(40)]
    return {
        "kranke": ("id, gewicht", [(key, 60 + n) for n, key in enumerate(ids)]),
        "termine": (
            "id, wer, arzt_id, raum_id, akte_id",
            numbered(200, lambda n: [ids[n % 40], 1 + n % 3, 1 + n % 7, 1 + n % 40]),
        ),
        "arzt": ("id, name", [(1, "Zqa Berg"), (2, "Özlem Zqb"), (3, "Dr. Zqc")]),
        "raum": ("id, name", numbered(7, lambda n: [f"Raum {n}"])),
        "akte": ("id, name", numbered(40, lambda n: [f"{PRIVATE}{n}"])),
        "lieferer": ("id, wohin", numbered(3, lambda n: [f"{PRIVATE}{n}@example.org"])),
    }


def events(busy_rows: int = 0):
    """300 users have four rows each. One more is unlike them in every column."""
    usual = [(1 + n % 300, ("home", "search")[n < 300], 5 + n % 40) for n in range(1200)]
    return {"events": ("user_id, page, seconds", usual + [(301, PRIVATE, 86_400)] * busy_rows)}
