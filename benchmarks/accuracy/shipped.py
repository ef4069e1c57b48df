"""Whole fits on a weak boundary, and against PyMC's sampler: figures in docs/uncertainty.md.

python -m benchmarks.accuracy.shipped FOLDER defaults      every setting as shipped
python -m benchmarks.accuracy.shipped FOLDER partitions    more data sets, with quicker settings
python -m benchmarks.accuracy.shipped FOLDER pymc          needs BAYES_NSBR_DATA

Finished data sets are kept in FOLDER, so a rerun goes on where it stopped.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_nsbr as nsbr
from bayes_nsbr._inference.doubts import is_about_sampler
from bayes_nsbr._study.runner import run_resumable
from benchmarks.accuracy.real_data import load

DATA_SETS = {"defaults": 10, "partitions": 60}
# The draws of the partition do not depend on the sampler.
QUICK = {"format": 1, "estimate": "map", "partition_searches": 16, "sampler": "gaussian"}
FIFTHS = np.linspace(0, 1, 6)


def weak_boundary(dataset, sites=200, blocks=60, sills=(1.5, 2.6)):
    """Simulated maxima with GEV margins, and each site's sill."""
    rng = np.random.default_rng([21, dataset])
    x, y = rng.random((2, sites))
    sill = np.where(x > 0.5, sills[1], sills[0])
    z = nsbr.simulate(x=x, y=y, sill=sill, range=0.2, n=blocks, seed=rng)
    return 30 + 80 * (z**0.1 - 1), sill


def measure(task):
    warnings.simplefilter("ignore")
    maxima, sill = weak_boundary(task["dataset"])
    settings = {} if task["part"] == "defaults" else QUICK | {"margins": "auto", "compare": False}
    result = nsbr.fit(maxima, seed=task["dataset"], executor=1, progress=False, **settings)
    i, j = np.triu_indices(len(sill), 1)
    stated = result.same_region_probability(i, j)
    same = sill[i] == sill[j]
    pairs = nsbr.select_pairs(maxima, seed=0)[::10]
    theta = nsbr.extremal_coefficient(maxima, pairs=pairs, sill=sill, range=0.2).values
    coefficients = result.extremal_coefficient(*pairs.T)

    def covered(table, truth, prefix=""):
        return np.mean((table[f"{prefix}lower"] <= truth) & (truth <= table[f"{prefix}upper"]))

    means = {
        "sill covered": covered(result.sites, sill, "sill_"),
        "range covered": covered(result.sites, 0.2, "range_"),
        "coefficients covered": covered(coefficients, theta),
        "Brier score": np.mean((stated - same) ** 2),
        "Rand index": nsbr.rand_index(result.sites["region"], sill),
        "sampler warnings": any(map(is_about_sampler, result.warnings)),
    }
    return {
        "means": {name: float(value) for name, value in means.items()},
        "fifths": [np.histogram(stated, FIFTHS, weights=w)[0] for w in (None, stated - same)],
    }


def show(outcomes):
    means = pd.DataFrame([outcome["means"] for outcome in outcomes])
    print(len(means), "data sets\n", means.agg(["mean", "sem"]).T.round(3))
    count, excess = np.sum([outcome["fifths"] for outcome in outcomes], axis=0)
    print("stated less true share, by fifth:", (excess / count).round(3))
    print("its mean size over all pairs:", (np.abs(excess).sum() / count.sum()).round(3))


def against_pymc(name, maxima):
    """The sites' 95% bounds from brief chains, and from PyMC's long run, on the same regions.

    A second long run of the library's own is the control, which shows the Monte Carlo error.
    """
    from bayes_nsbr._inference.sampling.checked import Chains, draw_checked
    from bayes_nsbr._result.problem import problem_of

    quick = {"estimate": "map", "partition_searches": 0, "compare": False, "structure": "regions"}
    result = nsbr.fit(maxima, seed=1, progress=False, sampler="gaussian", **quick)
    posterior = problem_of(result).posterior("curvature")

    def bounds(chains, runs=1):
        values = [draw_checked(posterior, chains, seed).values() for seed in range(runs)]
        fields = [np.dstack([own["log_sill"], own["log_range"]]) for own in values]
        draws = np.concatenate(np.concatenate(fields))
        return np.quantile(draws, [0.025, 0.975], axis=0), draws.std(axis=0)

    reference, spread = bounds(Chains(2, 2000, 500, 0.9, "pymc"))
    default = Chains(4, 1000, 500)
    for label, found in (
        ("96 brief chains", bounds(default.for_partition(), 96)),
        ("control: a long run", bounds(default)),
        ("Gaussian approximation", bounds(Chains(4, 1000, 500, sampler="gaussian"))),
    ):
        gaps = np.abs(found[0] - reference) / spread
        print(f"{name}, {label}: gap in sd {gaps.mean():.2f} on average, {gaps.max():.2f} at most")


if __name__ == "__main__":
    from benchmarks.accuracy.shipped import measure as work  # under a name that workers can import

    part = sys.argv[2]
    if part == "pymc":
        warnings.simplefilter("ignore")
        against_pymc("20 simulated blocks", weak_boundary(0, 100, 20, (0.5, 4))[0])
        against_pymc("US sea levels", load("us_sea_level"))
    else:
        tasks = [{"part": part, "dataset": k} for k in range(DATA_SETS[part])]
        show(run_resumable(work, tasks, Path(sys.argv[1])))
