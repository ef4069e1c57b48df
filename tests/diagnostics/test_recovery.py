import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayes_nsbr as nsbr


@given(st.lists(st.tuples(st.integers(-2, 3), st.sampled_from("abc")), min_size=2, max_size=30))
def test_rand_indices_match_a_count_over_all_pairs(labels):
    first, second = map(np.array, zip(*labels, strict=True))
    agree = (first[:, None] == first) == (second[:, None] == second)
    local = (agree.sum(axis=1) - 1) / (len(first) - 1)
    np.testing.assert_allclose(nsbr.local_rand_index(first, second), local, atol=1e-12)
    assert nsbr.rand_index(first, second) == pytest.approx(
        agree[np.triu_indices(len(first), 1)].mean()
    )


def test_the_aligned_base_has_the_published_rand_index():
    row, column = np.divmod(np.arange(1600), 40)
    base, truth = row // 4 * 10 + column // 4, row // 20 * 2 + column // 20
    assert round(nsbr.rand_index(base, truth), 4) == 0.7598


def test_integrated_rmse_pools_squares_over_sites_and_data_sets():
    estimates = xr.DataArray([[1.0, 2], [4, 6]], dims=("dataset", "site"))
    assert nsbr.integrated_rmse(estimates, [1, 2]) == pytest.approx(2.5)
    assert nsbr.integrated_rmse(estimates.T, [1, 2]) == pytest.approx(2.5)
    assert nsbr.integrated_rmse([1, 3], 2) == pytest.approx(1)


def test_mismatched_arguments_are_refused():
    labelled = xr.DataArray([0, 0, 1], {"site": ["a", "b", "c"]})
    assert list(nsbr.local_rand_index([0, 0, 1], labelled).site) == ["a", "b", "c"]
    for call in (
        lambda: nsbr.rand_index([0, 1], [0, 1, 2]),
        lambda: nsbr.rand_index([0, np.nan], [0, 1]),
        lambda: nsbr.rand_index(labelled, labelled[::-1]),
        lambda: nsbr.integrated_rmse([1, 2], [[1], [2]]),
    ):
        with pytest.raises(nsbr.InputError):
            call()
