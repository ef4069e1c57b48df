"""Whether the tail must start higher than the default threshold.

The default suits the dependence, which needs many exceedances. In some records the shape still
drifts above it, as in hourly rain, where showers take over from steady rain. A tail that started
there would miss the yearly maxima.
"""

import numpy as np

from bayes_nsbr import _rules as rules
from bayes_nsbr._margins.series.events import SeriesEvents, count_exceedances
from bayes_nsbr._margins.series.peaks import Peaks
from bayes_nsbr._margins.series.requirements import FEWEST_EXCEEDANCES, too_coarse
from bayes_nsbr._margins.series.shapes import own_estimates
from bayes_nsbr._margins.series.years import SeriesYears

_CLUSTERS_A_YEAR = 3  # above the higher start; the GEV then holds for 95% of the yearly maxima
_WORTH_TESTING = 0.75  # the most of the exceedances that the higher start may keep


def _shape_differs(low: Peaks, high: Peaks) -> bool:
    """Whether the sites' mean shape differs at the 1% level, with whole years as the units."""
    (shape, _, influence), (other, _, other_influence) = map(own_estimates, (low, high))
    weight = high.count / high.count.sum()
    error_sd = np.linalg.norm(weight @ (other_influence - influence))
    return bool(abs(weight @ (other - shape)) > rules.TERM_LEVELS[1] * error_sd)


def higher_peaks(events: SeriesEvents, years: SeriesYears, peaks: Peaks) -> Peaks | None:
    """The exceedances of a higher threshold if their shape is not that of `peaks`, or None."""
    share = _CLUSTERS_A_YEAR / events.per_year
    if share > _WORTH_TESTING * (1 - events.threshold):
        return None
    values = events.series.values
    count = np.maximum(count_exceedances(years.count, 1 - share), FEWEST_EXCEEDANCES)
    count = np.where(too_coarse(values, events.top, count), peaks.count, count)
    higher = Peaks.of(values, events.top, years, 1 - share, count)
    return higher if _shape_differs(peaks, higher) else None
