import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_nsbr as nsbr
from bayes_nsbr._files import limits
from bayes_nsbr._files.steps import as_series

DAYS = pd.date_range("2001-01-01", "2004-12-31")
WINTERS = DAYS[DAYS.month.isin([11, 12, 1, 2, 3])]
PLACES = pd.DataFrame({"site": ["0", "1", "2"], "x": [0.0, 1, 2], "y": [0.0, 1, 0]})


def stations(time=DAYS, n=3):
    values = np.random.default_rng(1).gamma(2, size=(len(time), n))
    coords = {"time": time, "site": np.arange(n).astype(str)}
    coords |= {"x": ("site", np.arange(n, dtype=float)), "y": ("site", np.arange(n) % 2.0)}
    return xr.DataArray(values, dims=("time", "site"), coords=coords, name="rain")


def long_table(data):
    return data.to_dataframe().reset_index()


def test_absent_rows_are_gaps_and_the_order_of_rows_does_not_matter():
    data = stations()
    table = long_table(data)
    absent = (table["time"] == DAYS[9]) | ((table["time"] == DAYS[20]) & (table["site"] == "1"))
    series = nsbr.read_series(table[~absent].sample(frac=1, random_state=1)).sortby("site")
    data[9] = data[20, 1] = np.nan
    np.testing.assert_allclose(series, data)
    assert (series["time"] == DAYS).all() and (series["year"] == DAYS.year).all()
    assert series.name == "series" and set(series.attrs) == {"step", "reading"}


@pytest.mark.parametrize("read", [nsbr.read_series, lambda t: as_series(wide(t))])
def test_stations_that_report_at_different_hours_share_a_day(read):
    table = long_table(stations())
    table["time"] += pd.to_timedelta(table["site"].map({"0": 0, "1": 7, "2": 18}), "h")
    series = read(table)
    np.testing.assert_allclose(series, stations())
    assert series.attrs["step"] == "day" and (series["time"] == DAYS).all()


def test_local_midnights_in_utc_keep_their_days():
    in_utc = DAYS.tz_localize("Europe/London").tz_convert(None)
    xr.testing.assert_equal(nsbr.read_series(stations(in_utc)), nsbr.read_series(stations()))


@pytest.mark.parametrize("read", [nsbr.read_series, as_series])
def test_dates_may_be_text_and_sites_may_have_a_year(read):
    data = stations(DAYS.strftime("%Y-%m-%d")).assign_coords(year=("site", [1950, 1960, 1970]))
    series = read(data)
    assert (series["time"] == DAYS).all() and (series["year"] == DAYS.year).all()
    assert series["site_year"].values.tolist() == [1950, 1960, 1970]


def wide(table):
    values = table.set_index(["time", "site"])["rain"].to_xarray()
    return values.assign_coords(x=("site", PLACES["x"]), y=("site", PLACES["y"]))


@pytest.mark.parametrize(
    ("freq", "words"),
    [("h", "hour"), ("6h", "6 hours"), ("10min", "10 minutes"), ("7D", "7 days"), ("D", "day")],
)
@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
def test_any_step_in_any_calendar(freq, words, calendar):
    data = stations(xr.date_range("2001-12-30 03:00", periods=400, freq=freq, calendar=calendar))
    series = nsbr.read_series(data.drop_isel(time=[5, 6, 100]))
    assert series.attrs["step"] == words
    assert (series["time"].values == data["time"].values).all()
    assert (series["year"] == data["time"].dt.year).all()
    assert np.flatnonzero(series[:, 0].isnull()).tolist() == [5, 6, 100]
    xr.testing.assert_identical(as_series(series), series)


