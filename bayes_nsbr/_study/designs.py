"""The simulated data sets: the paper's two true partitions, and two more among scattered sites."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import xarray as xr

from bayes_nsbr._model.simulation import simulate
from bayes_nsbr._seeds import generator
from bayes_nsbr._types import Floats, Ints

TRUTHS = ("square", "triangular", "disc", "band")
CASES = ("C1", "C2")
# The base partitions of each truth. Scattered stations take the default number of k-means regions.
BASES = {"square": ("aligned", "kmeans")} | dict.fromkeys(TRUTHS[1:], ("kmeans",))
ON_GRID = TRUTHS[:2]
SILL, RANGE = 2.0, 0.2
# By what factor each true region's sill (C1) or range (C2) differs from those.
_FACTORS = dict.fromkeys(ON_GRID, (0.25, 1, 1, 4)) | {"disc": (1, 4), "band": (1, 4, 1)}


@dataclass(frozen=True)
class Sample:
    """The data `z`, further `new` replicates that no fit sees, and the truth at each site."""

    z: xr.DataArray
    new: Floats
    regions: Ints
    sill: Floats
    range: Floats
    seed: int  # for the choices that are made in analysing it


def layout(truth: str, side: int, rng: np.random.Generator) -> tuple[Floats, Floats, Ints]:
    """x, y and the true region: of a `side` x `side` grid, or of 3/8 as many scattered stations."""
    if truth in ON_GRID:
        row, column = np.divmod(np.arange(side * side), side)
        if truth == "square":
            regions = (2 * column >= side) + 2 * (2 * row >= side)
        else:
            regions = (row > column) + 2 * (row + column >= side)
        return column / (side - 1), row / (side - 1), regions
    x, y = rng.random((2, 3 * side * side // 8))
    if truth == "disc":
        return x, y, 1 * (np.hypot(x - 0.5, y - 0.5) < 0.3)
    return x, y, np.digitize(y - x / 2, [0.1, 0.4])


@lru_cache(maxsize=1)  # the tasks of one data set follow each other
def draw(truth: str, case: str, dataset: int, side: int, replicates: int, seed: int) -> Sample:
    """Data set number `dataset` of a truth and a case. It is the same in every cell."""
    rng = generator(seed, TRUTHS.index(truth), CASES.index(case), dataset)
    x, y, regions = layout(truth, side, rng)
    factor = np.array(_FACTORS[truth], float)[regions]
    one = np.ones(len(x))
    sill, range_ = (SILL * factor, RANGE * one) if case == "C1" else (SILL * one, RANGE * factor)
    z = simulate(x=x, y=y, sill=sill, range=range_, n=replicates + replicates // 4, seed=rng)
    own_seed = int(rng.integers(2**31))
    return Sample(z[:replicates], z.values[replicates:], regions, sill, range_, own_seed)
