import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_nsbr as nsbr

DAYS = pd.date_range("2001-01-01", "2003-12-31")


@pytest.fixture
def rain():
    """Three years with scattered gaps, some absent days, and no February."""
    rng = np.random.default_rng(1)
    values = rng.gamma(0.3, 9, size=(len(DAYS), 5)).round(1)
    values[rng.random(values.shape) < 0.01] = np.nan
    coords = {"time": DAYS, "x": ("site", np.arange(5.0)), "y": ("site", np.arange(5.0) % 2)}
    data = xr.DataArray(values, dims=("time", "site"), coords=coords, name="rain")
    return data[(DAYS.month != 2) & (rng.random(len(DAYS)) > 0.01)]


def slow_totals(data, duration):
    by_day = dict(zip(data.indexes["time"], data.values, strict=True))
    gap = np.full(data.shape[1], np.nan)
    totals = [
        sum(by_day.get(day - pd.Timedelta(days=lag), gap) for lag in range(duration))
        for day in DAYS
    ]
    return pd.DataFrame(totals, DAYS)


@pytest.mark.filterwarnings("ignore::bayes_nsbr.DataWarning")
@pytest.mark.parametrize("duration", [2, 11])
@pytest.mark.parametrize("layout", ["array", "reversed", "table", "files"])
def test_windows_match_a_slow_sum_across_tiles_and_files(
    rain, duration, layout, tmp_path, monkeypatch
):
    monkeypatch.setattr("bayes_nsbr._files.series.TILE_VALUES", 240)
    data = {"array": rain, "reversed": rain[::-1], "table": rain.to_dataframe().reset_index()}
    data["files"] = tmp_path
    # The names are not in order of time, one file is shorter than a window, and chunks split sites.
    for name, rows in (("c", slice(400)), ("a", slice(400, 404)), ("b", slice(404, None))):
        chunks = {"rain": {"chunksizes": (min(100, len(rain[rows])), 2)}}
        rain[rows].to_netcdf(tmp_path / f"{name}.nc", engine="h5netcdf", encoding=chunks)
    slow = slow_totals(rain, duration)
    series = nsbr.read_series(data[layout], duration=duration)
    np.testing.assert_allclose(series, slow[DAYS.month != 2], rtol=1e-11)
    maxima = nsbr.read_maxima(
        data[layout], block="year", duration=duration, running="mean", completeness=0
    )
    np.testing.assert_allclose(maxima, slow.groupby(DAYS.year).max() / duration, rtol=1e-11)
    assert (maxima.attrs["duration"], maxima.attrs["running"]) == (duration, "mean")


def test_windows_reach_into_months_that_were_not_chosen(rain):
    slow = slow_totals(rain, 3)[DAYS.month == 7]
    series = nsbr.read_series(rain, duration=3, months="jul")
    np.testing.assert_allclose(series, slow)
    assert series[0].notnull().any()
    minima = nsbr.block_maxima(rain, "jul", duration=3, extreme="min", completeness=0)
    np.testing.assert_allclose(minima, -slow.groupby(slow.index.year).min())


def test_equal_totals_tie_and_dry_windows_are_zero(rain):
    totals = nsbr.read_series(rain, duration=3).values
    np.testing.assert_array_equal(totals, totals.round(1))
    tiny = nsbr.read_series(rain * 1e-9, duration=3).values
    np.testing.assert_allclose(tiny, totals * 1e-9, rtol=1e-11)


@pytest.mark.parametrize("read", [nsbr.read_series, nsbr.read_maxima, nsbr.block_maxima])
@pytest.mark.filterwarnings("ignore::bayes_nsbr.DataWarning")
def test_one_step_changes_nothing(rain, read):
    xr.testing.assert_identical(read(rain, duration=1), read(rain))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("units", ["K", "degC", "°F", "m s-1", "m3/s", "kg m-2 s-1", "knots"])
def test_totals_of_levels_and_rates_are_questioned(rain, units):
    data = rain.assign_attrs(units=units)
    with pytest.warns(nsbr.DataWarning, match="running='mean'"):
        nsbr.read_series(data, duration=2)
    nsbr.read_series(data, duration=2, running="total")
    nsbr.read_series(rain.assign_attrs(units="mm/day", cell_methods="time: mean"), duration=2)


def test_maxima_have_no_windows_and_keep_their_account(rain, tmp_path):
    maxima = nsbr.block_maxima(rain, duration=2, completeness=0)
    with pytest.raises(nsbr.InputError, match="needs a dated series"):
        nsbr.read_maxima(maxima, duration=2)
    maxima.to_netcdf(tmp_path / "maxima.nc", engine="h5netcdf")
    again = nsbr.read_maxima(tmp_path / "maxima.nc")
    assert [again.attrs[name] for name in ("step", "duration", "running")] == ["day", 2, "total"]