@pytest.mark.parametrize(
    ("time", "options", "block", "label"),
    [
        (DAYS, {"months": "DJF"}, "DJF", "dec-feb"),
        (DAYS, {"months": [1, 2, 12]}, "DJF", "dec-feb"),
        (DAYS, {"months": "12-2"}, "DJF", "dec-feb"),
        (DAYS, {"months": 7}, "jul", "jul-jul"),
        (DAYS, {"block": "apr-oct"}, "apr-oct", "apr-oct"),
        (DAYS, {"block": "water-year"}, "water-year", "oct-sep"),
        (WINTERS, {}, None, "nov-mar"),
        (WINTERS, {"block": "year"}, "year", "nov-mar"),
    ],
)
def test_years_are_the_blocks_of_maxima(time, options, block, label):
    series = nsbr.read_series(stations(time), **options)
    maxima = nsbr.read_maxima(stations(time), block=block, completeness=0)
    by_year = series.groupby("year").max()
    np.testing.assert_array_equal(by_year, maxima)
    np.testing.assert_array_equal(by_year["year"], maxima["time"])
    assert series.attrs["months"] == label and not series.isnull().any()
    assert maxima.attrs["step"] == "day"
    xr.testing.assert_identical(as_series(series), series)
    np.testing.assert_array_equal(as_series(series.isel(site=[1]))["year"], series["year"])


def test_an_off_season_of_gaps_is_not_rows():
    data = stations().where(lambda data: data["time"].isin(WINTERS))
    for series in (nsbr.read_series(data), as_series(data)):
        assert (series["time"] == WINTERS).all()


def test_completeness_drops_only_when_asked():
    data = stations()
    data[400:500, 1] = np.nan
    assert nsbr.read_series(data).isnull().sum() == 100
    with pytest.warns(nsbr.DataWarning, match="1 incomplete year at 1 site"):
        series = nsbr.read_series(data, completeness=0.9)
    assert series.isnull().sum() == 365 and series[365:730, 1].isnull().all()


def test_a_saved_series_of_minima_reads_back(tmp_path):
    series = nsbr.read_series(stations(), extreme="min", block="water-year", duration=2)
    assert series.attrs["extreme"] == "min" and series.max() < 0
    series.to_netcdf(tmp_path / "series.nc", engine="h5netcdf")
    again = nsbr.read_series(tmp_path / "series.nc")
    xr.testing.assert_identical(again.assign_attrs(reading=series.attrs["reading"]), series)
    with pytest.raises(nsbr.InputError, match="already holds running totals"):
        nsbr.read_series(series, duration=2)


def grid():
    values = np.random.default_rng(1).gamma(2, size=(len(DAYS), 2, 3))
    values[:, 0, 1] = np.nan
    coords = {"time": DAYS, "lat": [40.0, 41], "lon": [1.0, 2, 3]}
    return xr.DataArray(values, dims=list(coords), coords=coords)


def test_only_reading_drops_the_empty_cells_of_a_grid():
    with pytest.warns(nsbr.DataWarning, match="r0c1"):
        series = nsbr.read_series(grid())
    np.testing.assert_array_equal(series, np.delete(grid().values.reshape(-1, 6), 1, axis=1))
    np.testing.assert_array_equal(as_series(grid()), grid().values.reshape(-1, 6))


def test_a_daily_site_among_hourly_ones_is_named():
    data = stations(pd.date_range("2001", periods=3000, freq="h"))
    data[data["time"].dt.hour != 7, 2] = np.nan
    with pytest.warns(nsbr.DataWarning, match="never have two values in a row: 2"):
        nsbr.read_series(data)


