"""Blocks from a stock of storms, against the closed forms and against exact simulation."""

import numpy as np
import pytest
from oracle import a_between, distribution
from scipy import stats

import bayes_nsbr as nsbr
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._model.terms import describe, theta_of
from bayes_nsbr._result.draws import Draw

X, Y = np.random.default_rng(0).random((2, 300))
SILL = np.where(X > 0.5, 3.0, 1.0)
MODEL = {"x": X, "y": Y, "sill": SILL, "range": 0.3}
FAMILIES = {
    1: {"family": "brown-resnick"},
    0.3: {"family": "mixture", "mixture_weight": 0.3},
    0: {"family": "inverted"},
}


@pytest.mark.parametrize("weight", FAMILIES)
def test_margins_and_pair_chances_match_the_closed_form(weight):
    z = nsbr.simulate(**MODEL, **FAMILIES[weight], n=20_000, seed=1, exact=False).values
    level = -1 / np.log(0.9)
    above = 1.0 * (z > level)
    assert np.abs(above.mean(axis=0) - 0.1).max() < 0.01
    assert stats.kstest(np.exp(-1 / z[:, 7]), "uniform").pvalue > 0.001
    i, j = np.triu_indices(len(X), 1)
    distance = np.hypot(X[i] - X[j], Y[i] - Y[j])
    found = (above.T @ above)[i, j] / len(z)
    for scale, is_right in ((1, True), (1.5, False)):
        a = a_between(scale * SILL[i], 0.3, scale * SILL[j], 0.3, distance)
        ratio = found / (distribution(level, level, a, weight) - 0.8)
        means = stats.binned_statistic(distance, ratio, bins=[0, 0.05, 0.2, 0.5, 2]).statistic
        assert (np.abs(means - 1).max() < 0.06) == is_right


def test_the_extent_of_a_block_is_that_of_exact_simulation():
    exact, quick = (nsbr.simulate(**MODEL, n=2000, seed=2, exact=e).values for e in (True, False))
    for statistic in (np.max, np.min, np.median):
        assert stats.ks_2samp(statistic(exact, axis=1), statistic(quick, axis=1)).pvalue > 0.001
    local = nsbr.simulate(**MODEL | {"range": 0.1}, n=2000, seed=2, exact=False).values
    assert stats.ks_2samp(exact.max(axis=1), local.max(axis=1)).pvalue < 1e-6


@pytest.mark.parametrize("weight", FAMILIES)
def test_a_given_exceedance_is_shared_as_often_as_the_closed_form_says(weight):
    terms = FAMILIES[weight].copy()
    process = describe(Sites.at(X, Y), {}, terms.pop("family"), terms, fits=False)
    rng = np.random.default_rng(3)
    draw = Draw(process, theta_of(process, SILL, 0.3)).with_stock(rng)
    z = draw.given_exceedance(5, 0.01, 8000, rng)
    level = -1 / np.log(0.99)
    a = a_between(SILL[5], 0.3, SILL, 0.3, np.hypot(X - X[5], Y - Y[5]) + 1e-9)
    shared = (distribution(level, level, a, weight) - 0.98) / 0.01
    assert np.abs((z > 0.9999 * level).mean(axis=0) - shared).max() < 0.06
    assert shared.mean() > 0.05  # Independent sites would share 1%.


def test_many_places_get_a_stock_unless_exact_blocks_are_asked_for(small_result, monkeypatch):
    monkeypatch.setattr("bayes_nsbr._simulation.blocks._MOST_EXACT", 50)

    def blocks(**options):
        return nsbr.simulate_blocks(small_result, 5, draws=1, seed=0, **options)

    assert blocks().identical(blocks(exact=False)) and blocks().attrs["method"] == "stock of storms"
    assert (
        not np.allclose(blocks(), blocks(exact=True)) and "method" not in blocks(exact=True).attrs
    )


def test_events_from_a_stock_have_the_sizes_of_exact_ones(event_result):
    exact, quick = (
        nsbr.simulate_events(event_result, 300, uncertainty=False, exact=own, seed=0)
        for own in (True, False)
    )
    assert len(quick) == pytest.approx(len(exact), rel=0.08) and not exact[:5].equals(quick[:5])
    assert stats.ks_2samp(exact.mean("site")[::5], quick.mean("site")[::5]).pvalue > 0.001


def test_distant_sites_keep_the_dependence_of_the_sill():
    """The domain is 50 ranges wide, over which a field drawn from near sites alone would drift."""
    x, y = np.divmod(np.arange(1600), 40)
    z = nsbr.simulate(x=x, y=y, sill=1, range=0.8, n=4000, seed=4, exact=False).values
    theta = 1 / np.mean(1 / np.maximum(z[:, :400], z[:, -400:])) * np.mean(1 / z)
    assert theta == pytest.approx(2 * stats.norm.cdf(np.sqrt(2) / 2), abs=0.02)
