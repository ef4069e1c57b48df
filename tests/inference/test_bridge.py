import numpy as np
import oracle
import pytest
from scipy import stats
from scipy.special import logsumexp

from bayes_nsbr._inference.data import prepare
from bayes_nsbr._inference.problem import likelihood_of, pose
from bayes_nsbr._inference.sampling import bridge, checked
from bayes_nsbr._inference.sampling.density import bind_density, density_inputs

MEANS, SDS = np.array([[-5.0, 0, 0], [5, 1, 0]]), np.array([[0.5, 1, 1], [1, 0.7, 1]])
SHARES = np.array([0.2, 0.8])


def two_modes(x):
    white = (x - MEANS) / SDS
    terms = 40 + np.log(SHARES / SDS.prod(axis=1)) - np.square(white).sum(axis=1) / 2
    top = np.logaddexp(*terms)
    return top, -np.exp(terms - top) @ (white / SDS)


@pytest.fixture
def earlier():
    """Three chains in the lesser mode, and one in the greater."""
    mode = np.repeat([0, 0, 0, 1], 200)
    return np.random.default_rng(0).normal(MEANS[mode], SDS[mode])


@pytest.fixture(scope="module")
def posterior():
    z, regions = oracle.quadrants(side=6)
    data = prepare(z, run_length=1)
    likelihood = likelihood_of(data, "near-far", "brown-resnick", {})
    return pose(data, likelihood, regions, penalty="l2", lam=2).posterior("curvature")


def test_the_kept_draws_give_each_mode_its_share_and_its_shape(earlier):
    rng = np.random.default_rng(1)
    span = bridge.span_of(earlier, two_modes, rng)
    q = stats.multivariate_normal(earlier.mean(axis=0), np.cov(earlier.T))
    ratio = np.exp(span.top - q.logpdf(span.mean) - 40 - 1.5 * np.log(2 * np.pi))
    assert ratio == pytest.approx(1 / 3, rel=0.3)  # the mass of q against that of p

    # Exact draws of p + q.
    mode = rng.choice(2, 8000, p=SHARES)
    on_bridge = rng.random((8000, 1)) < ratio / (1 + ratio)
    xs = np.where(on_bridge, q.rvs(8000, rng), rng.normal(MEANS[mode], SDS[mode]))
    places, values = bridge.draws_of_p(span, xs[None], two_modes, 5000, rng)
    kept = xs[places[0]]
    assert values[0, 7] == two_modes(xs[7])[0]
    assert (kept[:, 0] > 0).mean() == pytest.approx(SHARES[1], abs=0.02)
    for side, mean, sd in zip((kept[:, 0] < 0, kept[:, 0] > 0), MEANS, SDS, strict=True):
        np.testing.assert_allclose(kept[side].mean(axis=0), mean, atol=0.1)
        np.testing.assert_allclose(kept[side].std(axis=0), sd, rtol=0.1)
    assert xs[xs[:, 0] < 0, 0].std() > 2 * SDS[0, 0]  # Without the choice, the modes are too wide.


def test_the_bridged_density_is_the_sum(posterior):
    inputs = density_inputs(posterior)
    plain = bind_density(*inputs)
    rng = np.random.default_rng(0)
    earlier = rng.normal(0.2, 1.2, (400, 8))
    span = bridge.span_of(earlier, plain, rng)
    q = stats.multivariate_normal(earlier.mean(axis=0), np.cov(earlier.T))

    def both(x):
        return bridge.bridged_density(x, inputs, span)

    for x in earlier[:3]:
        own = span.top + q.logpdf(x) - q.logpdf(span.mean)
        assert both(x)[0] == pytest.approx(logsumexp([plain(x)[0], own]), abs=1e-4)
        slope = [(both(x + s)[0] - both(x - s)[0]) / 2e-5 for s in 1e-5 * np.eye(8)]
        np.testing.assert_allclose(both(x)[1], slope, atol=1e-4)


def test_a_chain_that_stays_on_the_bridge_has_no_places(earlier):
    xs = np.stack([earlier[:200], 0.01 * earlier[:200]])
    rng = np.random.default_rng(1)
    span = bridge.span_of(earlier, two_modes, rng)
    assert bridge.draws_of_p(span, xs, two_modes, 100, rng)[0] is None
    assert bridge.draws_of_p(span, xs[:1], two_modes, 100, rng)[0].shape == (1, 100)


def test_a_bridge_leaves_a_posterior_as_it_is_and_is_dropped_if_it_fails(posterior, monkeypatch):
    def run(visited):
        runs = checked._Runs(posterior, checked.Chains(2, 600, 200), 0, None)
        runs._visited += visited
        sampled = runs.run(0.85, 2)
        lp = sampled.statistics["lp"].ravel()
        return np.column_stack([np.concatenate(sampled.theta), lp]), runs._visited[-1]

    plain, visited = run([])
    bridged = run([1.3 * visited + 0.3])[0]
    assert not np.array_equal(bridged, plain)
    assert (abs(bridged.mean(axis=0) - plain.mean(axis=0)) < 0.2 * plain.std(axis=0)).all()
    np.testing.assert_allclose(bridged.std(axis=0), plain.std(axis=0), rtol=0.15)

    monkeypatch.setattr(bridge, "_MASS", 1e6)
    np.testing.assert_array_equal(run([visited])[0], plain)
