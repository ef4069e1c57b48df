import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, rankdata

import bayes_nsbr as nsbr

X = np.array([0.0, 0.1, 0.3, 0.6, 1.0, 1.5])
SILL = np.array([1.0, 1, 1, 4, 4, 4])


@pytest.fixture(scope="module")
def z():
    return nsbr.simulate(x=X, y=0 * X, sill=SILL, range=0.5, n=6000, seed=1)


def slow_madogram(first, second):
    both = ~np.isnan(first + second)
    u, v = (rankdata(values[both]) / (both.sum() + 1) for values in (first, second))
    nu = np.abs(u - v).mean() / 2
    return (1 + 2 * nu) / (1 - 2 * nu)


def test_madogram_ranks_each_pair_on_the_blocks_that_it_shares(z):
    values = z.values[:40].round(1)  # with ties
    values[np.random.default_rng(0).random(values.shape) < [0, 0, 0.2, 0.2, 0.3, 0.1]] = np.nan
    found = nsbr.empirical_extremal_coefficient(
        nsbr.as_maxima(values, x=X, y=0 * X), "all", clip=False
    )
    slow = [
        slow_madogram(values[:, i], values[:, j]) for i, j in zip(found.i, found.j, strict=True)
    ]
    np.testing.assert_allclose(found, slow, rtol=1e-12)
    np.testing.assert_allclose(found["distance"], X[found.j] - X[found.i])


def test_madogram_is_clipped_and_needs_five_shared_blocks():
    rising = np.arange(10.0)
    values = np.column_stack([rising, -rising, np.where(rising < 4, rising, np.nan)])
    maxima = nsbr.as_maxima(values, x=[0, 1, 2], y=[0, 0, 0])
    np.testing.assert_equal(
        nsbr.empirical_extremal_coefficient(maxima, [[0, 1], [0, 2]]).values, [2, np.nan]
    )
    assert nsbr.empirical_extremal_coefficient(maxima, [[0, 1]], clip=False) > 2


def test_model_coefficient_matches_the_formula_and_simulated_data(z):
    model = nsbr.extremal_coefficient(z, SILL, 0.5, pairs="all")
    a = np.sqrt(1 + 4 - 2 * 2 * np.exp(-0.6 / 0.5))
    assert model[(model.i == 0) & (model.j == 3)].item() == pytest.approx(2 * norm.cdf(a / 2))
    empirical = nsbr.empirical_extremal_coefficient(np.log(z), "all")  # any margins will do
    wrong = nsbr.extremal_coefficient(z, 2.0, 0.5, pairs="all")
    assert nsbr.mean_absolute_difference(empirical, model).loc["total", "mad"] < 0.015
    assert nsbr.mean_absolute_difference(empirical, wrong).loc["total", "mad"] > 0.05


def test_a_group_takes_the_pairs_inside_it(z):
    model = nsbr.extremal_coefficient(z, SILL, 0.5, pairs=[[0, 1], [1, 2], [2, 3], [3, 4], [4, 5]])
    shifted = model + np.array([0.1, -0.3, 1.0, 0.4, np.nan])
    for by in (["low"] * 3 + ["high"] * 3, pd.qcut(X, 2, labels=["low", "high"])):
        table = nsbr.mean_absolute_difference(shifted, model, by=by)
        np.testing.assert_allclose(
            table.loc[["total", "low", "high"]], [[0.45, 4], [0.2, 2], [0.4, 1]]
        )
    with pytest.raises(nsbr.InputError, match="classes"):
        nsbr.mean_absolute_difference(shifted, model, by=X)
    with pytest.raises(nsbr.InputError, match="one label for each site"):
        nsbr.mean_absolute_difference(shifted, model, by=[0, 1])
    with pytest.raises(nsbr.InputError, match="different pairs"):
        nsbr.mean_absolute_difference(shifted[::-1], model)


def test_default_pairs_grow_with_the_sites_and_agree_between_functions():
    rng = np.random.default_rng(0)
    maxima = nsbr.as_maxima(rng.random((10, 2000)), x=rng.random(2000), y=rng.random(2000))
    empirical = nsbr.empirical_extremal_coefficient(maxima)
    table = nsbr.mean_absolute_difference(empirical, nsbr.extremal_coefficient(maxima, 1, 1))
    assert 2000 < table.loc["total", "pairs"] <= 12 * 2000
