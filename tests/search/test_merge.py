from itertools import product

import numpy as np
import oracle
import pytest

import bayes_nsbr as nsbr
from bayes_nsbr import _rules as rules
from bayes_nsbr._geometry.graphs import pieces
from bayes_nsbr._geometry.patches import Patches
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._inference.data import prepare
from bayes_nsbr._inference.optimise.modes import stationary_start
from bayes_nsbr._inference.optimise.newton import climb
from bayes_nsbr._likelihood.observations import Observations
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._model.prior import Prior
from bayes_nsbr._model.process import Process
from bayes_nsbr._search import moves
from bayes_nsbr._search.merge import _swapped


@pytest.mark.parametrize("estimate", ["map", "posterior-mean"])
@pytest.mark.parametrize("penalty", ["l1", "l2"])
def test_authors_example_goes_from_64_regions_to_the_true_4(authors, penalty, estimate):
    z, sites, _ = authors
    found = nsbr.find_partition(z, sites.base_region, penalty=penalty, estimate=estimate, seed=0)
    assert nsbr.rand_index(found.regions, sites.true_region) == 1
    assert found.path["n_regions"][0] == 64 and found.path["n_regions"][-1] == 1
    np.testing.assert_allclose(found.sill, sites.true_sill, rtol=0.25)


@pytest.mark.parametrize("margins", ["frechet", "rank"])
@pytest.mark.study
def test_stationary_data_give_one_region(margins):
    data = (
        nsbr.fit_margins(oracle.quadrants(12, sill=2, n=80, seed=k)[0], margins) for k in range(20)
    )
    assert sum(nsbr.find_partition(z, estimate="map", seed=0).n_regions == 1 for z in data) >= 18


def test_a_disc_among_scattered_stations_needs_sites_to_move():
    x, y = np.random.default_rng(0).random((2, 250))
    disc = np.hypot(x - 0.5, y - 0.5) < 0.3
    z = nsbr.simulate(x=x, y=y, sill=1 + 3 * disc, range=0.2, seed=0)
    found, stiff = (
        nsbr.find_partition(z, estimate="map", move_sites=m, seed=0) for m in (True, False)
    )
    assert nsbr.rand_index(found.regions, disc) > 0.98 > nsbr.rand_index(stiff.regions, disc)
    links = prepare(z).cells.links
    for labels in [found.regions.values, *found.path["regions"].values]:
        assert pieces(labels, links).max() == labels.max()


def test_islands_merge_only_when_they_are_alike():
    x, y = np.random.default_rng(1).random((2, 120))
    island = np.arange(120) // 60
    for contrast, expected in ((0, 0 * island), (4, island)):
        z = nsbr.simulate(x=x + 2.5 * island, y=y, sill=1 + contrast * island, range=0.3, seed=0)
        assert np.array_equal(nsbr.find_partition(z, estimate="map", seed=0).regions, expected)


def test_path_scores_are_holdout_likelihoods_in_whole_runs():
    z, regions = oracle.quadrants(n=60)
    found = nsbr.find_partition(
        z, regions, estimate="map", run_length=5, lam=0, move_sites=False, seed=0
    )
    held = found.path["held_out"].values
    assert held.sum() == 20 and (held.reshape(12, 5).std(axis=1) == 0).all()
    fit = nsbr.fit_map(z[~held], regions, lam=0, pairs=found.pairs)
    expected = oracle.loglik(z[held], fit.sill.values, fit.range.values, found.pairs)
    assert found.path["score"][0] == pytest.approx(expected, abs=2)  # the level prior differs


def test_gibbs_moves_sample_the_stated_distribution():
    """Against enumeration of every split of a 4 x 2 grid into two connected regions."""
    row, column = np.divmod(np.arange(8), 4)
    z = nsbr.simulate(x=column, y=row, sill=np.where(column < 2, 1.0, 2.0), range=2, n=15, seed=0)
    data, pairs, sill = prepare(z), nsbr.select_pairs(z, "all"), np.array([1.0, 2.0])
    around = moves.Neighbourhood(Patches.single(data.cells), 0.75)
    states = [
        s
        for s in map(np.array, product((0, 1), repeat=8))
        if 3 <= s.sum() <= 5 and pieces(s, around.links).max() == 1
    ]
    agree = np.array([np.equal(*s[around.near].T).sum() for s in states])
    loglik = np.array([oracle.loglik(z, sill[s], 2.0, pairs) for s in states])

    def exact(weight):
        logp = weight * loglik + rules.BOUNDARY_COST * agree
        return np.average(states, axis=0, weights=np.exp(logp - logp.max()))

    likelihood, rng = (
        Likelihood(data.observations, Process(data.sites), pairs),
        np.random.default_rng(0),
    )
    labels, draws = 1 * (column > 1), []
    for _ in range(6000):
        draws.append(
            labels := around.resample(likelihood, labels, np.log([1, 2, 2, 2]), 0.2, 10, rng)
        )
    assert np.abs(np.mean(draws, axis=0) - exact(0.2)).max() < 0.04
    assert np.abs(np.mean(draws, axis=0) - exact(0.6)).max() > 0.08


def test_a_mistyped_coordinate_is_named_and_the_search_ends():
    x, y = np.random.default_rng(0).random((2, 48))
    z = nsbr.simulate(x=np.r_[1e5, x[1:]], y=y, sill=2, range=0.3, n=40, seed=2)
    with pytest.warns(nsbr.DataWarning, match="Site 0 is over 100 times as far"):
        assert nsbr.find_partition(z, estimate="map", seed=1).path["n_regions"][-1] == 1


def test_swaps_on_a_sample_of_the_pairs_leave_wrong_modes(monkeypatch):
    monkeypatch.setattr("bayes_nsbr._search.merge.ROUGH_PAIRS", 700)
    truth, gaps = np.array([[1, 3, 0.6, 4], [0.3, 0.15, 0.2, 0.4]]), []
    for seed in range(20):
        z, regions = oracle.quadrants(side=14, sill=truth[0], range_=truth[1], n=80, seed=seed)
        likelihood = Likelihood(
            Observations.independent(z.values), Process(Sites.of(z)), nsbr.select_pairs(z, seed=0)
        )
        prior = Prior(likelihood.process, 4, oracle.QUADRANT_EDGES, "l2", (0, 0))
        surface = Surface(likelihood, regions)
        single = climb(surface, prior, stationary_start(likelihood, 4))
        goal = climb(surface, prior, np.log(truth).ravel()).value
        gaps.append([goal - single.value, goal - _swapped(surface, prior, single).value])
    before, after = np.transpose(gaps)
    assert likelihood.thinned(700) is not likelihood and (after <= before).all()
    assert (after > 1).sum() <= (before > 1).sum() / 2 > 0
