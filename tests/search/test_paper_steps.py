import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._likelihood.observations import Observations
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._model.process import Process
from bayes_nsbr._search import paper_folds
from bayes_nsbr._search.paper_folds import VALIDATION, among, assign_roles, make_folds
from bayes_nsbr._search.paper_steps import differences, merge_subregions, thresholds, update_grid

CHAIN = np.array([[0, 1], [1, 2], [2, 3]])
ROW, COLUMN = np.divmod(np.arange(144), 12)
SITES, BASE = Sites.at(COLUMN, ROW), ROW // 3 * 4 + COLUMN // 3


def test_a_fixed_tau_takes_the_smallest_differences_largest_first():
    distances = np.array([5.0, 1, 0, 0, 4, 3, 9, 8, 7, 6])
    assert thresholds(distances, 0.4).tolist() == [3, 1, 0]
    assert thresholds(distances, 0.01).tolist() == [0]
    assert thresholds(distances, 1.0)[0] == 9


@given(st.integers(0, 1000), st.integers(3, 10))
def test_adaptive_tau_is_the_best_of_all_splits_into_two_clusters(seed, count):
    distances = np.random.default_rng(seed).exponential(size=count)
    splits = (np.arange(1, 2**count - 1)[:, None] >> np.arange(count) & 1).astype(bool)
    best = min(splits, key=lambda s: sum(distances[m].var() * m.sum() for m in (s, ~s)))
    small = distances[best == best[distances.argmin()]]
    assert thresholds(distances, None).tolist() == sorted(small, reverse=True)


def test_the_group_rule_stops_a_chain_that_the_neighbours_rule_follows():
    theta = np.array([0, 0.25, 0.5, 2, 0, 0.125, 0.125, 0])
    assert differences(theta, CHAIN).tolist() == [0.375, 0.25, 1.625]
    assert merge_subregions(theta, CHAIN, 0.375, "neighbours").tolist() == [0, 0, 0, 1]
    assert merge_subregions(theta, CHAIN, 0.375, "group").tolist() == [0, 1, 1, 2]
    assert merge_subregions(theta, CHAIN, 0.625, "group").tolist() == [0, 0, 0, 1]


def test_the_grid_is_refined_only_where_lambda_stood_still():
    grid = (math.inf, 8.0, 4.0, 0.0)
    assert update_grid(grid, 4.0, 8.0) == grid
    assert update_grid(grid, 4.0, 4.0) == (math.inf, 8, 6, 4, 2, 0)
    assert update_grid(grid, 8.0, 8.0) == (math.inf, 8, 6, 4, 0)
    assert update_grid(grid, math.inf, math.inf) == grid


@given(st.integers(0, 1000), st.sampled_from([0.05, 0.15, 0.3]))
def test_every_base_region_has_a_holdout_site(seed, share):
    role = assign_roles(SITES, BASE, share, 0.15, None, np.random.default_rng(seed))
    assert set(BASE[role == 0]) == set(BASE)
    assert (role == 0).sum() == max(16, round(share * 144))
    assert (role == VALIDATION).sum() == 22


def test_folds_share_out_the_sites_and_never_train_on_what_they_score():
    rng = np.random.default_rng(0)
    role = assign_roles(SITES, BASE, 0.15, 0.15, 5, rng)
    assert sorted(np.bincount(role[role != VALIDATION])) == [24, 24, 24, 25, 25]
    pairs = np.column_stack(np.triu_indices(144, 1))
    likelihood = Likelihood(Observations.independent(np.ones((3, 144))), Process(SITES), pairs)
    for k, fold in enumerate(make_folds(likelihood, role, rng)):
        assert set(role[fold.train.pairs].ravel()) == set(range(5)) - {k}
        assert set(role[fold.held.pairs].ravel()) == {k}
        assert len(fold.held.pairs) == math.comb((role == k).sum(), 2)


def test_a_sample_of_too_many_holdout_pairs_keeps_the_scale_of_the_score(monkeypatch):
    rng, every = np.random.default_rng(0), np.ones(144, bool)
    likelihood = Likelihood(
        Observations.independent(-1 / np.log(rng.random((20, 144)))), Process(SITES), CHAIN
    )
    whole = among(likelihood, every, rng)
    monkeypatch.setattr(paper_folds, "MOST_SCORED_PAIRS", 2000)
    part = among(likelihood, every, rng)
    totals = [side.total(np.ones(len(side.pairs))) for side in (whole, part)]
    assert len(part.pairs) == 2000
    np.testing.assert_allclose(*totals, rtol=0.01)
