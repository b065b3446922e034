import io
import tempfile
from pathlib import Path

from ruamel.yaml import YAML

import dp4sql
from dp4sql.config.loader import parse_model


def with_policy(text: str, policy: str) -> str:
    """The policy file with one of its policies, on a budget that allows any ε."""
    document = YAML().load(text)
    document["policies"] = {policy: {**document["policies"][policy], "budget": 10**60}}
    return _dumped(document)


def connect_to(stored: dict, folder: Path, text: str) -> dp4sql.Database:
    """Connects to what a backend stored, with a ledger of its own."""
    path = Path(tempfile.mkdtemp(dir=folder)) / "dp4sql.yaml"
    document = {**YAML().load(text), "database": stored["database"]}
    path.write_text(_dumped({key: value for key, value in document.items() if value}), "utf-8")
    return dp4sql.connect(path, **stored.get("connect", {}))


def connect(backend, folder: Path, text: str, rows: dict) -> dp4sql.Database:
    return connect_to(backend.store(parse_model(text).tables, rows), folder, text)


def _dumped(document) -> str:
    YAML().dump(document, stream := io.StringIO())
    return stream.getvalue()
