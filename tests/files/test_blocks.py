import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from bayes_nsbr import DataWarning, InputError, block_maxima, read_maxima

pytestmark = pytest.mark.filterwarnings("ignore::bayes_nsbr.DataWarning")
PLACES = pd.DataFrame({"site": ["A", "B"], "x": [0, 1], "y": [0, 0]})


def series(start, end, freq="D", seed=0):
    time = pd.date_range(start, end, freq=freq)
    return pd.DataFrame(np.random.default_rng(seed).normal(size=(len(time), 2)), time, ["A", "B"])


@given(
    calendar=st.sampled_from(["standard", "noleap", "360_day", "all_leap", "julian"]),
    rule=st.sampled_from(
        [("year", "YS"), ("month", "MS"), ("season", "QS-DEC"), ("water-year", "YS-OCT")]
    ),
    extreme=st.sampled_from(["max", "min"]),
    month=st.integers(1, 12),
    seed=st.integers(0, 99),
)
def test_blocks_agree_with_resampling(calendar, rule, extreme, month, seed):
    time = xr.date_range("2000-10-01", "2004-12-30", calendar=calendar)
    values = np.random.default_rng(seed).normal(size=(len(time), 2))
    values[np.random.default_rng(seed).random(values.shape) < [0.02, 0.1]] = np.nan
    full = xr.DataArray(values, {"time": time, "site": ["A", "B"]})
    given_ = full.sel(time=slice(f"2001-{month:02}-07", "2003-12-20"))
    blocks = given_.reindex_like(full).resample(time=rule[1])
    expected = blocks.max() if extreme == "max" else -blocks.min()
    days = xr.ones_like(full).resample(time=rule[1]).sum()
    expected = expected.where(blocks.count() >= 0.9 * days - 1e-9)
    expected = expected.dropna("time", how="all").dropna("site", how="all")
    maxima = block_maxima(given_, rule[0], extreme=extreme)
    np.testing.assert_array_equal(maxima, expected)
    if rule[0] in ("month", "season"):
        np.testing.assert_array_equal(maxima.time, expected.time)
    assert maxima.attrs.get("extreme", "max") == extreme


@pytest.mark.parametrize("zone", [None, "Asia/Kathmandu"])
def test_three_in_the_morning_on_new_years_day_is_in_the_new_year(zone):
    hourly = series("2001-01-01", "2002-12-31 23:00", "h")
    hourly.loc["2002-01-01 03:00", "A"] = 50
    hourly.loc["2001-12-31 23:00", "B"] = 60
    maxima = block_maxima(hourly.tz_localize(zone))
    assert maxima.sel(time=2002, site="A") == 50 > maxima.sel(time=2001, site="A")
    assert maxima.sel(time=2001, site="B") == 60 > maxima.sel(time=2002, site="B")


def test_the_hour_that_repeats_when_clocks_go_back():
    hourly = series("2001-01-01", "2001-12-31 23:00", "h").tz_localize("UTC")
    hourly.loc["2001-10-28 00:00", "A"] = 50
    with pytest.warns(DataWarning, match="clocks go back"):
        assert block_maxima(hourly.tz_convert("Europe/Zurich")).sel(site="A").item() == 50


def test_a_series_that_starts_in_march_loses_its_first_year():
    daily = series("2001-03-01", "2003-12-31")
    with pytest.warns(DataWarning, match=r"Dropped 1 year .*\(2001\)"):
        maxima = block_maxima(daily)
    np.testing.assert_array_equal(maxima, daily["2002":].resample("YS").max())
    assert "2001: at most 83% complete" in maxima.attrs["reading"]
    assert block_maxima(daily, completeness=0.8).sizes["time"] == 3


def test_a_season_across_new_year_is_named_after_its_end():
    daily = series("2001-01-01", "2003-12-31")
    winter = block_maxima(daily, "DJF")
    assert winter.time.values.tolist() == [2002, 2003]
    np.testing.assert_array_equal(winter[0], daily["2001-12":"2002-02"].max())
    assert (winter.attrs["block"], winter.attrs["months"]) == ("year", "dec-feb")
    xr.testing.assert_identical(winter, block_maxima(daily, "dec-feb"))


def test_a_summer_record_is_judged_by_the_summer():
    daily = series("2001-01-01", "2004-12-31")
    daily = daily[daily.index.month.isin(range(4, 11))]
    daily.loc["2002-06":"2002-07", "B"] = np.nan
    maxima = read_maxima(daily, PLACES)
    assert np.argwhere(maxima.isnull().values).tolist() == [[1, 1]]
    assert "1 April to 31 October" in maxima.attrs["reading"]
    assert "B: 2002 (71%)" in maxima.attrs["reading"]
    # Spring lacks March and autumn November, so neither passes for a season.
    assert set(block_maxima(daily, "season").time.dt.month.values) == {6}


def test_a_winter_record_is_not_cut_at_new_year():
    daily = series("2001-07-01", "2004-06-30")
    daily[daily.index.month.isin(range(4, 11))] = np.nan
    maxima = read_maxima(daily, PLACES)
    assert maxima.attrs["months"] == "nov-mar"
    np.testing.assert_array_equal(maxima, daily.resample("YS-JUL").max())


def test_stations_that_report_at_different_hours_are_complete():
    daily = series("2001-01-01", "2002-12-31")
    long = daily.rename_axis("date").melt(var_name="site", ignore_index=False).reset_index()
    long["date"] += pd.to_timedelta(np.where(long.site == "A", 7, 9), unit="h")
    np.testing.assert_array_equal(read_maxima(long, PLACES), daily.resample("YS").max())


def test_monthly_maxima_stay_unless_years_are_asked_for():
    monthly = series("2001-01-01", "2003-08-01", "MS")
    maxima = read_maxima(monthly, PLACES)
    np.testing.assert_array_equal(maxima, monthly)
    assert maxima.attrs["block"] == "month"
    np.testing.assert_array_equal(block_maxima(maxima), monthly[:"2002"].resample("YS").max())


def test_minima_are_negated_once():
    daily = series("2001-01-01", "2002-12-31")
    yearly = block_maxima(block_maxima(daily, "month", extreme="min"))
    np.testing.assert_array_equal(yearly, -daily.resample("YS").min())
    assert yearly.attrs["extreme"] == "min"


def test_a_gap_code_is_noticed_although_no_maximum_shows_it():
    daily = series("2001-01-01", "2002-12-31")
    daily.iloc[:100, 0] = -9999
    with pytest.raises(InputError, match="-9999"):
        read_maxima(daily, PLACES)
    assert np.isnan(read_maxima(daily, PLACES, missing=-9999)[0, 0])


def test_refusals():
    with pytest.raises(InputError, match=r"no calendar year has 90%.*--completeness"):
        block_maxima(series("2001-01-01", "2001-06-30"))
    with pytest.raises(InputError, match="shorter than"):
        block_maxima(series("2001-01-01", "2009-01-01", "YS"), "month")
    with pytest.raises(InputError, match="pandas or xarray"):
        block_maxima(np.ones((400, 2)))
