"""Warm planning time, from SQL text to noise scales: `python -m benchmarks.planning`."""

import statistics
import time
from collections.abc import Callable
from contextlib import suppress

from benchmarks import tpch
from benchmarks.page import markdown, publish
from benchmarks.tables import plan_without_data
from dp4sql import QueryError
from dp4sql.config.loader import parse_model
from dp4sql.model.policy import Model

RUNS = 7
SIZES = (2, 4, 6, 8, 10, 12, 24)


def milliseconds(model: Model, sql: str, may_refuse: bool = False) -> float:
    """CPU time, so that other work on the machine does not count. The first run only warms up."""
    times = []
    for _ in range(1 + RUNS):
        start = time.process_time()
        with suppress(*[QueryError] * may_refuse):
            plan_without_data(model, sql)
        times.append(time.process_time() - start)
    return 1000 * statistics.median(times[1:])


def joined(size: int, parent: Callable[[int], int]) -> tuple[Model, str]:
    """Tables t0 to t(size - 1), each with a foreign key to an earlier one. t0 is the entity."""
    lines = ["tables:", "  t0: {primary_key: id, columns: {id: integer}}"]
    sql = "SELECT COUNT(*) FROM t0"
    for n in range(1, size):
        key = f"{{columns: up, references: t{parent(n)}, max_frequency: 2}}"
        columns = "{id: integer, up: integer}"
        lines.append(f"  t{n}: {{primary_key: id, foreign_keys: [{key}], columns: {columns}}}")
        sql += f" JOIN t{n} ON t{n}.up = t{parent(n)}.id"
    labels = ", ".join(f"t{n}: delete" for n in range(size))
    lines.append(f"policies: {{p: {{entity: t0, epsilon: 1, budget: 1, labels: {{{labels}}}}}}}")
    return parse_model("\n".join(lines)), sql


def self_joined(size: int) -> tuple[Model, str]:
    joins = "".join(f" JOIN t1 a{n} ON a{n}.up = a{n - 1}.up" for n in range(1, size))
    return joined(2, lambda _: 0)[0], f"SELECT COUNT(*) FROM t1 a0{joins}"


SHAPES: dict[str, Callable[[int], tuple[Model, str]]] = {
    "chain": lambda size: joined(size, lambda n: n - 1),
    "star": lambda size: joined(size, lambda _: 0),
    "self join": self_joined,
}


def main() -> None:
    by_policy = []
    for policy in tpch.POLICIES:
        times = [milliseconds(tpch.model(policy), sql, True) for sql in tpch.queries().values()]
        by_policy.append([f"`{policy}`", f"{statistics.median(times):.0f}", f"{max(times):.0f}"])
    by_shape = [
        [name, *(f"{milliseconds(*shape(size)):.0f}" for size in SIZES)]
        for name, shape in SHAPES.items()
    ]
    publish("planning", markdown(["the 22 queries", "median, ms", "slowest, ms"], by_policy))
    publish("planning joins", markdown(["ms, by number of tables", *map(str, SIZES)], by_shape))


if __name__ == "__main__":
    main()
