import argparse

import numpy as np
import pandas as pd
import pytest

import bayes_nsbr as nsbr
from bayes_nsbr._cli import study as command
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._likelihood.observations import Observations
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._model.prior import Prior
from bayes_nsbr._model.process import Process
from bayes_nsbr._study import pairs, study, tables
from bayes_nsbr._study.designs import draw, layout

SMALL = "--side 16 --replicates 24 --truths square --cases C1 --quiet --datasets"


def run(folder, words):
    parser = argparse.ArgumentParser()
    command.add_arguments(parser)
    command.run(parser.parse_args(["--out", str(folder), *words.split()]))


def test_a_small_study_writes_tidy_tables_and_reuses_its_tasks(tmp_path, capsys, monkeypatch):
    run(tmp_path, f"{SMALL} 1 --workers 1")
    fits = pd.read_csv(tmp_path / "fits.csv")
    assert len(fits) == len(fits.drop_duplicates(tables.CELL)) == 2 * 2 * 5
    assert "Table 2" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "summary.csv")["published"].isna().all()  # another size

    row = fits.query("method == 'merge' and base == 'aligned' and model == 'M'").iloc[-1]
    sample = draw("square", "C1", 0, 16, 24, 0)
    base = nsbr.base_partition(sample.z, "grid", count=16)
    found = nsbr.find_partition(sample.z, base, estimate="map", seed=row["seed"])
    assert row["rand"] == pytest.approx(nsbr.rand_index(found.regions, sample.regions))
    assert row["rmse_sill"] == pytest.approx(nsbr.integrated_rmse(found.sill, sample.sill))

    monkeypatch.setattr(study, "fit_cells", None)
    run(tmp_path, f"{SMALL} 1 --workers 1 --parts paper")
    again = pd.read_csv(tmp_path / "fits.csv")
    assert again["seconds"].sum() == fits.query("method == 'paper'")["seconds"].sum()
    assert not (tmp_path / "pair_fits.csv").exists()


def test_a_dask_scheduler_gives_the_same_table(tmp_path):
    distributed = pytest.importorskip("distributed")
    run(tmp_path / "here", f"{SMALL} 2 --parts pairs --workers 1")
    with distributed.LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        run(tmp_path / "there", f"{SMALL} 2 --parts pairs --scheduler {cluster.scheduler_address}")
    here, there = (pd.read_csv(tmp_path / name / "pair_fits.csv") for name in ("here", "there"))
    pd.testing.assert_frame_equal(here.drop(columns="seconds"), there.drop(columns="seconds"))


@pytest.mark.parametrize(("truth", "touch"), [("square", False), ("triangular", True)])
def test_the_equal_regions_are_opposite_and_touch_only_as_triangles(truth, touch):
    x, y, regions = layout(truth, 40, None)
    maxima = nsbr.as_maxima(np.ones((1, 1600)), x=x, y=y)
    assert ([1, 2] in nsbr.region_neighbours(maxima, regions).tolist()) == touch
    np.testing.assert_allclose(np.bincount(regions), 400, atol=20)
    centres = [(x[regions == k].mean(), y[regions == k].mean()) for k in (1, 2)]
    np.testing.assert_allclose(np.sum(centres, axis=0), 1, atol=0.03)  # to one grid step


def test_the_summary_pairs_scores_by_data_set_and_pools_squared_errors():
    fits = pd.DataFrame(
        {
            "dataset": [0, 0, 1, 1],
            "model": ["B", "M"] * 2,
            "validation_pl": [-110.0, -100, -1030, -1000],
            "rmse_sill": [1.0, 0, 7, 0],
            "rand": [0.7, 0.9, 0.7, 1.0],
        }
    ).assign(method="paper", truth="square", case="C1", base="aligned", penalty="l2")
    table = tables.summarise_fits(fits, published=True).set_index(["model", "measure"])
    columns = ["mean", "error", "published"]
    assert table.loc[("B", "validation_pl"), columns].tolist() == pytest.approx([-20, 10, -347])
    assert table.loc[("B", "rmse_sill"), columns].tolist() == pytest.approx([5, 2.4, 0.83])
    assert table.loc[("M", "rand"), columns].tolist() == pytest.approx([0.95, 0.05, 0.9879])


def test_the_shortcut_for_many_pairs_reaches_the_same_maximum(monkeypatch):
    sample = draw("square", "C1", 0, 16, 24, 0)
    chosen = nsbr.select_pairs(sample.z, "random", fraction=0.3, seed=0)
    likelihood = Likelihood(
        Observations.independent(sample.z.values), Process(Sites.of(sample.z)), chosen
    )
    edges = np.array([[0, 1], [0, 2], [1, 3], [2, 3]])
    prior = Prior(likelihood.process, 4, edges, "l2", (0.0, 0.0), levels=False)
    monkeypatch.setattr(pairs, "_TABULATED", 2000)
    theta = pairs.maximise(likelihood, sample.regions, prior, np.random.default_rng(0))
    fit = nsbr.fit_map(sample.z, sample.regions, lam=0, pairs=chosen)
    np.testing.assert_allclose(np.exp(theta[sample.regions]), fit.sill, rtol=2e-3)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--side 20", "--side"),
        ("--datasets 0", "--datasets"),
        ("--truths sqare", "Did you mean 'square'"),
        ("--parts merge --tau 0.2", "apply only"),
        ("--truths disc", "needs the truth"),
        ("--workers 0", "--workers"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(tmp_path, words, message):
    with pytest.raises(nsbr.InputError, match=message):
        run(tmp_path / "out", words)
    assert not (tmp_path / "out").exists()
