import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayes_nsbr import DataWarning, datasets, read_maxima, read_series
from bayes_nsbr._files.dating import dating_concerns


def test_colorado_daily(data_dir):
    folder = data_dir / "colorado_daily"
    with pytest.warns(DataWarning, match="incomplete years"):
        maxima = read_maxima(folder / "daily.csv.gz", folder / "sites.csv")
    daily = pd.read_csv(folder / "daily.csv.gz", parse_dates=["date"])
    years = daily.groupby([daily.date.dt.year, "site"]).prcp
    expected = years.max().where(years.count() >= 0.9 * 214).unstack()
    np.testing.assert_array_equal(maxima, expected[maxima.site.values])
    assert maxima.shape == (30, 64)


def test_giss_daily(data_dir):
    path = data_dir / "giss_daily" / "tas.nc"
    with xr.open_dataset(path, decode_times=False, engine="h5netcdf") as raw:
        expected = raw.tas.values.reshape(20, 365, 30).max(axis=1)
    np.testing.assert_array_equal(read_maxima(path), expected)
    assert read_maxima(path, block="month").shape == (240, 30)


def test_ukcp_rain(data_dir):
    maxima = read_maxima(data_dir / "ukcp_rain" / "maxima.nc")
    assert (maxima.shape, maxima.attrs["block"]) == ((60, 10_000), "year")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "table"),
    [("swiss_rain", "maxima"), ("ushcn_temperature", "maxima"), ("authors_example", "frechet")],
)
def test_r_originals_agree_with_their_tables(name, table, data_dir):
    original = getattr(datasets, name)()
    exported = read_maxima(data_dir / name / f"{table}.csv", data_dir / name / "sites.csv")
    unshared = set(exported.coords) - set(original.coords)
    xr.testing.assert_allclose(original, exported.drop_vars(unshared), rtol=1e-13)


@pytest.mark.filterwarnings("error")
def test_the_german_archive_agrees_with_its_tables(data_dir):
    folder = data_dir / "germany_rain"
    exported = read_series(folder / "series.csv.gz", folder / "sites.csv")
    xr.testing.assert_allclose(datasets.germany_rain(), exported)


def test_winter_minima_are_negated(data_dir):
    winter = datasets.ushcn_temperature(season="winter")
    assert winter.attrs["extreme"] == "min"
    assert winter.sel(time=1912, site="013816") == -16


def test_germany_rain_has_one_gauge_that_is_a_day_off(data_dir):
    folder = data_dir / "germany_rain"
    (message,) = dating_concerns(read_series(folder / "series.csv.gz", folder / "sites.csv"))
    assert "neighbours: E49 is a day early in 1981-1990. " in message
