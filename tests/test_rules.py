"""Each rule of `_rules.py` has a check that holds with it, and fails when it is switched off.

All data are simulated. What the rules are worth is measured by `benchmarks.accuracy.rules`.
"""

import inspect
import math
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import linalg, stats

import bayes_nsbr as nsbr
from bayes_nsbr import _rules as rules
from bayes_nsbr._checks.change import change_test
from bayes_nsbr._inference import selection
from bayes_nsbr._inference.adjust.adjustment import LocalLikelihood
from bayes_nsbr._inference.adjust.score_variance import score_variance
from bayes_nsbr._inference.data import prepare
from bayes_nsbr._inference.problem import likelihood_of, pose
from bayes_nsbr._inference.sampling.checked import Chains
from bayes_nsbr._margins.screening.screen import screen
from bayes_nsbr._model.basis import Basis
from bayes_nsbr._model.process import Process
from bayes_nsbr._model.terms import theta_of
from bayes_nsbr._result.draws import Draw
from bayes_nsbr._search import terms
from bayes_nsbr._search.boundaries import sandwich_wald
from bayes_nsbr._search.find import plan_search
from bayes_nsbr._search.merge import Path
from bayes_nsbr._search.structure import smooth_posterior, structure_weights
from bayes_nsbr._search.uncertainty import RepeatedSearch, disagreement, representative

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayes_nsbr.FitWarning", "ignore::bayes_nsbr.DataWarning"
)
X, Y = np.random.default_rng(0).random((2, 120))
ONE, HALVES = np.zeros(120, int), 1 * (X > 0.5)
CHECKS = {}


def rule(name, off):
    """Register a check of the rule `name`, which is switched off by the value `off`."""

    def register(check):
        CHECKS[name] = check, off
        return check

    return register


def blocks(sill=2.0, range=0.25, n=60, seed=0, **terms):
    return nsbr.simulate(x=X, y=Y, sill=sill, range=range, n=n, seed=seed, **terms)


@rule("SCALED_CHANGE", False)
def rain_that_grows_by_a_factor_lifts_its_extremes_by_it():
    days = pd.date_range("1991", "2020-12-31")
    growth = 1.5 ** ((days.year.values - 1991) / 29)
    rain = np.random.default_rng(0).gamma(0.3, 10, (len(days), 8)) * growth[:, None]
    coords = {"time": days, "x": ("site", X[:8]), "y": ("site", Y[:8])}
    series = xr.DataArray(rain, coords, ("time", "site"))
    margins = nsbr.fit_margins(series, "pareto", trend=True, seed=0)
    first, last = (margins.return_level(20, time=year)["level"].mean() for year in (1991, 2020))
    assert 1.3 < last / first < 1.7


def posterior(z, regions=ONE, lam=0, family="brown-resnick", **terms):
    data = prepare(z, run_length=1)
    likelihood = likelihood_of(data, "near-far", family, terms)
    return pose(data, likelihood, regions, penalty="l2", lam=lam).posterior("curvature")


def draws(*arguments, **options):
    own = posterior(*arguments, **options)
    return own.process.decode(own.gaussian.draw(8000, np.random.default_rng(0)))


# --- The adjustment


@cache
def jackknifed():
    """Records, with the log-sill of each and its bias by the slow, obvious jackknife."""

    def estimate(z):
        ranks = nsbr.fit_margins(z, "rank")
        return float(np.log(nsbr.fit_map(ranks, np.zeros(50), lam=0).sill[0]))

    found = []
    for seed in range(3):
        z = blocks(sill=1, range=0.15, n=20, seed=seed)[:, :50]
        whole = estimate(z)
        without = np.mean([estimate(z.drop_isel(time=t)) for t in range(20)])
        found.append((z, whole, 19 * (without - whole)))
    return found


