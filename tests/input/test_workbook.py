import sys

import openpyxl
import pytest

import fastdemand as fd
from tests.support.rows import assert_same, by_market, changed, fit, save


def grid(rows):
    return [list(rows[0]), *(list(row.values()) for row in rows)]


def workbook(path, formats=None, **sheets):
    """`formats` gives the number format of a column, by its letter."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, cells in sheets.items():
        sheet = book.create_sheet(title)
        for row in cells:
            sheet.append(row)
        for letter, number_format in (formats or {}).items():
            for cell in sheet[letter]:
                cell.number_format = number_format
    book.save(path / "sales.xlsx")
    return path / "sales.xlsx"


def test_the_table_is_found_among_notes_titles_and_margins(tmp_path, rows, clean):
    cells = [["Sales"], [], *([None, *row] for row in grid(rows))]
    cells.insert(20, [])
    notes = [["Notes"], ["market", "where we sell"]]
    assert_same(fit(workbook(tmp_path, Notes=notes, Data=cells, Blank=[])), clean)


def test_cells_of_text_may_stand_among_real_numbers_and_dates(tmp_path, rows):
    rows[5]["price"] = 1.234
    expected = fit(rows)
    rows[0] |= {
        "departure": "25.01.2026",
        "period": "2",
        "price": f"{rows[0]['price']}".replace(".", ","),
    }
    assert_same(fit(workbook(tmp_path, Data=grid(rows))), expected)


def test_a_key_keeps_the_zeros_that_its_format_shows(tmp_path, rows, clean):
    rows = changed(rows, product=lambda row: 7 if row["product"] == "007" else row["product"])
    assert_same(fit(workbook(tmp_path, {"G": "000"}, Data=grid(rows))), clean)


@pytest.mark.parametrize("percent", [False, True])
def test_a_cell_shown_as_a_percentage_is_scaled_once(tmp_path, rows, percent):
    rows = changed(rows, closed=None, availability=lambda row: 0.0 if row["closed"] else 0.85)
    path = workbook(tmp_path, {"G": "0%"}, Data=grid(rows))
    assert_same(fit(path, availability_percent=percent), fit(rows))


def test_an_error_cell_spoils_only_its_market(tmp_path, rows):
    rows[0]["sales"] = "#REF!"
    messages = by_market(fit(workbook(tmp_path, Data=grid(rows))), "message")
    assert "but is '#REF!'" in messages["NA"]
    assert messages["NAN"] is None


def test_sheets_with_the_same_columns_are_asked_about(tmp_path, rows, clean):
    path = workbook(tmp_path, Jan=grid(rows[:84]), Feb=grid(rows[84:]))
    with pytest.raises(fd.InputError, match=r"'Jan' and 'Feb'.*--sheet"):
        fit(path)
    with pytest.raises(fd.InputError, match=r"no sheet 'Febr'\. Did you mean 'Feb'"):
        fit(path, sheet="Febr")
    assert list(by_market(fit(path, sheet="jan"), "status")) == ["NA"]
    save(tmp_path / "~$sales.xlsx", "the lock of an open workbook")
    assert_same(fit(tmp_path, sheet=["Jan", "Feb"]), clean)


def test_a_damaged_workbook_is_refused(tmp_path, rows):
    path = workbook(tmp_path, Data=grid(rows))
    with pytest.raises(fd.InputError, match="as an xlsx workbook"):
        fit(save(path, path.read_bytes()[:2000]))


def test_the_missing_extra_is_named(tmp_path, monkeypatch, rows):
    path = workbook(tmp_path, Data=grid(rows[:2]))
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(fd.InputError, match="pip install openpyxl"):
        fit(path)
