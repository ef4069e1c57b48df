"""Totals that run on from step to step."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_nsbr as nsbr
from bayes_nsbr._cli.main import main
from bayes_nsbr._files import series

DAYS = pd.date_range("2001-01-01", "2003-12-31")
HOURS = pd.date_range("2001-01-01 01:00", "2003-01-01", freq="h")
SITES = pd.DataFrame({"site": list("ABCD"), "x": [0, 1, 2, 3], "y": [0, 1, 0, 1]})


def rain(time, wet=0.4):
    rng = np.random.default_rng(0)
    shape = len(time), 4
    amounts = (rng.gamma(0.8, 6, shape) * (rng.random(shape) < wet)).round(1)
    return pd.DataFrame(amounts, time, list("ABCD"))


def grid(frame):
    coords = {"time": frame.index, "lat": [46.0, 47.0], "lon": [7.0, 8.0]}
    return xr.DataArray(frame.to_numpy().reshape(-1, 2, 2), coords, name="rain")


def read(data, reader=nsbr.read_series, **options):
    with pytest.warns(nsbr.DataWarning, match="running totals"):
        return reader(data, SITES if isinstance(data, pd.DataFrame) else None, **options)


@pytest.mark.parametrize("form", [grid, pd.DataFrame])
@pytest.mark.parametrize(
    ("time", "restart"),
    [
        (DAYS, np.zeros(len(DAYS))),
        (DAYS, DAYS.year),
        (DAYS, DAYS.to_period("M")),
        (DAYS, DAYS.to_period("W")),
        (DAYS, np.arange(len(DAYS)) > 500),
        (HOURS[:3000], np.arange(3000) // 12),
    ],
)
def test_totals_become_amounts(form, time, restart, monkeypatch):
    monkeypatch.setattr(series, "TILE_VALUES", 5000)
    amounts = rain(time)
    found = read(form(amounts.groupby(np.asarray(restart)).cumsum()))
    assert np.array_equal(found[1:], amounts[1:])


def test_files_in_any_order_with_gaps(tmp_path):
    amounts = rain(DAYS)
    totals = amounts.cumsum()
    totals.iloc[400, 0] = -9999
    totals = totals.drop(DAYS[800])
    for name, year in zip("bca", ("2001", "2002", "2003"), strict=True):
        grid(totals.loc[year]).to_netcdf(tmp_path / f"{name}.nc", engine="h5netcdf")
    amounts.iloc[400:402, 0] = amounts.iloc[800:802] = amounts.iloc[0] = np.nan
    assert np.array_equal(read(tmp_path, missing=-9999), amounts, equal_nan=True)
    maxima = read(tmp_path, nsbr.read_maxima, missing=-9999, duration=2)
    assert np.allclose(maxima, amounts.rolling(2).sum().groupby(DAYS.year).max())


@pytest.mark.parametrize("form", [grid, pd.DataFrame])
@pytest.mark.parametrize("late", ["1h", "0h"])
def test_totals_that_restart_daily_give_each_day_once(form, late):
    """The stamp of midnight closes the day in a reanalysis, and opens it in a logger."""
    time = HOURS - pd.Timedelta("1h") + pd.Timedelta(late)
    amounts = rain(time, wet=0.05)
    amounts.loc["2001-12-31 15:00"] = 300
    day = (time - pd.Timedelta(late)).floor("D")
    totals = form(amounts.groupby(day).cumsum())
    days = amounts.groupby(day).sum()
    assert np.allclose(read(totals, nsbr.read_maxima), days.groupby(days.index.year).max())
    sites = SITES if form is pd.DataFrame else None
    assert np.array_equal(nsbr.read_series(totals, sites, accumulated="step"), amounts)


def test_packing_noise_is_no_restart():
    amounts = rain(DAYS)
    noise = np.random.default_rng(1).uniform(-0.005, 0.005, amounts.shape)
    found = read(grid(amounts.cumsum() + noise))
    assert found.min() == 0 and np.allclose(found[1:], amounts[1:], atol=0.011)


def test_one_logger_among_plain_gauges(tmp_path, capsys):
    amounts = rain(DAYS)
    amounts.assign(C=amounts["C"].cumsum()).to_csv(tmp_path / "rain.csv", index_label="date")
    SITES.to_csv(tmp_path / "sites.csv", index=False)
    with pytest.warns(nsbr.DataWarning, match=r"at 1 site \(C\).*--accumulated no"):
        maxima = nsbr.read_maxima(tmp_path / "rain.csv", SITES)
    assert np.array_equal(maxima, amounts.groupby(DAYS.year).max())
    files = [str(tmp_path / "rain.csv"), "--sites", str(tmp_path / "sites.csv")]
    assert main(["check", *files, "--accumulated", "no"]) == 0
    assert "running totals" not in capsys.readouterr().out


def test_the_user_may_say_what_the_values_cannot():
    """Totals that restart every other step look like day and night."""
    amounts = rain(pd.date_range("2001-01-01", periods=2000, freq="3h"))
    totals = grid(amounts.groupby(np.arange(2000) // 2).cumsum())
    assert np.array_equal(nsbr.read_series(totals, accumulated="step"), amounts)
    with pytest.raises(nsbr.InputError, match="do not restart once a day"):
        nsbr.read_series(totals, accumulated="day")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["rain", "desert", "snow", "river", "sun", "ramp", "warming"])
def test_plain_series_stay_as_they_are(kind):
    falls = rain(HOURS, wet=0.1)
    hour = HOURS.hour.to_numpy()[:, None]
    winter = np.asarray(HOURS.month < 5)[:, None]
    values = {
        "rain": falls,
        "desert": rain(HOURS, wet=0.002),
        "snow": ((falls * winter).groupby(HOURS.year).cumsum() * np.interp(
            HOURS.day_of_year, [120, 170], [1, 0]
        )[:, None]),
        "river": falls.ewm(halflife=50).mean(),
        "sun": np.sin((hour - 6) / 12 * np.pi).clip(0) * 800 / (1 + falls),
        "ramp": 0 * falls + np.arange(len(HOURS))[:, None] + 900 * (falls > 40),
        "warming": falls + np.arange(len(HOURS))[:, None] / 100,
    }[kind]  # fmt: skip
    assert np.array_equal(nsbr.read_series(grid(values), missing=[]), values)
