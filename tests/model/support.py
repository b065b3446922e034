from functools import cache
from pathlib import Path

from dp4sql.config.loader import load_config


@cache
def case(name):
    return load_config(Path(__file__).parents[1] / "cases" / f"{name}.yaml").model
