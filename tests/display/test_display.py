import io
import threading
from datetime import date
from decimal import Decimal
from xml.etree import ElementTree

import pytest
from matplotlib.figure import Figure

import dp4sql
from dp4sql.display import progress
from tests.audit.campus import CASES

HOSTILE = "<script>$x^$</script> & co"


def result(columns, types, rows, margin=2):
    """The last column is noisy."""
    keys = len(columns) - 1
    ends = [None if row[-1] is None else (row[-1] - margin, row[-1] + margin) for row in rows]
    intervals = [(*[None] * keys, interval) for interval in ends]
    return dp4sql.Result(
        columns, types, rows, intervals, [False] * keys + [True], {"p": 0.5, "q": 0}, 1
    )


def plotted(answer, **options):
    axes = answer.plot(ax=Figure().subplots(), **options)
    axes.figure.savefig(io.BytesIO())
    return axes


def error_bars(axes):
    segments = (segment for lines in axes.collections for segment in lines.get_segments())
    return [tuple(segment[:, 1]) for segment in segments if len(segment)]


def test_a_result_is_a_table_with_its_margins_and_cost():
    page = ElementTree.fromstring(
        result([HOSTILE, "n"], ["text", "integer"], [(HOSTILE, 7)])._repr_html_()
    )

    assert [cell.text for cell in page.iter("th")] == [HOSTILE, "n"]
    assert ["".join(cell.itertext()) for cell in page.iter("td")] == [HOSTILE, "7 ± 2"]
    assert page.find("p/small").text == "± is a 95% interval. Cost: p ε = 0.5."


def test_a_long_result_says_that_it_is_cut():
    html = result(["k", "n"], ["integer"] * 2, [(k, k) for k in range(1000)])._repr_html_()

    assert html.count("<tr>") == 41
    assert "The first 40 of 1,000 rows." in html


def test_an_explanation_is_its_tree():
    with dp4sql.connect(CASES / "campus.yaml") as db:
        plan = db.explain("SELECT COUNT(*) FROM student WHERE major <> ?", params=[HOSTILE])

    assert ElementTree.fromstring(plan._repr_html_()).find("pre").text == str(plan)
    assert "└─ Scan student" in str(plan)


def test_categories_are_bars_with_their_intervals():
    rows = [(HOSTILE, Decimal("5.5")), (None, Decimal(-1)), ("gap", None)]
    axes = plotted(result(["k", "total"], ["text", "decimal"], rows))

    assert [bar.get_height() for bar in axes.patches][:2] == [5.5, -1]
    assert error_bars(axes) == [(3.5, 7.5), (-3, 1)]
    assert [label.get_text() for label in axes.get_xticklabels()][1:] == ["NULL", "gap"]


def test_time_is_a_line_for_each_value_of_the_other_key():
    rows = [
        (date(2024, month, 1), k, month * n) for month in (2, 1) for k, n in (("_a", 1), ("b", 10))
    ]
    axes = plotted(result(["month", "k", "n"], ["date", "text", "integer"], rows))

    assert not axes.patches
    assert [list(lines[0].get_ydata()) for lines in axes.containers] == [[1, 2], [10, 20]]
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["_a", "b"]


@pytest.mark.parametrize("rows", [[], [(3,)]])
def test_an_ungrouped_or_empty_result_can_be_drawn(rows):
    assert len(plotted(result(["n"], ["integer"], rows)).patches) == len(rows)


@pytest.mark.parametrize(
    ("options", "reason"),
    [({"kind": "pie"}, "no kind"), ({"x": "z"}, "no column z"), ({"y": "k"}, "it is text")],
)
def test_a_bad_option_is_an_error(options, reason):
    with pytest.raises(dp4sql.Error, match=reason):
        plotted(result(["k", "n"], ["text", "integer"], [("a", 1)]), **options)


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.verifying = threading.Event()

    def isatty(self):
        return True

    def flush(self):
        if "Verifying..." in self.getvalue():
            self.verifying.set()


def test_a_terminal_sees_the_phase_of_slow_work_until_it_ends(monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.01)
    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    with progress.phases() as begin:
        begin("Verifying")
        assert terminal.verifying.wait(60)

    assert terminal.getvalue().split("\r")[-2].isspace()


def test_a_noisy_cell_without_an_interval_does_not_look_exact():
    answer = dp4sql.Result(["share"], ["float"], [(1 / 3,)], [(None,)], [True], {"p": 1.0}, 1)

    assert repr(answer).endswith("0.3333 ± ?")
    assert "± ?" in answer._repr_html_()
