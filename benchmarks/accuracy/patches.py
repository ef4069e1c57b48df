"""What a fit on patches loses against one on every site and pair: figures in docs/performance.md.

python -m benchmarks.accuracy.patches FOLDER

The grid is 60 by 60, so that fits without patches are affordable. Its patches hold as many cells as
the default's do at 10,000 and at 100,000 sites. Finished data sets are kept in FOLDER.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_nsbr as nsbr
from bayes_nsbr._geometry.patches import default_patches
from bayes_nsbr._study.runner import run_resumable

SIDE, BLOCKS, DATA_SETS = 60, 60, 4
Y, X = np.array(np.divmod(np.arange(SIDE**2), SIDE)) / (SIDE - 1)
DISC = np.hypot(X - 0.5, Y - 0.45) < 0.3
SILLS = {
    "disc, sills 1 and 4": np.where(DISC, 4.0, 1.0),
    "disc, sills 1.5 and 2.2": np.where(DISC, 2.2, 1.5),
    "stationary": np.full(SIDE**2, 2.0),
}
RANGE = 0.05  # three cells, as in the UK rain grid
PATCHES = [0, *(SIDE**2 * default_patches(n) // n for n in (10_000, 100_000))]
QUICK = {"format": 1, "estimate": "map", "partition_searches": 4, "compare": False, "draws": 250}


def measure(task):
    warnings.simplefilter("ignore")
    sill = SILLS[task["design"]]
    z = nsbr.simulate(x=X, y=Y, sill=sill, range=RANGE, n=BLOCKS, seed=task["dataset"])
    pairs = nsbr.select_pairs(z, near=24, far=0, seed=0)[::50]
    truth = nsbr.extremal_coefficient(z, pairs=pairs, sill=sill, range=RANGE).values
    rows = []
    for patches in PATCHES:
        started = time.process_time()
        result = nsbr.fit(
            30 + 80 * (z**0.1 - 1),
            margins="auto",
            patches=patches,
            seed=task["dataset"],
            executor=1,
            progress=False,
            **QUICK,
        )
        seconds = time.process_time() - started
        found = result.extremal_coefficient(*pairs.T)
        figures = {
            "Rand index": nsbr.rand_index(result.sites["region"], sill),
            "regions": result.n_regions,
            "error": np.abs(found["extremal_coefficient"] - truth).mean(),
            "width": (found["upper"] - found["lower"]).mean(),
            "covered": ((found["lower"] <= truth) & (truth <= found["upper"])).mean(),
            "seconds": seconds,
        }
        rows.append(task | {"patches": patches} | {k: float(v) for k, v in figures.items()})
    return rows


if __name__ == "__main__":
    from benchmarks.accuracy.patches import measure as work  # under a name that workers can import

    tasks = [{"design": design, "dataset": k} for k in range(DATA_SETS) for design in SILLS]
    table = pd.DataFrame(np.concatenate(run_resumable(work, tasks, Path(sys.argv[1]))).tolist())
    print(table.drop(columns="dataset").groupby(["design", "patches"]).mean().round(3).to_string())
