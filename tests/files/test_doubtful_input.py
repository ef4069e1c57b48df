"""Input that could be read in a wrong way, and arguments of the wrong type."""

import datetime
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayes_nsbr as nsbr
from bayes_nsbr import DataWarning, InputError, as_maxima, block_maxima, read_maxima

pytestmark = pytest.mark.filterwarnings("error::bayes_nsbr.DataWarning")
DAYS = pd.date_range("2001-01-01", "2002-12-31")
RAIN = pd.DataFrame({"B": np.arange(730) % 300 / 10}, DAYS)


@pytest.mark.parametrize(("epoch", "first"), [(1904, 35430), (1899, 36892)])
def test_serial_dates_count_from_the_workbooks_epoch(epoch, first, sites, tmp_path):
    book = openpyxl.Workbook()
    book.epoch = datetime.datetime(1904, 1, 1) if epoch == 1904 else book.epoch
    for row in (["date", "B"], [first, 1], [first + 365, 2]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    maxima = read_maxima(tmp_path / "a.xlsx", sites, dates="excel")
    np.testing.assert_array_equal(maxima.time, pd.to_datetime(["2001", "2002"]))


@pytest.mark.parametrize(
    ("scale", "code", "days"),
    [(1, -1, 365), (10, -1, 365), (1, -1, 3), (10, -9, 3), (1, -9.9, 3), (1, -5, 40), (10, -1, 40)],
)
def test_a_small_negative_code_in_rain_is_asked_about(scale, code, days, sites):
    rain = (RAIN * scale).round(1)
    rain.iloc[-days:] = code
    with pytest.raises(InputError, match=f"--missing={code}"):
        read_maxima(rain, sites)
    assert read_maxima(rain, sites, missing=[], extreme="min").max() == -code
    with pytest.warns(DataWarning, match="Dropped 1 year"):
        maxima = read_maxima(rain, sites, missing=code, completeness=1)
    assert f"Masked {days} values" in maxima.attrs["reading"]
    assert maxima.time.values.tolist() == [2001]


@pytest.mark.parametrize(("outer", "inner"), [(-2, -1), (-99, -88)])
def test_one_code_does_not_hide_another(outer, inner, sites):
    rain = RAIN.copy()
    rain.iloc[3], rain.iloc[400:] = outer, inner
    with pytest.raises(InputError, match=f"--missing={inner}"):
        read_maxima(rain, sites)


def test_a_real_minus_one_is_not_asked_about(sites):
    for cold in ((RAIN * 10).round() - 1, RAIN - 1):
        assert read_maxima(cold, sites, extreme="min").max() == 1


@pytest.mark.parametrize("name", ["block", "period", "time"])
def test_a_block_beside_a_date_is_no_time_of_day(name, write, sites):
    rows = "".join(f"B,{year + 1}-02-10,{year},{year - 1900}\n" for year in (1958, 1959, 1960))
    maxima = read_maxima(write(f"id,date,{name},prcp\n{rows}"), sites)
    assert maxima.time.values.tolist() == [1958, 1959, 1960]


def test_a_whole_date_beside_its_parts_is_no_time_of_day(write, sites):
    rows = "".join(f"B,{day:%F,%Y,%m,%d},{day.day_of_year}\n" for day in DAYS)
    assert read_maxima(write(f"id,time,year,month,day,v\n{rows}"), sites).max() == 365


def test_a_time_of_day_beside_a_date_still_is_one(write, sites):
    path = write("id,date,time,prcp\nB,1958-02-10,1930,1\nB,1959-02-10,1945,2\n")
    assert read_maxima(path, sites).time.dt.minute.values.tolist() == [30, 45]


@pytest.mark.parametrize("step", [7, 14])
def test_the_note_on_yearly_maxima_offers_to_keep_the_values(step, sites):
    assert "--block none" in read_maxima(RAIN[::step], sites).attrs["reading"]
    assert len(read_maxima(RAIN[::step], sites, block="none")) == len(RAIN[::step])


@pytest.mark.parametrize("text", ["year,C,B\n2001,1,2\n", "site,year,v\nC,2001,1\nB,2001,2\n"])
def test_sites_that_the_sites_file_lacks_may_be_dropped(text, write, sites):
    with pytest.raises(InputError, match="--unlisted drop"):
        read_maxima(write(text), sites)
    with pytest.warns(DataWarning, match=r"Dropped 1 site .*\(C\)"):
        maxima = read_maxima(write(text), sites, unlisted="drop")
    assert (maxima.item(), maxima.site.item(), maxima.elevation.item()) == (2, "B", 408)


@pytest.mark.parametrize("constant", [0.0, [7.0, np.nan] * 10])
def test_fit_drops_a_constant_site_also_from_given_regions(constant):
    rng = np.random.default_rng(0)
    values = rng.gumbel(30, 8, (20, 6))
    values[:, 2] = constant
    maxima = as_maxima(values, x=range(6), y=rng.random(6), site=list("ABCDEF"))
    quick = {"model": "paper-s", "compare": False, "draws": 20, "tune": 20, "chains": 1}
    with pytest.warns((DataWarning, nsbr.FitWarning)):
        result = nsbr.fit(maxima, progress=False, seed=0, **quick)
    assert result.sites["site"].values.tolist() == list("ABDEF")
    assert any("same (C)" in note for note in result.warnings)
    with pytest.warns(DataWarning, match="Left out 1 site. All values are the same at site C"):
        result = nsbr.fit(maxima, regions=[0, 0, 0, 1, 1, 1], progress=False, seed=0, **quick)
    assert result.sites["region"].values.tolist() == [0, 0, 1, 1, 1]


WRONG = [
    object(),
    {"a": [1]},
    [[1], [1, 2]],
    np.ones((2, 2)),
    b"a",
    1j,
    len,
    io.StringIO("a"),
    True,
]
OPTIONS = [
    *("path", "sites", "variable", "block", "extreme", "completeness", "missing", "columns"),
    *("select", "dates", "decimal", "encoding", "sheet", "flagged", "unlisted"),
]


@pytest.mark.parametrize(
    ("function", "names"),
    [
        (read_maxima, OPTIONS),
        (block_maxima, ["series", "block", "extreme", "completeness"]),
        (as_maxima, ["values", "x", "time", "site"]),
    ],
)
def test_arguments_of_the_wrong_type(function, names, write, sites):
    right = {
        read_maxima: {"path": write("year,B\n2001,1\n"), "sites": sites},
        block_maxima: {"series": RAIN},
        as_maxima: {"values": np.eye(3), "x": [1, 2, 3], "y": [1, 2, 3]},
    }[function]
    function(**right)
    for name in names:
        for wrong in WRONG:
            with pytest.raises(InputError):
                function(**right | {name: wrong})
                pytest.fail(f"{name}={wrong!r} was accepted")
