"""Warnings about the margins of a series: what is wrong, and what to do."""

import numpy as np
import xarray as xr

from bayes_nsbr._errors import list_some
from bayes_nsbr._margins.advice import WORTH_A_WARNING, share_explained, trend_cure
from bayes_nsbr._margins.diagnostics import ks_pvalue, normal_scores
from bayes_nsbr._margins.parametric import gev
from bayes_nsbr._margins.parametric.design import elapsed
from bayes_nsbr._margins.parametric.model import GevModel
from bayes_nsbr._margins.parametric.sitewise import sample_of_sites
from bayes_nsbr._margins.screening.cycles import cycle_warnings
from bayes_nsbr._margins.series import pareto
from bayes_nsbr._margins.series.events import SeriesEvents
from bayes_nsbr._margins.series.peaks import Peaks

_LONE_CHANCE = 0.01  # that a sound network has such a value at any site


def _trend_warnings(frechet: xr.DataArray, model: GevModel) -> list[str]:
    scores = normal_scores(frechet.values[:, sample_of_sites(frechet.sizes["site"])])
    share = share_explained(scores, elapsed(frechet)[:, None])
    if share <= WORTH_A_WARNING:
        return []
    return [
        f"A trend is left in the data: it explains {share:.0%} of the variance of a site's yearly "
        f"maxima on average, and the levels describe no one year. Use {trend_cure(model)}."
    ]


def _fit_warnings(frechet: xr.DataArray, model: GevModel) -> list[str]:
    poor = ks_pvalue(frechet.values, model) < 0.01
    if poor.mean() <= 0.2 or poor.sum() <= 1:
        return []
    return [
        f"The tail fits the yearly maxima poorly at {poor.sum()} of {len(poor)} sites "
        f"(Kolmogorov-Smirnov p < 0.01 at {list_some(frechet['site'].values[poor])}). Look at "
        "plots.threshold_stability and the QQ plots, and try a higher threshold."
    ]


def _lone_warnings(events: SeriesEvents, peaks: Peaks, model: GevModel) -> list[str]:
    """Name the largest values that the site's other exceedances cannot explain."""
    others = peaks.excess[:, 1:], peaks.count - 1
    # Such a value lifts its site's shape, so the other values must bear out one above the usual.
    fitted = model.coefficients[:, -1]
    with np.errstate(all="ignore"):
        shape = np.minimum(fitted, np.fmax(pareto.own_shape(*others), np.median(fitted)))
    shape += np.sqrt(model.covariance[:, -1, -1])
    # A short tail has an end, just beyond which any value would seem impossible.
    shape = np.maximum(shape, 0)
    scale = pareto.scale_given_shape(*others, shape)
    exponential = gev.log_frechet(peaks.excess[:, 0] / scale, shape)
    # The error of the scale makes an exponential tail a Pareto one.
    chance = peaks.count * (1 + exponential / peaks.count) ** -peaks.count.astype(float)
    lone = np.flatnonzero(chance < _LONE_CHANCE / len(chance))
    if not lone.size:
        return []
    series = events.series
    sign = -1 if series.attrs.get("extreme") == "min" else 1
    named = []
    for site in lone[np.argsort(chance[lone])]:
        row = events.top[site, 0]
        time = str(series.indexes["time"][row]).removesuffix(" 00:00:00")
        value = sign * series.values[row, site]
        named.append(f"{value:.6g} at site {series['site'].values[site]} on {time}")
    return [
        f"A lone value lies far from the rest of its record: {list_some(named, 6)}. It moves its "
        "site's levels. Check it, and make it a gap if it is an error."
    ]


def series_warnings(
    events: SeriesEvents, peaks: Peaks, frechet: xr.DataArray, model: GevModel
) -> list[str]:
    """Plain sentences on what is wrong with the tail, and what to do."""
    return (
        _trend_warnings(frechet, model)
        + cycle_warnings(frechet)
        + _fit_warnings(frechet, model)
        + _lone_warnings(events, peaks, model)
    )
