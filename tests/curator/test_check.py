import json
import re

import pytest

from dp4sql.config.loader import load_config, parse_model
from dp4sql.curator.check import examine
from dp4sql.curator.page.document import page
from dp4sql.curator.page.sentences import sentences
from dp4sql.model.ownership import Ownership
from tests.audit import clicks, rentals
from tests.cli.support import SHOP, write_shop
from tests.engines.support import write_csv
from tests.suite.test_entities import CLEAN, DIRTY

PURCHASES = "id,customer,total\n"


@pytest.fixture
def found(tmp_path):
    """Each finding's level, the text of the line that it names, and its reason."""

    def check(config=SHOP, **tables):
        findings = examine(write_shop(tmp_path, config, **tables)).findings
        lines = config.splitlines()
        return [(f.level, f.line and lines[f.line - 1].strip(), f.reason) for f in findings]

    return check


@pytest.mark.parametrize(
    ("rows", "level", "line", "reason"),
    [
        ("1,1,1\n2,1,1\n3,1,1\n", "error", "max_frequency: 2", "3 rows share one value"),
        ("1,1,1\n1,2,1\n", "error", "primary_key: id", "not unique: up to 2 rows"),
        ("1,8,1\n2,9,1\n", "error", "- columns: customer", "no row of customer in 2 rows"),
        ("1,1,\n", "error", "total:", "is NULL in 1 row"),
        ("1,1,free\n", "error", "total:", "1 value that cannot be read as decimal"),
        ("1,1,101\n2,1,-1\n", "warning", "total:", "2 values outside its range"),
        ("1,1,0.125\n", "warning", "total:", "more than 2 digits after the point"),
    ],
)
def test_each_fault_names_its_line_and_its_size(found, rows, level, line, reason):
    ((found_level, found_line, found_reason),) = found(purchase=PURCHASES + rows)
    assert found_level == level
    assert found_line.startswith(line)
    assert reason in found_reason


@pytest.mark.parametrize(
    ("budget", "said"),
    [
        ("10", None),
        ("{rho: 1}", None),
        ("{epsilon: 10, delta: 1e-6}", None),
        ("10.5", "a budget of ε = 10.5,"),
        ("1e999", "a budget of ε > 1e+300,"),
        ("{rho: 5}", "amounts to ε = 20.5"),
        ("{epsilon: 40, delta: 1e-6}", "amounts to ε = 40,"),
    ],
)
def test_a_budget_that_promises_little(found, budget, said):
    findings = found(SHOP.replace("budget: 3", f"budget: {budget}"))
    expected = [("warning", f"budget: {budget}", True)] if said else []
    assert [(level, line, said in reason) for level, line, reason in findings] == expected


def test_bounds_outside_a_foreign_key(found):
    config = SHOP.replace("south]}", "south], max_frequency: 1}") + "    max_rows: {purchase: 1}\n"
    assert [(line[:8], reason) for _, line, reason in found(config)] == [
        ("region: ", "2 rows share one value of customer.region, but `max_frequency` is 1"),
        ("max_rows", "one customer owns 2 rows of purchase, but `max_rows` is 1"),
    ]


def test_it_goes_on_past_missing_tables_and_columns(found):
    findings = found(item="id,label\n1,a\n1,b\n", customer=None, purchase=PURCHASES + "1,1,\n")
    assert [line.partition(":")[0] for _, line, _ in findings] == [
        "primary_key",
        "price",
        "since",
        "customer",
        "total",
    ]


def test_an_unreadable_file_comes_with_the_engines_reason(tmp_path):
    config = write_shop(tmp_path, item=None)
    (tmp_path / "data/item.parquet").write_text("this is not Parquet")
    (finding,) = examine(config).findings
    assert finding.reason == "cannot read item"
    assert "item.parquet" in finding.remedy


@pytest.mark.parametrize("database", ["nowhere", "dp4sql.yaml", "ftp://host/x"])
def test_an_unusable_database_is_one_error(found, database):
    assert [level for level, *_ in found(SHOP.replace(": data", f": {database}"))] == ["error"]


def test_all_problems_in_the_file_are_listed(found):
    config = SHOP.replace("since: date", "since: day").replace("budget: 3", "budget: -3")
    assert [line for _, line, _ in found(config)] == ["since: day", "budget: -3"]


def test_a_faulty_label_does_not_hide_faults_in_the_data(found):
    rows = PURCHASES + "1,1,101\n2,1,1\n3,1,1\n"
    findings = found(SHOP.replace("purchase: delete", "purchase: public"), purchase=rows)
    assert [(level, line.partition(":")[0]) for level, line, _ in findings] == [
        ("error", "max_frequency"),
        ("error", "labels"),
        ("warning", "total"),
    ]


def test_a_missing_file_is_a_finding(tmp_path):
    (finding,) = examine(tmp_path / "dp4sql.yaml").findings
    assert (finding.level, finding.line) == ("error", None)


def test_a_damaged_ledger_is_an_error_and_is_left_alone(found, tmp_path):
    (ledger := tmp_path / "dp4sql.ledger").write_text("damaged" * 100)
    ((level, _, reason),) = found()
    assert (level, "ledger" in reason) == ("error", True)
    assert ledger.read_text() == "damaged" * 100


@pytest.mark.parametrize(
    ("label", "subject"),
    [
        (", item: {replace: [price]}", "item.price"),
        ("", "item(id, label, price, since) or the size of item"),
    ],
)
def test_unprotected_columns_and_sizes(found, label, subject):
    assert found(SHOP.replace(", item: public", label)) == [
        ("warning", "item:", f"nothing protects {subject}, so it cannot be queried")
    ]