def test_undated_rows_need_their_years():
    data = stations(np.arange(300))
    for read in (nsbr.read_series, as_series):
        with pytest.raises(nsbr.InputError, match=r"no dates.*assign_coords\(year="):
            read(data)
    data = data.assign_coords(year=("time", 1990 + np.arange(300) // 100))
    for series in (nsbr.read_series(data), nsbr.read_series(data.to_dataset()), as_series(data)):
        xr.testing.assert_equal(series, data)
    totals = nsbr.read_series(data, duration=2)
    assert np.flatnonzero(totals[:, 0].isnull()).tolist() == [0, 100, 200]
    with pytest.raises(nsbr.InputError, match="needs dates"):
        nsbr.read_series(data, months="JJA")
    with pytest.raises(nsbr.InputError, match="must not fall"):
        as_series(data[::-1])


IRREGULAR = DAYS[0] + pd.to_timedelta(np.random.default_rng(1).integers(1, 9000, 200).cumsum(), "m")


@pytest.mark.parametrize("read", [nsbr.read_series, as_series])
@pytest.mark.parametrize(
    ("data", "message"),
    [
        (stations(IRREGULAR), "no regular step"),
        (stations(pd.date_range("2001", periods=50, freq="MS")), "every month.*`fit`"),
        (stations(np.arange(1981, 2020)), "block maxima.*`fit`"),
        (stations().assign_attrs(block="month"), "block maxima.*`fit`"),
        (stations(DAYS[:1]), "only one time"),
        (stations(DAYS[[0, 1, 1, 2]]), "twice"),
        (stations(DAYS.insert(3, DAYS[2] + pd.Timedelta("5h"))), "has two for 2001-01-03"),
        (stations() * np.nan, "only gaps"),
        (stations() * np.inf, "infinite"),
        (stations().drop_vars(["x", "y"]), "coordinates"),
    ],
)
def test_what_is_no_series_is_refused(read, data, message):
    with pytest.raises(nsbr.InputError, match=message):
        read(data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"months": m}, "one run of months") for m in ([1, 3], [], [0], 1.5, "month", "wet")),
        *(({"block": b}, "does not apply to a series") for b in ("month", "season", "none")),
        ({"months": "JJA", "block": "DJF"}, "Give one"),
        ({"months": "JJA"}, "no values in any June to August"),
        ({"duration": 0}, "whole number"),
        ({"duration": 200}, "longer than any unbroken run"),
        ({"running": "mean"}, "needs a number of steps"),
        ({"running": "sum", "duration": 2}, "not known"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(nsbr.InputError, match=message):
        nsbr.read_series(stations(WINTERS), **options)


@pytest.mark.parametrize("values", ["rain.csv", np.ones((9, 3)), stations().to_pandas(), None])
def test_as_series_points_other_types_to_read_series(values):
    with pytest.raises(nsbr.InputError, match="read_series"):
        as_series(values)


def test_as_series_copies_nothing_that_is_in_order():
    series = nsbr.read_series(stations(), months="DJF")
    cuts = [series, series.isel(site=slice(1, 3)), series.sel(time=slice("2002", None)), series.T]
    for cut in [*cuts, (2 * series).drop_attrs()]:
        again = as_series(cut)
        assert np.shares_memory(again.values, cut.values)
        xr.testing.assert_equal(again, cut.transpose("time", "site"))
        assert (again.attrs["step"], again.attrs["months"]) == ("day", "dec-feb")


def test_as_series_mends_what_slicing_broke():
    series = nsbr.read_series(stations())
    holed = as_series(series.drop_isel(time=[3, 4]).isel(site=[2, 0])[::-1])
    xr.testing.assert_equal(holed, series.where(~series["time"].isin(DAYS[3:5]))[:, [2, 0]])
    winters = as_series(series.sel(time=WINTERS))
    xr.testing.assert_equal(winters, nsbr.read_series(stations().sel(time=WINTERS)))
    assert "months" not in series.attrs
    with pytest.raises(nsbr.InputError, match="Select with a list"):
        as_series(series.isel(site=0))


def test_as_series_takes_simulated_values_and_keeps_an_empty_site():
    data = stations().drop_vars("site").astype(np.float32)
    data[:, 1] = np.nan
    series = as_series(data)
    assert series.dtype == np.float64 and series["site"].values.tolist() == ["0", "1", "2"]


def test_a_season_is_read_from_what_is_too_large_to_hold(tmp_path, monkeypatch):
    data = stations(n=1000)
    data.to_netcdf(tmp_path / "large.nc", engine="h5netcdf")
    monkeypatch.setattr(limits, "VALUES_IN_MEMORY", data.size // 2)
    monkeypatch.setattr("bayes_nsbr._files.series.TILE_VALUES", 80_000)
    with pytest.raises(nsbr.InputError, match=r"too large.*months='JJA'"):
        nsbr.read_series(tmp_path / "large.nc")
    tracemalloc.start()
    series = nsbr.read_series(tmp_path / "large.nc", months="may-sep", duration=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * series.nbytes
