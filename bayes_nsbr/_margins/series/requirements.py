"""What a series and its threshold must offer, and the errors that say so."""

from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from bayes_nsbr import _rules as rules
from bayes_nsbr._errors import InputError
from bayes_nsbr._files.blocks.scan import COMPLETENESS
from bayes_nsbr._margins.refusals import name_sites, refuse_sites
from bayes_nsbr._margins.series.events import Rows, count_exceedances
from bayes_nsbr._margins.series.years import SeriesYears
from bayes_nsbr._types import Bools, Floats, Ints

FEWEST_YEARS = 10
FEWEST_EXCEEDANCES = 10  # at a site
_FEWEST_EVENTS = 10  # in a year
_FEWEST_LEVELS = 3  # distinct values from the threshold up
_WET_MARGIN = 0.9  # of the driest site's wet events, which a raised default leaves above it


def require_tail_probability(threshold: Any) -> None:
    if threshold is None:
        return
    if not isinstance(threshold, Real) or not 0.5 <= float(threshold) < 1:
        raise InputError(
            f"threshold must be a probability of at least 0.5 and below 1, such as 0.97, not "
            f"{threshold!r}. Each site's level is that quantile of its own record."
        )


def require_record(series: xr.DataArray, years: SeriesYears, window: int) -> None:
    """Enough years, enough of them complete, and values that vary."""
    values = series.values
    length = (~np.isnan(values)).any(axis=1).sum() / years.rows_a_year
    if length < FEWEST_YEARS - 0.5:
        raise InputError(
            f"The series is too short: its steps with data add up to {length:.1f} years, and at "
            f"least {FEWEST_YEARS} are needed. Whole years are the independent units of the fit."
        )
    if years.rows_a_year < _FEWEST_EVENTS:
        raise InputError(
            f"The series has {years.rows_a_year:.0f} steps a year, and a threshold needs at least "
            f"{_FEWEST_EVENTS}. Use finer steps, or fit these values as maxima."
        )
    if years.rows_a_year < _FEWEST_EVENTS * window:
        raise InputError(
            f"window={window} leaves fewer than {_FEWEST_EVENTS} events in a year of "
            f"{years.rows_a_year:.0f} steps. Use at most {years.rows_a_year // _FEWEST_EVENTS:.0f}."
        )
    refuse_sites(series, years.count == 0, "There are no values at {sites}. Drop empty sites.")
    refuse_sites(
        series,
        ~years.complete.any(axis=0),
        f"The series has too many gaps at {{sites}}: no year has {COMPLETENESS:.0%} of its steps. "
        "Drop such sites, or if they record in one season only, read just those months.",
    )
    constant = np.fmin.reduce(values, axis=0) == np.fmax.reduce(values, axis=0)
    refuse_sites(series, constant, "All values are the same at {sites}. Drop constant sites.")


def count_wet(values: Floats) -> Ints:
    """(site,): how many values lie above the site's least, which for rain is zero."""
    return (values > np.fmin.reduce(values, axis=0)).sum(axis=0)


def choose_threshold(
    events: xr.DataArray, years: SeriesYears, given: float | None
) -> tuple[float, list[str]]:
    """The threshold, checked, and a warning if dry sites have raised the default."""
    threshold = rules.default_threshold(years.rows_a_year) if given is None else float(given)
    refuse_sites(
        events,
        years.count == 0,
        "Every event has a gap at {sites}. Use a shorter window, or drop such sites.",
    )
    wet = count_wet(events.values)
    dry = wet < count_exceedances(years.count, threshold)
    notes = []
    if dry.any():
        share = _WET_MARGIN * wet / years.count
        few = (share * years.rows_a_year < 1) | (share * years.count < FEWEST_EXCEEDANCES)
        refuse_sites(
            events,
            dry & few,
            "There are too few exceedances at {sites}: nearly all steps there are dry, or at the "
            "site's least value. Drop such sites.",
        )
        raised = float(np.ceil(1e5 * (1 - share.min())) / 1e5)
        if given is not None:
            raise InputError(
                f"threshold={threshold:g} lies among the dry steps at {name_sites(events, dry)}. "
                f"Use {raised:g} or more, or drop such sites."
            )
        notes.append(
            f"The threshold was raised from {threshold:.4g} to {raised:g}, since too few steps "
            f"are wet at {name_sites(events, dry)}. Without such sites, the others would keep "
            "more exceedances."
        )
        threshold = raised
    if (1 - threshold) * years.rows_a_year < 0.99:
        raise InputError(
            f"threshold={threshold:g} leaves too few exceedances: fewer than one a year, of "
            f"{years.rows_a_year:.0f} events. Use a lower threshold, or leave it out."
        )
    refuse_sites(
        events,
        count_exceedances(years.count, threshold) < FEWEST_EXCEEDANCES,
        f"There are too few exceedances at {{sites}}: fewer than {FEWEST_EXCEEDANCES} values pass "
        f"the threshold of {threshold:.4g}. Drop such sites, or use a lower threshold.",
    )
    return threshold, notes


def too_coarse(values: Floats, top: Rows, count: Ints) -> Bools:
    """(site,): whether the `count` largest values and the next take too few levels for a tail."""
    largest = values[top, np.arange(len(top))[:, None]]
    falls = (np.diff(largest, axis=1) < 0) & (np.arange(top.shape[1] - 1) < count[:, None])
    return falls.sum(axis=1) + 1 < _FEWEST_LEVELS


def require_levels(events: xr.DataArray, top: Rows, count: Ints) -> None:
    refuse_sites(
        events,
        too_coarse(events.values, top, count),
        f"The most extreme values take fewer than {_FEWEST_LEVELS} levels at {{sites}}, as when a "
        "gauge is at its limit or a river runs dry. Drop such sites, or use a lower threshold.",
    )
