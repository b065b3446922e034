"""Queries that are all about time, on clicks and sales around the turn of a year."""

from datetime import date, datetime, time, timedelta
from random import Random

from dp4sql.config.loader import parse_model
from dp4sql.model.policy import Model

_FIRST_DAY, _DAYS = date(2024, 12, 28), 8
_MOMENTS = (time.min, time(12), time.max)
_FILE = """
version: 2
tables:
  person: {primary_key: id, columns: {id: integer}}
  click:
    primary_key: id
    foreign_keys: [{columns: person, references: person, max_frequency: 90}]
    columns:
      id: integer
      person: integer
      seen: {type: timestamp, range: [2024-12-20, 2025-01-10]}
      x: {type: integer, range: [0, 3]}
  sale:
    primary_key: id
    foreign_keys: [{columns: person, references: person, max_frequency: 90}]
    columns:
      id: integer
      person: integer
      seen: {type: date, range: [2024-12-20, 2025-01-10]}
      x: {type: integer, range: [0, 3]}
  item:
    foreign_keys:
      - {columns: click, references: click, max_frequency: 90}
    columns: {click: {type: integer, nullable: true}, x: {type: integer, range: [0, 3]}}
policies:
  p0:
    entity: person
    epsilon: 1
    budget: 10
    period: {every: EVERY, columns: {click: seen, sale: seen}}
    labels: {person: delete, click: delete, sale: delete, item: delete}
"""


def timed_model(every: str) -> tuple[str, Model]:
    return (text := _FILE.replace("EVERY", every)), parse_model(text)


def timed_rows(random: Random) -> dict[str, list[tuple]]:
    """Someone is active at each edge of each day."""
    days = [_FIRST_DAY + timedelta(n) for n in range(_DAYS)]
    times = [datetime.combine(day, moment) for day in days for moment in _MOMENTS]

    def rows(seen):
        return [(n, random.randrange(3), when, random.randrange(4)) for n, when in enumerate(seen)]

    return {
        "person": [(n,) for n in range(4)],
        "click": rows(random.sample(times, len(times))),
        "sale": rows(random.sample(days * 2, 2 * len(days))),
        "item": [(random.choice([*range(len(times)), None]), n % 4) for n in range(40)],
    }