def test_rows_without_an_owner(found):
    config = SHOP.replace("customer: integer", "customer: {type: integer, nullable: true}")
    assert found(config) == []
    ((level, _, reason),) = found(config, purchase=PURCHASES + "1,,1\n2,,1\n3,1,1\n")
    assert level == "warning"
    assert reason == "no customer owns 2 rows of purchase, where purchase.customer is NULL"


def test_unbounded_ownership(found, tmp_path):
    ((level, line, reason),) = found(SHOP.replace("        max_frequency: 2\n", ""))
    assert (level, line) == ("warning", "- columns: customer")
    assert "any number of rows of purchase" in reason
    assert "are clipped" in reason
    assert examine(tmp_path / "dp4sql.yaml").max_ownership == {
        "customers": {"customer": 1, "purchase": None}
    }


def test_a_public_key_needs_no_declared_frequency(found, tmp_path):
    config = SHOP.replace("        max_frequency: 2\n", "").replace("delete", "{replace: [X]}")
    assert found(config.replace("X", "region", 1).replace("X", "total")) == []
    assert examine(tmp_path / "dp4sql.yaml").max_ownership["customers"]["purchase"] == 2


@pytest.mark.parametrize(
    ("settings", "line"),
    [
        ("budget: 3\n    delta: 1e-4\n    delta_budget: 1e-3", "delta_budget: 1e-3"),
        ("budget: {epsilon: 3, delta: 1e-3}", "budget: {epsilon: 3, delta: 1e-3}"),
    ],
)
def test_a_large_delta_is_warned_of(found, settings, line):
    config = SHOP.replace("budget: 3", settings)
    ((level, found_line, reason),) = found(config)
    assert (level, found_line) == ("warning", line)
    assert "total δ of 0.001" in reason
    assert found(config.replace("e-4", "e-6").replace("e-3", "e-5")) == []


@pytest.mark.parametrize(
    ("labels", "level", "remedy", "sentence"),
    [
        (rentals.DELETED, "warning", "those rows and 3 rows of refund.", "is left out of every"),
        (rentals.REPLACED, "error", "Correct those rows", "is not allowed"),
    ],
)
def test_paths_that_disagree(tmp_path, labels, level, remedy, sentence):
    rows = {
        "customer": [("id", "age"), (1, 0), (2, 0)],
        "rental": [("id", "customer", "days"), (1, 1, 1)],
        "payment": [
            ("id", "customer", "rental", "amount"),
            *((n, 1 + n // 2, 1, 0) for n in (1, 2, 3)),
        ],
        "refund": [("id", "payment"), (1, 1), (2, 2), (3, 2), (4, 3)],
    }
    for name, table in rows.items():
        write_csv(tmp_path, name, table)
    text = rentals.text(("customer", labels), most=3).replace("{", '{"database": "data",', 1)
    (path := tmp_path / "dp4sql.yaml").write_text(text)

    (finding,) = (f for f in examine(path).findings if not f.reason.startswith("policy"))
    assert finding.reason == "the paths from payment to customer disagree in 2 rows"
    assert (finding.level, remedy in finding.remedy) == (level, True)
    assert "single_owner" in text.splitlines()[finding.line - 1]
    model = load_config(path).model
    said = " ".join(sentences(model, Ownership(model.tables, model.policies["p0"])))
    assert f"two different rows of customer {sentence}" in said


def clicks_findings(folder, config, rows):
    for name, table in parse_model(config).tables.items():
        write_csv(folder, name, [list(table.columns), *rows[name]])
    (folder / "dp4sql.yaml").write_text(json.dumps({"database": "data", **json.loads(config)}))
    found = examine(folder / "dp4sql.yaml").findings
    return [f"{f.level}: {f.reason}. {f.remedy}" for f in found]


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"most": 3}, "warning: 42 rows share one value of click.person.*counts no more"),
        ({"most": 3}, "warning: click.person names no row of person in 1 row.*1 row of detail"),
        ({"most": 3, "version": 1}, "error: 42 rows share one value"),
        ({"most": 3, "version": 1}, "error: click.person names no row"),
        ({"most": 3, "period": clicks.DAILY}, "warning: 41 rows share.*in one period"),
        ({"period": clicks.DAILY}, "warning: .*active in k days can lose k budgets"),
    ],
)
def test_dirty_rows_are_told_to_the_curator(tmp_path, settings, said):
    assert any(re.match(said, f) for f in clicks_findings(tmp_path, clicks.text(**settings), DIRTY))


def test_a_frequency_that_each_period_obeys_is_no_fault(tmp_path):
    found = clicks_findings(tmp_path, clicks.text(most=1, period=clicks.DAILY), CLEAN)
    assert not [finding for finding in found if "share one value" in finding]


def test_an_owned_row_that_two_name(tmp_path):
    rows = CLEAN | {"person": [(n, 10) for n in range(4)]}
    assert "error: person.address owns address, but up to 4 rows name the same one" in " ".join(
        clicks_findings(tmp_path, clicks.text(), rows)
    )


@pytest.mark.parametrize(
    ("config", "said"),
    [
        (clicks.text(clicks.KEYED), "each value of click.person / sale.buyer"),
        (clicks.text(), "address has only the rows that person.address names"),
        (clicks.text(period=clicks.DAILY), "active in k days can lose k budgets"),
    ],
    ids=["key", "owned", "period"],
)
def test_the_page_says_whom_it_protects(tmp_path, config, said):
    (tmp_path / "dp4sql.yaml").write_text(config)
    assert said in page(load_config(tmp_path / "dp4sql.yaml"))
