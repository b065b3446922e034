import hashlib
import re
from itertools import combinations
from pathlib import Path

import pytest

from dp4sql.curator.marks import MARK
from dp4sql.curator.page.layout import lay_out
from tests.cli.support import SHOP, write_shop


@pytest.fixture
def page(cli, shop):
    def write(config=SHOP, **tables):
        write_shop(shop, config, **tables)
        cli("check", "--html", "page.html")
        return Path("page.html").read_text(encoding="utf-8")

    return write


def words(page):
    return " ".join(re.sub(r"(?s)<style>.*</style>|<[^>]*>", " ", page).split())


def test_it_shows_ownership_protection_and_noise(page):
    html = page()
    for part in (
        "Their rows in purchase (at most 2 rows): everything is hidden",
        "item : all columns",
        "total hidden (policy customers) decimal; 0.00 to 100.00",
        "price public",
        "purchase ± 6 One customer can move it by 2",
        "item exact",
    ):
        assert part in words(html)
    assert html.count("<rect") == 3
    assert not re.search(r"<script|src=|href=|url\(|://", html)


def test_it_carries_the_hash_of_the_files_bytes(page, cli):
    digest = hashlib.sha256(SHOP.encode()).hexdigest()
    assert digest in page()
    saved_on_windows = SHOP.replace("\n", "\r\n").encode("utf-8-sig")
    Path("dp4sql.yaml").write_bytes(saved_on_windows)
    cli("check", "--html", "page.html")
    html = Path("page.html").read_text(encoding="utf-8")
    assert hashlib.sha256(saved_on_windows).hexdigest() in html
    assert digest not in html


def test_replaced_and_unprotected_columns_are_named_as_such(page):
    labels = "{customer: delete, purchase: {replace: [customer]}}"
    text = words(page(re.sub(r"\{customer: delete.*", labels, SHOP)))
    assert "customer value hidden (policy customers)" in text
    assert "price unprotected" in text
    assert "item refused" in text


def test_it_does_not_depend_on_the_data(page):
    assert page() == page(purchase="id,customer,total\n1,9,777\n1,9,777\n1,9,\n", item=None)


@pytest.mark.parametrize("values", ["[{0}]}} # {1}", "[\n        {0}\n        ]}} # {1}"])
def test_it_does_not_depend_on_marked_values(page, values):
    def config(most, high, region):
        return (
            SHOP.replace("max_frequency: 2", f"max_frequency: {most}  # {MARK}")
            .replace("100]}", f"{high}]}}  # {MARK}")
            .replace("[north, south]}", values.format(region, MARK))
        ) + f"    max_rows: {{purchase: {most}}}  # {MARK}\n"

    first = page(config(2, 100, "north"))
    second = page(config(50, 300, "west"))
    assert re.sub("[0-9a-f]{64}", "", first) == re.sub("[0-9a-f]{64}", "", second)
    assert "Not ready to sign" in first
    assert "purchase not shown" in words(first)


def test_a_count_without_a_bound_has_no_margin_to_show(page):
    assert "purchase clipped" in words(page(re.sub(r"(, |\n +)max_frequency: 2", "", SHOP)))


def test_names_and_values_are_escaped(page):
    config = SHOP.replace("north", '"<i>"').replace("customers:", '"<u>&":')
    html = page(config.replace("item:", "'<s a=\"':").replace("since", '"<q>"'))
    assert not re.search("<[iusq][> ]", html)
    assert "&lt;s a=&quot;" in html


@pytest.mark.parametrize(
    "target", ["dp4sql.yaml", "dp4sql.ledger", "data/item.csv", "data/new.csv", "link.html", "data"]
)
def test_it_overwrites_only_its_own_page(cli, shop, target):
    Path("link.html").symlink_to("dp4sql.yaml")
    assert cli("check").code == 0
    before = {file: file.read_bytes() for file in shop.rglob("*") if file.is_file()}
    assert cli("check", "--html", target).code == 1
    assert {file: file.read_bytes() for file in shop.rglob("*") if file.is_file()} == before


def test_a_file_that_does_not_load_gets_no_page(cli, shop):
    write_shop(shop, SHOP.replace("budget: 3", "budget: x"))
    code, _, err = cli("check", "--html", "page.html")
    assert (code, Path("page.html").exists(), "was not written" in err) == (1, False, True)


def test_the_layout_puts_children_lower_and_boxes_apart():
    edges = [tuple(edge) for edge in ("ab", "bc", "bd", "ce", "df", "gf", "eh", "fh", "ah")]
    centres = lay_out(dict.fromkeys("abcdefghxy", 100), edges).centres
    assert all(centres[parent].layer < centres[child].layer for parent, child in edges)
    for a, b in combinations(centres.values(), 2):
        assert a.layer != b.layer or abs(a.x - b.x) > 100


def test_a_budget_in_rho_is_not_passed_off_as_epsilon(page):
    settings = "budget: {epsilon: 10, delta: 1e-6}\n    delta: 1e-8\n    delta_budget: 1e-7"
    text = words(page(SHOP.replace("budget: 3", settings)))
    assert "covers 3 such queries. The whole budget amounts to ε = 10 at δ = 1e-6" in text
    assert "also costs δ = 1e-8, out of 1e-7 in all" in text
