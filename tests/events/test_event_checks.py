"""The checks of a fit to events against its record, and the check of extent."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy.stats import rankdata
from variants import knowing

import bayes_nsbr as nsbr
from bayes_nsbr._checks import verdict
from bayes_nsbr._checks.extent import extent_check
from bayes_nsbr._result.access import draws_of
from bayes_nsbr._result.records.simulated import SimulatedRecords


def steps_like(series, seed, **truth):
    """Unit Fréchet steps at the sites and dates of `series`, by default from its truth."""
    where = {name: series[name].values for name in "xy"}
    truth = {"sill": 2, "range": 60} | truth
    z = nsbr.simulate(**where, n=len(series), seed=seed, **truth)
    return z.assign_coords(time=series["time"].values)


def with_record(result, z):
    margins = nsbr.fit_margins(np.log(z), "pareto", seed=0)
    return replace(result, margins=margins, warnings=())


def records_of(result, count=50):
    return SimulatedRecords.of(draws_of(result), result.margins, 40, count, 0)


def plain_counts(values, years, period):
    """Years with a joint exceedance by pair, and each year's widest event, from every step."""
    labels = np.unique(years)
    maxima = np.array([np.fmax.reduce(values[years == year]) for year in labels])
    ranks = rankdata(maxima, axis=0, nan_policy="omit") / (np.isfinite(maxima).sum(axis=0) + 1)
    above = values >= np.where(ranks > 1 - 1 / period + 1e-9, maxima, np.inf).min(axis=0)
    both = above[:, :, None] & above[:, None, :]
    share = above.sum(axis=1) / np.isfinite(values).sum(axis=1)
    together = sum(both[years == year].any(axis=0) for year in labels)
    return together, np.array([share[years == year].max() for year in labels])


def test_the_real_record_is_a_plain_count_of_years(event_result, event_series):
    z = steps_like(event_series, 1)
    z = np.maximum(z, 0.9 * z.shift(time=1, fill_value=0.0))  # Every storm fills two days.
    z = z.where(np.random.default_rng(0).uniform(size=z.shape) > 0.05)
    z[: 92 * 4, 3] = np.nan
    real = next(iter(records_of(with_record(event_result, z), 20)))
    apart = ~np.eye(12, dtype=bool)
    for period in (2, 5):
        together, widest = plain_counts(z.values, z["time"].dt.year.values, period)
        np.testing.assert_array_equal(real.years_together(period)[apart], together[apart])
        np.testing.assert_allclose(real.widest(period, 1), widest)


def test_simulated_records_match_whole_simulated_series(event_result, event_series):
    draws = draws_of(event_result)
    rng = np.random.default_rng(0)
    years = np.repeat(np.arange(25), round(draws.process.per_block))
    whole = [plain_counts(d.simulate(len(years), rng), years, 2) for d in draws.take(300)]
    pools = (SimulatedRecords.of(draws, event_result.margins, 12, 100, seed) for seed in range(4))
    pooled = [record for pool in pools for record in list(pool)[1:]]
    apart = ~np.eye(12, dtype=bool)
    slow = np.array([[together[apart].mean(), widest.mean()] for together, widest in whole])
    fast = np.array([[r.years_together(2)[apart].mean(), r.widest(2, 1).mean()] for r in pooled])
    np.testing.assert_allclose(fast.mean(axis=0), slow.mean(axis=0), rtol=0.06)
    np.testing.assert_allclose(fast.std(axis=0), slow.std(axis=0), rtol=0.3)


def test_records_from_the_fit_seldom_warn(event_result, event_series):
    """Each check is a test at 5%, so one record proves nothing."""
    draws = draws_of(event_result)
    rng = np.random.default_rng(0)
    failed = 0
    for draw in draws.shuffled(6, rng):
        z = event_series.copy(data=draw.simulate(len(event_series), rng))
        found = verdict.checks_of(with_record(event_result, z)).findings[-3:]
        assert found[0].sentence.startswith("Dependence by distance")
        failed += sum(not finding.sound for finding in found)
    assert failed <= 4  # of 18: one odd record may fail all three of its checks


def test_a_wrong_tail_of_events_warns(event_result, event_series):
    wrong = with_record(event_result, steps_like(event_series, 1, family="inverted"))
    notes = {note.partition(":")[0]: note for note in verdict.with_verdict(wrong).warnings}
    assert "too high" in notes["Extent"] and 'family="mixture"' in notes["Extent"]
    assert "in one event" in notes["Joint extremes"]
    assert "less dependent" in notes["Dependence by distance"]