@rule("margin_bias", lambda shift, groups: 0 * shift)
def the_posterior_takes_out_the_bias_that_a_jackknife_of_whole_fits_finds():
    moves, biases = [], []
    for z, estimate, bias in jackknifed():
        moves.append(draws(nsbr.fit_margins(z, "rank"), ONE[:50])["log_sill"].mean() - estimate)
        biases.append(bias)
    assert np.linalg.norm(np.add(moves, biases)) < 0.5 * np.linalg.norm(biases)


@rule("student_factor", lambda groups: 1.0)
def ten_blocks_give_a_student_interval():
    z = blocks(sill=1, range=0.1, n=10)
    error = float(nsbr.fit_map(z, ONE, lam=0).standard_errors["log_sill"][0])
    half = np.ptp(np.quantile(draws(z)["log_sill"], [0.025, 0.975])) / 2
    assert half == pytest.approx(stats.t.ppf(0.975, 9) * error, rel=0.05)


@rule("WIDER_WEIGHT", 0.0)
def a_mixture_weight_is_less_sure_than_its_sandwich_says():
    z = blocks(family="mixture", mixture_weight=0.5)
    error = float(nsbr.fit_map(z, ONE, lam=0, family="mixture").standard_errors["mixture_weight"])
    assert draws(z, family="mixture")["mixture_weight"].std() > 1.2 * error


@rule("WIDER_INVERTED", 0.0)
def so_is_the_sill_of_an_inverted_process_on_ranks():
    ranks = nsbr.fit_margins(blocks(sill=1, range=0.1, family="inverted"), "rank")
    error = float(nsbr.fit_map(ranks, ONE, lam=0, family="inverted").standard_errors["log_sill"][0])
    assert draws(ranks, family="inverted")["log_sill"].std() > 1.2 * error


@rule("SHRUNK_CORRELATIONS", False)
def more_parameters_than_blocks_add_no_certainty():
    """The mean log-sill of 36 regions is about as unsure as that of one."""
    ratios = []
    for seed in range(4):
        z = blocks(n=30, seed=seed)
        base = nsbr.base_partition(z, "kmeans", count=36, seed=0).values
        level = draws(z, base, "learn")["log_sill"].mean(axis=1)
        ratios.append(level.std() / draws(z)["log_sill"].std())
    assert np.mean(ratios) > 0.8


@rule("HEADROOM", 1e5)
def short_records_have_no_false_mode_at_an_enormous_sill():
    x, y = np.random.default_rng(0).random((2, 48))
    short = {"draws": 50, "tune": 150, "chains": 2, "target_accept": 0.85, "seed": 0}
    for seed in range(12):
        z = nsbr.simulate(x=x, y=y, sill=np.where(x < 0.5, 0.5, 4), range=0.3, n=20, seed=seed)
        margins = nsbr.fit_margins(30 + 8 * np.log(z), seed=0)
        assert (
            nsbr.sample(margins, x < 0.5, **short)["posterior"]["log_sill"].median("draw").max() < 6
        )


@rule("NO_SILL", math.inf)
def no_sill_in_sight_excludes_a_low_one():
    """The semivariogram reaches 17 at the domain's width. The sill's prior is centred on 2."""
    for seed in range(3):
        z = blocks(sill=1e4, range=0.15 * 1e4 ** (2 / 3), smoothness=1.5, n=70, seed=seed)
        log_sill = draws(nsbr.fit_margins(z, "rank"), smoothness="learn")["log_sill"]
        assert np.exp(np.quantile(log_sill, 0.05)) > 3


