"""Large networks: a sample of the pairs, a search among patches, and then single sites."""

import numpy as np
import oracle
import pytest

import bayes_nsbr as nsbr
from bayes_nsbr._geometry.graphs import pieces
from bayes_nsbr._geometry.patches import Patches, default_patches
from bayes_nsbr._inference.data import prepare
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._model.process import Process
from bayes_nsbr._search.moves import Neighbourhood

pytestmark = pytest.mark.filterwarnings("ignore::bayes_nsbr.FitWarning")

Y, X = np.array(np.divmod(np.arange(900), 30)) / 29
DISC = np.hypot(X - 0.5, Y - 0.45) < 0.32
QUICK = {
    "format": 1,
    "margins": "frechet",
    "estimate": "map",
    "partition_searches": 2,
    "compare": False,
    "sampler": "gaussian",
    "seed": 0,
}


@pytest.fixture(scope="module")
def disc():
    return nsbr.simulate(x=X, y=Y, sill=np.where(DISC, 4, 0.7), range=0.2, n=60, seed=0)


def test_only_large_networks_have_patches_and_their_number_grows_slowly():
    assert [default_patches(n) for n in (400, 3000, 10_000, 100_000)] == [400, 3000, 4481, 9655]


def test_patches_are_connected_and_hold_their_centres(disc):
    cells = prepare(disc).cells
    patches = Patches.of(cells, 100, np.random.default_rng(0))
    assert 90 <= len(patches) <= 110
    assert pieces(patches.of_site, cells.links).max() + 1 == len(patches)
    np.testing.assert_array_equal(patches.of_site[patches.centres], np.arange(len(patches)))
    assert np.bincount(patches.of_site).max() < 3 * 9


def test_a_patch_moves_by_the_likelihood_of_all_its_pairs():
    """Pairs within the patch count once, with both ends moved: against the plain likelihood."""
    row, column = np.divmod(np.arange(42), 14)
    z = nsbr.simulate(x=column, y=row, sill=np.where(column < 7, 1.0, 2.0), range=2, n=15, seed=0)
    data, pairs, sills = prepare(z), nsbr.select_pairs(z, "all"), np.array([1.0, 2.0])
    centres = 14 + np.arange(0, 14, 2)
    chain = np.column_stack([np.arange(6), np.arange(1, 7)])
    patches = Patches(column // 2, centres, data.sites.take(centres), chain, data.cells.plane)
    # No region may have under three patches, so only the middle one can move.
    states = [1 * (column >= first) for first in (6, 8)]
    gain = np.diff([oracle.loglik(z, sills[state], 2.0, pairs) for state in states])[0]
    weight = 1 / abs(gain)

    likelihood = Likelihood(data.observations, Process(data.sites), pairs)
    theta = np.log([*sills, 2.0, 2.0])
    around, rng = Neighbourhood(patches, 0.0), np.random.default_rng(0)
    draws = [around.resample(likelihood, states[0], theta, weight, 1, rng) for _ in range(3000)]
    share = np.mean([np.array_equal(draw, states[1]) for draw in draws])
    assert share == pytest.approx(1 / (1 + np.exp(-weight * gain)), abs=0.025)


def test_boundaries_end_up_finer_than_the_patches(disc, monkeypatch):
    result = nsbr.fit(disc, patches=100, **QUICK)
    assert len(result.pairs) <= 8 * 110
    assert result.n_regions == 2
    assert nsbr.rand_index(result.sites["region"], DISC) > 0.98
    assert all(nsbr.rand_index(draw, DISC) > 0.97 for draw in result.partitions["region"].values)
    assert "sample of" in result.methods()

    monkeypatch.setattr("bayes_nsbr._fit.stages.FineScale", lambda *_: None)
    blocky = nsbr.fit(disc, patches=100, **QUICK)
    assert nsbr.rand_index(blocky.sites["region"], DISC) < 0.95


def test_single_sites_do_not_split_off_a_region_that_the_patches_could_not_have_made():
    """A square of 16 sites hangs from its region by one site, which belongs to the other."""
    row, column = np.divmod(np.arange(144), 12)
    square = (column >= 6) & (column < 10) & (row >= 4) & (row < 8)
    truth = 1 * ((column >= 5) & ~square)
    z = nsbr.simulate(x=column, y=row, sill=np.where(truth, 6, 0.5), range=3, n=100, seed=0)
    data = prepare(z)
    likelihood = Likelihood(data.observations, Process(data.sites), nsbr.select_pairs(z, seed=0))
    joined = np.where((column == 5) & (row == 5), 0, truth)

    def regions(grain):
        around = Neighbourhood(Patches.single(data.cells), 0.75, grain)
        return around.improve(likelihood, joined, np.log([0.5, 6, 3, 3]))[0].max() + 1

    assert (regions(1), regions(9)) == (3, 2)


def test_skipping_settled_sites_changes_no_move():
    """A single sweep skips nothing, so many of those are the slow version."""
    row, column = np.divmod(np.arange(400), 20)
    z = nsbr.simulate(x=column, y=row, sill=np.where(column < 6, 4, 0.5), range=3, n=40, seed=0)
    data = prepare(z)
    likelihood = Likelihood(data.observations, Process(data.sites), nsbr.select_pairs(z, seed=0))
    around = Neighbourhood(Patches.single(data.cells), 0.75)

    def swept(labels, sweeps):
        theta = np.log([4, 0.5, 3, 3])
        return around._sweep(likelihood, labels, theta, 0.2, np.empty((0, 0)), sweeps)

    steps = [1 * (column + row / 3 >= 17)]
    for _ in range(12):
        steps.append(swept(steps[-1], 1))
    assert not np.array_equal(steps[3], steps[-1])
    np.testing.assert_array_equal(swept(steps[0], 12), steps[-1])


def test_a_fit_on_patches_is_the_same_on_workers(disc):
    here, there = (nsbr.fit(disc, patches=100, executor=count, **QUICK) for count in (1, 2))
    assert here.partitions.identical(there.partitions)


@pytest.mark.parametrize("series", [False, True])
def test_a_few_pairs_give_the_same_terms_from_their_own_sites(disc, series):
    threshold = 0.8 if series else None
    days = np.datetime64("2000-01-01") + 60 * np.arange(60)
    data = prepare(disc.assign_coords(time=days), threshold=threshold)
    pairs = nsbr.select_pairs(disc, seed=0)
    log_a = np.random.default_rng(0).normal(size=len(pairs))
    whole = Likelihood(data.observations, Process(data.sites), pairs)
    few = np.arange(len(pairs)) % 100 == 0
    some, others = whole.on_pairs(pairs[few]), whole.on_pairs(pairs[~few])
    parts = some.by_replicate(log_a[few]) + others.by_replicate(log_a[~few])
    np.testing.assert_allclose(parts, whole.by_replicate(log_a), rtol=1e-10)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"patches": 5}, "at least 30"),
        ({"patches": -1}, "at least 30"),
        ({"patches": 100, "move_sites": False}, "applies only with"),
        ({"patches": 100, "pairs": "random"}, "applies only with"),
    ],
)
def test_patches_that_cannot_be_used_are_refused(disc, settings, message):
    with pytest.raises(nsbr.InputError, match=message):
        nsbr.fit(disc, **settings)
