import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayes_nsbr import InputError, read_maxima
from bayes_nsbr._files.dates import read_times
from bayes_nsbr._files.options import Reading

DAYS = ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y"]
DAYS += ["%d-%b-%Y", "%B %d, %Y", "%a, %d %B %Y", "%d%b%Y"]
MOMENTS = ["%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M+05:45", "%m/%d/%Y %I:%M %p", "%Y%m%d%H%M"]
MOMENTS += ["%Y%m%dT%H%M%S", "%d.%m.%Y %H:%M:%S.000"]


def times(labels, role="date", **options):
    return read_times(labels, lambda i: f"label {i}", Reading(options), role=role)


@pytest.mark.parametrize("pattern", DAYS + MOMENTS)
@given(st.datetimes(datetime.datetime(1700, 1, 1), datetime.datetime(2200, 1, 1)))
def test_usual_spellings(pattern, moment):
    moments = pd.DatetimeIndex([moment, "2001-01-31"]).floor("D" if pattern in DAYS else "min")
    np.testing.assert_array_equal(times(list(moments.strftime(pattern))), moments)


@pytest.mark.parametrize(
    ("labels", "message", "dates", "first"),
    [
        (["01/02/2001", "01/03/2001"], "day or the month first", "day-first", "2001-02-01"),
        (["01/02/2001", "01/03/2001"], "--dates month-first", "month-first", "2001-01-02"),
        (["36892", "36893"], "--dates excel", "excel", "2001-01-01"),
        (["978307200", "978393600"], "--dates unix", "unix", "2001-01-01"),
        (["31/01/55"], "four-digit year", "%d/%m/%y", "1955-01-31"),
    ],
)
def test_ambiguous_dates_need_the_option(labels, message, dates, first):
    with pytest.raises(InputError, match=message):
        times(labels)
    assert times(labels, dates=dates)[0] == np.datetime64(first)


@pytest.mark.parametrize(
    "labels",
    [["2001-02-29"], ["13/01/2001", "01/13/2001"], ["1 janv. 2001"], ["2001-01-01", "soon"]],
)
def test_impossible_or_unknown_dates_are_never_kept_as_labels(labels):
    with pytest.raises(InputError, match=f"label {len(labels) - 1}"):
        times(labels, role="time")


def test_months_labels_and_other_calendars():
    for label in ("2001-03", "Mar 2001", "03/2001", "200103"):
        assert times([label])[0] == np.datetime64("2001-03-01")
    assert list(times(["storm a", "storm b"], role="time")) == ["storm a", "storm b"]
    assert times(["2001-02-30"])[0].calendar == "360_day"
    assert times(["0850-01-01"])[0].year == 850
    assert times(["2001-12-31 24:00"])[0] < np.datetime64("2002-01-01")


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("year,month,day,hour", "%Y,%m,%d,%H"),
        ("Year,Month,Day,Time", "%Y,%b,%d,%H:%M"),
        ("date,time", "%d/%m/%Y,%H:%M"),
        ("year,doy,hour", "%Y,%j,%H%M"),
    ],
)
def test_time_in_several_columns(header, pattern, write):
    moments = pd.date_range("2000-12-30", periods=12, freq="6h")
    rows = "".join(f"A,0,0,{moment:{pattern}},{i}\n" for i, moment in enumerate(moments))
    maxima = read_maxima(write(f"site,x,y,{header},rain\n{rows}"), block="none")
    np.testing.assert_array_equal(maxima.time, moments)
