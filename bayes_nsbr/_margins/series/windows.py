"""Events of several steps, so that peaks a few steps apart count as one.

The time axis is cut into stretches, the same at all sites. The window with the largest score is
taken first, then the best one that overlaps none, and so on. What is left between them are
shorter stretches.
"""

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d

from bayes_nsbr._margins.series.ranks import each_column, tied_ranks
from bayes_nsbr._types import Floats, Ints


def _unbroken_runs(series: xr.DataArray) -> Ints:
    """A label for each step, which changes with the year and where the time axis jumps."""
    breaks = np.diff(series["year"].values) != 0
    time = series["time"].values
    if time.dtype.kind != "U":
        gaps = np.diff(time)
        breaks |= 2 * gaps > 3 * np.sort(gaps)[len(gaps) // 2]
    return np.concatenate([[0], np.cumsum(breaks)])


def _scores(values: Floats, window: int, share: float) -> tuple[Floats, Floats]:
    """The score of the window that starts at each step, and how well it centres its peaks.

    A value's excess is log(share / p), with p the share of the site's values above it. A window's
    score is the sum over the sites of their largest excess in it.
    """
    n_windows = len(values) - window + 1
    of_step = np.zeros(len(values))
    of_window = np.zeros(n_windows)
    for column in each_column(values):
        rows, above, through = tied_ranks(column)
        excess = np.zeros(len(column))
        excess[rows] = np.maximum(np.log(2 * share * len(rows) / (above + through)), 0)
        of_step += excess
        of_window += maximum_filter1d(excess, window)[window // 2 :][:n_windows]
    towards_middle = np.minimum(np.arange(window), np.arange(window)[::-1])
    return of_window, sliding_window_view(of_step, window) @ towards_middle.astype(float)


def stretch_starts(series: xr.DataArray, window: int, share: float) -> Ints:
    """The first step of each stretch. The largest `share` of a site's steps have a score."""
    run = _unbroken_runs(series)
    score, centring = _scores(series.values, window, share)
    free = run[: len(score)] == run[window - 1 :]
    begins = np.diff(run, prepend=-1, append=-1) != 0
    for start in np.lexsort((-centring, -score)).tolist():
        if free[start]:
            free[max(start - window + 1, 0) : start + window] = False
            begins[[start, start + window]] = True
    return np.flatnonzero(begins[:-1])


def merge_steps(series: xr.DataArray, window: int, share: float) -> xr.DataArray:
    """Each stretch's maximum, labelled by its first step. It is a gap if any step is one."""
    starts = stretch_starts(series, window, share)
    events = series.isel(time=starts)
    return events.copy(data=np.maximum.reduceat(series.values, starts, axis=0))
