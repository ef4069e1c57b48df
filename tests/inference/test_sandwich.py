import numpy as np
import pytest
from scipy.linalg import eigh
from scipy.optimize import approx_fprime
from scipy.stats import norm

import bayes_nsbr as nsbr

ROW, COLUMN = np.divmod(np.arange(36), 6)
HALVES, TILES = COLUMN // 3, ROW // 2 * 3 + COLUMN // 2


@pytest.fixture(scope="module")
def z():
    return nsbr.simulate(x=COLUMN, y=ROW, sill=1 + 2 * HALVES, range=2.0, n=2400, seed=1)


@pytest.mark.filterwarnings("ignore::bayes_nsbr.FitWarning")
def test_errors_and_criteria_match_numerical_derivatives(z):
    z, halves, lam, step = z[:60, :12], HALVES[:12], 3.0, 1e-4
    fit = nsbr.fit_map(z, halves, lam=lam, pairs="all", run_length=1)
    theta = np.log([*fit.sill[[0, 5]], *fit.range[[0, 5]]])
    (i, j), distance = fit.pairs.T, np.hypot(*np.diff([COLUMN[fit.pairs], ROW[fit.pairs]])[..., 0])

    def log_a(theta):
        s, r = np.exp(theta).reshape(2, 2)[:, halves]
        m = (r[i] ** 2 + r[j] ** 2) / 2
        rho = r[i] * r[j] / m * np.exp(-distance / np.sqrt(m))
        return np.log(s[i] + s[j] - 2 * np.sqrt(s[i] * s[j]) * rho) / 2

    def log_density(a):
        first, second = z.values[:, i], z.values[:, j]
        u = a / 2 + np.log(second / first) / a
        bracket = norm.cdf(u) * norm.cdf(a - u) + norm.pdf(u) * second / a
        return np.log(bracket) - norm.cdf(u) / first - norm.cdf(a - u) / second

    low, middle, high = (log_density(np.exp(log_a(theta) + e)) for e in (-step, 0, step))
    jacobian = approx_fprime(theta, log_a)
    variance = 60 * np.cov(((high - low) / (2 * step) @ jacobian).T)
    curvature = jacobian.T * (2 * middle - low - high).sum(axis=0) / step**2 @ jacobian
    curvature += 2 * lam * np.kron(np.eye(2), [[1, -1], [-1, 1]])
    ratios, axes = eigh(variance, curvature)
    errors = fit.standard_errors
    np.testing.assert_allclose(
        [*errors["log_sill"][[0, 5]], *errors["log_range"][[0, 5]]],
        np.sqrt(axes**2 @ np.maximum(ratios, 1)),
        rtol=1e-3,
    )
    np.testing.assert_allclose(errors["sill"], errors["log_sill"] * fit.sill)
    assert ratios.sum() > 8  # far from the 4 parameters, as the pairs are not independent
    assert fit.clic + 2 * fit.loglik == pytest.approx(2 * ratios.sum(), rel=1e-3)
    assert fit.cbic + 2 * fit.loglik == pytest.approx(np.log(60) * ratios.sum(), rel=1e-3)


@pytest.mark.filterwarnings("ignore::bayes_nsbr.FitWarning", "ignore::bayes_nsbr.DataWarning")
def test_errors_need_the_uncertainty_of_ranks_to_match_the_spread(z):
    estimates, honest, naive = [], [], []
    for k in range(40):
        ranks = nsbr.fit_margins(z[k::40], "rank")
        fit = nsbr.fit_map(ranks, 0 * HALVES, lam=0, run_length=2)
        estimates.append(np.log(fit.sill[0]))
        if k < 10:
            known = nsbr.fit_map(nsbr.fit_margins(ranks.frechet, "frechet"), 0 * HALVES, lam=0)
            honest.append(fit.standard_errors["log_sill"][0])
            naive.append(known.standard_errors["log_sill"][0])
    spread = np.std(estimates, ddof=1)
    assert np.mean(honest) == pytest.approx(spread, rel=0.3)
    assert np.mean(naive) < 0.8 * np.mean(honest)


@pytest.mark.filterwarnings("ignore::bayes_nsbr.FitWarning")
def test_more_parameters_than_replicates_still_give_errors(z):
    few, many = (nsbr.fit_map(z[:n], TILES, lam=4).standard_errors for n in (10, 400))
    assert (few["log_sill"] > many["log_sill"]).all()
    assert few["log_sill"].max() < 1.5


def test_regions_that_l1_has_fused_count_as_one(z):
    fused = nsbr.fit_map(z[:60], TILES, penalty="l1", lam=1e5)
    single = nsbr.fit_map(z[:60], 0 * TILES, lam=0)
    np.testing.assert_allclose(
        fused.standard_errors.to_dataarray(), single.standard_errors.to_dataarray(), rtol=1e-3
    )
    assert fused.clic == pytest.approx(single.clic, abs=0.1)


@pytest.mark.filterwarnings("ignore::bayes_nsbr.FitWarning")
def test_a_region_without_pairs_or_smoothing_has_a_huge_error(z):
    pairs = nsbr.select_pairs(z, "all")
    fit = nsbr.fit_map(z[:60], HALVES, lam=0, pairs=pairs[HALVES[pairs].max(axis=1) == 0])
    assert fit.standard_errors["log_sill"][0] < 1 < 100 < fit.standard_errors["log_sill"][5]