@rule("LOOSE_CENTRE", False)
def smooth_fields_under_a_high_sill_are_not_centred_on_a_saddle():
    """The adjustment takes H for the likelihood's curvature, which would make every ratio 1."""
    sill = np.exp(2.5 + np.sin(5 * X) * np.cos(4 * Y))
    for seed in range(3):
        z = blocks(sill, np.exp(1 + 0.6 * np.sin(4 * Y)), seed=seed)
        data = prepare(nsbr.fit_margins(z, "rank"), run_length=1)
        likelihood = likelihood_of(data, "near-far", "brown-resnick", {})
        basis = Basis.of(data.cells, data.columns, [[], []])
        own = smooth_posterior(likelihood, basis, "l2", "curvature")
        exact = own.surface.negative_hessian(own.centre)
        ratios = linalg.eigvalsh(exact, own.surface.information(own.centre).toarray())
        assert ratios.min() > -1


@rule("OWN_STRENGTH", False)
def a_well_known_term_is_not_pulled_to_its_prior():
    errors = []
    for seed in range(6):
        ranks = nsbr.fit_margins(blocks(range=0.2, smoothness=1.8, n=70, seed=seed), "rank")
        smoothness = draws(ranks, smoothness="learn")["smoothness"]
        errors.append((np.median(smoothness) - 1.8) / smoothness.std())
    assert abs(np.mean(errors)) < 3 / np.sqrt(6)


@rule("BOUND_BEND", False)
def the_curvature_close_to_a_bound_is_that_of_the_likelihood():
    own = posterior(blocks(smoothness=2.0), smoothness="learn")
    theta = np.append(own.centre[:2], 3.0)  # a smoothness of 1.9, which the data push upwards
    own.surface.value_and_gradient(theta)
    local = LocalLikelihood(own.surface, np.eye(3), theta, theta, None)
    exact = own.surface.negative_hessian(theta)[-1, -1]
    assert local.information[-1, -1] == pytest.approx(exact, rel=0.25)


# --- The choice of terms


@rule("TERM_LEVELS", {1: 0.0, 2: 0.0})
def the_papers_model_keeps_no_term():
    auto = dict.fromkeys(("smoothness", "nugget", "anisotropy"), "auto")
    kept = [bool(nsbr.fit_map(blocks(seed=k), ONE, lam=0, **auto).terms) for k in range(5)]
    assert sum(kept) <= 1


@rule("WEIGHT_LEVEL", 2.58)
def a_mixture_is_kept_at_two_standard_errors_from_an_end():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(selection._TermFit, "lead", lambda *_: 2.0)
        fit = nsbr.fit_map(
            blocks(family="mixture", mixture_weight=0.3), ONE, lam=0, family="auto", nugget="auto"
        )
    assert list(fit.terms) == ["mixture_weight"]  # A nugget needs more.


@rule("WEIGHT_CURVATURE", False)
def a_low_weight_lies_further_from_brown_resnick_than_a_parabola_says():
    ratios = []
    for seed in range(4):
        data = prepare(blocks(sill=6, range=0.15, family="inverted", seed=seed))
        likelihood = likelihood_of(data, "near-far", "mixture", {})
        fit = selection._with_all_terms(likelihood, ONE, data.cells.edges)
        end = fit.without("mixture_weight", 1.0)
        noise = score_variance(fit.surface, fit.theta)
        step = np.append(fit.log_a - end.log_a, fit.process.values["mixture_weight"] - 1)
        parabola = 2 * (fit.loglik - end.loglik) / np.linalg.norm(step @ noise.deviations)
        ratios.append(fit.lead(end, 1.0, noise) / parabola)
    assert np.mean(ratios) > 1.1


@rule("rival_share", lambda margin: 0.0)
def a_family_that_only_just_loses_keeps_a_share_of_the_risks():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(selection._TermFit, "lead", lambda *_: 1.4)
        result = nsbr.fit(
            blocks(family="mixture", mixture_weight=0.8)[:, :50],
            regions=ONE[:50],
            margins="frechet",
            sampler="gaussian",
            compare=False,
            seed=0,
            progress=False,
        )
    assert result.family_weights.max() == pytest.approx(stats.norm.cdf(1.645 - 1.4))
    assert 0.2 < np.mean(result.site_draws()["mixture_weight"] < 1) < 0.8


