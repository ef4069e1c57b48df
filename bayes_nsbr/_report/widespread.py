"""The report's list of the record's most widespread events or blocks, with their periods."""

from typing import Any

import numpy as np

from bayes_nsbr._places.support import spread_sites
from bayes_nsbr._places.targets import Targets
from bayes_nsbr._result.result import Result
from bayes_nsbr._result.text import printable
from bayes_nsbr._risk.extent import extents, site_levels
from bayes_nsbr._risk.observed import record_of, row_label
from bayes_nsbr._risk.periods import passing_chances, period_table, period_text
from bayes_nsbr._types import Bools, Floats

_LISTED = 5
_SITES = 40
_DRAWS = 49
_SIMULATIONS = 700
_SAME_STORM = 3  # steps, beyond those of a running total


def widest_events(result: Result) -> dict[str, Any]:
    """The list and what it rests on; or nothing, if no site ever passes its level."""
    levels, about = site_levels(result, None, None)
    index = spread_sites(result, np.flatnonzero(~np.isnan(levels)), _SITES)
    if not len(index):
        return {}
    levels = levels[index]
    record = record_of(result).values[:, index].astype(float)
    rows = _widest_rows(result, extents(record, levels))
    if not rows:
        return {}
    reporting = ~np.isnan(record[rows])
    counts = (record[rows] > levels).sum(axis=1)

    def passes(simulated: Floats) -> Bools:
        """Each listed event is compared on the sites that reported it."""
        return (simulated > levels) @ reporting.T.astype(float) >= counts

    targets = Targets(result, index)
    chances = passing_chances(targets, passes, _DRAWS, _SIMULATIONS, result.seed)
    table = period_table(result, chances)
    listed = []
    for case, row in enumerate(rows):
        period, lower, upper = (
            period_text(table[name].values[case]) for name in ("period", "lower", "upper")
        )
        listed.append(
            {
                "time": printable(row_label(result, row)),
                "count": f"{counts[case]} of {reporting[case].sum()}",
                "cells": [(period, f"{lower} to {upper}")],
            }
        )
    return {"rows": listed, "sites": len(index), "site_period": f"{about['site_period']:g}"}


def _widest_rows(result: Result, shares: Floats) -> list[int]:
    """The rows with the largest shares. Of a storm that lasts, only its widest step counts."""
    series = result.margins.series
    apart = 0 if series is None else _SAME_STORM + int(series.attrs.get("duration", 1)) - 1
    left = np.nan_to_num(shares)
    rows: list[int] = []
    while len(rows) < _LISTED and left.max() > 0:
        rows.append(int(left.argmax()))
        left[max(rows[-1] - apart, 0) : rows[-1] + apart + 1] = 0
    return rows
