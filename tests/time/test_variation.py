"""Dependence that varies in time. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import norm

import bayes_nsbr as nsbr
from bayes_nsbr._checks import change
from bayes_nsbr._inference.covariates import seasons_of_steps, stratify
from bayes_nsbr._inference.data import prepare
from bayes_nsbr._inference.problem import likelihood_of
from bayes_nsbr._inference.varying import varying
from bayes_nsbr._likelihood import observations
from bayes_nsbr._likelihood.observations import ranked
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._model.variation import effects_of
from bayes_nsbr._result.access import draws_of

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayes_nsbr.FitWarning", "ignore::bayes_nsbr.DataWarning"
)
X, Y = np.random.default_rng(0).random((2, 40))
ONE = np.zeros(40, int)
PLAIN = {"family": "brown-resnick", "smoothness": False, "nugget": False, "anisotropy": False}
QUICK = PLAIN | {"regions": "one", "compare": False, "draws": 300, "tune": 200, "chains": 1}
BY_SEASON = np.array([-0.3, 0.0, 0.3, 0.0])


def shifted(shifts, time, seed=0, sites=40):
    """Unit Fréchet rows, each with log a shifted by its own amount."""
    z = nsbr.simulate(x=X[:sites], y=Y[:sites], sill=2, range=0.3, n=len(time), seed=seed)
    for k, shift in enumerate(np.unique(shifts)):
        rows = shifts == shift
        sill = 2 * np.exp(2 * shift)
        own = {"n": int(rows.sum()), "seed": 100 * seed + k}
        z.values[rows] = nsbr.simulate(x=X[:sites], y=Y[:sites], sill=sill, range=0.3, **own)
    return z.assign_coords(time=time)


def yearly(change, seed=0):
    shifts = change * np.linspace(-0.45, 0.45, 10).repeat(8)
    return shifted(shifts, np.arange(1941, 2021), seed).assign_attrs(block="year")


def seasonal(dates, strength=1.0, seed=0, sites=40):
    return shifted(strength * BY_SEASON[dates.month % 12 // 3], dates, seed, sites)


MONTHS = pd.date_range("1991-01-01", periods=240, freq="MS")
DAYS = pd.date_range("2001-01-01", "2015-12-31")


def topics(result):
    return {note.partition(":")[0]: note for note in result.warnings}


@pytest.fixture(scope="module")
def over_time():
    return nsbr.fit(30 + 8 * np.log(yearly(0.8)), varies_with="time", seed=0, **QUICK)


@pytest.fixture(scope="module")
def by_season():
    maxima = seasonal(MONTHS).assign_attrs(block="month")
    return nsbr.fit(maxima, margins="frechet", varies_with="season", seed=0, **QUICK)


@pytest.mark.parametrize("is_ranked", [False, True])
@pytest.mark.parametrize(
    ("family", "terms"), [("brown-resnick", {}), ("mixture", {"mixture_weight": 0.4})]
)
def test_the_likelihood_is_the_sum_of_the_strata_with_scaled_sills(family, terms, is_ranked):
    z = yearly(0.4)[:50]
    z.values[3:9, 5] = np.nan
    z = z.copy(data=ranked(z.values)) if is_ranked else z
    phase = np.resize([0.0, 0.0, 1.0, 3.0, 3.0], 50)  # strata of unequal sizes
    data = varying(prepare(z), {"phase": phase})
    likelihood = likelihood_of(data, "all", family, terms | {"nugget": 0.1})
    surface = Surface(likelihood, ONE)
    theta = np.array([np.log(2), np.log(0.3), 0.5])

    def by_hand(b):
        total = 0.0
        for level in (0.0, 1.0, 3.0):
            factor = np.exp(2 * b * (level - phase.mean()) / 3)
            own = terms | {"family": family, "nugget": 0.1 * factor, "pairs": "all"}
            total += nsbr.pairwise_loglik(z[phase == level], 2 * factor, 0.3, **own)
        return total

    value, gradient = surface.value_and_gradient(theta)
    assert value == pytest.approx(by_hand(0.5), rel=1e-9)
    assert value != pytest.approx(by_hand(0.0), rel=1e-6)
    assert surface.by_replicate(theta).sum() == pytest.approx(value, rel=1e-9)
    assert gradient[2] == pytest.approx((by_hand(0.5001) - by_hand(0.4999)) / 2e-4, rel=1e-4)
    step = np.array([0, 0, 1e-5])
    bend = (gradient - surface.value_and_gradient(theta + step)[1]) / 1e-5
    assert surface.negative_hessian(theta)[2] == pytest.approx(bend, rel=1e-3, abs=0.05)
    # Each block's terms are in its own place.
    alone = nsbr.pairwise_loglik(
        z[[2]], 2 * np.exp(-0.4 / 3), 0.3, family=family, pairs="all", **terms,
        nugget=0.1 * np.exp(-0.4 / 3),
    )  # fmt: skip
    assert surface.by_replicate(theta)[2] == pytest.approx(alone, rel=1e-8)


def test_the_censored_likelihood_is_the_sum_of_the_seasons():
    z = seasonal(DAYS[:1500], sites=6)
    data = prepare(z, threshold=0.9)
    variables = {"season": seasons_of_steps(z)}
    effects = effects_of(variables)
    strata, stratum = stratify(effects, variables)
    blocks = np.unique(data.steps["year"], return_inverse=True)[1]
    steady = likelihood_of(data, "all", "brown-resnick", {})
    split = type(steady)(
        data.observations.in_strata(strata, stratum, blocks),
        steady.process.with_effects(effects),
        steady.pairs,
    )
    b = np.array([0.1, 0.6, -0.2])
    found = Surface(split, ONE[:6]).value_and_gradient(np.r_[np.log([2, 0.3]), b])[0]
    expected = sum(
        nsbr.pairwise_loglik(z[stratum == k], 2 * np.exp(2 * s), 0.3, pairs="all", threshold=0.9)
        for k, s in enumerate(strata.x @ b)
    )
    assert found == pytest.approx(expected, rel=1e-9)


def test_map_nuts_and_pymc_agree_on_a_known_effect():
    z = yearly(0.8)
    fitted = nsbr.fit_map(z, ONE, varies_with="time")
    error = fitted.standard_errors["shift_time"].item()
    assert abs(fitted.shifts["shift_time"] - 0.8) < 3 * error < 0.4
    idata = nsbr.sample(z, ONE, varies_with="time", draws=300, tune=200, chains=1, seed=0)
    draws = idata["posterior"]["shift_time"].values
    assert draws.mean() == pytest.approx(fitted.shifts["shift_time"], abs=error / 2)
    assert draws.std() == pytest.approx(error, rel=0.25)

    model = nsbr.build_model(z, ONE, varies_with="time")
    point = model.initial_point()
    slope = model.compile_dlogp([model["shift_time_free"]], mode="FAST_COMPILE")
    above, below = (slope(point | {"shift_time_free": draws.mean() + k * error}) for k in (1, -1))
    assert below - above == pytest.approx(2 / error, rel=0.3)
    assert above < 0 < below


def test_the_search_finds_a_boundary_while_the_dependence_varies():
    x, y = np.random.default_rng(1).random((2, 80))
    sill = np.where(x < 0.5, 0.5, 4)
    parts = [
        nsbr.simulate(x=x, y=y, sill=sill * factor, range=0.3, n=30, seed=k)
        for k, factor in enumerate((0.6, 1.6))
    ]
    z = xr.concat(parts, "time").assign_coords(
        time=np.arange(60), era=("time", np.arange(60) // 30)
    )
    found = nsbr.find_partition(z, estimate="map", varies_with="era", seed=0)
    assert nsbr.rand_index(found.regions, x < 0.5) > 0.9


def test_risks_are_those_of_the_time_that_is_named(over_time, tmp_path):
    over_time.save(tmp_path / "result.nc")
    result = nsbr.load(tmp_path / "result.nc")
    draws = result.site_draws([0])
    distance = np.hypot(X[0] - X[1], Y[0] - Y[1])
    a = np.sqrt(2 * draws["sill"][:, 0] * (1 - np.exp(-distance / draws["range"][:, 0])))
    chances = {}
    for year in (1941, 2020, 2060):
        own = a * np.exp(draws["shift_time"] * (year - 1980.5) / 79)
        expected = np.median(2 / 20 - 1 + (1 - 1 / 20) ** (2 * norm.cdf(own / 2)))
        table = nsbr.exceedance_probability(result, [0, 1], 20, time=year).sel(model="fitted")
        chances[year] = table["probability"].item()
        assert chances[year] == pytest.approx(expected, rel=1e-6)
    whole = nsbr.exceedance_probability(result, [0, 1], 20).sel(model="fitted")["probability"]
    assert chances[2060] < chances[2020] < whole < chances[1941]
    with pytest.warns(nsbr.DataWarning, match="40 years beyond the record"):
        nsbr.exceedance_probability(result, [0, 1], 20, time=2060)


def test_the_summary_gives_the_effect_as_a_half_distance(over_time):
    text = " ".join(repr(over_time).split())
    assert "Over time, the half distance is" in text
    assert " in 1941 and " in text
    assert "so extremes become more local" in text
    assert "shift_time" not in text
    assert over_time.specification["varies_with"] == "time"
    assert "Change in time" not in topics(over_time)


def test_simulated_months_have_their_own_seasons_dependence(by_season):
    def closeness(z):
        return np.corrcoef(np.exp(-1 / z.values).T).mean()

    every = nsbr.simulate_blocks(by_season, 2400, seed=0, scale="frechet", uncertainty=False)
    months = MONTHS.month.values[every["record_block"].values]
    for season, month, shift in (("winter", 1, -0.3), ("JJA", 7, 0.3)):
        truth = closeness(shifted(np.full(2000, shift), np.arange(2000)))
        named = nsbr.simulate_blocks(by_season, 1000, seed=0, scale="frechet", time=season)
        assert closeness(named) == pytest.approx(truth, abs=0.06)
        assert closeness(every[months % 12 // 3 == month // 3]) == pytest.approx(truth, abs=0.06)
    assert closeness(every[months == 1]) > closeness(every[months == 7]) + 0.15


def test_the_year_lies_close_to_the_mean_of_its_seasons(by_season):
    def chance(time):
        table = nsbr.exceedance_probability(by_season, [0, 1], 10, time=time)
        return table["probability"].sel(model="fitted").item()

    seasons = [chance(name) for name in ("DJF", "MAM", "JJA", "SON")]
    assert chance(None) == pytest.approx(np.mean(seasons), rel=0.04)
    assert chance("2001-07") == seasons[2] < seasons[0] / 1.3


def test_seasons_score_better_only_where_there_are_any(by_season):
    steady = nsbr.fit(by_season.margins, seed=0, **QUICK)
    assert "more local in summer (JJA) than in winter" in topics(steady)["Change with the season"]
    assert 'varies_with="season"' in topics(steady)["Change with the season"]
    for strength, sign in ((1.0, 1), (0.0, -1)):
        new = seasonal(MONTHS, strength, seed=5).assign_attrs(block="month")
        gain = nsbr.score(by_season, new, draws=5) - nsbr.score(steady, new, draws=5)
        assert sign * gain.sum() > 3 * gain.std() * len(gain) ** 0.5


@pytest.mark.parametrize("strength", [0.0, 1.0])
def test_a_wet_season_of_a_series_does_not_pass_for_other_dependence(strength):
    z = seasonal(DAYS, strength, sites=10)
    rain = (40 * (z**0.1 - 1)).clip(0) * np.where(DAYS.month % 12 // 3 == 2, 1.4, 1.0)[:, None]
    margins = nsbr.fit_margins(rain, "pareto", seed=0)
    fitted = nsbr.fit_map(margins, ONE[:10], varies_with="season")
    error = fitted.standard_errors["shift_JJA"].item()
    assert abs(fitted.shifts["shift_JJA"] - 0.6 * strength) < 3 * error < 0.5
    steady = nsbr.fit_events(margins, seed=0, **QUICK)
    assert ("Change with the season" in topics(steady)) == bool(strength)
    assert "Change in time" not in topics(steady)


def test_a_change_among_many_sites_is_found_without_refitting_their_margins(over_time, monkeypatch):
    monkeypatch.setattr(change, "_MOST_PAIRS", 19)  # So 40 sites are many.
    monkeypatch.setattr(observations, "refits", None)
    estimate = draws_of(over_time).point_estimate(20)
    changed, steady = (
        change.change_test("time", prepare(margins), estimate, over_time.pairs)
        for margins in (over_time.margins, nsbr.fit_margins(30 + 8 * np.log(yearly(0.0))))
    )
    assert changed.tail_probability < change.LEVEL < steady.tail_probability
    assert changed.leads[-1] > 0


def test_a_default_fit_says_that_the_dependence_has_changed(over_time):
    note = topics(nsbr.fit(over_time.margins, seed=0, **QUICK))["Change in time"]
    assert "more local over the record" in note
    assert 'varies_with="time"' in note


@pytest.mark.parametrize("varies_with", [None, "time"])
def test_a_trend_in_the_margins_is_named(varies_with):
    widening = np.log(yearly(0.0)) * np.linspace(0.6, 1.4, 80)[:, None]
    result = nsbr.fit(30 + 8 * widening, varies_with=varies_with, seed=0, **QUICK)
    assert 'Fit the margins with trend="location-scale"' in topics(result)["Change in time"]


def test_a_covariate_is_kept_and_named_by_value_or_by_time(tmp_path):
    index = np.resize([-1.0, 2.0, 0.5], 60)
    z = shifted(0.2 * index, np.arange(1961, 2021)).assign_attrs(block="year")
    result = nsbr.fit(z, margins="frechet", varies_with={"Niño 3.4": index}, seed=0, **QUICK)
    result.save(tmp_path / "result.nc")
    result = nsbr.load(tmp_path / "result.nc")
    effect = result.terms.loc["shift_Ni_o_3_4"]
    assert 0.2 < effect["lower"] < effect["upper"] < 1.0
    by_value = nsbr.exceedance_probability(result, [0, 1], 20, time={"Niño 3.4": 2.0})
    by_time = nsbr.exceedance_probability(result, [0, 1], 20, time=1962)
    xr.testing.assert_allclose(by_value["probability"], by_time["probability"])
    assert "With Niño 3.4, the half distance" in repr(result)
    with pytest.raises(nsbr.InputError, match="a value per block"):
        nsbr.fit(z, model=result.specification)
    with pytest.raises(nsbr.InputError, match="as a coordinate"):
        nsbr.score(result, z)


@pytest.mark.parametrize(
    ("varies_with", "cause"),
    [
        ("season", "several dated blocks"),
        ("tiem", "Did you mean 'time'"),
        (3, "must be"),
        ({"index": np.ones(80)}, "constant"),
        ({"index": np.ones(3)}, "80 blocks"),
        ({"index": np.r_[np.zeros(79), 1]}, "too few blocks"),
        ({"time": np.arange(80)}, "is taken"),
        (["time", {"years": np.arange(80)}], "repeats another"),
        ({f"c{k}": np.arange(80) % (k + 2) for k in range(7)}, "at most 6"),
    ],
)
def test_what_cannot_be_varied_with_is_refused(varies_with, cause):
    with pytest.raises(nsbr.InputError, match=cause):
        nsbr.fit(yearly(0.0), margins="frechet", varies_with=varies_with)