@rule("TERM_ROUNDS", 1)
def terms_that_change_on_the_first_regions_are_chosen_again_on_the_next():
    data = prepare(blocks(sill=1 + 7 * HALVES, nugget=0.3))
    likelihood = likelihood_of(data, "near-far", "brown-resnick", {"nugget": "auto"})
    search = plan_search(data.cells)
    base = nsbr.base_partition(data.array, "kmeans", count=12, seed=0).values
    answers = iter([1 * (Y > 0.5) + 2 * (X > 0.6), HALVES])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(type(search), "finish", lambda *_: SimpleNamespace(labels=next(answers)))
        process = terms.terms_for_search(search, likelihood, base, 0)
    on_truth = selection.choose_terms(likelihood, HALVES, search.neighbourhood.links)
    assert process.start == pytest.approx(on_truth.start, abs=0.01)


@cache
def storms_that_are_wide_only_while_mild():
    """Inverted days, with every site's values up to about its yearly level raised on one in 15."""
    days = pd.date_range("1961-01-01", "2020-12-31")
    days = days[days.month.isin([6, 7, 8])]
    z = nsbr.simulate(x=X[:15], y=Y[:15], sill=3, range=0.3, n=len(days), family="inverted", seed=0)
    rng = np.random.default_rng(0)
    floor = rng.uniform(15, 70, (len(days), 1)) * rng.lognormal(0, 0.1, z.shape)
    values = np.maximum(z, floor * (rng.random((len(days), 1)) < 1 / 15))
    return nsbr.fit_margins(np.log(values).assign_coords(time=days), "pareto", seed=0)


@rule("WIDE_LEVEL", math.inf)
def rare_events_are_not_as_wide_as_the_many_mild_ones():
    fitted = nsbr.fit_map(storms_that_are_wide_only_while_mild(), ONE[:15], family="auto")
    assert fitted.family == "inverted" and "wide events" in fitted._problem.surface.process.tail


# --- The search


@rule("RANK_APART", False)
def parts_of_a_record_with_estimated_margins_know_nothing_of_each_other():
    z, rows = blocks(n=30), np.arange(30) < 10
    first, second = (nsbr.fit_margins(np.log(v), "gev") for v in (z, z.where(rows[:, None], 5 * z)))
    assert np.array_equal(*(prepare(m).observations.part(rows).z for m in (first, second)))
    assert np.array_equal(prepare(z).observations.part(rows).z, z[rows])  # Known margins stay.


class Boundary:
    """A plain boundary, and tests that it passes by a chosen margin."""

    def __init__(self, margins):
        self.data = prepare(nsbr.fit_margins(blocks(sill=1 + 7 * HALVES), margins))
        self.likelihood = likelihood_of(self.data, "near-far", "brown-resnick", {})
        self.search = plan_search(self.data.cells, move_sites=False)
        self.two = self.search.fit(self.likelihood, HALVES, np.log([1, 8, 0.25, 0.25]))
        self.one = self.search.refit(self.two, ONE)
        self.noise = score_variance(self.two.surface, self.two.theta)
        self.tests = self.search.boundary_tests(self.two.surface, self.two.theta, self.noise)
        two, one = (f.surface.value_and_gradient(f.theta)[0] for f in (self.two, self.one))
        self.gain = two - one
        self.length = np.not_equal(*HALVES[self.tests.near].T).sum()

    def passing_by(self, log_odds):
        """With its gain worth so much more than 3, and 0.75 for each near pair across it."""
        return replace(self.tests, weight=(3 + 0.75 * self.length + log_odds) / self.gain)

    def survives(self, tests, chosen=0, doubt=None):
        """After a search that chose the candidate with the boundary, or at 1 the one without."""
        thetas = [self.two.theta, self.one.theta]
        path = Path([HALVES, ONE], thetas, np.zeros(2), np.zeros(2), chosen, None)
        return self.search.finish(self.likelihood, path, tests, doubt).prior.count == 2


