from pathlib import Path

import numba
import numpy as np
import oracle
import pandas as pd
import pytest
from scipy.special import erfcx

import bayes_nsbr as nsbr
from bayes_nsbr import _threads
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._likelihood.observations import Observations
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._model import special
from bayes_nsbr._model.families.base import FAMILIES
from bayes_nsbr._model.process import Process

# Computed in 80-digit arithmetic.
REFERENCE = pd.read_csv(Path(__file__).with_name("bivariate_density.csv"))
PAIR = np.array([[0, 1]])


@pytest.mark.parametrize(("family", "prefix"), [("brown-resnick", ""), ("inverted", "inverted_")])
def test_reference_densities_and_slopes(family, prefix):
    assert len(REFERENCE) == 49
    for _, row in REFERENCE.iterrows():
        z = nsbr.as_maxima([[row.z1, row.z2]], x=[0, 1], y=[0, 0])
        # With a vanishing range, a^2 is twice the sill.
        value = nsbr.pairwise_loglik(z, sill=row.a**2 / 2, range=1e-6, pairs="all", family=family)
        assert value == pytest.approx(row[f"{prefix}logpdf"], rel=1e-9)
        process = Process(Sites.of(z), family=FAMILIES[family])
        slope = Likelihood(Observations.independent(z.values), process, PAIR).by_pair(
            np.log([row.a])
        )[0, 1]
        assert slope == pytest.approx(row[f"{prefix}dlogpdf_dloga"], rel=1e-9, abs=1e-100)


def test_special_functions_match_the_libraries():
    run = numba.njit(lambda x: (*special.decay(x), special.log(x), special.mills(x)))
    x = np.geomspace(1e-12, 500, 400)
    expected = [np.exp(-x), -np.expm1(-x), np.log(x), np.sqrt(np.pi / 2) * erfcx(x / np.sqrt(2))]
    np.testing.assert_allclose(np.transpose([run(v) for v in x]), expected, rtol=2e-13)


def test_authors_objectives(authors, data_dir):
    z, sites, pairs = authors
    estimates = pd.read_csv(data_dir / "authors_example" / "estimates.csv")
    rows = pd.read_csv(data_dir / "authors_example" / "objectives.csv")
    assert len(rows) == 6
    for row in rows.itertuples():
        fit = estimates.query("penalty == @row.penalty and step == @row.step").sort_values("site")
        edges, logs = (
            nsbr.region_neighbours(z, fit.region),
            np.log(fit.groupby("region")[["sill", "range"]].first()),
        )
        gaps = np.abs(logs.loc[edges[:, 0]].values - logs.loc[edges[:, 1]].values)
        penalty = (gaps ** int(row.penalty[1])).sum(axis=0) @ [row.lambda_sill, row.lambda_range]
        sill, range_ = fit.sill.values, fit["range"].values
        assert nsbr.pairwise_loglik(z, sill, range_, pairs=pairs) - penalty == pytest.approx(
            row.train_ppl, rel=1e-8
        )
        for role, expected in (
            ("holdout", row.holdout_ppl + penalty),
            ("validation", row.validation_pl),
        ):
            own = (sites.role == role).values
            assert nsbr.pairwise_loglik(
                z[:, own], sill[own], range_[own], pairs="all"
            ) == pytest.approx(expected, rel=1e-8)


@pytest.fixture(scope="module")
def gappy():
    z, regions = oracle.quadrants(side=8, n=21)
    z = z.where(np.random.default_rng(0).random(z.shape) > 0.15)
    return z, regions, nsbr.select_pairs(z, "all")


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize("log_sill", [-11, -4, 0.5, 4, 7])  # the ends lie outside the table
def test_table_matches_the_oracle_with_gaps(gappy, pooled, log_sill):
    z, regions, pairs = gappy
    surface = Surface(
        Likelihood(Observations.independent(z.values), Process(Sites.of(z)), pairs),
        regions,
        pooled=pooled,
    )
    theta = np.random.default_rng(1).normal(np.repeat([log_sill, -1.5], 4), 0.4)

    def slow(theta):
        return oracle.loglik(z, *np.exp(theta).reshape(2, 4)[:, regions], pairs)

    value, gradient = surface.value_and_gradient(theta)
    assert value == pytest.approx(slow(theta), rel=1e-10)
    numeric = (
        np.array([slow(theta + step) - slow(theta - step) for step in 1e-4 * np.eye(8)]) / 2e-4
    )
    np.testing.assert_allclose(
        gradient, numeric, rtol=1e-5, atol=1e-5 * np.abs(numeric).max() + 1e-6
    )
    rows = len(surface.rows.ends)
    assert rows < len(pairs) / 5 if pooled else rows == len(pairs)


