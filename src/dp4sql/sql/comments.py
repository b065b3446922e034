"""Block comments, for those who cut text into statements before it is parsed."""

import re

_EDGE = re.compile(r"/\*|\*/")


def end_of_comment(text: str, start: int) -> int | None:
    """Just past the comment that opens at `start`, or None if it never ends. Comments nest."""
    depth = 0
    for edge in _EDGE.finditer(text, start):
        depth += 1 if edge[0] == "/*" else -1
        if not depth:
            return edge.end()
    return None
