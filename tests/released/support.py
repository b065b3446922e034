"""Files that earlier commits wrote, as `record.py` keeps them."""

import sqlite3
from contextlib import closing
from pathlib import Path

from ruamel.yaml import YAML

HERE = Path(__file__).parent
RELEASES = ("994bdd8", "094a75f")
COMMITS = (*RELEASES, "eb5ace2")
"""They write the ledger's formats 1, 2 and 3."""
PASSWORD = "pencil"

_SHOP = {
    "item": "id,label,price,since\n1,thé,2.50,2024-01-31\n2,pear,0.75,2024-02-01\n",
    "customer": "id,region,town\n1,north,Ayr\n2,south,Rye\n3,south,Rye\n",
    "purchase": "id,customer_id,total\n1,1,19.90\n2,1,5.00\n3,3,42.50\n",
}


def recorded(commit: str) -> dict[Path, str]:
    return {
        path.relative_to(HERE / earlier): path.read_text(encoding="utf-8")
        for earlier in COMMITS[: COMMITS.index(commit) + 1]
        for path in (HERE / earlier).rglob("*.*")
    }


def restore(commit: str, folder: Path) -> None:
    for name, text in recorded(commit).items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.name.endswith(".ledger.sql"):
            with closing(sqlite3.connect(path.with_suffix(""))) as db:
                db.executescript(text)
        elif path.suffix == ".analysts":
            (private := path.with_suffix(".ledger-analysts")).touch(0o600)
            private.write_text(text, encoding="utf-8")
        else:
            path.write_text(text, encoding="utf-8")
    add_data(folder)


def add_data(folder: Path) -> None:
    """The examples' tables get no rows: a plan does not depend on them."""
    texts = {Path("shop", "data", name): text for name, text in _SHOP.items()}
    for example in ("demo", "tpch"):
        for name, table in YAML().load(folder / example / "dp4sql.yaml")["tables"].items():
            texts[Path(example, "data", name)] = ",".join(table["columns"]) + "\n"
    for path, text in texts.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).with_suffix(".csv").write_text(text, encoding="utf-8")
