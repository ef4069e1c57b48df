"""The data of the benchmarks."""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_nsbr as nsbr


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


def daily_rain(side, years):
    """Independent days on a jittered grid, whose east has four times the sill of its west."""
    places = quadrants(side, jitter=0.3)
    days = pd.date_range("1991-01-01", f"{1990 + years}-12-31")
    sill = np.where(places["x"] > 0.5, 1.0, 0.25)
    z = nsbr.simulate(
        x=places["x"], y=places["y"], sill=sill, range=0.5, n=len(days), family="inverted", seed=0
    )
    return (40 * (z**0.1 - 1)).clip(0).assign_coords(time=days)


def data_folder(name):
    """A folder of real data. Without it, the benchmark is skipped."""
    folder = Path(os.environ.get("BAYES_NSBR_DATA", ".")) / name
    if not folder.is_dir():
        print(f"  skipped: set BAYES_NSBR_DATA to the folder that holds {name}")
        sys.exit(0)
    return folder
