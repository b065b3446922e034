"""Takes maps, lists, names and scalars out of the tree, and reports any of the wrong shape.

Each method passes over an absent entry in silence: `fields` has reported it if it was required.
"""

from collections.abc import Callable, Collection, Iterable
from typing import TypeVar

from dp4sql.config.document import Entry, List, Map, Node, Scalar
from dp4sql.config.problems import Problems, quoted, suggest
from dp4sql.config.scalars import ScalarError

T = TypeVar("T")

MAX_NAME_LENGTH = 255
# A word processor's quotes are ordinary characters to YAML, and would become part of a value.
_TYPOGRAPHIC_QUOTES = ("\u201c", "\u2018", "\u201e")


class Names:
    """Declared names, found whatever the case they are written in."""

    def __init__(self, noun: str, declared: Iterable[str], where: str = "") -> None:
        self.noun = noun
        self.where = where
        self.by_folded = {name.casefold(): name for name in declared}


class Reader:
    def __init__(self, problems: Problems) -> None:
        self.problems = problems

    def entries(self, entry: Entry | None, what: str) -> dict[str, Entry]:
        if entry is None:
            return {}
        if isinstance(entry.value, Map):
            return entry.value.entries
        self.wrong_shape(entry, what, "a map", "Write `key: value` pairs, indented beneath it.")
        return {}

    def fields(
        self, entry: Entry, what: str, required: Collection[str], optional: Collection[str] = ()
    ) -> dict[str, Entry]:
        found = self.entries(entry, what)
        known = [*required, *optional]
        remedies = []
        for key, field in found.items():
            if key not in known:
                remedies.append(suggest(key, known))
                self.problems.add(field.line, f"unknown key {quoted(key)} in {what}", remedies[-1])
        for key in required:
            is_misspelt = suggest(key, known) in remedies
            if isinstance(entry.value, Map) and key not in found and not is_misspelt:
                self.problems.add(entry.line, f"{what} has no `{key}`", f"Add `{key}:` to it.")
        return found

    def declarations(self, entry: Entry | None, what: str, noun: str) -> dict[str, Entry]:
        """A map from new names, of which there is at least one."""
        if entry and isinstance(entry.value, Map) and not entry.value.entries:
            self.problems.add(entry.line, f"{what} is empty", f"Declare at least one {noun}.")
        first_spelling: dict[str, str] = {}
        declared = {}
        for name, declaration in self.entries(entry, what).items():
            if not 0 < len(name) <= MAX_NAME_LENGTH or not name.isprintable():
                self.problems.add(
                    declaration.line,
                    f"{quoted(name)} cannot be the name of a {noun}",
                    f"Use 1 to {MAX_NAME_LENGTH} visible characters or plain spaces.",
                )
            elif (first := first_spelling.setdefault(name.casefold(), name)) != name:
                self.problems.add(
                    declaration.line,
                    f"the {noun} names `{first}` and `{name}` differ only by case",
                    "Names are matched whatever their case: rename or remove one.",
                )
            else:
                declared[name] = declaration
        return declared

    def items(self, entry: Entry | None, what: str, remedy: str) -> list[Entry] | None:
        if entry is None:
            return None
        if isinstance(entry.value, List):
            return [Entry(item.line, item) for item in entry.value.items]
        self.wrong_shape(entry, what, "a list", remedy)
        return None

    def scalar(self, entry: Entry | None, what: str, convert: Callable[[str], T]) -> T | None:
        if entry is None:
            return None
        if not isinstance(entry.value, Scalar) or entry.value.is_null:
            self.wrong_shape(entry, what, "a single value", "Write one value, without brackets.")
            return None
        try:
            if not entry.value.is_quoted and entry.value.text.startswith(_TYPOGRAPHIC_QUOTES):
                raise ScalarError("has typographic quotes", "Put it in straight quotes.")
            return convert(entry.value.text)
        except ScalarError as error:
            reason = f"{what}: {quoted(entry.value.text)} {error.complaint}"
            self.problems.add(entry.line, reason, error.remedy)
            return None

    def resolve(self, written: str, line: int, names: Names) -> str | None:
        name = names.by_folded.get(written.casefold())
        # With nothing declared, that is the problem, and it has been reported.
        if name is None and names.by_folded:
            self.problems.add(
                line,
                f"unknown {names.noun} {quoted(written)}{names.where}",
                suggest(written, names.by_folded.values()),
            )
        return name

    def reference(self, entry: Entry | None, what: str, names: Names) -> str | None:
        written = self.scalar(entry, what, str)
        if entry is None or written is None:
            return None
        return self.resolve(written, entry.line, names)

    def references(self, entry: Entry | None, what: str, names: Names) -> tuple[str, ...] | None:
        """One name or a list of different names. None unless all of them are known."""
        if entry is None:
            return None
        items = self.items(entry, what, "") if isinstance(entry.value, List) else [entry]
        found: dict[str, None] = {}
        for item in items or []:
            name = self.reference(item, what, names)
            if name in found:
                self.problems.add(item.line, f"{what} lists `{name}` twice", "Keep only one.")
            elif name is not None:
                found[name] = None
        return tuple(found) if len(found) == len(items or []) else None

    def by_table(self, entry: Entry | None, what: str, tables: Names) -> dict[str, Entry]:
        found: dict[str, Entry] = {}
        for written, item in self.entries(entry, what).items():
            table = self.resolve(written, item.line, tables)
            if table in found:
                self.problems.add(item.line, f"{what} lists {table} twice", "Keep only one.")
            elif table is not None:
                found[table] = item
        return found

    def wrong_shape(self, entry: Entry, what: str, expected: str, remedy: str) -> None:
        self.problems.add(
            entry.line, f"{what} must be {expected}, but it is {_describe(entry.value)}", remedy
        )


def _describe(node: Node) -> str:
    if isinstance(node, Scalar):
        return "empty" if node.is_null else quoted(node.text)
    return "a list" if isinstance(node, List) else "a map"
