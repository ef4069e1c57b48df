import datetime

import openpyxl
import pytest

from bayes_nsbr import InputError, read_maxima

SITES = [["Site", "Longitude", "Latitude"], [13816, 1.234, 2], ["B", "3,5", 4]]
DATA = [["Rain"], [], ["year", "013816", "B"], [2001, 1.125, "2,5"], [2002, None, 4]]


@pytest.fixture
def workbook(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
            if rows is SITES:
                sheet["A2"].number_format = "000000"
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


@pytest.mark.filterwarnings("error")
def test_data_and_sites_are_found_among_the_sheets(workbook):
    maxima = read_maxima(workbook(notes=[["Read me", "first"]], stations=SITES, rain=DATA))
    assert list(maxima.site) == ["013816", "B"]
    assert maxima.fillna(0).values.tolist() == [[1.125, 2.5], [0, 4]]
    assert maxima.lon.values.tolist() == [1.234, 3.5]


def test_date_cells(workbook, sites):
    rows = [["date", "B"], *([datetime.date(2001, month, 1), month] for month in (1, 2, 3))]
    assert read_maxima(workbook(rain=rows), sites).time.dt.month.values.tolist() == [1, 2, 3]


def test_two_sheets_of_data_need_a_choice(workbook, sites):
    path = workbook(rain=DATA, wind=[["year", "B"], [2001, 9]])
    with pytest.raises(InputError, match=r"rain, wind.*--sheet"):
        read_maxima(path, sites)
    assert read_maxima(path, sites, sheet="Wind").item() == 9


def test_a_formula_without_a_value_is_not_a_gap(workbook, sites):
    with pytest.raises(InputError, match="cell B6: the formula"):
        read_maxima(workbook(rain=[*DATA, [2003, "=1+1", 5]]), sites)
