import numpy as np
import oracle
import pytest
from scipy import stats
from scipy.special import logsumexp

from bayes_nsbr._inference.data import prepare
from bayes_nsbr._inference.problem import likelihood_of, pose
from bayes_nsbr._inference.sampling import nuts
from bayes_nsbr._inference.sampling.bridge import Bridge

MEANS, SDS = np.array([[-5.0, 0, 0], [5, 1, 0]]), np.array([[0.5, 1, 1], [1, 0.7, 1]])
SHARES = np.array([0.2, 0.8])


def two_modes(x):
    white = (x - MEANS) / SDS
    terms = 40 + np.log(SHARES / SDS.prod(axis=1)) - np.square(white).sum(axis=1) / 2
    top = np.logaddexp(*terms)
    return top, -np.exp(terms - top) @ (white / SDS)


def chains(make_density, draws):
    options = {"draws": draws, "tune": 300, "chains": 4, "cores": 1, "seed": 0}
    return nuts._chains(make_density, size=3, report=None, **options)[0]


@pytest.fixture
def earlier():
    """Three chains in the lesser mode, and one in the greater."""
    mode = np.repeat([0, 0, 0, 1], 200)
    return np.random.default_rng(0).normal(MEANS[mode], SDS[mode])


def test_a_bridge_gives_each_mode_its_share_and_its_shape(earlier):
    bridge = Bridge(earlier, two_modes, np.random.default_rng(1))
    xs = chains(lambda: bridge.added_to(two_modes), 4000)
    places, values = bridge.keep(xs, 2000)
    kept = np.take_along_axis(xs, places[..., None], axis=1)
    assert values[2, 7] == two_modes(xs[2, 7])[0]
    np.testing.assert_allclose((kept[..., 0] > 0).mean(axis=1), SHARES[1], atol=0.12)
    assert (kept[..., 0] > 0).mean() == pytest.approx(SHARES[1], abs=0.06)
    for side, mean, sd in zip((kept[..., 0] < 0, kept[..., 0] > 0), MEANS, SDS, strict=True):
        np.testing.assert_allclose(kept[side].mean(axis=0), mean, atol=0.1)
        np.testing.assert_allclose(kept[side].std(axis=0), sd, rtol=0.1)

    # Without the choice of draws the modes are too wide, and without a bridge no chain crosses.
    assert xs[xs[..., 0] < 0][:, 0].std() > 2 * SDS[0, 0]
    assert set((chains(lambda: two_modes, 500)[..., 0] > 0).mean(axis=1)) <= {0, 1}


def test_the_bridged_density_is_the_sum_with_a_third_more_mass(earlier):
    both = Bridge(earlier, two_modes, np.random.default_rng(1)).added_to(two_modes)
    q, points = (
        stats.multivariate_normal(earlier.mean(axis=0), np.cov(earlier.T)),
        earlier[::100] / 2,
    )
    mass = 40 + 1.5 * np.log(2 * np.pi)
    added = [logsumexp([both(x)[0], two_modes(x)[0]], b=[1, -1]) - q.logpdf(x) for x in points]
    assert np.ptp(added) < 1e-4 and np.exp(added[0] - mass) == pytest.approx(1 / 3, rel=0.3)
    for x in earlier[::100] * 0.7:
        slope = [(both(x + s)[0] - both(x - s)[0]) / 2e-6 for s in 1e-6 * np.eye(3)]
        np.testing.assert_allclose(both(x)[1], slope, atol=1e-5)


def test_a_chain_that_stays_on_the_bridge_has_no_places(earlier):
    xs = np.stack([earlier[:200], 0.01 * earlier[:200]])
    bridge = Bridge(earlier, two_modes, np.random.default_rng(1))
    assert bridge.keep(xs, 100)[0] is None and bridge.keep(xs[:1], 100)[0].shape == (1, 100)


def test_a_bridge_leaves_a_posterior_as_it_is_and_is_dropped_if_it_fails(monkeypatch):
    z, regions = oracle.quadrants(side=6)
    data = prepare(z, run_length=1)
    likelihood = likelihood_of(data, "near-far", "brown-resnick", {})
    posed = pose(data, likelihood, regions, penalty="l2", lam=2)
    posterior, visited = posed.posterior("curvature"), []

    def run(visited):
        options = {"draws": 600, "tune": 200, "chains": 2, "seed": 0, "target_accept": 0.85}
        idata = nuts.run_nuts(posterior, thin=2, visited=visited, **options)
        sills = np.concatenate(idata["posterior"]["log_sill"].values)
        return np.column_stack([sills, idata["sample_stats"]["lp"].values.ravel()])

    plain = run(visited)
    bridged = run([1.3 * visited[0] + 0.3])
    assert not np.array_equal(bridged, plain)
    assert (abs(bridged.mean(axis=0) - plain.mean(axis=0)) < 0.2 * plain.std(axis=0)).all()
    np.testing.assert_allclose(bridged.std(axis=0), plain.std(axis=0), rtol=0.15)

    monkeypatch.setattr("bayes_nsbr._inference.sampling.bridge._MASS", 1e6)
    np.testing.assert_array_equal(run(visited), plain)
