"""Smoothness, a nugget, anisotropy and elevation. All data are simulated."""

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_nsbr as nsbr
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._inference.data import prepare
from bayes_nsbr._inference.problem import likelihood_of
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._model.basis import Basis
from bayes_nsbr._model.geometry import log_a
from bayes_nsbr._model.terms import describe, theta_of
from bayes_nsbr._model.variograms.extended import Extended

TERMS = {"smoothness": 1.7, "nugget": 0.2, "anisotropy": (2.5, 30), "elevation_range": 900}
# Each layout's width and height: in degrees, but for the plane.
LAYOUTS = {"plane": (9, 6), "small": (0.5, 0.4), "continental": (70, 40), "worldwide": (360, 170)}


def layout(name, count, rng):
    first, second = (rng.random((count, 2)) - 0.5).T * np.array(LAYOUTS[name])[:, None]
    if name == "plane":
        return {"x": first, "y": second}
    return {"lon": first + 170, "lat": second + 45 * (name != "worldwide")}


def network(name, count=24, n=12):
    """Data with an elevation, and a sill and a range per site."""
    rng = np.random.default_rng(0)
    coords = layout(name, count, rng)
    sill, range_ = np.exp(rng.normal(0, 0.4, (2, count))) * [[2], [Sites.at(**coords).extent / 2]]
    z = nsbr.simulate(**coords, sill=sill, range=range_, n=n, seed=0)
    return z.assign_coords(elevation=("site", rng.uniform(0, 1500, count))), sill, range_


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_variogram_matches_the_slow_formula(name):
    z, sill, range_ = network(name)
    pairs = nsbr.select_pairs(z, "all")
    every = {k: v for k, v in TERMS.items() if k != "anisotropy" or name != "worldwide"}
    alone = [{key: value} for key, value in every.items()]
    values = []
    for terms in [{}, *alone, every, every | {"smoothness": 0.4}, every | {"smoothness": 2}]:
        a = oracle.extended_a(z, sill, range_, pairs, **terms)
        values.append(oracle.log_density(*z.values[:, pairs].transpose(2, 0, 1), a).sum())
        found = nsbr.pairwise_loglik(z, sill, range_, pairs=pairs, **terms)
        assert found == pytest.approx(values[-1], rel=1e-10), terms
    assert np.diff(np.sort(values)).min() > 0.01  # every term counts


@pytest.mark.parametrize("design", ["regions", "smooth"])
@pytest.mark.parametrize("name", ["plane", "continental"])
def test_gradient_and_hessian_with_every_term_learned(name, design):
    z, _, range_ = network(name)
    data, rng = prepare(z.where(z > 0.3)), np.random.default_rng(1)
    likelihood = likelihood_of(data, "all", "mixture", dict.fromkeys(TERMS, "learn"))
    basis = Basis.of(data.cells, data.columns, [["elevation"], []]).matrix
    surface = Surface(likelihood, basis if design == "smooth" else np.arange(24) % 3)
    fields = rng.normal([[0.5], [np.log(range_.mean())]], 0.3, (2, 5 if design == "smooth" else 3))
    fields[:, 4:] = 0.2  # the slopes in elevation
    theta = np.append(fields, [1.6, -2, 0.4, -0.7, -1.5, 0.3])  # a smoothness of 1.66
    rows, columns, _, values = surface.curvature_entries(theta)
    hessian, gradient = np.zeros((len(theta),) * 2), surface.value_and_gradient(theta)[1]
    np.add.at(hessian, (rows, columns), values)
    assert len(likelihood.process.free) == 6 and np.abs(gradient).min() > 0.01
    for k, step in enumerate(1e-4 * np.eye(len(theta))):
        up, down = (surface.value_and_gradient(theta + s) for s in (step, -step))
        assert gradient[k] == pytest.approx((up[0] - down[0]) / 2e-4, rel=1e-5, abs=1e-3)
        np.testing.assert_allclose(hessian[k], (down[1] - up[1]) / 2e-4, rtol=1e-4, atol=1e-2)


def invalidity(sites, sill, range_, **terms):
    """The largest eigenvalue of a^2 among contrasts, over the size of a^2. It is 0 if valid."""
    process, count = describe(sites, {}, "brown-resnick", terms, fits=False), len(sites)
    ends = np.column_stack(np.divmod(np.arange(count**2), count))
    square = np.exp(2 * log_a(process, theta_of(process, sill, range_), ends)).reshape(count, -1)
    np.fill_diagonal(square, 0)
    centre = np.eye(count) - 1 / count
    values = np.linalg.eigvalsh(centre @ square @ centre)
    return values[-1] / -values[0]


@pytest.mark.parametrize("name", LAYOUTS)
@settings(max_examples=80)
@given(
    seed=st.integers(0, 2**16),
    smoothness=st.sampled_from([1.0, 1.5, 2.0]) | st.floats(0.1, 2),
    nugget=st.sampled_from([0.0, 0.0, 0.3]),
    anisotropy=st.just(1.0) | st.tuples(st.floats(1, 8), st.floats(0, 180)),
    elevation_range=st.sampled_from([False, False, 0.3, 30.0]),
    reach=st.floats(-3, 7),  # the log of the range over the domain's extent
    spread=st.tuples(st.sampled_from([0, 1]), st.sampled_from([0, 0.1, 0.5, 1.5])),
)
def test_the_variogram_is_conditionally_negative_definite(name, seed, reach, spread, **terms):
    rng = np.random.default_rng(seed)
    sites = Sites.at(**layout(name, 90, rng))
    # Fields that are rough, or a step, or a gradient.
    east = (sites.coords[:, 0] - sites.coords[:, 0].mean()) / sites.coords[:, 0].std()
    shapes = np.array([rng.normal(size=90), np.sign(east), east])[rng.integers(3, size=2)]
    sill, range_ = np.exp(np.array(spread)[:, None] * shapes + [[0], [reach]])
    terms["elevation"] = rng.random(90) if terms["elevation_range"] else False
    terms["anisotropy"] = name != "worldwide" and terms["anisotropy"]
    assert invalidity(sites, sill, range_ * sites.extent, **terms) < 1e-10


