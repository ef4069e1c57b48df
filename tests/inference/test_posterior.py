import arviz_plots
import arviz_stats
import matplotlib.pyplot as plt
import numpy as np
import oracle
import pytest
import xarray as xr

import bayes_nsbr as nsbr
from bayes_nsbr._inference.adjust.adjustment import LocalLikelihood
from bayes_nsbr._inference.data import prepare
from bayes_nsbr._inference.doubts import chain_health, sampler_warnings
from bayes_nsbr._inference.problem import likelihood_of, pose
from bayes_nsbr._inference.sampling import checked, density
from bayes_nsbr._inference.sampling.mean import posterior_mean

TRUTH = np.log([0.5, 2, 2, 8, 0.2, 0.2, 0.2, 0.2])


def problem(z, regions, pairs="near-far", run_length=None, **changes):
    data = prepare(z, run_length=run_length)
    settings = {"penalty": "l2", "lam": "learn"} | changes
    return pose(data, likelihood_of(data, pairs, "brown-resnick", {}), regions, **settings)


@pytest.mark.parametrize("penalty", ["l1", "l2"])
def test_whitening_has_the_right_jacobian_and_gradient(penalty):
    parts = density.density_inputs(
        problem(*oracle.quadrants(side=8), penalty=penalty).posterior("curvature")
    )
    coordinates, steps, offsets = parts[0], 1e-4 * np.eye(10), []

    def moved(x):
        return np.concatenate(density.unwhiten(x, coordinates)[:2])

    for x in (
        np.random.default_rng(0).normal(size=(4, 10))
        * np.c_[np.outer([1, 1, 6, 12], [1] * 8), np.ones((4, 2))]
    ):
        value, gradient = density.log_density(x, *parts)
        numeric = [
            (density.log_density(x + s, *parts)[0] - density.log_density(x - s, *parts)[0]) / 2e-4
            for s in steps
        ]
        np.testing.assert_allclose(gradient, numeric, atol=1e-4)
        jacobian = np.array([(moved(x + s) - moved(x - s)) / 2e-4 for s in steps])
        plain = density.log_posterior(moved(x)[:8], moved(x)[8:], coordinates.learned, *parts[1:])[
            0
        ]
        offsets.append(value - plain - np.linalg.slogdet(jacobian)[1])
    assert np.ptp(offsets) < 1e-5


def test_nuts_matches_quadrature():
    z, _ = oracle.quadrants(side=5, sill=2, range_=0.4, n=60)
    pairs = nsbr.select_pairs(z, "random", fraction=0.2, seed=0)
    draws = nsbr.sample(z, np.zeros(25), pairs=pairs, adjustment="none", draws=2000, seed=0)[
        "posterior"
    ]
    draws = np.array([draws[name].values.ravel() for name in ("log_sill", "log_range")])
    axes = draws.mean(axis=1) + np.linspace(-7, 7, 43)[:, None] * draws.std(axis=1)
    points = np.reshape(np.meshgrid(*axes.T), (2, -1))
    centre = np.log([[2], [np.sqrt(12 * z.x.values.var()) / 4]])
    logp = (
        np.array([oracle.loglik(z, *np.exp(p), pairs) for p in points.T])
        - ((points - centre) ** 2).sum(axis=0) / 8
    )
    weights = np.exp(logp - logp.max())
    spread = np.sqrt(np.diag(np.cov(points, aweights=weights, ddof=0)))
    assert (
        np.abs(draws.mean(axis=1) - np.average(points, axis=1, weights=weights)) < 0.08 * spread
    ).all()
    np.testing.assert_allclose(draws.std(axis=1), spread, rtol=0.08)


def test_adjusted_intervals_cover_and_unadjusted_ones_do_not():
    covered, rng = {"curvature": [], "magnitude": [], "none": []}, np.random.default_rng(0)
    for seed in range(40):
        posed = problem(*oracle.quadrants(side=10, n=80, seed=seed))
        for kind, hits in covered.items():
            low, high = np.quantile(
                posed.posterior(kind).gaussian.draw(1000, rng), [0.025, 0.975], axis=0
            )
            hits.append((low < TRUTH) & (high > TRUTH))
    assert np.mean(covered["curvature"]) > 0.9 and np.mean(covered["magnitude"]) > 0.85
    assert np.mean(covered["none"]) < 0.7


def spread_of(posed):
    return posed.posterior("curvature").gaussian.draw(4000, np.random.default_rng(0)).std(axis=0)


def test_estimated_margins_widen_the_intervals_however_they_are_passed():
    z, regions = oracle.quadrants(n=80)
    ranks = nsbr.fit_margins(z, "rank")
    bare = nsbr.as_maxima(ranks.frechet.values, x=z.x.values, y=z.y.values)
    known, *others = (spread_of(problem(v, regions))[:4] for v in (z, ranks, ranks.frechet, bare))
    for spread in others:
        assert spread.mean() > 1.5 * known.mean()
        np.testing.assert_allclose(spread, others[0], rtol=1e-3)


