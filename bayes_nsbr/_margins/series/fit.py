"""From a series to its margins."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_nsbr import _rules as rules
from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._margins.parametric.design import (
    Columns,
    Covariates,
    build_design,
    split_covariates,
)
from bayes_nsbr._margins.parametric.model import GevModel
from bayes_nsbr._margins.series.advice import series_warnings
from bayes_nsbr._margins.series.drift import higher_peaks
from bayes_nsbr._margins.series.events import SeriesEvents, SiteTails, count_exceedances
from bayes_nsbr._margins.series.order import largest_rows
from bayes_nsbr._margins.series.peaks import Peaks
from bayes_nsbr._margins.series.requirements import choose_threshold, require_levels, require_record
from bayes_nsbr._margins.series.tail import YearlyTail, fit_yearly_tail
from bayes_nsbr._margins.series.windows import merge_steps
from bayes_nsbr._margins.series.years import SeriesYears, yearly_maxima
from bayes_nsbr._margins.spatial import coordinates
from bayes_nsbr._types import Floats

_KEPT = 2.5  # times the exceedances, so that a part of the record can be ranked again


def fit_series_margins(
    series: xr.DataArray,
    given_threshold: float | None,
    window: int,
    covariates: Covariates | None,
    ties: str,
    rng: np.random.Generator,
) -> Margins:
    """Margins of the kind "pareto", for a `series` as from `as_series`."""
    over_sites = _site_covariates(series, covariates)
    steps = SeriesYears.of(series)
    require_record(series, steps, window)
    maxima = yearly_maxima(series, steps)
    if window == 1:
        events = series.copy()
    else:
        events = merge_steps(series, window, 1 - rules.default_threshold(steps.rows_a_year))
    years = SeriesYears.of(events, steps.full)
    threshold, notes = choose_threshold(events, years, given_threshold)

    points = coordinates.points(series)
    count = count_exceedances(years.count, threshold)
    sizes = np.minimum(np.ceil(_KEPT * count).astype(int), years.count)
    top = largest_rows(events.values, sizes, points, ties, rng)
    require_levels(events, top, count)
    peaks = Peaks.of(events.values, top, years, threshold)
    tail = fit_yearly_tail(peaks, points, over_sites)
    kept = SeriesEvents(events, threshold, window, years.rows_a_year * tail.clustering.network, top)
    if given_threshold is None and (higher := higher_peaks(kept, years, peaks)) is not None:
        peaks = higher
        tail = fit_yearly_tail(peaks, points, over_sites)
        kept = replace(kept, per_year=years.rows_a_year * tail.clustering.network)

    model = _yearly_model(tail, maxima, _zero_limit(events.values))
    frechet = maxima.copy(data=model.frechet()).rename("frechet")
    frechet.attrs = {"block": "year", "margins": "pareto"}
    tails = SiteTails(peaks.threshold, peaks.level, peaks.count, tail.clustering.index, peaks.years)
    notes += series_warnings(kept, peaks, frechet, model)
    return Margins(
        "pareto",
        maxima,
        frechet,
        tuple(notes),
        _ties=ties,
        _model=model,
        _events=kept,
        _tails=tails,
    )


def _site_covariates(series: xr.DataArray, covariates: Covariates | None) -> Columns:
    over_time, over_sites = split_covariates(series, covariates)
    if over_time:
        raise InputError(
            f'The covariate {list_some(over_time)} varies over time, which "pareto" margins '
            "cannot use. Leave it out, or fit the yearly maxima."
        )
    return over_sites


def _zero_limit(values: Floats) -> float:
    """For a record that is never negative, the yearly value below which the GEV's count as 0."""
    if np.nanmin(values) < 0:
        return -np.inf
    return float(np.min(values, where=values > 0, initial=np.inf) / 2)


def _yearly_model(tail: YearlyTail, maxima: xr.DataArray, censor: float) -> GevModel:
    return GevModel(
        design=build_design(maxima, 0, None, {}),
        coefficients=tail.coefficients,
        covariance=tail.covariance,
        shape_centre=float(np.median(tail.coefficients[:, -1])),
        censor=censor,
        untied=maxima.values,
        pooling=tail.pooling,
        influence=tail.influence,
    )
