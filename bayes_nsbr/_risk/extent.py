"""The extent of an event or a block: the share of the sites that are past their levels."""

from numbers import Real
from typing import Any

import numpy as np

from bayes_nsbr._errors import InputError
from bayes_nsbr._margins.transform import bounded_levels
from bayes_nsbr._result.access import sites_of
from bayes_nsbr._result.result import Result
from bayes_nsbr._risk.observed import values_by_site
from bayes_nsbr._risk.recorded import site_statistic
from bayes_nsbr._types import Floats


def site_levels(result: Result, site_period: Any, levels: Any) -> tuple[Floats, dict[str, float]]:
    """Each site's level, negated for minima and NaN if it has none, and attributes that say so.

    A level of `site_period` is passed that often on average in the result's climate.
    """
    margins = result.margins
    if levels is not None:
        if site_period is not None:
            raise InputError("Give site_period or levels, not both.")
        if isinstance(levels, Real):
            levels = np.full(len(sites_of(result)), levels)
        return margins._sign * values_by_site(result, levels, "levels"), {}
    if site_period is None:
        site_period = _default_period(result)
    if not isinstance(site_period, Real) or not 1 < float(site_period) < np.inf:
        raise InputError(f"site_period must be one number above 1, not {site_period!r}.")
    return bounded_levels(margins, float(site_period))[0], {"site_period": float(site_period)}


def _default_period(result: Result) -> int:
    """That of the check of extent. Half of all maxima pass a 2-block level, but few events do."""
    if result.margins.series is not None:
        return 2
    return 10 if result.margins.maxima.sizes["time"] >= 40 else 5


def extents(values: Floats, levels: Floats) -> Floats:
    """The share of each row's `values` (row, site) above the `levels`; NaN if most are gaps."""
    past = np.where(np.isnan(values), np.nan, values > levels)
    return site_statistic(past, np.full(len(levels), 1 / len(levels)), "mean")
