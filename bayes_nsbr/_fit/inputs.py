"""The maxima or the series of a fit, checked before any long work starts."""

import warnings
from typing import Any

import xarray as xr

from bayes_nsbr._errors import DataWarning, InputError
from bayes_nsbr._files.arrays import as_maxima
from bayes_nsbr._files.constant_sites import without_constant_sites
from bayes_nsbr._files.dating import dating_concerns
from bayes_nsbr._files.steps import as_series
from bayes_nsbr._fit.notes import Notes
from bayes_nsbr._inference.data import require_size
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._search.find import MIN_BLOCKS, MIN_SITES


def checked_maxima(values: xr.DataArray, given: dict[str, Any], notes: Notes) -> xr.DataArray:
    """`given` holds the settings that are data."""
    attrs = getattr(values, "attrs", {})
    if "step" in attrs and "block" not in attrs and "year" in values.coords:
        raise InputError(
            "This is a series, and fit takes block maxima. Use fit_events for single events, or "
            "pass it through block_maxima first."
        )
    maxima = _usable(as_maxima(values), given, notes)
    require_size(maxima.values, MIN_SITES, MIN_BLOCKS)
    own = given.get("margins")
    is_theirs = isinstance(own, Margins) and own.series is None and own.maxima.equals(maxima)
    if "margins" in given and not is_theirs:
        raise InputError("margins must name a kind, or be what fit_margins gave for these maxima.")
    return maxima


def checked_series(
    values: xr.DataArray, given: dict[str, Any], notes: Notes, window: int
) -> xr.DataArray:
    """The same for a series. Its margins check its length, its gaps and its exceedances."""
    if "margins" in given:
        own = given["margins"]
        if not isinstance(own, Margins) or own.series is None:
            raise InputError(
                "These margins are not those of a series. Give the series itself, or "
                'fit_margins(series, "pareto").'
            )
        if values is not own.series:
            raise InputError("Give fitted margins in place of the series, and not as margins=.")
        return values
    with notes.collecting():
        series = _usable(as_series(values), given, notes)
        require_size(series.values, MIN_SITES, 1)
        # With a window, peaks a step apart are one event already.
        for concern in [] if window > 1 else dating_concerns(series):
            warnings.warn(concern, DataWarning, stacklevel=2)
    return series


def _usable(values: xr.DataArray, given: dict[str, Any], notes: Notes) -> xr.DataArray:
    if given:  # The margins leave such sites out then, and what was given follows them.
        return values
    with notes.collecting():
        return without_constant_sites(values)
