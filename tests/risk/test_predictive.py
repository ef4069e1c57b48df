from dataclasses import replace

import numpy as np
import pytest
from variants import brute_force, knowing

import bayes_nsbr as nsbr
from bayes_nsbr._diagnostics.madogram import madogram_coefficient
from bayes_nsbr._result.access import draws_of

QUICK = {"max_sites": 30, "draws": 60, "classes": 4, "seed": 0}


def test_the_truth_passes_and_swapped_regions_fail(small_result):
    side = np.where(small_result.sites["x"] > 50, "east", "west")
    right, wrong = (
        nsbr.madogram_check(knowing(small_result, sill, (25, 25))[0], by=side, **QUICK)
        for sill in [(0.5, 3), (3, 0.5)]
    )
    assert right["group"].values.tolist() == ["east", "west"]
    assert (right["tail_probability"] < 0.05).sum() <= 1
    assert (wrong["tail_probability"] == 2 / 61).all()
    assert (wrong["observed"] > wrong["upper"]).sel(group="east").all()
    assert (wrong["observed"] < wrong["lower"]).sel(group="west").all()


def test_the_statistic_is_the_mean_madogram_coefficient(small_result):
    check = nsbr.madogram_check(small_result, **QUICK | {"classes": 1, "draws": 20})
    z = small_result.margins.frechet.sel(site=check.attrs["sites"])
    pairs = nsbr.empirical_extremal_coefficient(z, "all", clip=False)
    assert check["pairs"] == 30 * 29 / 2
    assert check["observed"] == pytest.approx(pairs.mean().item())
    assert check["distance"] == pytest.approx(pairs["distance"].mean().item())


@pytest.mark.parametrize("weight", [1, 0.5, 0])
def test_the_expected_coefficient_is_what_the_madogram_estimates(small_result, weight):
    known, sill, range_ = knowing(small_result, weight=weight)
    pairs = np.column_stack(np.triu_indices(5, 1))
    found = madogram_coefficient(brute_force(known, np.arange(5), sill, range_, 200_000), pairs)
    expected = draws_of(known).madogram_coefficient(*pairs.T)[0]
    np.testing.assert_allclose(found, expected, atol=0.006)
    theta = known.extremal_coefficient(*pairs.T)["extremal_coefficient"]
    assert (abs(theta - expected).max() > 0.01) == (weight == 0.5)


def test_replicates_have_the_gaps_of_the_data(small_result):
    known = knowing(small_result)[0]
    short = known.margins.frechet.where(known.margins.frechet["time"] < 8)
    gappy = replace(known, margins=replace(known.margins, frechet=short))
    full, cut = (nsbr.madogram_check(result, **QUICK) for result in (known, gappy))
    assert (cut["upper"] - cut["lower"] > 1.5 * (full["upper"] - full["lower"])).all()


def test_a_group_without_pairs_is_empty_and_unlabelled_sites_are_left_out(small_result):
    by = np.array(["many"] * 20 + ["one"] + [None] * 79)
    check = nsbr.madogram_check(small_result, by=by, **QUICK | {"draws": 20})
    assert check["pairs"].sum("distance_class").values.tolist() == [190, 0]
    assert check["tail_probability"].sel(group="one").isnull().all()


@pytest.mark.parametrize(
    ("by", "message"), [("height", "not a column"), ("x", "100 groups"), ([1, 2], "shape")]
)
def test_refusals(small_result, by, message):
    with pytest.raises(nsbr.InputError, match=message):
        nsbr.madogram_check(small_result, by=by)