class TimedQueries:
    """Each relation has the columns `id`, `person`, `seen` and `x`."""

    def __init__(self, random: Random) -> None:
        self._random, self._aliases = random, 0

    def query(self) -> str:
        rows, t = self._relation(2), self._alias()
        where = self._maybe(t, 0.9)
        return self._random.choice(
            [f"SELECT COUNT(*), SUM({t}.x) FROM {rows} {t} WHERE {where}"] * 4
            + [
                f"SELECT CAST({t}.seen AS DATE) AS d, COUNT(*) FROM {rows} {t} WHERE {where} "
                f"GROUP BY 1 HAVING {self._comparison(f'CAST({t}.seen AS DATE)')}"
            ]
        )

    def _alias(self) -> str:
        self._aliases += 1
        return f"r{self._aliases}"

    def _relation(self, depth: int) -> str:
        choice = self._random.choice
        if depth == 0 or self._random.random() < 0.15:
            return choice(("click", "click", "sale"))
        a, b = self._alias(), self._alias()
        left, right = self._relation(depth - 1), self._relation(choice((0, depth - 1)))
        own, mine, theirs = f"{a}.id, {a}.person", self._maybe(a, 0.5), self._maybe(b, 0.8)
        tie = choice(
            ("TRUE", "TRUE", f"{a}.seen = {b}.seen", f"DATE({a}.seen) = DATE({b}.seen)",
             f"{b}.seen BETWEEN {a}.seen AND {a}.seen + INTERVAL 1 DAY", f"{b}.seen < {a}.seen",
             f"({a}.seen = {b}.seen OR {a}.x = {b}.x)")
        )  # fmt: skip
        on = f"{a}.person = {b}.person AND {tie} AND {theirs}"
        kind, side = choice(("", "", "LEFT", "LEFT", "RIGHT", "FULL")), choice((a, b))
        shifted = choice((f"{a}.seen + INTERVAL 1 DAY", f"DATE_TRUNC('month', {a}.seen)"))
        partition = choice((f"{a}.person", f"{a}.person, {a}.seen"))
        link = choice((f"{b}.click = {a}.id",) * 3 + (f"{b}.x = {a}.x AND {b}.click >= {a}.id",))
        or_padded = choice(("TRUE", f"({self._condition(b, 1)} OR {b}.id IS NULL)"))
        exists = f"EXISTS (SELECT 1 FROM {right} {b} WHERE {on})"
        select = choice((
            f"{own}, {shifted} AS seen, {a}.x FROM {left} {a} WHERE {mine}",
            *[
                f"{own}, {side}.seen, {b}.x FROM {left} {a} {kind} JOIN {right} {b} ON {on} "
                f"WHERE {mine} AND {or_padded}"
            ] * 3,
            f"{own}, {a}.seen, {b}.x FROM {choice((left, 'click'))} {a} {kind} JOIN item {b} "
            f"ON {link} AND {mine}",
            f"{own}, {a}.seen, {a}.x FROM {left} {a} WHERE {mine} "
            f"{choice(('AND', 'AND NOT', 'OR'))} {exists}",
            f"{own}, {a}.seen, {a}.x FROM {left} {a} WHERE {a}.x {choice(('>', '<='))} "
            f"(SELECT AVG({b}.x) FROM {right} {b} WHERE {choice((theirs, on))})",
            f"{own}, {a}.seen, {a}.x FROM {left} {a} WHERE {mine} UNION ALL "
            f"SELECT {b}.id, {b}.person, {b}.seen, {b}.x FROM {right} {b} WHERE {theirs}",
            f"MIN({a}.id) AS id, {a}.person, {choice((f'{a}.seen', f'DATE({a}.seen)'))} AS seen, "
            f"COUNT(*) AS x FROM {left} {a} WHERE {mine} GROUP BY 2, 3",
            f"MIN({a}.id) AS id, {a}.person, MAX({a}.seen) AS seen, COUNT(*) AS x "
            f"FROM {left} {a} WHERE {mine} GROUP BY 2",
            f"{own}, {a}.seen, ROW_NUMBER() OVER (PARTITION BY {partition} ORDER BY {a}.id) AS x "
            f"FROM {left} {a} WHERE {mine}",
            f"{own}, {a}.seen, {a}.x FROM {left} {a} WHERE {mine} ORDER BY {a}.id, 3, 2, 4 LIMIT 6",
        ))  # fmt: skip
        return f"(SELECT {select})"

    def _maybe(self, alias: str, share: float) -> str:
        return self._condition(alias, 2) if self._random.random() < share else "TRUE"

    def _condition(self, alias: str, depth: int) -> str:
        chance, time = self._random.random(), f"{alias}.seen"
        if depth and chance < 0.4:
            first, second = (self._condition(alias, depth - 1) for _ in range(2))
            return self._random.choice(
                (f"({first} AND {second})", f"({first} OR {second})", f"(NOT {first})")
            )
        if chance > 0.93:
            return self._random.choice((f"{alias}.x > 1", f"{time} IS NULL", f"HOUR({time}) = 0"))
        if chance > 0.83:
            year, part = (
                self._random.choice((2024, 2025)),
                self._random.choice(("DAY", "DAYOFWEEK")),
            )
            return f"(YEAR({time}) = {year} AND {part}({time}) IN (1, 3, 30))"
        unit = self._random.choice(("hour", "day", "week", "month"))
        forms = (time, time, f"DATE({time})", f"DATE_TRUNC('{unit}', {time})")
        shifts = (f"{time} - INTERVAL 12 HOUR", f"DATE({time}) + 1", f"{time} + INTERVAL 1 MONTH")
        local = f"({time} AT TIME ZONE 'UTC' AT TIME ZONE 'America/Lima')"
        return self._comparison(self._random.choice((*forms * 2, *shifts, local, f"DATE{local}")))

    def _comparison(self, time: str) -> str:
        first, second = sorted(self._instant() for _ in range(2))
        op = self._random.choice(("=", "=", "<", "<=", ">", ">=", "<>"))
        return self._random.choice(
            (f"{time} {op} {first}", f"{time} {op} {first}", f"{first} {op} {time}",
             f"{time} BETWEEN {first} AND {second}", f"{time} IN ({first}, {second})")
        )  # fmt: skip

    def _instant(self) -> str:
        day = _FIRST_DAY + timedelta(self._random.randrange(_DAYS))
        return f"TIMESTAMP '{datetime.combine(day, self._random.choice((time.min, *_MOMENTS)))}'"
