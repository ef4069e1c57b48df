import math
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_nsbr as nsbr

ROW, COLUMN = np.divmod(np.arange(144), 12)
TRUTH, BASE = COLUMN // 6, ROW // 3 * 4 + COLUMN // 3
PAPER = {"method": "paper", "estimate": "map", "seed": 1}


def simulated(**options):
    return nsbr.simulate(x=COLUMN, y=ROW, sill=0.5 + 4 * TRUTH, range=3.0, n=80, seed=2, **options)


@pytest.fixture(scope="module")
def z():
    return simulated()


def crosses_the_boundary(regions):
    return bool(set(regions.values[TRUTH == 0]) & set(regions.values[TRUTH == 1]))


@pytest.mark.parametrize("penalty", ["l1", "l2"])
def test_the_authors_example_gives_their_four_regions(data_dir, penalty):
    folder = data_dir / "authors_example"
    sites, theirs = pd.read_csv(folder / "sites.csv"), pd.read_csv(folder / "objectives.csv")
    found = nsbr.find_partition(
        nsbr.datasets.authors_example(),
        sites["base_region"],
        penalty=penalty,
        pairs=pd.read_csv(folder / "pairs.csv").values,
        holdout=np.flatnonzero(sites["role"] == "holdout"),
        validation=np.flatnonzero(sites["role"] == "validation"),
        **PAPER,
    )
    assert nsbr.rand_index(found.regions, sites["true_region"]) == 1
    last = theirs[theirs["penalty"] == penalty].iloc[-1]
    assert found.path["score"][-1] > last["holdout_ppl"]
    assert found.path["validation_score"][-1] == pytest.approx(last["validation_pl"], abs=20)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"penalty": "l1"},
        {"merge_rule": "group"},
        {"tau": 0.5},
        {"folds": 3},
        {"family": "inverted"},
        {"estimate": "posterior-mean", "lam_grid": [8, 2]},
    ],
    ids=str,
)
def test_each_step_merges_whole_regions_and_raises_the_score(options):
    z = simulated(family=options.get("family", "brown-resnick"))
    found = nsbr.find_partition(z, BASE, **PAPER | options)
    path = found.path
    assert found.n_regions < 16
    assert not crosses_the_boundary(found.regions)
    assert (np.diff(path["score"]) > 0).all()
    assert (np.diff(path["lam_sill"].clip(max=99)) <= 0).all()
    for fine, coarse in pairwise(path["regions"].values):
        assert len(set(zip(fine, coarse, strict=True))) == fine.max() + 1 > coarse.max() + 1


def test_the_score_is_the_penalised_likelihood_of_all_holdout_pairs(z):
    found = nsbr.find_partition(z, BASE, validation=0.2, lam_grid=[3.0], **PAPER)
    role, first = found.path["role"].values, np.unique(found.regions, return_index=True)[1]
    held, unseen = (
        nsbr.pairwise_loglik(
            z, found.sill, found.range, pairs=list(combinations(np.flatnonzero(role == k), 2))
        )
        for k in (0, -2)
    )
    ends = first[nsbr.region_neighbours(z, found.regions)]
    steps = np.diff(np.log([found.sill, found.range])[:, ends])
    assert found.lam == (3, 3)
    assert found.path["score"][-1] == pytest.approx(held - 3 * np.square(steps).sum(), abs=1e-3)
    assert found.path["validation_score"][-1] == pytest.approx(unseen, abs=1e-3)


def test_validation_sites_leave_no_trace_in_the_search(z):
    unseen, other = np.arange(3, 144, 7), z.copy()
    other[:, unseen] = np.random.default_rng(0).permuted(z.values[:, unseen], axis=0)
    first, second = (nsbr.find_partition(d, BASE, validation=unseen, **PAPER) for d in (z, other))
    xr.testing.assert_equal(first.sill, second.sill)
    assert first.path["validation_score"][-1] != second.path["validation_score"][-1]


def test_regions_that_share_one_value_become_one(z):
    assert nsbr.find_partition(z, BASE, lam_grid=[math.inf], **PAPER).n_regions == 1
    assert nsbr.find_partition(z, 0 * BASE, **PAPER).n_regions == 1


def test_the_path_has_the_default_variables_and_survives_netcdf(z, tmp_path):
    paper = nsbr.find_partition(z, BASE, repeats=2, validation=0.1, **PAPER).path
    default = nsbr.find_partition(z, BASE, estimate="map", seed=1).path
    assert all(paper[name].dims == default[name].dims for name in default.variables)
    paper.to_netcdf(tmp_path / "path.nc", engine="h5netcdf")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "path.nc", engine="h5netcdf"), paper)


@pytest.mark.parametrize(
    "options", [{"folds": 3}, {"repeats": 3}, {"repeats": 2, "method": "merge"}]
)
def test_an_executor_changes_nothing(z, options):
    here = nsbr.find_partition(z, BASE, **PAPER | options)
    with ThreadPoolExecutor(2) as pool:
        there = nsbr.find_partition(z, BASE, executor=pool, **PAPER | options)
    xr.testing.assert_equal(here.path, there.path)
    xr.testing.assert_equal(here.sill, there.sill)


def test_folds_run_in_another_process(z):
    from loky import ProcessPoolExecutor

    options = PAPER | {"folds": 2, "lam_grid": [8, 2]}
    with ProcessPoolExecutor(1) as pool:
        there = nsbr.find_partition(z, BASE, executor=pool, **options)
    # A kernel that was just compiled rounds a little differently from one read from the cache.
    xr.testing.assert_allclose(nsbr.find_partition(z, BASE, **options).path, there.path, rtol=1e-9)


def test_repeats_return_the_most_typical_partition(z):
    found = nsbr.find_partition(z[:30], BASE, repeats=5, **PAPER)
    each = found.path["repeat_regions"].values
    np.testing.assert_equal(each[0], nsbr.find_partition(z[:30], BASE, **PAPER).regions.values)
    agreement = [(sum(nsbr.rand_index(a, b) for b in each) - 1) / 4 for a in each]
    assert np.ptp(agreement) > 0
    np.testing.assert_allclose(found.path["repeat_agreement"], agreement)
    assert agreement[found.path["repeat_chosen"].values.argmax()] == pytest.approx(max(agreement))
    np.testing.assert_equal(found.regions.values, each[found.path["repeat_chosen"]][0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "papr"}, "Did you mean 'paper'"),
        ({"method": "merge", "tau": 0.2}, "tau applies only"),
        ({"method": "merge", "folds": 5}, "folds applies only"),
        ({"method": "merge", "holdout": [1, 2]}, "fraction of the replicates"),
        ({"lam": 4}, "lam_grid"),
        ({"move_sites": True}, "move_sites"),
        ({"tau": 0}, "tau must"),
        ({"merge_rule": "all"}, "merge_rule"),
        ({"lam_grid": [4, -1]}, "lam_grid"),
        ({"lam_grid": 4}, "lam_grid"),
        ({"folds": 1}, "folds must"),
        ({"folds": 100}, "too few"),
        ({"folds": 5, "holdout": 0.2}, "Leave holdout out"),
        ({"holdout": 1.5}, "fraction"),
        ({"holdout": [1]}, "a pair needs 2"),
        ({"holdout": [1, 2], "validation": [2, 3]}, "share a site"),
        ({"holdout": 0.995}, "training sites"),
        ({"repeats": 0}, "repeats"),
    ],
)
def test_bad_options_are_refused(z, options, message):
    with pytest.raises(nsbr.InputError, match=message):
        nsbr.find_partition(z, BASE, **PAPER | options)