@pytest.mark.parametrize("penalty", ["l1", "l2"])
def test_the_searchs_quick_mean_is_that_of_a_long_run_and_not_the_mode(penalty):
    z, regions = oracle.quadrants(side=6, n=15)  # so little that the posterior is skewed
    posterior = problem(z, regions, penalty=penalty, lam=0.5).posterior("magnitude")
    draws = np.concatenate(
        checked.draw_checked(posterior, checked.Chains(2, 2000, 200, 0.9), 0).theta
    )

    def error(theta):
        return np.sqrt(np.mean(np.square((theta - draws.mean(axis=0)) / draws.std(axis=0))))

    means = [posterior_mean(posterior, np.random.default_rng(seed)) for seed in range(8)]
    assert error(posterior.centre) > 0.3
    assert np.median(list(map(error, means))) < error(posterior.centre) / 2


def test_repeated_blocks_add_no_certainty():
    z, regions = oracle.quadrants(n=80)  # Tripled, each block is still a group of the jackknife.
    tripled = nsbr.as_maxima(np.repeat(z.values, 3, axis=0), x=z.x.values, y=z.y.values)
    honest, found, told, naive = (  # A smoothing prior would not triple with the data.
        spread_of(problem(v, regions, run_length=length, lam=0)).mean()
        for v, length in ((z, 1), (tripled, None), (tripled, 3), (tripled, 1))
    )
    assert told == pytest.approx(honest, rel=0.05) and found == pytest.approx(honest, rel=0.25)
    assert naive == pytest.approx(honest / np.sqrt(3), rel=0.05)


@pytest.mark.parametrize("penalty", ["l1", "l2"])
def test_more_parameters_than_replicates_and_no_funnel(penalty):
    z, _ = oracle.quadrants(side=12, sill=2, n=30)
    base = nsbr.base_partition(z, "grid", count=36)
    idata = nsbr.sample(
        z, base, penalty=penalty, draws=700, tune=200, chains=2, target_accept=0.85, seed=0
    )
    assert idata.attrs["divergences"] == 0 and idata.attrs["rhat"] < 1.03
    approximate = spread_of(problem(z, base, penalty=penalty))[:36]
    assert idata["posterior"]["log_sill"].std(("chain", "draw")).mean() == pytest.approx(
        approximate.mean(), rel=0.2
    )


def test_the_distance_unit_does_not_change_the_posterior():
    z, regions = oracle.quadrants(side=8)
    pairs = nsbr.select_pairs(z, seed=0)
    one, other = (
        problem(z.assign_coords(x=z.x * unit, y=z.y * unit), regions, pairs=pairs).posterior(
            "curvature"
        )
        for unit in (1, 1000)
    )
    np.testing.assert_allclose(
        other.centre - one.centre, np.repeat([0, np.log(1000)], 4), atol=1e-4
    )
    np.testing.assert_allclose(
        other.adjusted.precision, one.adjusted.precision, rtol=1e-3, atol=1e-2
    )


def test_draws_are_seeded_labelled_and_ready_for_arviz():
    z, regions = oracle.quadrants(side=8)
    names = np.array(["sw", "se", "nw", "ne"])[regions]
    idata, again = (nsbr.sample(z, names, draws=400, tune=200, seed=3) for _ in range(2))
    assert isinstance(idata, xr.DataTree) and idata.identical(again)
    assert idata["posterior"]["log_sill"].mean(("chain", "draw")).idxmax() == "ne"
    assert len(arviz_stats.summary(idata)) == 10
    plt.switch_backend("agg")
    for name in ("trace", "trace_dist", "rank", "energy", "forest", "pair"):
        keep = {} if name == "energy" else {"coords": {"region": ["ne", "sw"]}}
        assert (
            getattr(arviz_plots, f"plot_{name}")(idata, backend="matplotlib", **keep)
            .viz["figure"]
            .item()
            .axes
        )
        plt.close("all")
    assert "log_likelihood" not in idata  # Pairs are not independent observations, so no LOO.


def test_each_kind_of_trouble_has_its_warning():
    rng = np.random.default_rng(0)

    def verdict(draws, divergences=0):
        return " ".join(sampler_warnings(chain_health(draws) | {"divergences": divergences}))

    good = rng.normal(size=(4, 1000, 1))
    assert verdict(good) == ""
    assert "R-hat" in verdict(good + np.arange(4)[:, None, None])
    assert "effective sample size" in verdict(good[:, :50])
    assert "3 divergences" in verdict(good, 3)


def test_a_range_far_beyond_the_domain_is_flagged():
    z, _ = oracle.quadrants(side=8, sill=60, range_=40)
    with pytest.warns(nsbr.FitWarning, match="cannot tell the sill from the range"):
        nsbr.sample(z, np.zeros(64), seed=0)