@rule("REGION_COST", 0.0)
@rule("BOUNDARY_COST", 0.0)
def a_boundary_pays_for_a_region_and_for_its_length():
    case = Boundary("frechet")
    assert case.survives(case.passing_by(1)) and not case.survives(case.passing_by(-1))


@rule("WALD_FACTOR", 0.0)
def its_sides_must_differ_by_more_than_their_noise():
    case = Boundary("frechet")
    wald = sandwich_wald(case.two, case.noise)[0]
    for half, expected in ((np.log(120) + 1, True), (np.log(120) - 1, False)):
        noise = replace(case.noise, deviations=case.noise.deviations * np.sqrt(wald / 2 / half))
        assert case.survives(replace(case.tests, noise=noise)) == expected


@rule("KNOWN_MARGINS_IN_GAIN", False)
def estimated_margins_do_not_count_twice_against_it():
    case = Boundary("rank")
    assert case.tests.weight > 1.1 * case.search.neighbourhood.weight(
        case.two.surface, case.two.theta, case.noise
    )


@rule("FINER", 0)
def a_plain_boundary_that_the_ranked_holdout_missed_is_kept():
    case = Boundary("rank")
    assert case.survives(case.tests, chosen=1)


@rule("UNCONFIRMED", 0.0)
def a_marginal_one_is_not():
    case = Boundary("rank")
    marginal = case.passing_by(1.5)
    assert case.survives(marginal) and not case.survives(marginal, chosen=1)
    assert case.survives(marginal, chosen=1, doubt=0.0)  # A repeat goes without the rule.


@rule("MERGING_WEIGHT", 1.0)
def sites_move_under_the_power_that_their_scores_deserve():
    case = Boundary("frechet")
    deserved = case.search.neighbourhood.weight(case.two.surface, case.two.theta, case.noise)
    # With nearly equal sides, the likelihood's noise is all that could move a site.
    likelihood = likelihood_of(prepare(blocks()), "near-far", "brown-resnick", {})
    theta = np.log([1.6, 2.5, 0.25, 0.25])

    def moved(weight):
        return case.search.neighbourhood.improve(likelihood, HALVES, theta, weight)[0]

    assert nsbr.rand_index(moved(None), moved(deserved)) > nsbr.rand_index(
        moved(1.0), moved(deserved)
    )


@rule("SMALLEST_REGION", 1)
def one_odd_gauge_is_no_region():
    z = blocks(sill=1)
    z[:, 0] = 1 / np.random.default_rng(0).exponential(size=60)
    assert np.bincount(nsbr.find_partition(z, estimate="map", seed=0).regions).min() >= 3


# --- The draws of the partition


@rule("boundary_doubt", lambda rng: 0.0)
def a_boundary_that_passes_by_one_survives_in_three_repeats_of_four():
    case = Boundary("frechet")
    prior, edges = case.two.prior, case.data.cells.edges
    chains = Chains(1, 8, 10, sampler="gaussian").for_partition()
    tests = case.passing_by(1)
    repeat = RepeatedSearch(
        case.likelihood, edges, case.search, prior, "none", [case.noise], tests, 1, chains, 0
    )
    kept = sum(int(repeat((k, HALVES))["found"].max()) for k in range(60))
    assert stats.binomtest(kept, 60, 1 / (1 + math.exp(-1))).pvalue > 0.001


@rule("REPRESENTATIVE", False)
def an_atypical_search_does_not_represent_the_draws():
    halves, odd = np.arange(10) // 5, np.arange(10) % 2
    found = np.array([halves, halves, 1 - halves, odd])
    assert disagreement(halves, found) == pytest.approx((1 - nsbr.rand_index(halves, odd)) / 4)
    assert np.array_equal(representative(1 - halves, list(found), found), 1 - halves)
    assert np.array_equal(representative(odd, list(found), found), halves)


# --- The weights of the structures


