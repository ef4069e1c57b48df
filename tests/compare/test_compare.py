import argparse
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import bayes_nsbr as nsbr
from bayes_nsbr._cli import compare as command
from bayes_nsbr._compare.baselines import compare_baselines
from bayes_nsbr._inference.data import prepare
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._model.process import Process

pytestmark = pytest.mark.filterwarnings("ignore::bayes_nsbr.DataWarning")
ROW, COLUMN = np.divmod(np.arange(100), 10)
FAMILIES = ("brown-resnick", "inverted")


def simulated(step=4.0, **options):
    sill = 0.5 + step * (COLUMN > 4)
    return nsbr.simulate(x=COLUMN, y=ROW, sill=sill, range=3.0, n=120, seed=1, **options)


@pytest.fixture(scope="module")
def z():
    return simulated()


@pytest.mark.parametrize("method", ["merge", "paper"])
@pytest.mark.parametrize("family", FAMILIES)
def test_every_criterion_picks_the_true_family_and_a_nonstationary_model(family, method):
    table = nsbr.compare_models(
        simulated(family=family), 10, method=method, family=FAMILIES, penalty="l2", seed=1
    )
    for best in (
        *table[["validation_pl", "holdout_ppl"]].idxmax(),
        *table[["clic", "cbic"]].idxmin(),
    ):
        assert best in [(family, "B-L2"), (family, "M-L2")]
    stationary = table.loc[family, "S"]
    assert stationary["validation_diff"] < -2 * stationary["validation_se"] < 0


def test_scores_match_separate_fits_that_never_saw_the_validation_blocks(z):
    pairs, seen, unseen = nsbr.select_pairs(z, seed=0), z[:100], z[100:]
    table = nsbr.compare_models(
        z, 10, pairs=pairs, validation=np.arange(100, 120), run_length=1, reference="S", seed=1
    ).loc["brown-resnick"]
    assert list(table.index) == ["S", "power", "B-L1", "B-L2", "M-L1", "M-L2"]
    assert table.loc["M-L2", "regions"] == 2
    # The comparison's fits also have the weak prior on each field's level.
    terms = {}
    for name, regions in (("S", 0 * COLUMN), ("M-L2", COLUMN > 4)):
        lam = table.loc["M-L2", ["lam_sill", "lam_range"]].tolist()
        fit = nsbr.fit_map(seen, regions, lam=lam, pairs=pairs, run_length=1)
        terms[name] = np.array(
            [nsbr.pairwise_loglik(unseen[[t]], fit.sill, fit.range, pairs=pairs) for t in range(20)]
        )
        assert table.loc[name, "validation_pl"] == pytest.approx(terms[name].sum(), abs=0.5)
        assert table.loc[name, ["clic", "cbic"]].tolist() == pytest.approx(
            [fit.clic, fit.cbic], abs=0.5
        )
    gaps = terms["M-L2"] - terms["S"]
    assert table.loc["M-L2", ["validation_diff", "validation_se"]].tolist() == pytest.approx(
        [gaps.sum(), gaps.std(ddof=1) * np.sqrt(20)], rel=0.01
    )
    power = nsbr.fit_power(seen, pairs=pairs, run_length=1)
    assert table.loc["power", "clic"] == pytest.approx(power.clic)


def test_an_executor_changes_nothing(z):
    options = {"method": "paper", "folds": 2, "lam_grid": [8, 2], "seed": 3}
    with ThreadPoolExecutor(2) as pool:
        there = nsbr.compare_models(z, 6, executor=pool, **options)
    pd.testing.assert_frame_equal(nsbr.compare_models(z, 6, **options), there)


@pytest.mark.parametrize("step", [0.0, 4.0])
def test_the_compare_baselines_sees_regions_only_where_there_are_some(step):
    data = prepare(simulated(step), run_length=1)
    likelihood = Likelihood(
        data.observations, Process(data.sites), nsbr.select_pairs(data.array, seed=0)
    )
    table = compare_baselines(data, likelihood, ROW // 5 * 5 + COLUMN // 2, penalty="l2", seed=1)
    stationary = table.loc["stationary"]
    assert (stationary["validation_diff"] < -3 * stationary["validation_se"]) == bool(step)
    assert table.loc["merged", "regions"] == (2 if step else 1)


def test_on_ushcn_the_merged_model_beats_the_stationary_one_on_unseen_years(data_dir):
    margins = nsbr.fit_margins(nsbr.datasets.ushcn_temperature(), seed=1)
    table = nsbr.compare_models(margins, penalty="l2", reference="S", seed=1)
    assert table.loc[("brown-resnick", "M-L2"), "validation_diff"] > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "inverse"}, "Did you mean 'inverted'"),
        ({"penalty": []}, "penalty"),
        ({"reference": "M"}, "M-L2"),
        ({"tau": 0.3}, "applies only"),
        ({"validation": 0}, "validation must be a fraction"),
        ({"validation": [3, 500]}, "positions of blocks"),
        ({"validation": [3]}, "at least 2 runs"),
        ({"run_length": 24}, "needs 6 runs"),
    ],
)
def test_bad_options_are_refused(z, options, message):
    with pytest.raises(nsbr.InputError, match=message):
        nsbr.compare_models(z, **options)


def test_the_command_prints_and_writes_the_table(z, tmp_path, capsys):
    data, out = tmp_path / "z.csv", tmp_path / "table.csv"
    z.to_dataframe("value").to_csv(data)
    parser = argparse.ArgumentParser()
    command.add_arguments(parser)
    words = [str(data), "--margins", "frechet", "--penalty", "l2", "--seed", "1", "--out"]
    command.run(parser.parse_args([*words, str(out)]))
    expected = nsbr.compare_models(nsbr.read_maxima(data), penalty="l2", seed=1)
    pd.testing.assert_frame_equal(pd.read_csv(out, index_col=[0, 1]), expected, check_dtype=False)
    assert f"no fit saw: {expected['validation_pl'].idxmax()[1]}" in capsys.readouterr().out
    with pytest.raises(nsbr.InputError, match="replace an input"):
        command.run(parser.parse_args([*words, str(data)]))
