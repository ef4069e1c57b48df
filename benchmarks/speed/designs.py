"""The data of the benchmarks."""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr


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
    """Independent days on a jittered grid, whose rain is more local in the east than in the west.

    They have a Gaussian copula, which is not the fitted model, since exact simulation at so many
    sites and days would take longer than the fit.
    """
    places = quadrants(side, jitter=0.3)
    x, y = places["x"], places["y"]
    days = pd.date_range("1991-01-01", f"{1990 + years}-12-31")
    stretched = np.where(x > 0.5, 0.5 + 4 * (x - 0.5), x)
    distance = np.hypot(stretched[:, None] - stretched, y[:, None] - y)
    root = np.linalg.cholesky(np.exp(-distance / 0.5))
    rain = np.random.default_rng(0).standard_normal((len(days), len(x))) @ root.T
    rain = (4 * np.maximum(rain, 0) ** 2).round(1)
    return xr.DataArray(rain, {"time": days, "x": ("site", x), "y": ("site", y)}, ("time", "site"))


def tiled_rain(rows, columns):
    """The UK rain grid repeated, each tile with its years shuffled, in cells of 5 km."""
    with xr.open_dataset(data_folder("ukcp_rain") / "maxima.nc") as grid:
        rain = grid["pr_max"].load()
    rng = np.random.default_rng(0)
    tiles = np.block([[rng.permutation(rain.values) for _ in range(columns)] for _ in range(rows)])
    y, x = (5.0 * np.arange(count) for count in tiles.shape[1:])
    coords = {"year": rain["year"], "y": y, "x": x}
    return xr.DataArray(tiles, coords, ("year", "y", "x"), rain.name, rain.attrs)


def data_folder(name):
    """A folder of real data. Without it, the benchmark is skipped."""
    folder = Path(os.environ.get("BAYES_NSBR_DATA", ".")) / name
    if not folder.is_dir():
        print(f"  skipped: set BAYES_NSBR_DATA to the folder that holds {name}")
        sys.exit(0)
    return folder
