import pytest
from ruamel.yaml import YAML

from dp4sql.config.loader import load_config
from tests.analysis.support import bound
from tests.audit.campus import CASES

PAPER = YAML(typ="safe").load(CASES / "paper.yaml")
MODELS = {name: load_config(CASES / f"{name}.yaml").model for name in PAPER}


@pytest.mark.parametrize(
    ("schema", "query", "policy"),
    [(s, q, p) for s, queries in PAPER.items() for q in queries for p in queries[q]["at_most"]],
)
def test_the_bound_is_under_its_ceiling(schema, query, policy):
    case = PAPER[schema][query]
    derived = bound(MODELS[schema], policy, case["sql"])

    assert derived <= case["at_most"][policy]
    assert (derived == 0) == (case["at_most"][policy] == 0)
