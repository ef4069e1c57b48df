"""The tail fitted again at other thresholds."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from bayes_nsbr._margins.parametric import gev
from bayes_nsbr._margins.parametric.sitewise import sample_of_sites
from bayes_nsbr._margins.series.events import SeriesEvents, count_exceedances
from bayes_nsbr._margins.series.peaks import Peaks
from bayes_nsbr._margins.series.requirements import FEWEST_EXCEEDANCES, count_wet, too_coarse
from bayes_nsbr._margins.series.tail import YearlyTail, fit_yearly_tail
from bayes_nsbr._margins.series.years import SeriesYears
from bayes_nsbr._margins.spatial import coordinates
from bayes_nsbr._types import Bools, Floats, Ints

# Times the fit's own exceedances. The events keep the order of 2.5 times as many.
_MULTIPLES = (2.4, 1.8, 1.35, 1.0, 0.7, 0.5, 0.35, 0.25, 0.17, 0.11)
_MOST_SITES = 200


def _mean_with_bounds(values: Floats, influence: Floats, probability: float) -> Floats:
    """The mean over the sites and its bounds, from each year's `influence` (site, year)."""
    moves = influence.mean(axis=0)
    n_years = np.count_nonzero(moves)
    sd = np.sqrt((moves**2).sum() * n_years / (n_years - 1))
    return values.mean() + stdtrit(n_years - 1, (1 + probability) / 2) * sd * np.array([0, -1, 1])


def _summary(tail: YearlyTail, period: float, probability: float) -> Floats:
    """The mean shape and the mean level, each with its bounds, (2, 3)."""
    location, log_scale, shape = tail.coefficients.T
    rise, above, below = (
        np.exp(log_scale) * gev.standard_value(gev.log_level(period), shape + step)
        for step in (0, 1e-5, -1e-5)
    )
    gradient = np.column_stack([np.ones(len(rise)), rise, (above - below) / 2e-5])
    on_level = np.einsum("syi,si->sy", tail.influence, gradient)
    return np.array(
        [
            _mean_with_bounds(shape, tail.influence[:, :, -1], probability),
            _mean_with_bounds(location + rise, on_level, probability),
        ]
    )


def _usable(events: SeriesEvents, years: SeriesYears, thresholds: Floats) -> Bools:
    """(threshold, site): whether the site's tail can be fitted there."""
    values = events.series.values
    most = np.minimum(count_wet(values), (events.top >= 0).sum(axis=1) - 1)
    counts = (count_exceedances(years.count, threshold) for threshold in thresholds)
    return np.array(
        [
            (k >= FEWEST_EXCEEDANCES) & (k <= most) & ~too_coarse(values, events.top, k)
            for k in counts
        ]
    )


def _at_sites(events: SeriesEvents, sites: Ints) -> SeriesEvents:
    return replace(events, series=events.series.isel(site=sites), top=events.top[sites])


def stability_table(events: SeriesEvents, period: float, probability: float) -> xr.Dataset:
    """The variables of `Margins.stability`, with levels still negated for minima."""
    events = _at_sites(events, sample_of_sites(len(events.top), _MOST_SITES))
    years = SeriesYears.of(events.series)
    thresholds = events.threshold - (np.array(_MULTIPLES) - 1) * (1 - events.threshold)
    thresholds = thresholds[(thresholds >= 0.5) & ((1 - thresholds) * years.rows_a_year >= 0.99)]
    # Every threshold must have the same sites, or their mean level would jump.
    usable = _usable(events, years, thresholds)
    kept = usable.mean(axis=1) >= 0.9
    if not usable[kept].all(axis=0).any():
        kept = usable.all(axis=1)
    thresholds = thresholds[kept]
    events = _at_sites(events, np.flatnonzero(usable[kept].all(axis=0)))
    years = SeriesYears.of(events.series)

    points = coordinates.points(events.series)
    summaries = []
    rates = []
    indices = []
    for threshold in thresholds:
        peaks = Peaks.of(events.series.values, events.top, years, threshold)
        tail = fit_yearly_tail(peaks, points, {}, np.ones(len(points), dtype=bool))
        summaries.append(_summary(tail, period, probability))
        rates.append(np.median(peaks.rate))
        indices.append(tail.clustering.network)
    shape, level = np.transpose(summaries, (1, 2, 0))
    names = ("shape", "shape_lower", "shape_upper", "level", "lower", "upper")
    columns = dict(zip(names, [*shape, *level], strict=True))
    columns |= {"exceedances_per_year": np.array(rates), "extremal_index": np.array(indices)}
    return xr.Dataset(
        {name: ("threshold", column) for name, column in columns.items()},
        {"threshold": thresholds, "period": period},
        {"probability": probability},
    )
