import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import pdist, squareform

import bayes_nsbr as nsbr
from bayes_nsbr._geometry.graphs import components


def scattered(count, seed=0):
    x, y = np.random.default_rng(seed).random((2, count))
    return nsbr.as_maxima(np.ones((1, count)), x=x, y=y)


@given(
    st.integers(2, 60),
    st.sampled_from(["near-far", "random", "stratified", "all"]),
    st.integers(0, 99),
)
def test_pairs_are_distinct_ordered_and_seeded(count, scheme, seed):
    pairs = nsbr.select_pairs(scattered(count), scheme, seed=seed)
    assert len(np.unique(pairs, axis=0)) == len(pairs) > 0
    assert (pairs[:, 0] < pairs[:, 1]).all() and pairs.min() >= 0 and pairs.max() < count
    assert np.array_equal(pairs, nsbr.select_pairs(scattered(count), scheme, seed=seed))
    assert scheme != "all" or len(pairs) == count * (count - 1) // 2


def test_near_far_holds_the_nearest_and_some_far():
    sites = scattered(200)
    pairs = set(map(tuple, nsbr.select_pairs(sites, seed=0)))
    nearest = squareform(pdist(np.c_[sites.x, sites.y])).argsort(axis=1)[:, 1:9]
    near = {(min(i, j), max(i, j)) for i in range(200) for j in nearest[i]}
    assert near <= pairs and 700 < len(pairs - near) <= 800


def test_stratified_takes_the_same_share_of_each_class():
    sites = scattered(150)
    distance = pdist(np.c_[sites.x, sites.y])
    classes = np.linspace(0, distance.max(), 11)
    chosen = squareform(distance)[
        tuple(nsbr.select_pairs(sites, "stratified", fraction=0.1, seed=0).T)
    ]
    assert (
        np.abs(np.histogram(chosen, classes)[0] - 0.1 * np.histogram(distance, classes)[0]).max()
        <= 1
    )


def test_default_pairs_and_base_never_hold_sites_by_sites():
    count, rng = 12_000, np.random.default_rng(0)
    x, y = rng.random((2, count))
    z = nsbr.as_maxima(1 / rng.exponential(size=(3, count)), x=x, y=y)
    nsbr.pairwise_loglik(z[:, :50], 1, 0.1), nsbr.base_partition(z[:, :50])  # compile first
    tracemalloc.start()
    nsbr.pairwise_loglik(z, 1, 0.1), nsbr.base_partition(z, seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < count**2 / 2  # half a byte for each entry


def test_a_fraction_needs_a_scheme_that_uses_it():
    with pytest.raises(nsbr.InputError, match="fraction"):
        nsbr.select_pairs(scattered(20), fraction=0.5)


@given(st.lists(st.tuples(st.integers(0, 19), st.integers(0, 19)), min_size=1, max_size=25))
def test_components_match_scipy(edges):
    graph = sparse.coo_array((np.ones(len(edges)), tuple(np.transpose(edges))), shape=(20, 20))
    assert np.array_equal(
        components(20, np.array(edges)), connected_components(graph, directed=False)[1]
    )
