"""The simulated data set of `bayes-nsbr demo`."""

import numpy as np
import xarray as xr

from bayes_nsbr._model.simulation import simulate
from bayes_nsbr._seeds import Seed, Stream, generator, whole_seed

_NAMES = np.array(["plain", "coast", "mountains"])
_SILL = np.array([2.0, 1.0, 4.5])
_RANGE_KM = np.array([90.0, 130.0, 60.0])


def simulate_example(seed: Seed = None) -> xr.DataArray:
    """Simulated annual rain maxima in mm: 80 years at 240 stations, with x and y in km.

    Extremes are most widespread on a western coast, and most local in a mountain massif.

    Parameters
    ----------
    seed
        A whole number or a NumPy generator, which makes the call repeatable.

    Returns
    -------
    xarray.DataArray
        Maxima (time, site), ready for `fit`, with each site's `elevation`. The coordinates
        `true_region`, `true_sill` and `true_range` hold the truth.

    Examples
    --------
    >>> dict(nsbr.simulate_example(seed=1).sizes)
    {'time': 80, 'site': 240}
    """
    seed = whole_seed(seed)
    rng = generator(seed, Stream.EXAMPLE_SITES)
    column, row = np.meshgrid(np.arange(20), np.arange(12))
    x, y = (np.round(20 * (k.ravel() + rng.uniform(0.1, 0.9, k.size)), 1) for k in (column, row))
    massif = np.hypot((x - 320) / 110, (y - 170) / 95)
    region = np.select([x < 100 + 25 * np.sin(y / 45), massif < 1], [1, 2], 0)
    elevation = np.round(20 + x + 1800 * np.exp(-(massif**2)) + rng.normal(0, 10, x.size).clip(-15))
    z = simulate(
        x=x,
        y=y,
        sill=_SILL[region],
        range=_RANGE_KM[region],
        n=80,
        seed=generator(seed, Stream.EXAMPLE_BLOCKS),
    )
    location = 35 + elevation / 80
    shape = 0.1
    rain = np.round(location * (1 + 0.3 * (z**shape - 1) / shape), 1)
    columns = {
        "elevation": elevation,
        "true_region": _NAMES[region],
        "true_sill": _SILL[region],
        "true_range": _RANGE_KM[region],
    }
    return (
        rain.assign_coords({name: ("site", values) for name, values in columns.items()})
        .assign_coords(time=1941 + np.arange(80), site=[f"S{k + 1:03}" for k in range(x.size)])
        .assign_attrs(units="mm", block="year")
        .rename("simulated rain")
    )
