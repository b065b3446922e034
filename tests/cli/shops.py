"""A small shop with the traits of real schemas, on each kind of source."""

import csv
import sqlite3
from contextlib import closing
from pathlib import Path

import duckdb

TABLES = """
CREATE TABLE "Employee" ("EmployeeId" INTEGER PRIMARY KEY, "Title" TEXT,
    "BossEmployeeId" INTEGER REFERENCES "Employee" ("EmployeeId"));
CREATE TABLE "Genre" ("GenreId" INTEGER PRIMARY KEY, "Name" VARCHAR(20) NOT NULL);
CREATE TABLE "Track" ("TrackId" INTEGER PRIMARY KEY,
    "GenreId" INTEGER REFERENCES "Genre" ("GenreId"), "Seconds" INTEGER NOT NULL);
CREATE TABLE "Customer" ("CustomerId" INTEGER PRIMARY KEY, "LastName" TEXT NOT NULL,
    "Contact" TEXT, "Country" TEXT,
    "Tier" VARCHAR(9) NOT NULL CHECK ("Tier" IN ('basic', 'it''s top', 'null')),
    "EmployeeId" INTEGER REFERENCES "Employee" ("EmployeeId"));
CREATE TABLE "Invoice" ("InvoiceId" INTEGER PRIMARY KEY,
    "CustomerId" INTEGER NOT NULL REFERENCES "Customer" ("CustomerId"),
    "Day" DATE NOT NULL, "Country" TEXT, "Total" NUMERIC(10, 2) NOT NULL CHECK ("Total" >= -5));
CREATE TABLE "InvoiceLine" ("InvoiceLineId" INTEGER PRIMARY KEY,
    "InvoiceId" INTEGER NOT NULL REFERENCES "Invoice" ("InvoiceId"),
    "TrackId" INTEGER NOT NULL REFERENCES "Track" ("TrackId"),
    "Quantity" INTEGER NOT NULL CHECK ("Quantity" > 0 AND "Quantity" <= 12));
CREATE TABLE "Favourite" ("CustomerId" INTEGER REFERENCES "Customer" ("CustomerId"),
    "TrackId" INTEGER REFERENCES "Track" ("TrackId"), PRIMARY KEY ("CustomerId", "TrackId"));
"""
BY_GENRE = (
    "SELECT g.Name, COUNT(*) FROM InvoiceLine l JOIN Track t ON t.TrackId = l.TrackId "
    "JOIN Genre g ON g.GenreId = t.GenreId GROUP BY g.Name"
)

# Customer 20 is alone in Atlantis, with seven invoices. Invoice 1 has twelve lines.
_COUNTRY = {n: "Atlantis" if n == 20 else ("NO", "Peru")[n % 2] for n in range(1, 21)}
_BUYERS = [*range(1, 20), *[20] * 7]
ROWS = {
    "Employee": [(1, "Manager", None), (2, "Agent", None)],
    "Genre": [(1, "Jazz"), (2, "Rock")],
    "Track": [(n, 1 + n % 2, 100 + n) for n in range(1, 5)],
    "Customer": [
        (n, f"Family {n % 2}", f"desk{n % 2}@example.org", country, "basic", 1 + n % 2)
        for n, country in _COUNTRY.items()
    ],
    "Invoice": [
        (n, buyer, f"2023-03-{n:02}", _COUNTRY[buyer], n + 0.37)
        for n, buyer in enumerate(_BUYERS, 1)
    ],
    "InvoiceLine": [
        (n, invoice, 1 + n % 4, 1 + n % 3)
        for n, invoice in enumerate([*[1] * 11, *range(1, 27)], 1)
    ],
    "Favourite": [(1, 1), (1, 2), (2, 1)],
}
SCRIPT = TABLES + "".join(
    f'INSERT INTO "{table}" VALUES {", ".join(map(repr, rows))};'.replace("None", "NULL")
    for table, rows in ROWS.items()
)


def in_sqlite(script: str = SCRIPT) -> str:
    with closing(sqlite3.connect("shop.sqlite")) as db:
        db.executescript(script)
    return "shop.sqlite"


def in_duckdb(script: str = SCRIPT) -> str:
    with duckdb.connect("shop.duckdb") as db:
        db.execute(script)
    return "shop.duckdb"


def in_postgres(postgres, script: str = SCRIPT) -> str:
    postgres.execute(url := postgres.new_database(), script)
    return url


def in_csv() -> str:
    Path("shop").mkdir()
    with closing(sqlite3.connect(":memory:")) as db:
        db.executescript(SCRIPT)
        for table in ROWS:
            rows = db.execute(f"SELECT * FROM {table}")
            with Path("shop", f"{table}.csv").open("w", newline="") as file:
                csv.writer(file).writerows([[column[0] for column in rows.description], *rows])
    return "shop"
