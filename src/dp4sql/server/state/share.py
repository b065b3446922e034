"""What all of one analyst's connections have between them, so that more of them gain nothing."""

import asyncio
from collections.abc import Sequence
from typing import Protocol

from dp4sql.limits import CELL_TEXT
from dp4sql.server import limits
from dp4sql.server.refusals import Refusal, State
from dp4sql.server.state.portals import Row


class Holder(Protocol):
    def held(self) -> int: ...


class Share:
    def __init__(self) -> None:
        self.holders: list[Holder] = []
        """One for each connection."""
        self._turn = asyncio.Lock()

    async def take_turn(self) -> None:
        """Lets the event loop go round, with one of this analyst's connections in each round."""
        async with self._turn:
            await asyncio.sleep(0)

    def check_room(self) -> None:
        """Any thread may call it."""
        if sum(holder.held() for holder in self.holders.copy()) > limits.MAX_HELD_VALUES:
            raise Refusal(
                State.PAST_LIMIT,
                "your connections hold too many unread rows, parameters and described columns",
                f"The limit is {limits.MAX_HELD_VALUES:,} values in all. "
                "Read earlier answers to the end, CLOSE cursors, or DEALLOCATE statements.",
            )


def weight(rows: Sequence[Row]) -> int:
    """In values, of which a long text is several."""
    characters = sum(len(value) for row in rows for value in row if isinstance(value, str))
    return sum(map(len, rows)) + characters // CELL_TEXT


def bound_weight(values: Sequence[object]) -> int:
    return weight([values, *(value for value in values if isinstance(value, list))])
