"""NUTS on pooled pairs, against the exact density and the slow likelihood."""

import numpy as np
import oracle
import pytest

import bayes_nsbr as nsbr
from bayes_nsbr._inference.data import prepare
from bayes_nsbr._inference.problem import likelihood_of, pose
from bayes_nsbr._inference.sampling import checked, coarse
from bayes_nsbr._inference.sampling.density import bind_density, density_inputs, log_posterior

SHORT = {"draws": 300, "tune": 150, "chains": 2, "seed": 0, "target_accept": 0.85}
CHAINS = checked.Chains(*(SHORT[key] for key in ("chains", "draws", "tune", "target_accept")))
TOLERANCE = coarse.tolerance_for(4000)


@pytest.fixture(scope="module")
def scattered():
    """No two of its 3,160 pairs are exactly alike."""
    x, y = np.random.default_rng(0).random((2, 80))
    return nsbr.simulate(x=x, y=y, sill=np.where(x < 0.5, 1, 3), range=0.3, n=50, seed=0), x < 0.5


def posterior_of(z, regions, adjustment="curvature", family="brown-resnick", **terms):
    data = prepare(z, run_length=1)
    likelihood = likelihood_of(data, "all", family, terms)
    return pose(data, likelihood, regions, penalty="l2", lam=2).posterior(adjustment)


def fields(idata):
    names = ("log_sill", "log_range")
    return np.hstack([np.concatenate(idata["posterior"][name].values) for name in names])


@pytest.mark.parametrize(
    "model",
    [{}, {"adjustment": "magnitude"}, {"family": "mixture", "nugget": "learn"}],
    ids=["curvature", "magnitude", "mixture"],
)
def test_the_coarse_density_is_close_to_the_exact_one(scattered, model):
    posterior = posterior_of(*scattered, **model)
    coordinates, target, table = coarse.coarse_inputs(
        posterior, np.random.default_rng(0), TOLERANCE
    )
    whole = density_inputs(posterior)
    assert len(target.rows.ends) < len(whole[1].rows.ends) / 2
    points = np.random.default_rng(1).normal(size=(100, len(target.centre)))
    exact, rough = bind_density(*whole), bind_density(coordinates, target, table)
    assert np.std([exact(x)[0] - rough(x)[0] for x in points]) < TOLERANCE

    for x in points[:3]:
        steps = 1e-4 * np.eye(len(x))
        numeric = [(rough(x + s)[0] - rough(x - s)[0]) / 2e-4 for s in steps]
        np.testing.assert_allclose(rough(x)[1], numeric, atol=1e-4)


@pytest.mark.parametrize("adjustment", ["curvature", "magnitude"])
def test_the_quadratic_leaves_only_a_cubic_error_near_the_centre(scattered, adjustment):
    posterior = posterior_of(*scattered, adjustment)
    coordinates, target, table = coarse.coarse_inputs(
        posterior, np.random.default_rng(0), TOLERANCE
    )
    _, whole, exact = density_inputs(posterior)
    steps = 0.01 * np.random.default_rng(1).normal(size=(20, len(target.centre)))

    def growth(own):
        """How many times the error grows when the steps are doubled."""

        def gap(step):
            at = target.centre + step, np.zeros(2), coordinates.learned
            return log_posterior(*at, own, table)[0] - log_posterior(*at, whole, exact)[0]

        level, near, far = (np.array([gap(k * step) for step in steps]) for k in range(3))
        return np.linalg.norm(far - level) / np.linalg.norm(near - level)

    assert growth(target) == pytest.approx(8, rel=0.25)
    assert growth(target._replace(bend=whole.bend)) == pytest.approx(4, rel=0.25)


def test_the_draws_need_no_weights_to_be_those_of_the_slow_likelihood(scattered):
    z, regions = scattered
    idata = nsbr.sample(z, regions, pairs="all", lam=0, adjustment="none", **SHORT)
    assert 0 < idata.attrs["density_error"] <= coarse.tolerance_for(600)
    pairs, draws = np.transpose(np.triu_indices(80, 1)), np.exp(fields(idata)[::30])
    slow = [oracle.loglik(z, d[:2][1 * regions], d[2:][1 * regions], pairs) for d in draws]
    sampled = idata["sample_stats"]["lp"].values.ravel()[::30]
    assert np.std(sampled - slow) < 0.05 < 0.5 < np.std(slow)  # The weak level prior is left in.


def test_a_coarse_density_that_fails_its_check_gives_way_to_the_exact_one(scattered, monkeypatch):
    posterior = posterior_of(*scattered)
    coordinates, target, table = coarse.coarse_inputs(
        posterior, np.random.default_rng(0), TOLERANCE
    )
    wrong = coordinates, target._replace(tilt=target.tilt + 5), table
    points = np.random.default_rng(1).normal(size=(100, len(target.centre)))
    assert coarse.density_error(posterior, wrong, points) > 10 * TOLERANCE

    monkeypatch.setattr(checked, "coarse_inputs", lambda *_, **__: wrong)
    sampled = checked.draw_checked(posterior, CHAINS, 0)
    assert "density_error" not in sampled.about
    monkeypatch.setattr(checked, "coarse_inputs", lambda *_, **__: None)
    np.testing.assert_array_equal(sampled.theta, checked.draw_checked(posterior, CHAINS, 0).theta)


def test_the_draws_do_not_depend_on_where_the_likelihood_was_evaluated_before(scattered):
    fresh, used = posterior_of(*scattered), posterior_of(*scattered)
    for shift in (-2, -1, 1, 2):
        used.surface.value_and_gradient(used.centre + shift)
    first, second = (checked.draw_checked(p, CHAINS, 0).to_idata() for p in (fresh, used))
    assert "density_error" in first.attrs
    np.testing.assert_array_equal(fields(first), fields(second))


def test_few_pairs_are_never_pooled():
    assert "density_error" not in nsbr.sample(*oracle.quadrants(side=6), seed=0).attrs


@pytest.mark.usefixtures("unchecked")
def test_a_saved_fit_keeps_the_error(scattered, tmp_path):
    z, regions = scattered
    result = nsbr.fit(z, regions=regions, pairs="all", model={"format": 1}, compare=False, seed=0)
    result.save(tmp_path / "result.nc")
    kept = nsbr.load(tmp_path / "result.nc").idata.attrs["density_error"]
    assert 0 < kept == result.idata.attrs["density_error"] <= TOLERANCE
