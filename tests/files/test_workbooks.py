from datetime import date

import openpyxl
import pytest

from dp4sql import DataError
from tests.files.support import COLUMNS, ROWS, read

TABLE = [list(COLUMNS), *ROWS]


def save(file, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)


@pytest.mark.parametrize(
    ("file", "sheets", "database", "source"),
    [
        ("t.xlsx", {"Sheet1": TABLE}, ".", None),
        ("t.xlsx", {"notes": [["id"]], "Sheet2": TABLE}, ".", None),
        ("book.xlsx", {"notes": [["x"]], "T": TABLE}, "book.xlsx", None),
        ("book.xlsx", {"t": [["x"]], "Q1 sales": TABLE}, "book.xlsx", "Q1 sales"),
        ("book.xlsx", {"t": [["x"]], "Q1 sales": TABLE}, ".", "book.xlsx#Q1 sales"),
        ("t.xlsx", {"t": [["Sales"], [], *([None, *row] for row in TABLE), [" "]]}, ".", None),
    ],
)
def test_a_sheet_gives_the_clean_rows(tmp_path, file, sheets, database, source):
    save(tmp_path / file, **sheets)
    assert read(tmp_path, database=database, **({"source": source} if source else {})) == ROWS


def test_spellings_apply_to_text_cells_alone(tmp_path):
    rows = [["x", "day", "code"], [1.234, date(2024, 1, 2), 7], ["2,5", "13.01.2024", 1.5]]
    save(tmp_path / "t.xlsx", t=rows)
    assert read(tmp_path, {"x": "float", "day": "date", "code": "text"}) == [
        (1.234, date(2024, 1, 2), "7"),
        (2.5, date(2024, 1, 13), "1.5"),
    ]


def test_a_sheet_is_never_guessed_among_several(tmp_path):
    save(tmp_path / "t.xlsx", first=TABLE, second=TABLE)
    with pytest.raises(DataError, match=r"(?s)no single sheet called t.*source:"):
        read(tmp_path)


def test_a_damaged_workbook_is_refused(tmp_path):
    (tmp_path / "t.xlsx").write_text("id\n1\n")
    with pytest.raises(DataError, match=r"cannot read t\.xlsx"):
        read(tmp_path)
