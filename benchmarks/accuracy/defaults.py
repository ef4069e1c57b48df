"""What the default fit makes of simulated data: the figures in docs/selection.md.

python -m benchmarks.accuracy.defaults FOLDER [DESIGN ...]

Finished data sets are kept in FOLDER, so a rerun goes on where it stopped. To save time the main
search uses MAP estimates and is repeated 8 times, and the draws are the Gaussian approximation's.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_nsbr as nsbr
from bayes_nsbr._model.families.base import FAMILIES
from bayes_nsbr._study.runner import run_resumable
from benchmarks.accuracy import designs

DATA_SETS = 20
QUICK = {"estimate": "map", "partition_searches": 8, "compare": False, "progress": False}
_SHORT = {"sampler": "gaussian", "executor": 1}
_TERMS = ("smoothness", "nugget", "anisotropy", "anisotropy_angle", "mixture_weight")


def _covered(table, truth, lower="lower", upper="upper"):
    return float(np.mean((table[lower].values <= truth) & (truth <= table[upper].values)))


def measure(task):
    design = task["design"]
    maxima, truth, regions = designs.draw(design, task["dataset"])
    # The weighing of structures leaves the regions as they are, and takes half the time.
    weighed = design == "paper" or (design in designs.CHANGING and design != "quadrants")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        structure = "auto" if weighed else "regions"
        result = nsbr.fit(maxima, seed=task["dataset"], structure=structure, **QUICK, **_SHORT)
    terms, weights = result.terms, result.structure_weights
    row = {
        "one region": result.n_regions == 1,
        "paper's variogram": terms.index.isin(["mixture_weight"]).all(),
        "Brown-Resnick": result.family == "brown-resnick",
    }
    if weighed:
        row |= {name: result.structure == name for name in weights.index}
        row["smooth, surely"] = weights["smooth"] >= 0.85
    if regions is not None:
        row["Rand index"] = nsbr.rand_index(result.sites["region"], regions)
    if not design.startswith("power"):
        for name in ("sill", "range"):
            row[f"{name} covered"] = _covered(
                result.sites, truth[name], f"{name}_lower", f"{name}_upper"
            )
    true = truth | dict(zip(_TERMS[2:4], truth.get("anisotropy", ()), strict=False))
    if own := [name for name in _TERMS if name in true and name in terms.index]:
        row["terms covered"] = _covered(terms.loc[own], [true[name] for name in own])
    pairs = nsbr.select_pairs(maxima, seed=0)[::10]
    keywords = {key: value for key, value in truth.items() if key != "family"}
    theta = nsbr.extremal_coefficient(maxima, pairs=pairs, **keywords).values
    row["coefficients covered"] = _covered(result.extremal_coefficient(*pairs.T), theta)
    if design in designs.MIXTURES:
        row["joint chance covered"] = _neighbours_covered(result, maxima, keywords)
    return row | {"leads": list(weights.attrs.get("leads", {}).values())}


def _neighbours_covered(result, maxima, truth):
    """For ten sites and their nearest neighbours, both exceeding their 50-block levels."""
    from scipy.spatial import KDTree
    from scipy.special import ndtri

    points = np.column_stack([maxima["x"], maxima["y"]])
    pairs = KDTree(points).query(points[:10], 2)[1]
    a = 2 * ndtri(nsbr.extremal_coefficient(maxima, pairs=pairs, **truth).values / 2)
    chances = FAMILIES["mixture"].joint_exceedance(a, 1 / 50, truth["mixture_weight"])
    tables = (
        nsbr.exceedance_probability(result, p, 50, draws=200).sel(model="fitted") for p in pairs
    )
    return np.mean([_covered(*case) for case in zip(tables, chances, strict=True)])


if __name__ == "__main__":
    from benchmarks.accuracy.defaults import measure as work  # under a name that workers can import

    names = sys.argv[2:] or list(designs.DESIGNS)
    tasks = [{"design": name, "dataset": k} for k in range(DATA_SETS) for name in names]
    rows = pd.DataFrame(run_resumable(work, tasks, Path(sys.argv[1])), [t["design"] for t in tasks])
    means = rows.drop(columns="leads").astype(float).groupby(level=0, sort=False).mean()
    print(means.round(3).T.to_string(na_rep=""))
