"""Levels and simulated values that can happen, and no jumps. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayes_nsbr as nsbr
from bayes_nsbr._margins.draws import draw_margins, draw_margins_at
from bayes_nsbr._margins.jackknife import refits
from bayes_nsbr._margins.prediction.places import Places
from bayes_nsbr._margins.storage import from_tree, to_tree

pytestmark = pytest.mark.filterwarnings("ignore::bayes_nsbr.DataWarning")
X, Y = np.random.default_rng(0).random((2, 40))
CENTRE = {"x": [0.5], "y": [0.5]}


def array(values, **attrs):
    n_sites = values.shape[1]
    return nsbr.as_maxima(values, x=X[:n_sites], y=Y[:n_sites]).assign_attrs(attrs)


def low_flows(dry, years=50):
    rng = np.random.default_rng(1)
    flows = rng.gamma(3, 0.4, (years, len(dry)))
    flows[
        np.rint(years * dry) > rng.permuted(np.tile(np.arange(years), (len(dry), 1)), axis=1).T
    ] = 0
    return array(-flows, extreme="min")


def everything(margins, periods):
    """Levels, bounds and far-out draws, at the sites and between them."""
    rng = np.random.default_rng(0)
    z = np.geomspace(0.03, 1e7, 30)[:, None]
    found = [margins.return_level(periods), nsbr.predict_return_level(margins, periods, **CENTRE)]
    found = [table.to_dataarray().values for table in found]
    transforms = [*draw_margins(margins, 20, rng)]
    transforms += draw_margins_at(margins, Places.of(margins, **CENTRE), 20, rng)
    found += [transform(z, np.array([0])) for transform in transforms]
    return np.concatenate([values.ravel() for values in found])


@pytest.mark.parametrize("kind", ["pooled", "gev", "max-and-smooth", "rank"])
@pytest.mark.parametrize("extreme", ["max", "min"])
def test_a_quantity_that_is_never_negative_stays_so(kind, extreme):
    values = 4 + np.random.default_rng(0).weibull(2, (20, 8)) * 10
    data = array(values if extreme == "max" else -values, extreme=extreme)
    margins = from_tree(to_tree(nsbr.fit_margins(data, kind, seed=0)))
    assert np.nanmin(everything(margins, [1.0001, 1.1, 15, 1e4])) == 0
    # The control: a temperature may fall below zero.
    free = nsbr.fit_margins(data.assign_attrs(units="degC"), kind, seed=0)
    assert np.nanmin(everything(free, [1.0001, 1.1, 15, 1e4])) < 0


@pytest.mark.parametrize("kind", ["pooled", "gev", "max-and-smooth"])
def test_zeros_among_minima_are_a_point_mass(kind):
    dry = np.array([0.14, 0.1, 0.06, 0.18, 0.0, 0.3])
    margins = from_tree(to_tree(nsbr.fit_margins(low_flows(dry).round(2), kind, seed=0)))
    np.testing.assert_allclose(margins.parameters["dry_probability"], dry)
    ten, hundred = margins.return_level([10, 100])["level"].values
    np.testing.assert_array_equal(ten == 0, dry >= 0.1)
    assert (hundred[dry > 0] == 0).all() and (ten >= 0).all()
    back = margins.to_data(margins.frechet).values
    assert (back[margins.maxima.values == 0] == 0).all()
    np.testing.assert_allclose(back, -margins.maxima.values, atol=0.05)
    again = next(refits(margins, np.arange(50) // 5))()
    np.testing.assert_allclose(np.exp(-1 / again[5:]), np.exp(-1 / margins.frechet[5:]), atol=0.15)


def test_minima_with_zeros_have_their_true_distribution():
    margins = nsbr.fit_margins(low_flows(np.full(6, 0.2), 1000), seed=0)
    assert stats.kstest(np.exp(-1 / margins.frechet.values.ravel()), "uniform").statistic < 0.02
    truth = stats.gamma(3, scale=0.4).ppf((1 / np.array([[2], [3]]) - 0.2) / 0.8)
    np.testing.assert_allclose(margins.return_level([2, 3])["level"] / truth, 1, atol=0.1)
    z = -1 / np.log((np.arange(1000) + 0.5) / 1000)
    assert (margins.to_data(z[:, None], sites=[0]) == 0).mean() == pytest.approx(0.2, abs=0.03)


def test_a_series_of_low_flows_stops_at_zero():
    days = pd.date_range("1991", "2010-12-31")
    flows = np.maximum(np.random.default_rng(0).normal(3, 1, (len(days), 6)), 0)
    coords = {"time": days, "x": ("site", X[:6]), "y": ("site", Y[:6])}
    series = xr.DataArray(-flows, coords, ("time", "site"), attrs={"extreme": "min"})
    margins = nsbr.fit_margins(series, "pareto", seed=0)
    assert margins.return_level(10)["level"].max() < 0.05  # The river runs dry in 4 years of 10.
    assert everything(margins, [2, 100]).min() == 0
    assert margins.stability()[["level", "lower"]].to_dataarray().min() == 0


def hills(slope):
    """Sites on a plain in the west, and at very different heights in the east."""
    rng = np.random.default_rng(2)
    height = 200 + rng.random(40) * np.where(X > 0.5, 2000, 20)
    values = 35 - slope * height + rng.gumbel(0, 1.5, (50, 40))
    return nsbr.fit_margins(array(values).assign_coords(elevation=("site", height)), seed=0)


@pytest.mark.parametrize("with_elevation", [False, True])
def test_a_level_does_not_jump_beside_a_site(with_elevation):
    margins = hills(0.0065)
    steps = np.concatenate([[0], np.geomspace(1e-6, 1e-3, 4), np.linspace(0.002, 0.04, 39)])
    for site in np.flatnonzero(X > 0.5)[:3]:
        height = margins.maxima["elevation"].values[site] + (steps > 0)
        covariates = {"elevation": height} if with_elevation else None
        found = nsbr.predict_return_level(
            margins, 100, x=X[site] + steps, y=Y[site], covariates=covariates
        ).to_dataarray()
        own = margins.return_level(100).isel(site=site).to_dataarray()
        np.testing.assert_allclose(found[:, 0], own)
        np.testing.assert_allclose(found[:, :4] / own, 1, atol=1e-3)
        assert np.abs(found.diff("site")).max() < 0.15 * np.ptp(found.values, axis=1).max()


@pytest.mark.filterwarnings("error:Elevation matters")
def test_a_place_whose_elevation_matters_draws_a_warning():
    margins = hills(0.0065)
    with pytest.warns(nsbr.DataWarning, match=r"Elevation matters at 1 of 2 .* fall by about 6\."):
        nsbr.predict_return_level(margins, 100, x=[0.05, 0.8], y=0.5)
    nsbr.predict_return_level(margins, 100, x=0.8, y=0.5, covariates={"elevation": 900})
    nsbr.predict_return_level(margins, 100, x=X, y=Y)
    nsbr.predict_return_level(hills(0), 100, x=0.8, y=0.5)
