"""From a series to its margins."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_nsbr import _rules as rules
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._margins.parametric.design import (
    Covariates,
    Design,
    build_design,
)
from bayes_nsbr._margins.parametric.model import GevModel
from bayes_nsbr._margins.screening.screen import screen
from bayes_nsbr._margins.series.advice import series_warnings
from bayes_nsbr._margins.series.change import Change, require_years, untied_values
from bayes_nsbr._margins.series.covariates import yearly_covariates
from bayes_nsbr._margins.series.drift import higher_peaks
from bayes_nsbr._margins.series.events import SeriesEvents, SiteTails, count_exceedances, count_kept
from bayes_nsbr._margins.series.order import largest_rows
from bayes_nsbr._margins.series.peaks import Peaks
from bayes_nsbr._margins.series.requirements import choose_threshold, require_levels, require_record
from bayes_nsbr._margins.series.shift import has_true_zero
from bayes_nsbr._margins.series.tail import YearlyTail, fit_yearly_tail
from bayes_nsbr._margins.series.windows import merge_steps
from bayes_nsbr._margins.series.years import SeriesYears, yearly_maxima
from bayes_nsbr._margins.spatial import coordinates
from bayes_nsbr._types import Floats


def fit_series_margins(
    series: xr.DataArray,
    given_threshold: float | None,
    window: int,
    trend: str | None,
    covariates: Covariates | None,
    ties: str,
    rng: np.random.Generator,
) -> Margins:
    """Margins of the kind "pareto", for a `series` as from `as_series`."""
    steps = SeriesYears.of(series)
    require_record(series, steps, window)
    maxima = yearly_maxima(series, steps)
    over_years, over_sites, notes = yearly_covariates(series, maxima, covariates)
    true_zero = has_true_zero(series, maxima)
    # Rain changes by a factor. A shift at its threshold would hardly move its extremes.
    design = build_design(maxima, 0, trend, over_years, scaled=true_zero and rules.SCALED_CHANGE)
    if window == 1:
        events = series.copy()
    else:
        events = merge_steps(series, window, 1 - rules.default_threshold(steps.rows_a_year))
    years = SeriesYears.of(events, steps.full)
    threshold, raised = choose_threshold(events, years, given_threshold)
    notes += raised

    points = coordinates.points(series)
    count = count_exceedances(years.count, threshold)
    sizes = count_kept(years.count, threshold)
    # Under a change, the mild years' exceedances lie far down the record's own order.
    ranked = np.minimum(2 * sizes, years.count) if design.varies else sizes
    top = largest_rows(events.values, ranked, points, ties, rng)
    require_levels(events, top, count)
    screening = screen(series, is_series=True)
    notes += screening.warnings()
    peaks = Peaks.of(events.values, top, years, threshold)
    steady = events
    change = None
    if design.varies:
        require_years(events, peaks, design)
        untied = untied_values(events.values, top, count, rng)
        change = Change.of(untied, years, peaks, design, true_zero)
        steady = events.copy(data=change.steady)
        top = largest_rows(steady.values, sizes, points, ties, rng)
        peaks = Peaks.of(steady.values, top, years, threshold)
    at_threshold = peaks
    tail = fit_yearly_tail(peaks, points, over_sites, screening.trusted)
    kept = SeriesEvents(steady, threshold, window, years.rows_a_year * tail.clustering.network, top)
    if given_threshold is None and (higher := higher_peaks(kept, years, peaks)) is not None:
        peaks = higher
        tail = fit_yearly_tail(peaks, points, over_sites, screening.trusted)
        kept = replace(kept, per_year=years.rows_a_year * tail.clustering.network)
    kept = replace(kept, series=events)
    if change is not None:
        tail = change.added_to(tail, at_threshold)

    model = _yearly_model(tail, design, maxima, _zero_limit(events.values))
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


def _zero_limit(values: Floats) -> float:
    """For a record that is never negative, the yearly value below which the GEV's count as 0."""
    if np.nanmin(values) < 0:
        return -np.inf
    return float(np.min(values, where=values > 0, initial=np.inf) / 2)


def _yearly_model(
    tail: YearlyTail, design: Design, maxima: xr.DataArray, censor: float
) -> GevModel:
    return GevModel(
        design=design,
        coefficients=tail.coefficients,
        covariance=tail.covariance,
        shape_centre=float(np.median(tail.coefficients[:, -1])),
        censor=censor,
        untied=maxima.values,
        pooling=tail.pooling,
        influence=tail.influence,
    )