def test_the_planar_power_is_not_valid_for_smooth_fields_on_the_sphere(monkeypatch):
    rng = np.random.default_rng(0)
    sites = Sites.at(**layout("continental", 90, rng))
    range_ = sites.extent * np.exp(rng.normal(0, 0.5, 90))
    assert invalidity(sites, 1, range_, smoothness=2) < 1e-10
    real = Extended._constants
    monkeypatch.setattr(Extended, "_constants", lambda *args: (real(*args)[0], 1.0, 0.0))
    assert invalidity(sites, 1, range_, smoothness=2) > 1e-7


def test_a_nugget_pairs_two_sites_at_one_location():
    z = nsbr.simulate(x=[0, 0, 1], y=[0, 0, 0], sill=1, range=1, nugget=0.3, n=40, seed=0)
    twins = oracle.log_density(z.values[:, 0], z.values[:, 1], np.sqrt(0.6)).sum()
    every, apart = (
        nsbr.pairwise_loglik(z, 1, 1, pairs=pairs, nugget=0.3)
        for pairs in ("all", [[0, 2], [1, 2]])
    )
    assert np.isfinite(twins) and every - apart == pytest.approx(twins)
    with pytest.warns(nsbr.DataWarning, match="left out"):
        without = nsbr.pairwise_loglik(z, 1, 1, pairs=[[0, 1], [0, 2], [1, 2]])
    assert without == pytest.approx(oracle.loglik(z, 1, 1, [[0, 2], [1, 2]]))


@pytest.mark.parametrize(("name", "weight"), [("plane", 1), ("continental", 0.7), ("plane", 0.2)])
def test_simulation_matches_the_closed_form(name, weight):
    (z, sill, range_), n = network(name, count=6), 40_000
    coords = {key: z[key].values for key in z.coords if key not in ("time", "site")}
    family = {"family": "mixture", "mixture_weight": weight}
    found = nsbr.simulate(**coords, sill=sill, range=range_, n=n, seed=0, **family, **TERMS).values
    pairs, levels = nsbr.select_pairs(z, "all"), np.array([[0.7, 1], [2, 2], [9, 4]])[..., None]
    share = (found[:, pairs[:, 0]] <= levels[:, :1]) & (found[:, pairs[:, 1]] <= levels[:, 1:])

    def worst(weight, **terms):
        a = oracle.extended_a(z, sill, range_, pairs, **terms)
        chance = oracle.distribution(levels[:, 0], levels[:, 1], a, weight)
        return np.abs((share.mean(axis=1) - chance) / np.sqrt(chance * (1 - chance) / n)).max()

    assert worst(weight, **TERMS) < 4
    assert worst(weight, **TERMS | {"anisotropy": (2.5, 120)}) > 4
    assert worst(weight, **TERMS | {"elevation_range": np.inf}) > 4


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"smoothness": 2.1}, "smoothness=2.1 is not valid"),
        ({"smoothness": 0}, "smoothness"),
        ({"smoothness": "learn"}, "Give a number"),
        ({"smoothness": [1, 2]}, "smoothness"),
        ({"smoothness": {}}, "smoothness"),
        ({"smothness": 1}, "Did you mean 'smoothness'"),
        ({"nugget": -0.1}, "nugget"),
        ({"nugget": np.nan}, "nugget"),
        ({"nugget": np.inf}, "nugget"),
        ({"anisotropy": 0.5}, "anisotropy"),
        ({"anisotropy": (2, np.nan)}, "anisotropy"),
        ({"anisotropy": (2, 30, 1)}, "pair"),
        ({"anisotropy": (2, "north")}, "pair"),
        ({"elevation_range": 0}, "elevation_range"),
        ({"elevation_range": 5, "elevation": "height"}, "'height'.*columns"),
        ({"elevation_range": 5, "elevation": [1, 2]}, "each site"),
        ({"elevation_range": 5, "elevation": False}, "needs an elevation"),
        ({"elevation": "elevation"}, "needs an elevation_range"),
        ({"mixture_weight": 0.5}, 'family="mixture"'),
        ({"family": "mixture"}, "needs a mixture_weight"),
        ({"family": "mixture", "mixture_weight": 1.2}, "from 0 to 1"),
        ({"variogram": "matern"}, "'exponential'"),
    ],
)
def test_bad_terms(terms, message):
    with pytest.raises(nsbr.InputError, match=message):
        nsbr.pairwise_loglik(network("plane", count=5)[0], 1, 1, **terms)


def test_sites_around_the_globe_have_no_anisotropy():
    with pytest.raises(nsbr.InputError, match="no direction"):
        nsbr.pairwise_loglik(network("worldwide")[0], 1, 1000, anisotropy=(2, 0))
