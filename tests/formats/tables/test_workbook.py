import io
import sys
from datetime import datetime

import openpyxl
import pytest

from tests.support.tables import read, refusal, samples
from thetastream.errors import SetupError
from thetastream.estimation.layout import GAP

HEADER = ["trim", "rpm", "o2"]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_sheet_with_the_columns_is_read():
    rows = [["Bench 4"], [], ["time", *HEADER], ["", "%", "rpm", "V"]]
    rows += [[datetime(2025, 1, 2), 1.234, "900", False], [], [datetime(2025, 1, 3), 2, 950]]
    book = workbook(About=[["made", "today"]], Log=rows)
    assert samples(book) == [[1.234, 900, 1], [2, 950, GAP]]


def test_number_is_never_thousands_because_of_text_beside_it():
    assert samples(workbook(Log=[HEADER, ["1,5", 1.234, 0]])) == [[1.5, 1.234, 1]]


def test_two_sheets_with_the_columns_need_a_choice():
    book = workbook(Monday=[HEADER, [1, 2, 3]], Tuesday=[HEADER, [4, 5, 0]])
    assert '"Monday", "Tuesday" Choose one, as in --sheet Monday' in refusal(book)
    assert samples(book, sheet="tuesday") == [[4, 5, 1]]
    assert 'no sheet "Friday"' in refusal(book, sheet="Friday")


def test_number_turned_into_a_date_is_named_with_its_row():
    book = workbook(Log=[[], HEADER, [1, 2, 3], [], [datetime(2023, 2, 14), 2, 3]])
    assert 'line 5, column 1 ("trim"): "2023-02-14 00:00:00" is not a number' in refusal(book)


def test_missing_extra_is_named(monkeypatch):
    book = workbook(Log=[HEADER])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(SetupError, match="xlsx extra"):
        read(book)
