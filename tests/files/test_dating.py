import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

from bayes_nsbr._cli.main import main
from bayes_nsbr._files.dating import dating_concerns
from bayes_nsbr._files.steps import as_series

DAYS = pd.date_range("2001-01-01", "2010-12-31")


def network(kind="rain", n=20, reach=1.0, days=DAYS):
    """Sites that share their weather: showers with dry days and gaps, or smooth temperatures."""
    rng = np.random.default_rng(1)
    x, y = rng.random((2, n))
    root = np.linalg.cholesky(np.exp(-np.hypot(x - x[:, None], y - y[:, None]) / reach))
    values = rng.normal(size=(len(days), n)) @ root.T
    if kind == "rain":
        values = np.maximum(values - 0.3, 0) ** 2
    else:
        values = lfilter([1], [1, -0.9], values, axis=0)
    values[rng.random(values.shape) < 0.02] = np.nan
    coords = {"time": days, "x": ("site", x), "y": ("site", y)}
    return xr.DataArray(values.round(1), dims=("time", "site"), coords=coords, name=kind)


def shifted(data, steps):
    rows = data["time"].dt.year.isin([2003, 2004, 2005, 2008]).values
    data[rows, 4] = np.roll(data.values[rows, 4], steps)
    return data


@pytest.mark.parametrize("kind", ["rain", "heat"])
@pytest.mark.parametrize(("steps", "direction"), [(1, "late"), (-1, "early")])
def test_the_site_the_direction_and_the_years_are_named(kind, steps, direction):
    (message,) = dating_concerns(as_series(shifted(network(kind), steps)))
    assert f"neighbours: 4 is a day {direction} in 2003-2005, 2008. " in message
    assert "correct them" in message and "window=3" in message


def test_short_seasons_are_pooled():
    summers = network(days=DAYS[DAYS.month.isin([6, 7, 8])], reach=0.5)
    (message,) = dating_concerns(as_series(shifted(summers, 1)))
    assert "neighbours: 4 is a day late" in message and ";" not in message


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["rain", "heat"])
@pytest.mark.parametrize("reach", [1e-6, 0.1, 10])
def test_a_sound_network_is_quiet(kind, reach):
    data = network(kind, 150, reach)
    data[:, 0] = 0
    data[:, 1] = np.nan
    data["x"].values[2:12] = data["y"].values[2:12] = 0.5
    assert dating_concerns(as_series(data)) == []


def test_two_sites_cannot_say_which_is_off():
    assert dating_concerns(as_series(shifted(network(), 1)[:, 3:5])) == []


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ([], "Blocks        10 years, 2001 to 2010"),
        (["--months", "6,7,8", "--duration", "2"], "10 years (jun-aug)"),
        (["--events"], "Steps         3,652, one every day, 2001-01-01 to 2010-12-31"),
        (["--events", "--duration", "2", "--running", "mean"], "(means over 2 steps)"),
        (["--events", "--months", "oct-mar"], "Years         11 (oct-mar), 2001 to 2011"),
    ],
)
def test_check_names_the_site(tmp_path, capsys, flags, expected):
    shifted(network(), 1).to_netcdf(tmp_path / "rain.nc", engine="h5netcdf")
    assert main(["check", str(tmp_path / "rain.nc"), *flags]) == 0
    out = capsys.readouterr().out
    assert expected in out and "4 is a day late" in out
