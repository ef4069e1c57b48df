"""From a series to a result about single events."""

import os
from typing import Any

import xarray as xr

from bayes_nsbr._fit.fit import finish_fit, run_fit, without_margins
from bayes_nsbr._fit.progress import Progress
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._result.result import Result
from bayes_nsbr._result.specification import Model
from bayes_nsbr._seeds import Seed
from bayes_nsbr._workers import ExecutorLike


def fit_events(
    series: xr.DataArray | Margins,
    *,
    threshold: float | None = None,
    window: int | None = None,
    model: Model = None,
    seed: Seed = None,
    progress: bool | None = None,
    executor: ExecutorLike = None,
    checkpoint: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Result:
    """Fit a daily or sub-daily series, so that "together" means in the same event.

    It is the model of `fit`, on other observations. Each step of the series is a replicate, and a
    value at or below its site's threshold counts only as being there. Whole years are what is
    held out and left out. On the result, periods count years and chances are per year.

    Parameters
    ----------
    series
        Ten years or more, as (time, site), from `read_series`; or what `fit_margins` gave for
        such a series.
    threshold
        The probability of each site's threshold, over all steps, dry ones included. For daily
        data it is 0.97 by default: see `fit_margins`.
    window
        The most steps in one event, so that peaks a few steps apart count as one. By default each
        step is an event.
    model, seed, progress, executor, checkpoint
        As in `fit`.
    **settings
        Those of `fit`, such as `family`, `varies_with`, `priors` and `draws`. The margins are
        always of the kind "pareto", and `run_length` counts years.

    Returns
    -------
    Result
        Each sentence of its `warnings` is also issued as a `DataWarning` or a `FitWarning`.

    Examples
    --------
    Twelve years of simulated summer rain. The settings make the fit quick and rough.

    >>> import numpy as np
    >>> import pandas as pd
    >>> import bayes_nsbr as nsbr
    >>> days = pd.date_range("2001-01-01", "2012-12-31")
    >>> days = days[days.month.isin([6, 7, 8])]
    >>> x, y = np.random.default_rng(0).random((2, 12))
    >>> z = nsbr.simulate(x=x, y=y, sill=2, range=0.5, n=len(days), seed=0)
    >>> rain = (8 * np.log(z)).clip(0).assign_coords(time=days)
    >>> storms = nsbr.fit_events(rain, model="paper-s", seed=0)
    >>> storms.margins.kind, storms.n_regions
    ('pareto', 1)
    """
    own = {"threshold": threshold, "window": window}
    settings |= {key: value for key, value in own.items() if value is not None}
    values = without_margins(series, settings)
    shown = Progress(progress)
    return finish_fit(*run_fit(values, model, seed, shown, executor, checkpoint, settings, True))
