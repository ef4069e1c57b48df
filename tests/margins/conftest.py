import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial.distance import cdist
from scipy.special import ndtr
from scipy.stats import genextreme, genpareto

import bayes_nsbr as nsbr


@pytest.fixture(scope="session")
def make():
    """Simulated GEV maxima. Parameters are numbers, arrays, or functions of the coordinates."""

    def make(n=40, sites=12, location=20, scale=3, shape=0.1, reach=0, seed=0, monthly=False):
        rng = np.random.default_rng(seed)
        x, y = rng.random((2, sites))
        normal = rng.standard_normal((n, sites))
        if reach:
            xy = np.column_stack([x, y])
            normal = normal @ np.linalg.cholesky(np.exp(-cdist(xy, xy) / reach)).T
        location, scale, shape = (p(x, y) if callable(p) else p for p in (location, scale, shape))
        values = genextreme.ppf(ndtr(normal), -shape, location, scale)
        time = pd.date_range("2001", periods=n, freq="MS") if monthly else 1950 + np.arange(n)
        return nsbr.as_maxima(values, x=x, y=y, time=time)

    return make


@pytest.fixture(scope="session")
def seasonal(make):
    """20 years of monthly maxima, with the paper's harmonics."""
    angle = 2 * np.pi * (np.arange(240)[:, None] + 1) / 12
    location, scale = -3 + 6 * np.sin(angle) - 2 * np.cos(angle), 2 * np.exp(0.3 * np.cos(angle))
    return make(240, 20, location, scale, -0.1, monthly=True)


@pytest.fixture(scope="session")
def label():
    """(time, site) values as a daily series from 1991, at places on the unit square."""

    def label(values, seed=0, **attrs):
        x, y = np.random.default_rng(seed).random((2, values.shape[1]))
        time = pd.date_range("1991", periods=len(values))
        coords = {"time": time, "x": ("site", x), "y": ("site", y)}
        return xr.DataArray(values, coords, ("time", "site"), attrs=attrs)

    return label


@pytest.fixture(scope="session")
def days(label):
    """Simulated days with a generalised Pareto distribution, whose scale is 10.

    They follow a max-autoregression with the extremal index 1 - `memory`.
    """

    def days(years=30, sites=8, shape=0.1, memory=0.0, dry=0.0, seed=0, **attrs):
        n = len(pd.date_range("1991", f"{1990 + years}-12-31"))
        z = 1 / np.random.default_rng([1, seed]).exponential(size=(n, sites))
        for day in range(1, n if memory else 0):
            z[day] = np.maximum(memory * z[day - 1], (1 - memory) * z[day])
        wet = np.maximum(np.exp(-1 / z) - dry, 0) / (1 - dry)
        return label(genpareto.ppf(wet, shape, scale=10), seed, **attrs)

    return days
