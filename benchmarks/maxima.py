"""The TPC-H file's frequencies are the maxima at scale factor 1. Other sizes have their own."""

from functools import cache
from pathlib import Path

import duckdb
from ruamel.yaml import YAML


def declared_for(data: Path, config: Path) -> Path:
    """Rewrites each `max_frequency` of the file. Only made-up data may be measured for that."""
    document = YAML().load(config)
    for name, table in document["tables"].items():
        keys = [(key["columns"], key) for key in table.get("foreign_keys", ())]
        for columns, declared in [*keys, *table["columns"].items()]:
            if isinstance(declared, dict) and "max_frequency" in declared:
                listed = columns if isinstance(columns, str) else ", ".join(columns)
                declared["max_frequency"] = _most_frequent(data / f"{name}.parquet", listed)
    YAML().dump(document, config)
    return config


@cache
def _most_frequent(file: Path, columns: str) -> int:
    counts = duckdb.read_parquet(str(file)).aggregate("COUNT(*) AS n", columns)
    return int(counts.max("n").fetchall()[0][0])
