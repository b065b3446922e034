"""A payment names its customer, and a rental that names one too. A refund names a payment."""

import json

from dp4sql.config.loader import parse_model
from dp4sql.model.policy import Model

DELETED = dict.fromkeys(("customer", "rental", "payment", "refund"), "delete")
REPLACED = {
    "customer": {"replace": "all"},
    "rental": "public",
    "payment": {"replace": ["amount"]},
    "refund": "public",
}
REPOINTED = DELETED | {"customer": {"replace": "all"}, "rental": {"replace": ["customer"]}}
PUBLIC_PAYMENTS = dict.fromkeys(DELETED, "public") | {"customer": {"replace": "all"}}
EVERY_PATH = ("rental.customer", "payment.customer", "payment.rental")


def text(
    *policies: tuple[str, dict], most=None, nullable=("payment.rental",), agree=True, version=1
) -> str:
    """Each policy is an entity and its labels. `most` is the frequency of every key."""

    def table(name: str, *parents: str, **numbers: list[int]) -> dict:
        keys = [
            {"columns": parent, "references": parent} | ({"max_frequency": most} if most else {})
            for parent in parents
        ]
        columns = {p: {"type": "integer", "nullable": f"{name}.{p}" in nullable} for p in parents}
        columns |= {c: {"type": "integer", "range": ends} for c, ends in numbers.items()}
        return {"primary_key": "id", "foreign_keys": keys, "columns": {"id": "integer", **columns}}

    tables = {
        "customer": table("customer", age=[0, 3]),
        "rental": table("rental", "customer", days=[1, 3]),
        "payment": table("payment", "customer", "rental", amount=[0, 9]),
        "refund": table("refund", "payment"),
    }
    if agree:
        tables["payment"]["single_owner"] = "customer"
    budget = {"epsilon": 1, "budget": 1e60, "delta": 1e-6, "delta_budget": 1e-3}
    declared = {
        f"p{number}": {"entity": entity, "labels": labels, **budget}
        for number, (entity, labels) in enumerate(policies or [("customer", DELETED)])
    }
    return json.dumps({"version": version, "tables": tables, "policies": declared}, indent=1)


def model(*policies: tuple[str, dict], **settings) -> Model:
    return parse_model(text(*policies, **settings))
