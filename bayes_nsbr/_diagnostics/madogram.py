"""Extremal coefficients of pairs of sites, from the data alone."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.stats import rankdata

from bayes_nsbr._errors import InputError, require_flag
from bayes_nsbr._files.arrays import as_maxima
from bayes_nsbr._geometry.pairs import resolve_pairs
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._types import Floats, Ints

FEWEST_BLOCKS = 5
_BATCH = 1_000_000  # values held at once


def empirical_extremal_coefficient(
    z: xr.DataArray | Margins, pairs: ArrayLike | str = "near-far", *, clip: bool = True
) -> xr.DataArray:
    """Extremal coefficients from the data alone: 1 for complete dependence, and 2 for none.

    This is the F-madogram estimate ``(1 + 2 nu) / (1 - 2 nu)``, where nu is the mean of
    ``|F_i - F_j| / 2``, and F the rank over n + 1 among the n blocks that both sites have.

    Parameters
    ----------
    z
        Maxima (time, site) on any margins that do not change with time, or the result of
        `fit_margins` for maxima.
    pairs
        A scheme of `select_pairs`, or an (n, 2) array of site positions.
    clip
        Whether to cut the estimates to the interval from 1 to 2.

    Returns
    -------
    xarray.DataArray
        Over `pair`, with the coordinates `i` and `j` (site positions) and `distance`. A pair that
        shares fewer than 5 blocks has NaN.

    Examples
    --------
    >>> z = nsbr.simulate(x=[0, 1, 10], y=[0, 0, 0], sill=2, range=3, n=5000, seed=0)
    >>> nsbr.empirical_extremal_coefficient(z, [[0, 1], [0, 2]]).values.round(1)
    array([1.4, 1.7])
    """
    require_flag("clip", clip)
    if isinstance(z, Margins) and z.series is not None:
        raise InputError(
            "These are the margins of a series, and the F-madogram is for block maxima. For single "
            "events, use tail_check on the fit. For whole years, pass margins.maxima."
        )
    array = array_behind(z)
    sites = Sites.of(array)
    chosen = resolve_pairs(pairs, sites)
    return over_pairs(madogram_coefficient(array.values, chosen, clip=clip), sites, chosen)


def madogram_coefficient(values: Floats, pairs: Ints, *, clip: bool = True) -> Floats:
    """The estimate for each of `pairs`, from a plain array (time, site)."""
    series = np.ascontiguousarray(values.T)
    present = ~np.isnan(series)
    ranks = rankdata(np.where(present, series, np.inf), axis=1)
    nu = np.full(len(pairs), np.nan)
    step = max(1, _BATCH // len(values))
    for start in range(0, len(pairs), step):
        i, j = pairs[start : start + step].T
        both = present[i] & present[j]
        first = ranks[i]
        second = ranks[j]
        for site, own in ((i, first), (j, second)):
            if (cut := (both != present[site]).any(axis=1)).any():
                own[cut] = rankdata(np.where(both[cut], own[cut], np.inf), axis=1)
        count = both.sum(axis=1)
        total = (np.abs(first - second) * both).sum(axis=1)
        np.divide(
            total, 2 * count * (count + 1), nu[start : start + step], where=count >= FEWEST_BLOCKS
        )
    coefficient = (1 + 2 * nu) / (1 - 2 * nu)
    return np.clip(coefficient, 1, 2) if clip else coefficient


def array_behind(z: xr.DataArray | Margins) -> xr.DataArray:
    """The array (time, site) behind the argument `z`, on whatever margins it has."""
    if isinstance(z, Margins):
        return z.frechet
    if not isinstance(z, xr.DataArray):
        raise InputError(
            f"z is a {type(z).__name__}, which does not say where the sites are. "
            "Pass as_maxima(values, x=..., y=...), or the result of fit_margins."
        )
    return as_maxima(z)


def over_pairs(values: Floats, sites: Sites, pairs: Ints) -> xr.DataArray:
    """One extremal coefficient per pair, labelled."""
    coords = {"i": pairs[:, 0], "j": pairs[:, 1], "distance": sites.distance(*pairs.T)}
    return xr.DataArray(
        values,
        dims="pair",
        coords={name: ("pair", value) for name, value in coords.items()},
        name="extremal_coefficient",
    )