@rule("HANDICAP", 0.0)
def a_smooth_field_needs_a_lead_of_one_for_even_odds():
    assert structure_weights(np.array([1.0, 0.0]), 1.0) == pytest.approx([0.5, 0.5, 0])


@rule("SPREAD", 1.0)
def a_lead_counts_as_half_as_many_standard_errors():
    sure = stats.norm.cdf(1)
    assert structure_weights(np.array([3.0, 0.0]), 1.0) == pytest.approx([1 - sure, sure, 0])
    assert structure_weights(np.array([0.0, -2.0]), 0.0) == pytest.approx([0, 1 - sure, sure])


@rule("SPREAD_OVER_REGIONS", 2.0)
def a_lead_over_the_regions_counts_as_a_quarter():
    sure = stats.norm.cdf(1)
    assert structure_weights(np.array([0.0, 4.0]), 0.0) == pytest.approx([0, sure, 1 - sure])


# --- The test for a change in time


@rule("NEAR_SHARE", 1.0)
def a_slight_change_in_time_is_mostly_found():
    """log a rises by 0.15 between the halves of 100 blocks."""
    halves = [blocks(2 * math.exp(2 * s), n=500, seed=k) for k, s in enumerate((-0.075, 0.075))]
    pairs = nsbr.select_pairs(halves[0], seed=0)
    found = []
    for start in range(0, 500, 50):
        z = xr.concat([half[start : start + 50] for half in halves], "time")
        data = prepare(z.assign_coords(time=np.arange(100)))
        process = Process(data.sites)
        estimate = Draw(process, theta_of(process, 2.0, 0.25))
        found.append(change_test("time", data, estimate, pairs).tail_probability)
    assert np.mean(stats.norm.isf(np.array(found) / 2)) > 3.3


# --- The margins of a series


@rule("default_threshold", lambda events_a_year: 0.97)
def hourly_rain_has_a_threshold_among_its_wet_hours():
    """It rains in one hour of 50, so a share of 3% would put the threshold at zero."""
    hours = pd.date_range("2001-01-01", "2010-12-31 23:00", freq="h")
    rng = np.random.default_rng(0)
    rain = rng.exponential(size=(len(hours), 3)) * (rng.random((len(hours), 3)) < 0.02)
    series = xr.DataArray(
        rain, {"time": hours, "x": ("site", X[:3]), "y": ("site", Y[:3])}, ("time", "site")
    )
    margins = nsbr.fit_margins(series, "pareto", seed=0)
    assert 200 < margins.parameters["exceedances"].max() < 300 and not margins.warnings


# --- The screening of sites


def normal_network(years, mean=30):
    values = np.random.default_rng(0).normal(mean, 1, (years, 120))
    return nsbr.as_maxima(values, x=X, y=Y)


@rule("SCREENING_CHANCE", 120.0)
def chance_alone_names_no_site_in_a_short_record():
    assert not screen(normal_network(12)).doubts


@rule("SMALLEST_STEP", 0.0)
def a_slight_step_in_a_long_record_is_not_named():
    maxima = normal_network(300)
    maxima[150:, 7] += 1
    assert not screen(maxima).doubts


@rule("SMALLEST_FACTOR", 1.0)
def an_exposed_site_among_equal_ones_is_not_named():
    maxima = normal_network(50)
    maxima[:, 7] *= 1.3
    assert not screen(maxima).doubts


@pytest.mark.parametrize("name", CHECKS)
def test_the_check_holds_with_the_rule_and_fails_without(name, monkeypatch):
    check, off = CHECKS[name]
    check()
    monkeypatch.setattr(rules, name, off)
    with pytest.raises(AssertionError):
        check()


def test_every_rule_has_a_check():
    functions = {k for k, v in vars(rules).items() if inspect.getmodule(v) is rules}
    assert functions | {name for name in vars(rules) if name.isupper()} == set(CHECKS)
