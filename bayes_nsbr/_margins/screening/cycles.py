"""Slow swings that the whole network shares, which make one year depend on the last."""

import numpy as np
import xarray as xr
from scipy.special import fdtrc, ndtr

from bayes_nsbr._margins.parametric.sitewise import sample_of_sites
from bayes_nsbr._margins.screening.record import Screened

_MOST_SITES = 500
_FEWEST_YEARS = 20
_CHANCE = 0.005  # for each of the two tests
_SHORTEST_SWING = 20  # years, from crest to crest
_WORTH_A_WARNING = 0.02  # share of a site's variance


def cycle_warnings(data: xr.DataArray, is_series: bool = False) -> list[str]:
    """A sentence if the yearly mean of the sites' normal scores is serially dependent.

    A straight trend is taken out first, since it has a warning and a cure of its own.
    """
    record = Screened.of(
        data.isel(site=sample_of_sites(data.sizes["site"], _MOST_SITES)), is_series
    )
    filled = record.present.any(axis=1)
    years, year_of = np.unique(record.year[filled], return_inverse=True)
    count = len(years)
    if count < _FEWEST_YEARS:
        return []
    sites = np.bincount(year_of, record.present.sum(axis=1)[filled])
    mean = np.bincount(year_of, record.scores.sum(axis=1)[filled]) / sites
    # The mean of a year with few sites is noisy, and would drown the others.
    weight = np.sqrt(np.minimum(sites / np.median(sites), 1))

    position = (years - years[0]) / (years[-1] - years[0])
    n_waves = int(np.clip(2 * count / _SHORTEST_SWING, 3, 12))
    waves = np.cos(np.pi * np.outer(position, np.arange(2, n_waves + 2)))
    terms = np.column_stack([np.ones(count), position, waves]) * weight[:, None]
    basis = np.linalg.qr(terms)[0]
    left = weight * mean - basis[:, :2] @ (basis[:, :2].T @ (weight * mean))
    total = left @ left
    if total < 1e-12:
        return []
    lag = left[1:] @ left[:-1] / total
    slow = np.sum((basis[:, 2:].T @ left) ** 2)
    freedom = count - n_waves - 2
    by_waves = fdtrc(n_waves, freedom, slow / n_waves / max((total - slow) / freedom, 1e-300))
    by_lag = ndtr(-(lag + 2 / count) * np.sqrt(count))
    share = max(lag, slow / total) * total / count
    if min(by_waves, by_lag) > _CHANCE or share < _WORTH_A_WARNING:
        return []
    return [
        f"The network's yearly mean is serially dependent: beyond any trend, its correlation from "
        f"one year to the next is {lag:.2f}. A slow swing or a step that all sites share looks "
        "like dependence, and overstates the joint risk of distant sites in a given climate. If "
        "you know its cause, fit the maxima with that as a covariate."
    ]