def test_a_record_without_full_years_is_not_passed_as_checked(event_result):
    events = event_result.margins._events
    half = events.series.where(events.series["time"].dt.day % 2 == 0)
    margins = replace(event_result.margins, _events=replace(events, series=half))
    found = verdict.checks_of(replace(event_result, margins=margins)).findings
    assert found[-1].sentence.startswith("Not checked") and not found[-1].sound


def test_the_extent_of_maxima_tells_too_wide_from_too_narrow(small_result):
    def extent(sill):
        known = knowing(small_result, sill=sill, range_=(25, 25))[0]
        return verdict._extent(extent_check(records_of(known, 200)), known)

    assert extent((0.5, 3)).sound
    assert "too high" in extent((0.02, 0.02)).sentence
    assert "too low" in extent((200, 200)).sentence


def test_the_tail_check_of_events_is_the_verdicts(event_result):
    check = nsbr.tail_check(event_result, seed=event_result.seed)
    assert check.identical(verdict.checks_of(event_result).tail)
    assert check.attrs["together"] == "event" and check.attrs["record"] == 25
    with pytest.raises(nsbr.InputError, match="at least 2 years"):
        nsbr.tail_check(event_result, [1.5, 5])


def test_madograms_refuse_events(event_result):
    for call in (nsbr.madogram_check, nsbr.plots.coefficient_fit):
        with pytest.raises(nsbr.InputError, match="tail_check"):
            call(event_result)
    with pytest.raises(nsbr.InputError, match=r"margins\.maxima"):
        nsbr.empirical_extremal_coefficient(event_result.margins)


def test_arviz_gets_joint_exceedances(event_result):
    tree = event_result.to_arviz()
    tree = tree if isinstance(tree, xr.DataTree) else tree.to_datatree()
    observed = tree["observed_data"]["joint_exceedance"]
    replicates = tree["posterior_predictive"]["joint_exceedance"]
    scores = (observed - replicates.mean(("chain", "draw"))) / replicates.std(("chain", "draw"))
    assert abs(scores).max() < 3 and observed[0] > observed[-1]


def test_the_score_of_events_is_the_censored_likelihood_over_independence(
    event_result, event_series
):
    z = steps_like(event_series, 2)[: 92 * 3]
    pairs = [[0, 1], [2, 5], [3, 4]]

    def certain(sill):
        known = knowing(event_result, sill=(sill, sill), range_=(60, 60))[0]
        return nsbr.score(known, z, pairs=pairs)

    def total(sill):
        threshold = event_result.margins.threshold
        return float(np.sum(nsbr.pairwise_loglik(z, sill, 60, pairs=pairs, threshold=threshold)))

    assert certain(2)["time"].values.tolist() == [1991, 1992, 1993]
    assert certain(2).sum() == pytest.approx(total(2) - total(1e6)) and certain(2).sum() > 0
    np.testing.assert_allclose(certain(1e6), 0, atol=1e-6)


def test_the_score_takes_series_margins_at_the_fits_threshold(event_result, event_series):
    def scored(**options):
        margins = nsbr.fit_margins(np.log(steps_like(event_series, 2)), "pareto", **options)
        return nsbr.score(event_result, margins, draws=5)

    np.testing.assert_allclose(scored(threshold=0.9), scored())
    with pytest.raises(nsbr.InputError, match="window=1"):
        scored(window=3)


@pytest.mark.filterwarnings("error::bayes_nsbr.DataWarning")
def test_the_score_warns_of_steps_in_their_own_units(event_result, event_series):
    z = steps_like(event_series, 2)[: 92 * 3]
    nsbr.score(event_result, z, draws=2)
    with pytest.warns(nsbr.DataWarning, match="do not look unit Fréchet"):
        nsbr.score(event_result, 30 + 4 * np.log(z), draws=2)


def test_the_score_does_not_mix_maxima_and_events(event_result, small_result):
    for maxima in (small_result.margins, event_result.margins.frechet):
        with pytest.raises(nsbr.InputError, match="z holds block maxima"):
            nsbr.score(event_result, maxima)
    for series in (event_result.margins, event_result.margins.series):
        with pytest.raises(nsbr.InputError, match="z is a series"):
            nsbr.score(small_result, series)