def test_strong_dependence_with_ranks_stays_near_the_truth():
    z, _ = oracle.quadrants(side=12, sill=1, range_=0.6, n=100)
    draws = nsbr.sample(nsbr.fit_margins(z, "rank"), np.zeros(144), chains=2, seed=0)["posterior"][
        "log_sill"
    ]
    assert abs(draws.mean()) < 3 * draws.std() < 1.5


@pytest.mark.parametrize(("kind", "expected"), [("rank", True), ("frechet", False)])
def test_many_regions_on_a_short_record_warn_if_margins_are_estimated(kind, expected):
    z, _ = oracle.quadrants(side=8, n=20)
    base = nsbr.base_partition(z, "grid", count=16)
    with pytest.warns(nsbr.FitWarning) as notes:
        nsbr.sample(nsbr.fit_margins(z, kind), base, draws=10, tune=10, chains=1, seed=0)
    assert any("too few for 16 regions" in str(note.message) for note in notes) == expected


@pytest.mark.filterwarnings("ignore::bayes_nsbr.FitWarning")
@pytest.mark.parametrize("stuck", [1, 3])
def test_a_stuck_chain_earns_at_most_two_more_runs(monkeypatch, stuck):
    runs = []
    real = checked._Runs.run

    def stuck_at_first(self, accept, thin):
        runs.append((accept, thin))
        sampled = real(self, accept, thin)
        if len(runs) <= stuck:
            sampled.theta[0, :, 0] += 1
        return sampled

    monkeypatch.setattr(checked._Runs, "run", stuck_at_first)
    z, _ = oracle.quadrants(side=8, sill=2)
    idata = nsbr.sample(z, np.zeros(64), draws=1000, chains=2, seed=0)
    assert runs == [(0.85, 1), (0.85, 2), (0.95, 2)][: stuck + 1]
    assert (idata.attrs["rhat"] < 1.01) == (stuck == 1)
    assert idata["posterior"].sizes["draw"] == idata["sample_stats"].sizes["draw"] == 1000


@pytest.mark.filterwarnings("ignore::bayes_nsbr.FitWarning")
@pytest.mark.parametrize(
    ("outcomes", "reruns"),
    [
        ([(900, 0)], []),
        ([(300, 0), (900, 0)], [(0.85, 2)]),
        ([(150, 0), (380, 0), (390, 0)], [(0.85, 2), (0.95, 4)]),
        ([(8, 0), (9, 0), (9, 0)], [(0.85, 2), (0.95, 2)]),
        ([(8, 3), (9, 0)], [(0.95, 2)]),
        ([(900, 4), (300, 0), (900, 0)], [(0.95, 1), (0.95, 3)]),
        ([(900, 4), (900, 1), (900, 1)], [(0.95, 1), (0.99, 1)]),
    ],
)
def test_a_rerun_answers_what_went_wrong(monkeypatch, outcomes, reruns):
    runs = []
    real = checked._Runs.run

    def brief(self, accept, thin):
        runs.append((accept, thin))
        self._chains = checked.Chains(4, 10, 10)
        sampled = real(self, accept, 1)
        divergences = outcomes[len(runs) - 1][1]
        sampled.statistics["diverging"] = np.arange(40).reshape(4, 10) < divergences
        return sampled

    monkeypatch.setattr(checked._Runs, "run", brief)
    monkeypatch.setattr(
        checked, "chain_health", lambda _: {"rhat": 1, "ess_bulk": outcomes[len(runs) - 1][0]}
    )
    idata = nsbr.sample(oracle.quadrants(side=6)[0], np.zeros(36), seed=0)
    assert runs == [(0.85, 1), *reruns] and idata.attrs["target_accept"] == runs[-1][0]


@pytest.mark.parametrize(
    ("family", "margins", "factor"),
    [("inverted", "rank", 1.5), ("inverted", "frechet", 1), ("brown-resnick", "rank", 1)],
)
def test_only_the_noisiest_direction_of_an_inverted_part_is_widened(
    monkeypatch, family, margins, factor
):
    x, y = np.random.default_rng(0).random((2, 100))
    z = nsbr.simulate(x=x, y=y, sill=1, range=0.2, n=36, family=family, seed=0)
    data = prepare(nsbr.fit_margins(z, margins), run_length=1)
    likelihood = likelihood_of(data, "near-far", family, {})
    posed = pose(data, likelihood, np.zeros(100), penalty="l2", lam=0)
    posterior = posed.posterior("curvature")

    def precision():
        theta = posterior.centre
        local = LocalLikelihood(posed.surface, np.eye(2), theta, theta, posterior.noise)
        return local.curvature(np.zeros((2, 2))).precision

    wide = precision()
    monkeypatch.setattr("bayes_nsbr._rules.WIDER_INVERTED", 0.0)
    ratios = np.sort(np.linalg.eigvals(np.linalg.solve(wide, precision())).real)
    assert np.sqrt(ratios) == pytest.approx([1, factor], rel=0.01)
