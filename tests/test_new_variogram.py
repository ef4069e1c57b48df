"""A variogram with one new shared parameter, added as docs/contributing.md describes."""

import math

import numba
import numpy as np
import oracle
import pytest

import bayes_nsbr as nsbr
from bayes_nsbr._model.parameters import Parameter
from bayes_nsbr._model.variograms import base
from bayes_nsbr._model.variograms.base import BY_FIELDS, BY_SHARED, FEATURES, get, put
from bayes_nsbr._model.variograms.exponential import compare_ranges, put_sills


@numba.njit
def cauchy_pairs(work, count, shared):
    """rho = r_i r_j / m * (1 + h^2 / m)^-decay."""
    for p in range(count):
        per_mean, match, _, share = compare_ranges(work, p)
        q = get(work, FEATURES, p) ** 2 * per_mean
        rho = match * (1 + q) ** -shared[0]
        pull = put_sills(work, p, rho, 1 - rho, 0.0)[1]
        stretch, tilt = 2 * shared[0] * q / (1 + q), 1 - 2 * share
        put(work, BY_FIELDS + 2, p, -pull * (stretch * share + tilt))
        put(work, BY_FIELDS + 3, p, -pull * (stretch * (1 - share) - tilt))
        put(work, BY_SHARED, p, pull * math.log1p(q))


@pytest.fixture(scope="module")
def z():
    class Cauchy(nsbr.Variogram):
        name = "cauchy"
        parameters = (nsbr.Parameter("decay", off=1.0, centre=1.0, spread=1.0, low=0.0),)

        @staticmethod
        def correlation(distance, decay):
            return (1 + distance**2) ** -decay

    x, y, _ = oracle.grid(10)
    truth = {"sill": np.where(x > 0.5, 4, 1), "range": 0.15, "decay": 0.5}
    return nsbr.simulate(x=x, y=y, n=300, seed=0, variogram="cauchy", **truth)


def test_numerical_derivatives_give_the_fit_of_a_kernel_with_exact_ones(z):
    class ByHand(base.Variogram):  # as the first releases' guide wrote it
        name = "cauchy by hand"
        parameters = (Parameter("decay", off=1.0, centre=1.0, spread=1.0, low=0.0),)
        pairs = staticmethod(cauchy_pairs)

    derived, exact = (
        nsbr.fit_map(z, z.x > 0.5, lam=0, variogram=name, decay="learn")
        for name in ("cauchy", ByHand.name)
    )
    assert derived.terms["decay"] == pytest.approx(exact.terms["decay"], rel=1e-5)
    for name in ("log_sill", "log_range", "decay"):
        np.testing.assert_allclose(
            derived.standard_errors[name], exact.standard_errors[name], rtol=1e-4
        )


def test_one_with_no_parameter_and_one_with_no_correlation(z):
    class Plain(nsbr.Variogram):
        name = "plain"
        correlation = staticmethod(lambda distance: math.exp(-distance))

    class Empty(nsbr.Variogram):
        name = "empty"

    own = nsbr.fit_map(z, z.x > 0.5, lam=0, variogram="plain")
    np.testing.assert_allclose(own.range, nsbr.fit_map(z, z.x > 0.5, lam=0).range, rtol=1e-5)
    with pytest.raises(nsbr.InputError, match="has no correlation"):
        nsbr.pairwise_loglik(z, 2, 0.3, variogram="empty")


def test_a_map_fit_and_a_posterior(z):
    a = np.sqrt(4 * (1 - (1 + (1 / 9 / 0.3) ** 2) ** -0.7))
    value = nsbr.pairwise_loglik(z, 2, 0.3, pairs=[[0, 1]], variogram="cauchy", decay=0.7)
    assert value == pytest.approx(oracle.log_density(*z.values.T[:2], a).sum())
    fit = nsbr.fit_map(z, z.x > 0.5, lam=0, variogram="cauchy", decay="learn")
    error = float(fit.standard_errors["decay"])
    assert fit.converged and abs(fit.terms["decay"] - 0.5) < 3 * error < 0.5
    idata = nsbr.sample(z, z.x > 0.5, chains=2, seed=0, variogram="cauchy", decay="learn")
    assert abs(idata["posterior"]["decay"].median() - fit.terms["decay"]) < error


@pytest.mark.filterwarnings("ignore::bayes_nsbr.FitWarning")
def test_a_search_a_saved_result_and_a_joint_risk(z, tmp_path):
    quick = {"estimate": "map", "partition_searches": 2, "draws": 100, "tune": 100, "chains": 1}
    model = {"variogram": "cauchy", "decay": "learn", "family": "brown-resnick", **quick}
    nsbr.fit(z, model=model, margins="frechet", seed=0, executor=1).save(tmp_path / "result.nc")
    result = nsbr.load(tmp_path)
    assert nsbr.rand_index(result.sites["region"], z.x > 0.5) > 0.95
    assert result.terms.loc["decay", "lower"] < 0.5 < result.terms.loc["decay", "upper"]
    level, a = -1 / np.log(0.9), np.sqrt(2 * (1 - (1 + (1 / 9 / 0.15) ** 2) ** -0.5))
    risk = nsbr.exceedance_probability(result, [0, 1], 10, seed=0)
    truth = oracle.distribution(level, level, a, 1) - 0.8
    assert risk["probability"].sel(model="fitted") == pytest.approx(truth, rel=0.05)
