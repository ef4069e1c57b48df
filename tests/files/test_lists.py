"""Lists of peaks and of wet days, changes of step, and totals of several days."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayes_nsbr import DataWarning, InputError, read_maxima, read_series

pytestmark = pytest.mark.filterwarnings("error::bayes_nsbr.DataWarning")
SITES = pd.DataFrame({"site": list("ABC"), "lon": [5, 6, 7], "lat": [50, 51, 50]})


def rain(years=6, freq="D", wet=0.45, seed=0):
    time = pd.date_range("2001", str(2001 + years), freq=freq, inclusive="left", name="date")
    rng = np.random.default_rng(seed)
    amounts = (rng.gamma(0.8, 8, (len(time), 3)) + 0.1) * (rng.random((len(time), 3)) < wet)
    return pd.DataFrame(amounts.round(1), time, list("ABC"))


def levels(years=6, freq="D"):
    time = rain(years, freq).index
    values = np.random.default_rng(1).normal(100, 20, (len(time), 3)).round()
    return pd.DataFrame(values, time, list("ABC"))


def long(wide):
    return wide.melt(var_name="site", value_name="rain", ignore_index=False).dropna().reset_index()


def assert_yearly(maxima, wide, rule="YS"):
    np.testing.assert_array_equal(maxima.sortby("site"), wide.resample(rule).max())


@pytest.mark.parametrize("threshold", [30, 22, 12, 6])
@pytest.mark.parametrize("shape", [long, lambda wide: wide.dropna(how="all")])
def test_a_list_of_peaks_gives_yearly_maxima(threshold, shape):
    peaks = rain(15).where(lambda values: values > threshold)
    with pytest.warns(DataWarning, match="list of peaks"):
        maxima = read_maxima(shape(peaks), SITES)
    assert_yearly(maxima, peaks)
    assert maxima.attrs["block"] == "year"
    with pytest.raises(InputError, match=r"only peaks.*--absent zero"):
        read_series(shape(peaks), SITES)
    series = read_series(shape(peaks), SITES, absent="zero")
    assert series.sum() == pytest.approx(peaks.sum().sum()) and series.attrs["step"] == "day"


def test_peaks_with_times_of_day_by_water_year_and_low_flows():
    peaks = rain(15).where(lambda values: values > 22)["2001-10":"2015-09"]
    table = long(peaks)
    table["date"] += pd.to_timedelta(np.arange(len(table)) * 97 % 1440, unit="min")
    with pytest.warns(DataWarning, match="list of peaks"):
        assert_yearly(read_maxima(table, SITES, block="water-year"), peaks, "YS-OCT")
        assert_yearly(read_maxima(table, SITES, completeness=0), peaks)
        lows = read_maxima(table.assign(rain=200 - table.rain), SITES, extreme="min")
    np.testing.assert_allclose(lows + 200, peaks.resample("YS").max())
    assert read_maxima(table, SITES, block="none").count() == len(table)
    with pytest.raises(InputError, match="only peaks"):
        read_maxima(table, SITES, duration=2)


@pytest.mark.parametrize("rule", ["YS", "MS"])
def test_maxima_with_the_dates_of_their_events_are_no_list(rule):
    table = long(levels(12) + rain(12) / 100)
    rows = table.groupby(["site", pd.Grouper(key="date", freq=rule)]).rain.idxmax()
    maxima = read_maxima(table.loc[rows], SITES)
    assert_yearly(maxima, table.pivot(index="date", columns="site", values="rain"), rule)


@pytest.mark.parametrize(("first", "block"), [(10, "water-year"), (7, "jul-jun"), (1, "year")])
def test_a_peak_on_the_first_day_may_close_the_year_before(first, block):
    starts = pd.date_range(f"2000-{first}-01", periods=14, freq="12MS")
    offsets = [(i * 140 + 20) % 360 for i in range(14)]
    dates = list(starts + pd.to_timedelta(offsets, unit="D"))
    dates[4], dates[5] = starts[5], starts[6]
    table = pd.DataFrame({"site": "A", "date": dates, "flow": np.arange(14.0) + 1})
    if block != "year":
        with pytest.raises(InputError, match=f"--block {block}"):
            read_maxima(table, SITES)
    with pytest.warns(DataWarning, match="counts for the year before"):
        maxima = read_maxima(table, SITES, block=block)
    assert maxima.values.ravel().tolist() == table.flow.tolist()


@pytest.mark.parametrize(("freq", "wet"), [("D", 0.45), ("D", 0.1), ("D", 0.7), ("h", 0.08)])
def test_the_dry_steps_that_a_list_leaves_out_are_zeros(freq, wet):
    whole = rain(2 if freq == "h" else 6, freq, wet)
    table = long(
        whole.where((whole > 0) | (np.arange(len(whole)) % 999 == 0)[:, None].repeat(3, 1))
    )
    with pytest.warns(DataWarning, match="dry days seem absent"):
        assert_yearly(read_maxima(table, SITES), whole)
        np.testing.assert_array_equal(read_series(table, SITES), whole)
    totals = read_maxima(table, SITES, absent="zero", duration=3)
    np.testing.assert_allclose(totals, whole.rolling(3).sum().resample("YS").max())


def test_outages_and_marked_gaps_in_a_list_of_wet_days_stay_gaps():
    whole = rain()
    whole[whole.index.month.isin([6, 7, 8])] = 0  # A dry season is no outage.
    listed = whole.where(whole > 0)
    listed.loc["2003-01":"2003-04", "A"] = np.nan
    listed.loc[:"2001-09", "B"] = np.nan
    listed.loc["2005-02":"2005-03", "C"] = -999
    with pytest.warns(DataWarning, match="Dropped 3 incomplete years"):
        maxima = read_maxima(long(listed), SITES, missing=-999).sortby("site")
    assert np.argwhere(maxima.isnull().values).tolist() == [[0, 1], [2, 0], [4, 2]]


@pytest.mark.parametrize("layout", ["blank cells", "rows with any rain"])
def test_dry_days_that_may_be_absent_are_asked_about(layout):
    whole = rain(wet=0.3)
    table = whole.where(whole > 0) if layout == "blank cells" else whole[whole.any(axis=1)]
    with pytest.warns(DataWarning, match="dry days seem absent.*--absent zero"):
        read_series(table, SITES)
    assert_yearly(read_maxima(table, SITES, absent="zero"), whole)


@pytest.mark.parametrize("kind", ["rain", "levels", "flow"])
@pytest.mark.parametrize("absent", [0.3, 0.65])
def test_a_series_with_scattered_gaps_is_no_list(kind, absent):
    flow = np.exp((levels() - 100).ewm(alpha=0.05).mean() / 2)
    whole = {"rain": rain(), "levels": levels(), "flow": flow}[kind]
    table = long(whole.where(np.random.default_rng(2).random(whole.shape) > absent))
    with pytest.raises(InputError, match=r"no calendar year has 90% of its values, one every day"):
        read_maxima(table, SITES)
    assert read_series(table, SITES).count() == len(table)


@pytest.mark.parametrize(
    ("freq", "every", "until", "sites"),
    [
        ("h", 6, "2002-12-31", "ABC"),
        ("h", 3, "2003-12-31", "B"),
        ("h", 24, "2002-05-17", "AC"),
        ("h", 24, "2003-12-10", "ABC"),
        ("D", 7, "2002-05-17", "A"),
    ],
)
def test_each_stretch_is_judged_by_its_own_step(freq, every, until, sites):
    whole = levels(3, freq)
    skipped = (np.arange(len(whole)) % every > 0) & (whole.index <= until + " 23:00")
    whole.loc[skipped, list(sites)] = np.nan
    whole = whole.dropna(how="all")
    with pytest.warns(DataWarning, match="The step changes"):
        assert_yearly(read_maxima(whole, SITES), whole)
    # The control: a real gap in the coarse stretch still counts.
    whole.loc["2001-03":"2001-04", sites[0]] = np.nan
    array = xr.DataArray(whole, dims=("time", "site"))
    array = array.assign_coords(lon=("site", SITES.lon), lat=("site", SITES.lat))
    for data, places in ((whole, SITES), (array, None)):
        with pytest.warns(DataWarning, match="Dropped 1 incomplete year"):
            assert read_maxima(data, places).isnull().sum() == 1


def test_a_series_names_its_change_of_step():
    whole = levels(3, "h")
    whole = whole[(whole.index.year > 2001) | (whole.index.hour % 6 == 0)]
    with pytest.warns(DataWarning, match=r"every 6 hours at A, B, C \(2001-01-01 to 2001-12-31"):
        assert read_series(whole, SITES, completeness=0.9).count() == whole.size
    with pytest.warns(DataWarning, match="A window needs the usual step"):
        assert read_maxima(whole, SITES, duration=2).time.values.tolist() == [2002, 2003]


def test_many_fine_values_do_not_make_a_year_complete():
    daily = levels(30)
    hourly = levels(1, "h")[:"2001-02"]
    with pytest.warns(DataWarning, match=r"Dropped 1 year .*\(2001\)"):
        read_maxima(pd.concat([hourly, daily["2002":]]), SITES)


@pytest.mark.parametrize(
    ("heading", "day"),
    [
        ("Accumulation period (days)", 1),
        ("Period over which rainfall was measured (days)", 1),
        ("period", 1),
        ("ob_day_cnt", 1),
        ("duration_hours", 24),
    ],
)
def test_a_total_of_several_days_is_no_days_rain(heading, day):
    whole = rain(3)
    whole.loc["2002-03-01":"2002-03-19", "A"] = np.nan
    whole.loc["2002-03-20", "A"] = 140
    table = long(whole)
    table[heading] = np.where(table.rain == 140, 20 * day, np.where(table.rain > 0, day, np.nan))
    with pytest.warns(DataWarning, match="Masked 1 value .* total of several"):
        assert_yearly(read_maxima(table, SITES), whole.where(whole != 140))
        assert read_series(table, SITES).max() < 140
    assert read_maxima(table, SITES, flagged="keep").max() == 140
    with pytest.warns(DataWarning, match="too low: 2002-03-20"):
        read_maxima(table.replace({"rain": {140: 4000}}), SITES)


def test_a_duration_beside_maxima_or_temperatures_masks_nothing():
    table = long(levels(2)).rename(columns={"rain": "Maximum temperature"})
    table["Days of accumulation"] = 1 + (np.arange(len(table)) % 7 == 0)
    assert read_series(table, SITES).count() == len(table)
    yearly = pd.DataFrame({"site": "A", "date": ["2001-05-03", "2002-07-09", "2003-06-01"]})
    assert read_maxima(yearly.assign(rain=[5, 6, 7], duration=[1, 1, 3]), SITES).count() == 3


@pytest.mark.parametrize("code", [-1, -0.1, "T", "<0.1"])
def test_the_advice_for_a_trace_works(code):
    whole = rain(2)
    marked = whole.astype(object).mask((whole > 0) & (whole < 3), code)
    with pytest.raises(InputError, match=f"may be a trace.*trace={code!r}"):
        read_maxima(marked, SITES)
    assert_yearly(read_maxima(marked, SITES, trace=code), whole)
    np.testing.assert_array_equal(read_series(marked, SITES, trace=code), whole * (whole >= 3))
