"""From bytes to a tree of untyped text. Only a column's declared type says what `007` means."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.reader import ReaderError

from dp4sql.config.problems import Problems, quoted

MAX_FILE_SIZE = 1_000_000
MAX_NESTING = 20
MAX_NODES = 500_000
"""Keys and values, once aliases are written out."""

_NULLS = {"", "~", "null", "Null", "NULL"}
_TEXT_TAGS = {"!", "tag:yaml.org,2002:str"}
_MERGE_KEY = "<<"
_SYNTAX_REMEDIES = {
    "\t": "Indent with spaces: there is a tab on this line or the one before.",
    "\xa0": "Retype the spaces: this line or the one before has a no-break space.",
    "": "Check the indentation, close every bracket and quote, and quote text that holds any of "
    "`:,#[]{}`.",
}


@dataclass(frozen=True)
class Scalar:
    line: int
    text: str
    is_quoted: bool

    @property
    def is_null(self) -> bool:
        return not self.is_quoted and self.text in _NULLS


@dataclass(frozen=True)
class List:
    line: int
    items: list["Node"]


@dataclass(frozen=True)
class Map:
    line: int
    entries: dict[str, "Entry"]


Node: TypeAlias = Scalar | List | Map


@dataclass(frozen=True)
class Entry:
    line: int
    """The key's line. A block value starts on a later one, an aliased one on an earlier one."""
    value: Node


def decode(data: bytes, problems: Problems) -> str:
    _check_size(len(data), problems)
    # YAML tells UTF-8, -16 and -32 apart as JSON does: by a mark, or else by the zero bytes.
    encoding = json.detect_encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        before = error.object[: error.start].decode(error.encoding, "replace")
        problems.stop(
            before.count("\n") + 1,
            f"the file is not valid {error.encoding.upper()}",
            "Save it as UTF-8.",
        )


def parse(text: str, problems: Problems) -> Node:
    _check_size(len(text), problems)
    text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    if text.lstrip().startswith("```"):
        problems.stop(1, "the file starts with a Markdown fence", "Remove the lines with ```.")
    return _Composer(_events(text, problems), problems).document()


def _check_size(size: int, problems: Problems) -> None:
    if size > MAX_FILE_SIZE:
        problems.stop(
            1,
            f"the file is larger than {MAX_FILE_SIZE:,} bytes",
            "Check that this is the policy file. Keep long `values` lists in public tables.",
        )


def _events(text: str, problems: Problems) -> Iterator[Any]:
    line = 1
    try:
        for event in YAML(typ="safe", pure=True).parse(text):
            line = event.start_mark.line + 1
            yield event
    except MarkedYAMLError as error:
        # Its own text quotes the line, which may hold a password.
        mark, start = error.problem_mark, error.context_mark
        context = f" ({error.context} on line {start.line + 1})" if error.context and start else ""
        line = mark.line + 1 if mark else line
        nearby = "\n".join(text.split("\n")[max(line - 2, 0) : line])
        remedy = next(remedy for sign, remedy in _SYNTAX_REMEDIES.items() if sign in nearby)
        problems.stop(line, f"not valid YAML: {error.problem}{context}", remedy)
    except ReaderError as error:
        problems.stop(
            text.count("\n", 0, error.position) + 1,
            f"not valid YAML: the control character U+{error.character:04X} is not allowed",
            "Remove it, and save the file as UTF-8 text.",
        )
    except (AssertionError, OverflowError, ValueError):
        # What ruamel raises on `%YAML 1.9` and on an escape past the last code point.
        problems.stop(
            line,
            "not valid YAML: a directive or an escape at or after this line cannot be read",
            "Remove the `%` line, or use single quotes around text with a backslash.",
        )


class _Composer:
    """Builds the tree from the parser's events, so that the caps apply before the work is done."""

    def __init__(self, stream: Iterator[Any], problems: Problems) -> None:
        self._stream = stream
        self._problems = problems
        self._anchors: dict[str, tuple[Node, int]] = {}
        self._size = 0

    def document(self) -> Node:
        root: Node = Scalar(1, "", is_quoted=False)
        for event in self._stream:
            if not isinstance(event, events.DocumentStartEvent):
                continue
            node = self._node(next(self._stream), depth=0)
            if isinstance(root, Scalar) and root.is_null:
                root = node
            elif not (isinstance(node, Scalar) and node.is_null):
                self._problems.stop(
                    event.start_mark.line + 1,
                    "a second YAML document starts here",
                    "Remove the `---`, and keep everything in one document.",
                )
        return root

    def _node(self, event: Any, depth: int) -> Node:
        line = event.start_mark.line + 1
        if isinstance(event, events.AliasEvent):
            return self._alias(event.anchor, line)
        if depth > MAX_NESTING:
            self._problems.stop(
                line, f"nested more than {MAX_NESTING} levels deep", "Check the brackets."
            )
        if event.tag and event.tag not in _TEXT_TAGS:
            self._problems.add(line, f"the tag {quoted(event.tag)} is not supported", "Remove it.")
        size_before = self._size
        self._grow(1, line)
        node: Node
        if isinstance(event, events.ScalarEvent):
            node = Scalar(line, event.value, is_quoted=bool(event.style or event.tag))
        elif isinstance(event, events.SequenceStartEvent):
            node = List(line, list(self._children(depth)))
        else:
            node = self._map(line, list(self._children(depth)))
        if event.anchor:
            self._anchors[event.anchor] = node, self._size - size_before
        return node

    def _children(self, depth: int) -> Iterator[Node]:
        while not isinstance(event := next(self._stream), events.CollectionEndEvent):
            yield self._node(event, depth + 1)

    def _alias(self, anchor: str, line: int) -> Node:
        if anchor not in self._anchors:
            self._problems.stop(
                line,
                f"the alias {quoted('*' + anchor)} names no anchor that ends before it",
                "Define the anchor earlier in the file, or quote text that starts with `*`.",
            )
        node, size = self._anchors[anchor]
        self._grow(size, line)
        return node

    def _grow(self, size: int, line: int) -> None:
        self._size += size
        if self._size > MAX_NODES:
            self._problems.stop(
                line,
                f"with its aliases written out, the file has more than {MAX_NODES:,} values",
                "Use fewer aliases inside anchors.",
            )

    def _map(self, line: int, children: list[Node]) -> Map:
        entries: dict[str, Entry] = {}
        merged: dict[str, Entry] = {}
        for key, value in zip(children[::2], children[1::2], strict=True):
            if not isinstance(key, Scalar):
                self._problems.add(key.line, "a key must be a name", "Remove the brackets.")
            elif key.text == _MERGE_KEY and not key.is_quoted:
                self._merge(merged, value, key.line)
            elif key.text in entries:
                self._problems.add(
                    key.line,
                    f"duplicate key {quoted(key.text)}, first on line {entries[key.text].line}",
                    "Keep only one of them.",
                )
            else:
                entries[key.text] = Entry(key.line, value)
        return Map(line, merged | entries)

    def _merge(self, merged: dict[str, Entry], sources: Node, line: int) -> None:
        for source in sources.items if isinstance(sources, List) else [sources]:
            if isinstance(source, Map):
                for key, entry in source.entries.items():
                    merged.setdefault(key, entry)
            else:
                self._problems.add(line, "`<<` merges only maps", "Write `<<: *anchor`.")
