"""Every answer of a fit comes from NUTS, and the verdict speaks of those draws. Simulated data."""

import numpy as np
import pytest

import bayes_nsbr as nsbr
from bayes_nsbr._inference.data import prepare
from bayes_nsbr._inference.doubts import brief_chain_health, brief_chain_warnings, is_about_sampler
from bayes_nsbr._inference.problem import likelihood_of, pose
from bayes_nsbr._inference.sampling import checked, nuts
from bayes_nsbr._inference.selection import choose_terms
from bayes_nsbr._model.basis import Basis
from bayes_nsbr._search.structure import smooth_posterior

X, Y = np.random.default_rng(0).random((2, 60))


def record(n):
    return nsbr.simulate(x=X, y=Y, sill=np.where(X < 0.5, 0.5, 4), range=0.3, n=n, seed=0)


def fitted(**settings):
    quick = {"estimate": "map", "partition_searches": 4, "compare": False, "executor": 1}
    paper = {"model": {"format": 1}, "margins": "frechet"}
    return nsbr.fit(record(40), seed=0, progress=False, **paper, **quick, **settings)


def widths(result):
    both = nsbr.exceedance_probability(result, [0, 1], 50)
    return np.array(
        [
            np.log(result.sites["sill_upper"] / result.sites["sill_lower"]).mean(),
            result.stationary["log_sill"].std(),
            np.log(both["upper"] / both["lower"]).values.flat[0],
        ]
    )


@pytest.mark.filterwarnings("ignore::bayes_nsbr.FitWarning")
def test_a_ruined_sampler_changes_every_answer_and_the_verdict_says_so(monkeypatch):
    sound = fitted()
    assert not any(map(is_about_sampler, sound.warnings))
    assert list(sound.diagnostics.index) == ["regions", "constant", "partitions"]

    real = nuts.iterate

    def crawling(x, count, log_step, target, *others):
        """Starts far out, and stays there."""
        return real(np.where(abs(x) > 3, x, 4 * np.sign(x)), count, 5.0, 0.0, *others)

    monkeypatch.setattr(nuts, "iterate", crawling)
    ruined = fitted(draws=40, tune=20)
    assert (abs(np.log(widths(ruined) / widths(sound))) > 0.3).all()
    said = " ".join(filter(is_about_sampler, ruined.warnings))
    assert "for the drawn partitions" in said and "for constant dependence" in said


def test_the_gaussian_approximation_is_an_option_that_owns_up():
    with pytest.warns(nsbr.FitWarning):
        quick = fitted(sampler="gaussian")
    assert any("Gaussian approximation" in sentence for sentence in quick.warnings)


def test_brief_chains_follow_a_skewed_posterior_that_the_gaussian_does_not():
    data = prepare(nsbr.fit_margins(record(20), "rank"), run_length=1)
    likelihood = likelihood_of(data, "near-far", "brown-resnick", {})
    posterior = pose(data, likelihood, X < 0.5, penalty="l2", lam="learn").posterior("curvature")
    chains = checked.Chains(4, 1000, 500)
    long = np.concatenate(checked.draw_checked(posterior, chains, 0).theta)

    def error(theta):
        ends = [np.quantile(own, [0.025, 0.975], axis=0) for own in (theta, long)]
        return np.sqrt(np.mean(np.square((ends[0] - ends[1]) / long.std(axis=0))))

    brief = [checked.draw_checked(posterior, chains.for_partition(), k) for k in range(96)]
    gaussian = posterior.gaussian.draw(4000, np.random.default_rng(0))
    assert error(np.concatenate([run.theta[0] for run in brief])) < 0.2 < error(gaussian)


def test_the_pooled_r_hat_ignores_differences_between_posteriors_and_sees_drift():
    rng = np.random.default_rng(0)
    settled = rng.normal(rng.normal(0, 10, (160, 1, 2)), 1, (160, 12, 2))
    drifting = rng.normal(size=(160, 12, 2)).cumsum(axis=1)
    assert brief_chain_health(settled)["rhat"] == pytest.approx(1, abs=0.03)
    assert brief_chain_warnings(brief_chain_health(drifting) | {"divergences": 0})


@pytest.mark.usefixtures("unchecked")
def test_a_climb_that_runs_away_does_not_move_the_smooth_fields_centre(data_dir):
    folder = data_dir / "us_sea_level"
    maxima = nsbr.read_maxima(folder / "maxima.csv", sites=folder / "sites.csv")
    terms = {"smoothness": "learn", "nugget": "learn", "anisotropy": "learn", "family": "mixture"}
    with pytest.warns(nsbr.FitWarning):
        result = nsbr.fit(
            maxima,
            structure="smooth",
            regions=np.zeros(maxima.sizes["site"]),
            sampler="gaussian",
            compare=False,
            seed=1,
            progress=False,
            **terms,
        )
    assert result.smooth["smoothness"].median() > 1


@pytest.mark.filterwarnings("ignore::bayes_nsbr.DataWarning")
def test_smooth_fields_of_real_heat_keep_the_dependence_that_fits_best(data_dir):
    """No sill is in sight in this record, and its dependence changes much from place to place."""
    margins = nsbr.fit_margins(nsbr.datasets.ushcn_temperature(), trend=True, seed=1)
    data = prepare(margins)
    terms = dict.fromkeys(("nugget", "anisotropy", "elevation_range"), "learn")
    likelihood = likelihood_of(data, "near-far", "mixture", terms | {"mixture_weight": 0.5})
    basis = Basis.of(data.cells, data.columns, [[], []])
    posterior = smooth_posterior(likelihood, basis, "l2", "curvature")
    thetas = checked.draw_checked(posterior, checked.Chains(1, 50, 80, 0.85), seed=0).theta[0]
    far = (likelihood.distance > 400) & (likelihood.distance < 1000)

    def mean_log_a(theta):
        return posterior.surface.log_a(theta)[far].mean()

    drawn = list(map(mean_log_a, thetas))
    assert abs(np.mean(drawn) - mean_log_a(posterior.centre)) < np.std(drawn)


@pytest.mark.filterwarnings("ignore::bayes_nsbr.DataWarning")
def test_a_climb_that_runs_away_does_not_choose_the_smooth_fields_terms(data_dir):
    folder = data_dir / "us_sea_level"
    maxima = nsbr.read_maxima(folder / "maxima.csv", sites=folder / "sites.csv")
    data = prepare(nsbr.fit_margins(maxima, seed=1))
    terms = dict.fromkeys(("smoothness", "nugget", "anisotropy"), "auto")
    likelihood = likelihood_of(data, "near-far", "auto", terms)
    basis = Basis.of(data.cells, data.columns, [[], []])
    assert choose_terms(likelihood, basis, data.cells.edges).values["smoothness"] > 0.5
