"""How a trend or a covariate moves the events of a series.

In the *mean climate* every term of the design is at its mean. An event that has the value v there
has, in another year, the value

    moved + stretch (v - pivot)        above the threshold, which is the `pivot`.

That is the change of the yearly GEV's location and scale. Below the threshold, values keep their
distance from it; or their ratio to it if they have a true zero, so that dry steps stay dry.
"""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from bayes_nsbr._margins.empirical.ties import censoring_point, jitter
from bayes_nsbr._margins.parametric.design import Design
from bayes_nsbr._margins.parametric.model import GevModel
from bayes_nsbr._margins.series.events import SeriesEvents, SiteTails
from bayes_nsbr._types import Floats

_NEAR_ZERO = 0.2  # of a typical yearly maximum
_OFTEN = 0.01  # of the values. One cold day does not give summer heat a true zero.
_TINY = 1e-300


def has_true_zero(series: xr.DataArray, maxima: xr.DataArray) -> bool:
    """Whether a ratio of events means anything, as for rain or wind but not for heat."""
    if series.attrs.get("extreme") == "min":
        return False
    values = series.values
    near_zero = np.count_nonzero(values < _NEAR_ZERO * np.nanmedian(maxima.values))
    return bool(np.nanmin(values) >= 0 and near_zero >= _OFTEN * np.count_nonzero(values >= 0))


@dataclass(frozen=True, eq=False)
class Shift:
    """From the mean climate to that of each row, and back. Minima are negated."""

    pivot: Floats  # (site,)
    moved: Floats  # (row, site)
    stretch: Floats  # (row, site)
    true_zero: bool

    @classmethod
    def of(cls, design: Design, coefficients: Floats, pivot: Floats, true_zero: bool) -> "Shift":
        """That of the yearly GEV with these `coefficients`, for the rows of `design`."""
        location, scale, _ = design.evaluate(coefficients)
        mean_location, mean_log_scale, _ = coefficients[:, design.intercepts].T
        stretch = scale / np.exp(mean_log_scale)
        return cls(pivot, location + stretch * (pivot - mean_location), stretch, true_zero)

    def forward(self, values: Floats) -> Floats:
        above = self.moved + self.stretch * (values - self.pivot)
        if not self.true_zero:
            return np.where(values > self.pivot, above, values - self.pivot + self.moved)
        below = values / np.maximum(self.pivot, _TINY) * self.moved
        return np.maximum(np.where(values > self.pivot, above, below), 0)

    def back(self, values: Floats) -> Floats:
        moved = np.maximum(self.moved, 1e-9 * self.pivot) if self.true_zero else self.moved
        below = values / moved * self.pivot if self.true_zero else values - moved + self.pivot
        return np.where(values > moved, self.pivot + (values - moved) / self.stretch, below)


def steady_events(
    events: SeriesEvents, tails: SiteTails, model: GevModel, true_zero: bool
) -> SeriesEvents:
    """The record as it would have been in the mean climate, with its rounding undone at random."""
    if not model.design.varies:
        return events
    year = np.unique(events.series["year"].values, return_inverse=True)[1]
    shift = Shift.of(model.design.take(year), model.coefficients, tails.level, true_zero)
    values = events.series.values
    values = shift.back(jitter(values, censoring_point(values), np.random.default_rng(0)))
    order = np.argsort(-values, axis=0)[: events.top.shape[1]].T  # Gaps sort last.
    top = np.where(events.top < 0, -1, order).astype(np.int32)
    return replace(events, series=events.series.copy(data=values), top=top)
