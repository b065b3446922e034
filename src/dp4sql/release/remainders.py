"""The aggregates of the rows that are in no released group. They are never a row of the answer."""

from collections.abc import Iterator
from typing import Any, TypeAlias

from dp4sql.display.table import cell_texts
from dp4sql.plan.steps import Plan
from dp4sql.release.post_process import PostProcessor

Remainder: TypeAlias = dict[str, list[Any]]


def remainders(plan: Plan, processor: PostProcessor) -> list[Remainder]:
    found: list[Remainder] = []
    for release in plan.releases:
        if (view := release.remainder) and (cells := processor.noisy(view, view.columns)):
            remainder: Remainder = {
                "group_by": [key.name for key in release.table.keys[:-1]],
                "columns": [column.name for column in view.columns],
                "types": [str(column.type.kind) for column in view.columns],
                "values": list(cells.rows[0]),
                "intervals": list(cells.intervals[0]),
            }
            # A CTE that is read twice is measured once.
            found += [remainder] * (remainder not in found)
    return found


def in_words(found: list[Remainder]) -> Iterator[str]:
    for remainder in found:
        cells = zip(*(remainder[part] for part in ("columns", "values", "intervals")), strict=True)
        texts = (
            f"{name} = {''.join(cell_texts([value], [ends], is_noisy=True)[0])}"
            for name, value, ends in cells
        )
        yield (
            f"The remainder, of the rows in no group of {', '.join(remainder['group_by'])}: "
            f"{', '.join(texts)}."
        )
