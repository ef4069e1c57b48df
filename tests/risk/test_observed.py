"""Naming an observed event or block."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_nsbr as nsbr
from bayes_nsbr._risk.observed import observed_values, row_label


def with_events(result, series, **changes):
    events = replace(result.margins._events, series=series, **changes)
    return replace(result, margins=replace(result.margins, _events=events))


def test_a_date_may_be_given_in_any_form(event_result, event_series):
    day = pd.Timestamp("1991-06-03")
    for label in ("1991-06-03", day, day.date(), day.to_datetime64(), event_series["time"][2]):
        values, row = observed_values(event_result, label)
        assert row == 2 and row_label(event_result, row) == "1991-06-03"
        np.testing.assert_allclose(values, event_series[2], rtol=1e-6)


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_any_day_of_a_window_names_it(event_result, calendar):
    series = event_result.margins.series[[0, 3, 4, 7, 92]]
    series = series.convert_calendar(calendar, use_cftime=calendar != "standard")
    windows = with_events(event_result, series, window=3)
    assert [observed_values(windows, f"1991-06-0{day}")[1] for day in (1, 3, 4, 7)] == [0, 0, 1, 2]
    for outside in ("1991-05-31", "1991-06-11", "soon"):
        with pytest.raises(nsbr.InputError, match="is no event of the record"):
            observed_values(windows, outside)


def test_a_block_of_minima_has_the_datas_sign(small_result):
    years = pd.date_range("1951", periods=60, freq="YS")
    for time in (years, years.year):
        stored = small_result.margins.maxima.assign_coords(time=time).assign_attrs(extreme="min")
        cold = replace(small_result, margins=replace(small_result.margins, maxima=stored))
        for label in (1953, "1953"):
            np.testing.assert_array_equal(observed_values(cold, label)[0], -stored[2])


def test_values_by_site_leave_gaps(event_result):
    expected = np.full(12, np.nan)
    expected[[3, 1]] = 30, 10
    labelled = pd.Series({"3": 30, "1": 10})
    array = xr.DataArray([30, 10], {"site": ["3", "1"]})
    for given in (expected, list(expected), labelled, labelled.to_dict(), array):
        values, row = observed_values(event_result, given)
        np.testing.assert_array_equal(values, expected)
        assert row is None


@pytest.mark.parametrize(
    ("observed", "message"),
    [
        ("1991-01-01", "runs from 1991-06-01 to 2015-08-31"),
        (None, "is no event"),
        (1991, "matches 92 events"),
        ([1, 2], "each of the 12 sites"),
        (["1991-06-01"], "one number for each site"),
        ({"mill": 3}, "no site with the id mill"),
        ({"1": np.inf}, "infinite"),
        ({"1": np.nan}, "No site has a value"),
        ({}, "No site has a value"),
        (pd.Series([1, 2], ["1", "1"]), "twice"),
    ],
)
def test_refusals(event_result, observed, message):
    with pytest.raises(nsbr.InputError, match=message):
        observed_values(event_result, observed)
