"""The censored likelihood, against high-precision references and a slow, obvious sum."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rdata
from oracle import a_between, distribution
from scipy.stats import rankdata

import bayes_nsbr as nsbr
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._inference.data import prepare
from bayes_nsbr._inference.problem import likelihood_of
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._likelihood.table import lookup
from bayes_nsbr._model.families.kernels import BY_PARAMETER, SLOPE, VALUE
from bayes_nsbr._model.terms import theta_of

REFERENCE = pd.read_csv(Path(__file__).with_name("censored_terms.csv"))
FAMILY = {
    1: ("brown-resnick", {}),
    0: ("inverted", {}),
    0.6: ("mixture", {"mixture_weight": 0.6}),
    0.1: ("mixture", {"mixture_weight": 0.1}),
}


def censored(z, threshold, weight, pairs="all"):
    family, terms = FAMILY[weight]
    return likelihood_of(prepare(z, threshold=threshold), pairs, family, terms, fits=False)


@pytest.mark.parametrize("order", [1, -1])
def test_every_reference_term_and_its_slope(order):
    assert len(REFERENCE) > 100
    for row in REFERENCE.itertuples():
        z = nsbr.as_maxima([[row.z1, row.z2][::order]], x=[0, 1], y=[0, 0])
        likelihood = censored(z, row.threshold, row.weight)
        log_a = np.log([row.a])
        assert likelihood.total(log_a) == pytest.approx(row.log_term, abs=1e-8), row
        assert likelihood.slopes(log_a)[0] == pytest.approx(row.dlog_term_dlog_a, abs=1e-8), row


def series(sites=6, years=12, seed=0, gaps=0.1, **model):
    rng = np.random.default_rng(seed)
    x, y = rng.random((2, sites))
    days = pd.date_range("2001-03-01", f"{2000 + years}-12-31", freq="5D")
    z = nsbr.simulate(x=x, y=y, sill=2, range=0.4, n=len(days), seed=seed, **model)
    return z.where(rng.random(z.shape) > gaps).assign_coords(time=days)


def slow_terms(z1, z2, a, weight, threshold):
    """By central differences of the distribution function, a step at a time."""
    u, step = -1 / np.log(threshold), 1e-3
    total = 0.0
    for s in (1, -1):
        for t in (1, -1):
            first = np.where(z1 > u, z1 * np.exp(s * step), u)
            second = np.where(z2 > u, z2 * np.exp(t * step), u)
            by_first = np.where(z1 > u, s / (2 * step * z1), 0.5)
            by_second = np.where(z2 > u, t / (2 * step * z2), 0.5)
            total = total + by_first * by_second * distribution(first, second, a, weight)
    return np.where(np.isnan(z1 + z2), 0.0, np.log(total))


@pytest.mark.parametrize("weight", FAMILY)
def test_a_series_with_gaps_sums_each_years_steps(weight):
    z = series().clip(max=200)  # beyond which differences lose their digits
    likelihood = censored(z, 0.8, weight)
    i, j = likelihood.pairs.T
    a = a_between(2, 0.4, 2, 0.4, likelihood.distance) + 0.5
    slow = slow_terms(z.values[:, i], z.values[:, j], a, weight, 0.8).sum(axis=1)
    by_year = pd.Series(slow).groupby(z["time"].dt.year.values).sum()
    np.testing.assert_allclose(likelihood.by_replicate(np.log(a)), by_year, rtol=1e-5)
    assert likelihood.total(np.log(a)) == pytest.approx(slow.sum(), rel=1e-5)
    assert censored(z, 0.81, weight).total(np.log(a)) != pytest.approx(slow.sum(), rel=1e-3)


def test_the_slope_in_the_weight_is_that_of_the_value():
    likelihood = censored(series(), 0.9, 0.6)
    log_a = np.linspace(-2, 1.5, len(likelihood.pairs))
    up, down = (
        likelihood.under(likelihood.process.with_family_value(0.6 + step)).by_replicate(
            log_a, VALUE
        )
        for step in (1e-6, -1e-6)
    )
    slopes = likelihood.by_replicate(log_a, BY_PARAMETER)
    np.testing.assert_allclose(slopes, (up - down) / 2e-6, atol=1e-4)
    assert np.abs(slopes).max() > 1


@pytest.mark.parametrize("family", ["brown-resnick", "inverted", "mixture"])
def test_the_table_gives_the_direct_sum(family):
    likelihood = likelihood_of(prepare(series(), threshold=0.9), "all", family, {})
    theta = theta_of(likelihood.process, 2, 0.4)
    surface = Surface(likelihood, np.arange(6))
    log_a = surface.log_a(theta)
    value, gradient = surface.value_and_gradient(theta)
    likelihood = surface.at(theta)
    assert value == pytest.approx(likelihood.total(log_a), abs=1e-5)
    direct = surface.pull_back(theta, likelihood.slopes(log_a)[:, None])[:, 0]
    np.testing.assert_allclose(gradient[:12], direct[:12], atol=1e-4)


def test_a_part_of_ranked_years_is_ranked_alone():
    def ranks(z):
        order = rankdata(z.values, axis=0, nan_policy="omit")
        return z.copy(data=-1 / np.log(order / (z.count("time").values + 1)))

    z = series(years=20)
    whole = censored(ranks(z), 0.9, 0.6)
    assert whole.observations.estimated
    kept = np.arange(20) % 3 > 0
    rows = kept[z["time"].dt.year.values - 2001]
    log_a = np.zeros(len(whole.pairs))
    alone = censored(ranks(z[rows]), 0.9, 0.6).by_replicate(log_a, SLOPE)
    part = whole.part(kept).by_replicate(log_a, SLOPE)
    # A part's ranks are rounded to rungs, which moves a year's slope by a hundredth of its spread.
    assert np.std(part - alone) < 0.02 * alone.std()
    assert np.std(whole.by_replicate(log_a, SLOPE)[kept] - alone) > 0.1 * alone.std()
    (rest, _) = whole.observations.without_each(1 * kept)
    again = Likelihood(rest, whole.process, whole.pairs)
    np.testing.assert_allclose(again.by_replicate(log_a, SLOPE), part)


@pytest.mark.parametrize("weight", [1, 0.1, 0])
def test_shared_polynomials_give_the_direct_terms(weight):
    margins = nsbr.fit_margins(np.log(series(sites=20, years=20)), threshold=0.9, seed=0)
    family, terms = FAMILY[weight]
    plain = likelihood_of(prepare(margins), "all", family, terms)
    weights = np.linspace(0.5, 2, 20)
    likelihood = Likelihood(plain.observations, plain.process, plain.pairs, weights)
    assert likelihood._ranks is not None
    log_a = np.linspace(-3, 4, len(plain.pairs))  # The last lie beyond the panels.
    # The same values, not known to be on rungs, get a table from the direct sums.
    unshared = replace(plain.observations, on_rungs=False)
    direct = Likelihood(unshared, plain.process, plain.pairs, weights)
    assert direct._ranks is None and likelihood.table().built.all()
    rows = np.arange(len(log_a))
    quick, slow = np.empty((2, 3, len(log_a)))
    lookup(likelihood.table(), rows, log_a, False, quick)
    lookup(direct.complete_table(), rows, log_a, False, slow)
    np.testing.assert_allclose(quick[:2], slow[:2], rtol=1e-7, atol=1e-6)
    for which in (VALUE, SLOPE):
        ((_, by_year),) = likelihood.terms(log_a, which)
        np.testing.assert_allclose(by_year @ weights, slow[which], rtol=1e-7, atol=1e-6)


@pytest.mark.parametrize(
    ("weight", "range_", "power", "stored"),
    [(1, 358.31685352, 1.58553012, 3078269.7246), (0, 1048.22821118, 2, 3078301.3151)],
)
def test_the_stored_fits_of_sdfextreme(data_dir, weight, range_, power, stored):
    """Richards and Wadsworth (2021), whose exceedances have unit exponential margins."""
    heat = rdata.read_rda(data_dir / "australia_heat" / "Aus_Heat.rda")["Aus_Heat"]
    values, (lon, lat) = np.asarray(heat["Temp."]), np.asarray(heat["coords"]).T
    threshold = 0.9799426934097422
    uniform = rankdata(values, axis=0) / (len(values) + 1)
    z = -1 / np.log(uniform)
    likelihood = censored(nsbr.as_maxima(z, lon=lon, lat=lat), threshold, weight)
    points = Sites.at(lon=lon, lat=lat).points
    unit = points / np.linalg.norm(points, axis=1, keepdims=True)
    chord = np.linalg.norm(np.subtract(*unit[likelihood.pairs.T]), axis=1)
    distance = 2 * 6378.388 * np.arcsin(chord / 2)
    value = likelihood.total(0.5 * np.log(2 * (distance / range_) ** power))
    jacobian = np.log1p(-uniform) + 2 * np.log(z) + 1 / z
    value += (len(lon) - 1) * jacobian[z > -1 / np.log(threshold)].sum()
    assert -value == pytest.approx(stored, rel=1e-9)


def test_a_map_fit_recovers_the_truth_whatever_lies_below_the_threshold():
    z = series(sites=20, years=30, gaps=0, family="inverted")
    one = np.zeros(20)
    fitted = nsbr.fit_map(z, one, family="inverted", threshold=0.8)
    errors = fitted.standard_errors
    assert abs(np.log(fitted.sill[0] / 2)) < 3 * errors["log_sill"][0] < 1
    assert abs(np.log(fitted.range[0] / 0.4)) < 3 * errors["log_range"][0] < 1
    # Low values from another record spoil a fit that looks at them, and not this one.
    level = -1 / np.log(0.8)
    noise = -1 / np.log(np.random.default_rng(1).uniform(0, 0.8, z.shape))
    spoiled = z.where(z > level, noise)
    again = nsbr.fit_map(spoiled, one, family="inverted", threshold=0.8)
    assert again.loglik == pytest.approx(fitted.loglik)
    plain = nsbr.fit_map(spoiled.assign_attrs(block="day"), one, family="inverted")
    assert abs(np.log(plain.sill[0] / 2)) + abs(np.log(plain.range[0] / 0.4)) > 1


@pytest.mark.parametrize("threshold", [0, 1, 95, "high", True, float("nan")])
def test_a_threshold_is_a_probability(threshold):
    with pytest.raises(nsbr.InputError, match="must be a probability"):
        nsbr.pairwise_loglik(series(), 2, 0.4, threshold=threshold)