@pytest.mark.parametrize("worldwide", [False, True])
def test_hessian_and_scores_are_derivatives(gappy, worldwide):
    z, regions, pairs = gappy
    sites = Sites.at(lon=310 * z.x, lat=120 * z.y - 60) if worldwide else Sites.of(z)
    assert sites.worldwide == worldwide
    surface = Surface(
        Likelihood(Observations.independent(z.values), Process(sites), pairs), regions
    )
    theta = np.random.default_rng(2).normal(np.repeat([0.5, np.log(sites.extent / 4)], 4), 0.5)
    rows, columns, _, values = surface.curvature_entries(theta)
    hessian, gradient = np.zeros((8, 8)), surface.value_and_gradient(theta)[1]
    np.add.at(hessian, (rows, columns), values)
    for k, step in enumerate(1e-4 * np.eye(8)):
        up, down = (surface.value_and_gradient(theta + s) for s in (step, -step))
        assert gradient[k] == pytest.approx((up[0] - down[0]) / 2e-4, rel=1e-5, abs=1e-3)
        np.testing.assert_allclose(hessian[k], (down[1] - up[1]) / 2e-4, rtol=1e-4, atol=1e-2)
    scores = surface.pull_back(theta, surface.likelihood.slopes(surface.log_a(theta))[:, None])
    np.testing.assert_allclose(scores[:, 0], gradient, rtol=1e-6, atol=1e-5)


def test_a_missing_value_drops_only_its_own_terms():
    z, _ = oracle.quadrants(side=4, n=5)
    holed = z.copy()
    holed[2, 3] = np.nan
    lost = oracle.loglik(z[2:3], 2.0, 0.3, [(3, k) for k in range(16) if k != 3])
    whole, rest = (nsbr.pairwise_loglik(v, 2, 0.3, pairs="all") for v in (z, holed))
    assert whole - rest == pytest.approx(lost)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sill": -1}, "sill must be positive"),
        ({"range": [1, 2]}, "each of the 16 sites"),
        ({"pairs": [[0, 16]]}, "out of range"),
        ({"pairs": [[2, 2]]}, "with itself"),
        ({"pairs": "stratifed"}, "Did you mean 'stratified'"),
        ({"family": "smith"}, "brown-resnick"),
        ({"z": np.ones((5, 16))}, "as_maxima"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(nsbr.InputError, match=message):
        nsbr.pairwise_loglik(
            **{"z": oracle.quadrants(side=4, n=5)[0], "sill": 1, "range": 1} | change
        )


def test_values_that_are_not_frechet_name_their_site():
    z, _ = oracle.quadrants(side=4, n=5)
    z[1, 7] = 0
    with pytest.raises(nsbr.InputError, match=r"site 7 has 0 at time 1.*fit_margins"):
        nsbr.pairwise_loglik(z, 1, 1)


def test_many_pairs_are_summed_in_parts_alike_on_any_number_of_cores(monkeypatch):
    z, regions = oracle.quadrants(side=17, n=6)
    pairs, theta = nsbr.select_pairs(z, "all"), np.log([1, 2, 3, 4, 0.1, 0.2, 0.3, 0.4])

    def evaluate(cores):
        monkeypatch.setenv("BAYES_NSBR_CORES", cores)
        surface = Surface(
            Likelihood(Observations.independent(z.values), Process(Sites.of(z)), pairs), regions
        )
        value, gradient = surface.value_and_gradient(theta)
        by_replicate = surface.likelihood.by_replicate(surface.log_a(theta))
        return np.r_[
            value, by_replicate.sum(), gradient, surface.information(theta).toarray().ravel()
        ]

    assert len(_threads.in_parts(str, len(pairs))) > 1
    threaded = evaluate("3")
    assert np.array_equal(threaded, evaluate("1"))
    slow = oracle.loglik(z, *np.exp(theta).reshape(2, -1)[:, regions], pairs)
    np.testing.assert_allclose(threaded[:2], slow, rtol=1e-10)
    monkeypatch.setattr(_threads, "_MOST_PARTS", 1)
    np.testing.assert_allclose(threaded, evaluate("1"), rtol=1e-9)
