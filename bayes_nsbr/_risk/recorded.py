"""What the record itself shows for a set of sites. Minima are negated throughout."""

import numpy as np

from bayes_nsbr._files.blocks.scan import COMPLETENESS
from bayes_nsbr._result.result import Result
from bayes_nsbr._risk.observed import record_of
from bayes_nsbr._types import Floats, Ints


def site_statistic(values: Floats, weight: Floats, statistic: str) -> Floats:
    """The weighted "mean", or else the largest, of the `values` (row, site) that each row has.

    It is NaN where those have under half of the weight.
    """
    reported = ~np.isnan(values) @ weight
    reported = np.where(reported >= 0.5 - 1e-9, reported, np.nan)
    if statistic == "mean":
        return np.nan_to_num(values) @ weight / reported
    return np.where(np.isnan(reported), np.nan, np.fmax.reduce(values, axis=1))


def block_of_rows(result: Result) -> Ints:
    """For each row of the record, the number of its year or block, from 0."""
    record = record_of(result)
    if result.margins.series is None:
        return np.arange(record.sizes["time"])
    return np.unique(record["year"].values, return_inverse=True)[1]


def recorded_levels(result: Result, found: Floats, periods: Floats) -> Floats:
    """The levels of the yearly maxima of a statistic, which is `found` for each event.

    Only nearly complete years count. The k-th largest of n has the period (n + 1) / k.
    """
    year = block_of_rows(result)
    highest = np.full(year.max() + 1, np.nan)
    np.fmax.at(highest, year, found)
    present = np.bincount(year, ~np.isnan(found))
    ordered = np.sort(highest[present >= COMPLETENESS * np.median(np.bincount(year))])
    if not len(ordered):
        return np.full(len(periods), np.nan)
    chances = np.arange(1, len(ordered) + 1) / (len(ordered) + 1)
    return np.interp(1 - 1 / periods, chances, ordered, left=np.nan, right=np.nan)
