"""Sites and stretches of time that keep another step than the rest of a series."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bayes_nsbr._errors import list_some
from bayes_nsbr._files.blocks.calendars import step_words
from bayes_nsbr._files.options import Reading
from bayes_nsbr._files.series import time_label
from bayes_nsbr._types import Bools, Floats, Ints

# A step is kept where 11 of 15 intervals in a row equal it. Random gaps next to never do that.
_WINDOW = 15
_AGREEING = 0.7
_FEWEST_VALUES = 20
_LONGEST_DAYS = 25


@dataclass
class OwnSteps:
    """Weighs each value by its own step, over the usual `step`. `elapsed` has the times in days.

    `found` has, for each other step, the first and last row at which each site keeps it.
    """

    elapsed: Floats
    step: float
    found: dict[str, dict[int, list[int]]] = field(default_factory=lambda: defaultdict(dict))

    def weights(self, observed: Bools, times: slice, sites: slice) -> Any:
        """How many usual steps each cell of a tile (time, site) stands for: 0 if it is a gap."""
        if self.step > _LONGEST_DAYS:
            return observed
        rows = np.arange(len(self.elapsed))[times]
        # Only a site that often skips a row can have a step of its own.
        skipping = np.flatnonzero((observed[:-1] & ~observed[1:]).sum(axis=0) >= _FEWEST_VALUES)
        weights: Any = observed if self._shared is None else observed * self._shared[times, None]
        for column in skipping:
            own = self._weights(rows[observed[:, column]], sites.start + column)
            if own is not None and weights is observed:
                weights = observed.astype(np.float32)
            if weights is not observed:
                weights[observed[:, column], column] = 1 if own is None else own
        if self._shared is not None:
            others = np.setdiff1d(np.flatnonzero(observed.any(axis=0)), skipping)
            self._follow_shared(observed[:, others], rows, sites.start + others)
        return weights

    def report(self, time: Any, ids: Any, reading: Reading, effect: str) -> None:
        """Warn of the other steps that were found, and of their `effect`."""
        parts = []
        for words, by_site in self.found.items():
            sites = sorted(site for site in by_site if site >= 0)
            if sites:
                stamps = time[np.concatenate([by_site[site] for site in sites])]
                span = f"{time_label(stamps.min())[:10]} to {time_label(stamps.max())[:10]}"
                parts.append(f"every {words} at {list_some(ids[sites])} ({span})")
        if parts:
            reading.alert(
                f"The step changes: there is mostly a value every {step_words(self.step)}, but "
                f"{list_some(parts)}. {effect} A longer step misses peaks or sums more rain, so "
                "for extremes that compare, put all values on the longest."
            )

    @cached_property
    def _shared(self) -> Floats | None:
        """The weights of the rows themselves, which `found` has as site -1."""
        return self._weights(np.arange(len(self.elapsed)), -1)

    def _follow_shared(self, observed: Bools, rows: Ints, sites: Ints) -> None:
        """Record the rows' own steps for the `sites` that have values while they last."""
        for by_site in self.found.values():
            if -1 in by_site:
                first, last = self.elapsed[by_site[-1]]
                during = (self.elapsed[rows] >= first) & (self.elapsed[rows] <= last)
                for site in sites[observed[during].any(axis=0)].tolist():
                    by_site[site] = by_site[-1]

    def _weights(self, rows: Ints, site: int) -> Floats | None:
        """The weight of a site's value in each of `rows`, or None if it keeps the usual step."""
        from scipy.ndimage import median_filter, uniform_filter1d

        order = np.argsort(self.elapsed[rows], kind="stable")
        intervals = np.diff(self.elapsed[rows[order]])
        is_other = abs(intervals - self.step) > self.step / 4
        if (is_other[1:] & _agree(intervals[1:], intervals[:-1])).sum() < _FEWEST_VALUES:
            return None
        local = median_filter(intervals, _WINDOW, mode="mirror")
        agrees = _agree(intervals, local)
        is_steady = agrees & (uniform_filter1d(agrees * 1.0, _WINDOW, mode="mirror") > _AGREEING)
        steady = np.flatnonzero(is_steady & (local <= _LONGEST_DAYS))
        if is_other[steady].sum() < _FEWEST_VALUES:
            return None
        # Every value takes the step of the nearest place that keeps one.
        nearest = np.rint(np.interp(np.arange(len(rows)), steady, np.arange(len(steady))))
        steps = local[steady[nearest.astype(int)]]
        steps[abs(steps - self.step) <= self.step / 4] = self.step
        minutes = np.rint(steps * 1440)
        for other in np.unique(minutes[steps != self.step]):
            own = np.flatnonzero(minutes == other)
            if np.isin(own, steady).sum() >= max(_FEWEST_VALUES, len(own) / 2):
                ends = rows[order[own[[0, -1]]]].tolist()
                self.found[step_words(other / 1440)].setdefault(site, []).extend(ends)
        weights = np.empty(len(rows), dtype=np.float32)
        weights[order] = steps / self.step
        return weights


def _agree(intervals: Floats, others: Floats) -> Bools:
    return abs(intervals - others) <= others / 10
