"""Maxima or a series, in the one form that the screening looks at."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from bayes_nsbr._files.series import time_label
from bayes_nsbr._margins.diagnostics import normal_scores, season_labels
from bayes_nsbr._margins.empirical.ties import nearest_others
from bayes_nsbr._margins.parametric.design import elapsed
from bayes_nsbr._margins.spatial import coordinates
from bayes_nsbr._types import Bools, Floats, Ints

NEIGHBOURS = 8
_TOP = 0.05  # of a year's steps, whose mean stands for the year
_FULL_ENOUGH = 0.7  # of a year's steps


@dataclass(frozen=True, eq=False)
class Screened:
    """One value for each block and site, in the data's own sign."""

    data: xr.DataArray  # which has the sites' ids and coordinates
    values: Floats  # (block, site)
    labels: list[str]  # (block,)
    year: Floats  # (block,): or the block's own number, if it has no date
    season: Ints  # (block,): 0, 1, ..., or all 0 for yearly blocks

    @classmethod
    def of(cls, data: xr.DataArray, is_series: bool) -> "Screened":
        """A year of a series is the mean of its highest values, which is steadier than one."""
        sign = -1 if data.attrs.get("extreme") == "min" else 1
        if is_series:
            years, starts = np.unique(data["year"].values, return_index=True)
            parts = np.split(data.values, starts[1:])
            steps = np.median([len(part) for part in parts])
            values = np.array([_mean_of_highest(part, steps) for part in parts])
            labels = list(map(str, years))
            return cls(data, sign * values, labels, years, np.zeros(len(years), int))
        months = season_labels(data)
        season = np.zeros(len(data)) if months is None else months
        values = np.where(np.isfinite(data.values), sign * data.values, np.nan)
        labels = [time_label(time) for time in data["time"].values]
        year = np.floor(elapsed(data))
        return cls(data, values, labels, year, np.unique(season, return_inverse=True)[1])

    @cached_property
    def points(self) -> Floats:
        return coordinates.points(self.data)

    @cached_property
    def neighbours(self) -> Ints:
        """(site, neighbour), nearest first."""
        return nearest_others(self.points, min(NEIGHBOURS, len(self.points) - 1))

    @cached_property
    def present(self) -> Bools:
        return ~np.isnan(self.values)

    @cached_property
    def anomalies(self) -> Floats:
        """(block, site): the values less their season's mean, as logs where all are positive.

        A change of units is then a shift, and a heavy tail is nearly normal.
        """
        is_positive = ~(self.values <= 0).any(axis=0)
        values = self.values.astype(float)
        values[:, is_positive] = np.log(values[:, is_positive])
        for season in range(self.season.max() + 1):
            rows = self.season == season
            values[rows] -= mean_of(values[rows], self.present[rows])
        return values

    @cached_property
    def scores(self) -> Floats:
        """(block, site): the anomalies' normal scores, and 0 at gaps."""
        return np.nan_to_num(normal_scores(self.anomalies))

    @cached_property
    def around(self) -> Floats:
        """(block, site): the mean score of the neighbours that have a value."""
        total = np.zeros(self.values.shape)
        count = np.zeros(self.values.shape, dtype=np.int8)
        for others in self.neighbours.T:
            total += self.scores[:, others]
            count += self.present[:, others]
        return total / np.maximum(count, 1)


def mean_of(values: Floats, chosen: Bools) -> Floats:
    """The mean along the first axis of the `chosen` values, or 0 if there are none."""
    return np.where(chosen, values, 0).sum(axis=0) / np.maximum(chosen.sum(axis=0), 1)


def median_of(values: Floats) -> Floats:
    """`np.nanmedian` along the first axis, but quick and quiet."""
    last = np.maximum((~np.isnan(values)).sum(axis=0, keepdims=True) - 1, 0)
    middle = np.concatenate([last // 2, (last + 1) // 2])
    return np.take_along_axis(np.sort(values, axis=0), middle, axis=0).mean(axis=0)


def _mean_of_highest(year: Floats, full_steps: float) -> Floats:
    count = (~np.isnan(year)).sum(axis=0)
    kept = np.ceil(_TOP * count)
    highest = -np.sort(-year, axis=0)[: int(kept.max())]
    mean = mean_of(highest, np.arange(len(highest))[:, None] < kept)
    return np.where(count >= _FULL_ENOUGH * full_steps, mean, np.nan)
