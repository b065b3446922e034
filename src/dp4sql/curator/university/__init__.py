"""The paper's university, as `dp4sql demo` and examples/university have it."""

import os
from importlib.resources import files
from pathlib import Path

from dp4sql.config.loader import parse_model
from dp4sql.curator.csv_files import write_tables
from dp4sql.curator.university.rows import make_tables
from dp4sql.errors import Error

_ALONE = (
    "# One student policy alone, to compare with the others. It has a ledger of its own, so on\n"
    "# real data its spending would add to theirs. No student owns salaries or ages, so nothing\n"
    "# here protects them, and they cannot be queried.\n"
)
_CONFIGS = {
    "dp4sql.yaml": (
        "# A university that protects students and faculty, and salaries most of all.\n"
        "# All three policies apply to every query.\n",
        ("flexible", "faculty", "salary"),
    ),
    **{f"{name}.yaml": (_ALONE, (name,)) for name in ("flexible", "unbounded", "bounded", "pair")},
}


def example_files() -> dict[str, str]:
    """The text of all but the data, by path."""
    configs = {
        name: f"{heading}{_read('tables.yaml')}\npolicies:\n"
        + "\n".join(_read(f"policies/{policy}.yaml") for policy in policies)
        for name, (heading, policies) in _CONFIGS.items()
    }
    return configs | {name: _read(name) for name in (f"queries/q{n}.sql" for n in range(1, 5))}


def write_data(folder: Path) -> None:
    write_tables(folder, parse_model(example_files()["dp4sql.yaml"]).tables, make_tables())


def write_example(folder: Path) -> None:
    """Writes nothing if a name is taken, a ledger's included: the demo would charge it."""
    names = [*_CONFIGS, *(name.replace(".yaml", ".ledger") for name in _CONFIGS), "queries", "data"]
    if taken := [name for name in names if os.path.lexists(folder / name)]:
        raise Error(
            f"{folder / taken[0]} exists, and the demo overwrites nothing\n  Name a new folder."
        )
    try:
        (folder / "queries").mkdir(parents=True)
        for name, text in example_files().items():
            with (folder / name).open("x", encoding="utf-8") as file:
                file.write(text)
        write_data(folder / "data")
    except OSError as error:
        raise Error(f"cannot write to {folder}: {error.strerror}\n  Name another folder.") from None


def _read(name: str) -> str:
    return files(__name__).joinpath(name).read_text(encoding="utf-8")
