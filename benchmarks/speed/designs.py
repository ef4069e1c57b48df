"""The data of the benchmarks."""

import os
import sys
from pathlib import Path

import numpy as np


def quadrants(side, *, jitter=0.0):
    """The paper's case C1, as arguments of `simulate`. Jitter leaves no two distances equal."""
    row, column = np.divmod(np.arange(side * side), side)
    quadrant = (2 * column >= side) + 2 * (2 * row >= side)
    shift = np.random.default_rng(0).uniform(-jitter, jitter, (2, side * side))
    x, y = (np.array([column, row]) + shift) / (side - 1)
    return {
        "x": x,
        "y": y,
        "sill": np.array([0.5, 2, 2, 8])[quadrant],
        "range": np.full(len(x), 0.2),
    }


def data_folder(name):
    """A folder of real data. Without it, the benchmark is skipped."""
    folder = Path(os.environ.get("BAYES_NSBR_DATA", ".")) / name
    if not folder.is_dir():
        print(f"  skipped: set BAYES_NSBR_DATA to the folder that holds {name}")
        sys.exit(0)
    return folder
