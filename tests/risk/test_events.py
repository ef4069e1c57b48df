"""Yearly chances and simulated events of a fit to a series, against brute force. All simulated."""

import numpy as np
import pytest
from oracle import a_between, distribution
from scipy import stats

import bayes_nsbr as nsbr
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._model.process import Process
from bayes_nsbr._model.terms import describe, theta_of
from bayes_nsbr._result.draws import Draw
from bayes_nsbr._risk.exceeding import exceeding_events

X = np.array([0, 0.1, 0.3, 0.7, 1.0])


def draw_with(weight, per_year):
    family = {1: "brown-resnick", 0: "inverted"}.get(weight, "mixture")
    terms = {"mixture_weight": weight} if family == "mixture" else {}
    process = describe(Sites.at(X, 0 * X), {}, family, terms, fits=False)
    process = Process(**(process.__getstate__() | {"per_block": per_year}))
    return Draw(process, theta_of(process, 1.5, 0.6))


@pytest.mark.parametrize("weight", [1, 0.3, 0])
@pytest.mark.parametrize("chance", [0.15, 0.002], ids=["every step", "given a site"])
def test_events_come_at_the_rates_of_the_closed_form(weight, chance):
    per_year = 50.5
    years = int(6000 / per_year / chance)
    z, year = exceeding_events(draw_with(weight, per_year), chance, years, np.random.default_rng(0))
    level = -1 / np.log1p(-chance)
    above = z > level
    assert above.any(axis=1).all() and (np.diff(year) >= 0).all() and year.max() < years
    steps = per_year * years
    for i, j in ((0, 1), (1, 3), (4, 0)):
        a = a_between(1.5, 0.6, 1.5, 0.6, abs(X[i] - X[j]))
        both = steps * (2 * chance - 1 + distribution(level, level, a, weight))
        assert abs(np.sum(above[:, i] & above[:, j]) - both) < 4 * np.sqrt(both)
        # The mild values are right too: how often j is below its median while i exceeds.
        mild = steps * (0.5 - distribution(level, 1 / np.log(2), a, weight))
        assert abs(np.sum(above[:, i] & (z[:, j] < 1 / np.log(2))) - mild) < 4 * np.sqrt(mild) + 1
    assert (np.abs(above.sum(axis=0) - steps * chance) < 4 * np.sqrt(steps * chance)).all()


@pytest.fixture(scope="module")
def events(event_result):
    return nsbr.simulate_events(event_result, 2000, uncertainty=False, seed=0)


def test_a_sites_yearly_maximum_has_its_fitted_levels(event_result, events):
    assert events.dims == ("event", "site") and events.attrs["units"] == "mm"
    assert events.attrs["years"] == 2000 == events["year"].max() and events.min() == 0
    levels = event_result.margins.return_level([2, 20])["level"]
    shares = (events.groupby("year").max() > levels).sum("year").mean("site") / 2000
    np.testing.assert_allclose(shares, [0.5, 0.05], rtol=0.15)


@pytest.mark.parametrize(
    ("sites", "event"), [([0, 1], "all"), ([0, 1, 2], "any"), ([0, 1, 2, 3, 4], 3)]
)
def test_the_yearly_chance_is_that_of_one_event(event_result, events, sites, event):
    table = nsbr.exceedance_probability(event_result, sites, 3, event=event, draws=20, seed=0)
    above = (events > event_result.margins.return_level(3)["level"]).isel(site=sites)
    count = table.attrs["at_least"]
    in_one_event = (above.sum("site") >= count).groupby("year").any().sum().item() / 2000
    stated = table["probability"].sel(model="fitted").item()
    assert stated == pytest.approx(in_one_event, abs=0.03)
    if count > 2:  # In one year, though not in one event, is clearly more likely.
        assert (above.groupby("year").any().sum("site") >= count).sum() / 2000 > stated + 0.03


def test_one_site_has_its_own_period_and_a_given_site_conditions_on_one_event(event_result):
    alone = nsbr.exceedance_probability(event_result, [3], [5, 100])
    np.testing.assert_allclose(alone["probability"].sel(model="fitted"), [0.2, 0.01])
    both = nsbr.exceedance_probability(event_result, [0, 1], 1000)
    given = nsbr.exceedance_probability(event_result, [1], 1000, given=0)
    np.testing.assert_allclose(given["probability"], 1000 * both["probability"], rtol=1e-3)
    assert both["independent"] == pytest.approx(1e-6 / event_result._process.per_block, rel=0.01)


def test_a_period_keeps_the_rare_events_alone(event_result, events):
    rare = nsbr.simulate_events(event_result, 2000, period=10, uncertainty=False, seed=1)
    level = event_result.margins.return_level(10)["level"]
    assert (rare > level - 1e-6).any("site").all() and rare.attrs["period"] == 10
    kept = events[(events > level).any("site")]
    assert abs(len(rare) - len(kept)) < 4 * np.sqrt(2 * len(kept))
    assert stats.ks_2samp(rare.mean("site"), kept.mean("site")).pvalue > 0.001
    assert stats.ks_2samp(rare.mean("site"), events.mean("site")).pvalue < 1e-6


def test_a_seed_repeats_the_events_on_any_number_of_cores(event_result, monkeypatch):
    first = nsbr.simulate_events(event_result, 12, sites=["3", "1"], draws=4, seed=5)
    monkeypatch.setenv("BAYES_NSBR_CORES", "3")
    assert first.identical(nsbr.simulate_events(event_result, 12, sites=[3, 1], draws=4, seed=5))
    assert first["site"].values.tolist() == ["3", "1"] and set(first["draw"].values) == {0, 1, 2, 3}


def test_each_kind_of_result_points_to_its_own_simulation(event_result, small_result):
    with pytest.raises(nsbr.InputError, match="simulate_events"):
        nsbr.simulate_blocks(event_result, 5)
    with pytest.raises(nsbr.InputError, match=r"fit_events.*simulate_blocks"):
        nsbr.simulate_events(small_result, 5)
    with pytest.raises(nsbr.InputError, match="years must be a whole number"):
        nsbr.simulate_events(event_result, 0.5)
