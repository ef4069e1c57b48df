from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import ks_2samp
from variants import brute_force, gradual, knowing, on_the_globe

import bayes_nsbr as nsbr
from bayes_nsbr._simulation import block_set as simulation

SITES = np.array([3, 7, 20, 41])


def level(period):
    return -1 / np.log1p(-1 / period)


def agrees(happened, chance):
    return abs(np.mean(happened) - chance) < 4 * np.sqrt(chance * (1 - chance) / len(happened))


@pytest.mark.parametrize("weight", [1, 0.7, 0.2, 0])
def test_pairs_agree_with_the_closed_form(small_result, weight):
    known, other = (knowing(small_result, weight=w)[0] for w in (weight, (weight + 0.5) % 1))
    z = nsbr.simulate_blocks(known, 100_000, scale="frechet", sites=[3, 7], draws=4, seed=0)
    both = (z.values > level(20)).all(axis=1)
    right, wrong = (
        nsbr.exceedance_probability(r, [3, 7], 20)["probability"][0] for r in (known, other)
    )
    assert agrees(both, right.item()) and not agrees(both, wrong.item())


def test_blocks_have_the_fitted_margins_and_their_uncertainty(small_result):
    own, spreads = small_result.margins.return_level(10).isel(site=SITES), []
    for options in ({"draws": 40}, {"uncertainty": False}):
        rain = nsbr.simulate_blocks(small_result, 80_000, sites=SITES, seed=0, **options)
        spreads.append(np.quantile(rain.values.reshape(40, -1, 4), 0.9, axis=1).std(axis=0))
    assert rain.attrs["units"] == "mm" and rain["site"].values.tolist() == list(map(str, SITES))
    assert all(agrees(over, 0.1) for over in (rain > own["level"]).values.T)
    np.testing.assert_allclose(spreads[0], (own["upper"] - own["lower"]) / 3.92, rtol=0.4)
    assert (spreads[1] < spreads[0] / 2).all()


@pytest.mark.parametrize("weight", [1, 0.4, 0])
def test_given_an_exceedance_is_the_same_as_waiting_for_one(small_result, weight):
    known, sill, range_ = knowing(small_result, weight=weight)
    every = brute_force(known, SITES, sill, range_, 150_000)
    waited = every[every[:, 2] > level(10)]
    options = {"scale": "frechet", "given": "20", "period": 10, "draws": 2, "seed": 1}
    z = nsbr.simulate_blocks(known, 15_000, sites=SITES, **options).values
    assert z[:, 2].min() > level(10)
    for mine, theirs in zip([*z.T, z.min(axis=1)], [*waited.T, waited.min(axis=1)], strict=True):
        assert ks_2samp(mine, theirs).pvalue > 1e-3
    where = {name: known.sites[name].values[SITES[:1]] for name in "xy"}
    apart = nsbr.simulate_blocks(known, 15_000, **where, **options).values[:, 0]
    assert ks_2samp(apart, waited[:, 0]).pvalue > 1e-3 > ks_2samp(apart, every[:, 0]).pvalue


def test_new_places_have_the_predicted_levels_and_the_smooth_dependence(small_result):
    result, where = gradual(small_result), {"x": [20.0, 25.0, 80.0, 85.0], "y": [50.0] * 4}
    rain = nsbr.simulate_blocks(result, 40_000, **where, uncertainty=False, seed=0)
    predicted = nsbr.predict_return_level(result, 10, **where)["level"]
    np.testing.assert_allclose(rain.quantile(0.9, "time"), predicted, rtol=0.015)
    range_ = 10 * 4 ** (1 / (1 + np.exp((50 - np.array(where["x"])) / 25)))
    truth = nsbr.simulate(**where, sill=2, range=range_, n=40_000, seed=1)
    found, expected = (
        nsbr.empirical_extremal_coefficient(z, [[0, 1], [2, 3]]) for z in (rain, truth)
    )
    np.testing.assert_allclose(found, expected, atol=0.015)
    assert found[0] > found[1] + 0.08


def test_seasonal_margins_are_taken_in_turn(small_result):
    months = pd.date_range("2000", periods=60, freq="MS")
    maxima = small_result.margins.maxima.assign_coords(time=months).assign_attrs(block="month")
    maxima = maxima + 40 * np.cos(np.arange(60) * np.pi / 6)[:, None]
    seasonal = replace(small_result, margins=nsbr.fit_margins(maxima, "gev", harmonics=1, seed=0))
    every, july = (
        nsbr.simulate_blocks(seasonal, 2400, sites=[0], time=time, draws=7, seed=0).values
        for time in (None, "2001-07")
    )
    assert np.median(every[::12]) - np.median(every[6::12]) == pytest.approx(80, abs=10)
    assert np.median(july) == pytest.approx(np.median(every[6::12]), abs=3)


@pytest.mark.parametrize("grid", [False, True])
def test_the_file_holds_the_same_blocks_as_cf(small_result, tmp_path, monkeypatch, grid):
    monkeypatch.setattr(simulation, "_PART", 40)
    globe, path = on_the_globe(small_result, 10), tmp_path / "set.nc"
    where = {"lon": [15, 18, 21], "lat": [58, 61], "grid": True} if grid else {"sites": SITES}
    options = {"draws": 2, "seed": 0, **where}
    with nsbr.simulate_blocks(globe, 45, path=path, **options) as stored:
        xr.testing.assert_identical(stored.load(), nsbr.simulate_blocks(globe, 45, **options))
    assert stored.dims == (("time", "lat", "lon") if grid else ("time", "site"))
    assert stored["lon"].attrs["units"] == "degrees_east" and len(np.unique(stored)) == stored.size
    assert nsbr.read_maxima(path).shape == (45, 6 if grid else 4)


def test_limits_are_warned_of(small_result):
    ranks = replace(small_result, margins=nsbr.fit_margins(small_result.margins.maxima, "rank"))
    with pytest.warns(nsbr.DataWarning, match="never leave the range"):
        nsbr.simulate_blocks(ranks, 1, sites=[0])
    for scale in ("data", "frechet"):
        with pytest.warns(nsbr.DataWarning, match="extrapolated at 1 of 2"):
            nsbr.simulate_blocks(small_result, 1, x=[50, 500], y=[50, 50], scale=scale)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": "mm"}, "scale='mm'"),
        ({"given": "3"}, "go together"),
        ({"given": "3", "period": [5, 9]}, "one number"),
        ({"sites": [1, 1]}, "only once"),
        ({"sites": [1], "x": 1, "y": 1}, "not both"),
        ({"lon": 1, "lat": 1}, "x= and"),
        ({"uncertainty": "no"}, "True or False"),
        ({"uncertainty": False, "draws": 5}, "one estimate"),
        ({"time": 3}, "do not change with time"),
        ({"path": 3}, "name of a file"),
    ],
)
def test_refusals(small_result, options, message):
    with pytest.raises(nsbr.InputError, match=message):
        nsbr.simulate_blocks(small_result, 5, **options)
