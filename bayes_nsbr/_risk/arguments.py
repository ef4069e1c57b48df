"""Arguments that the risk functions share, and the summary of their draws."""

import warnings

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayes_nsbr._errors import FitWarning, InputError
from bayes_nsbr._result.access import MODELS, sites_of
from bayes_nsbr._result.climate import (
    climate_of,
)
from bayes_nsbr._result.draws import BOUNDS
from bayes_nsbr._result.result import Result
from bayes_nsbr._seeds import RiskStream, generator
from bayes_nsbr._types import Floats, Ints


def checked_periods(period: ArrayLike) -> Floats:
    """One or more return periods, as a flat array."""
    periods = np.asarray(period)
    valid = periods.dtype.kind in "iuf" and periods.ndim < 2 and periods.size
    if not valid or not (np.isfinite(periods) & (periods > 1)).all():
        raise InputError(f"period must be a number of blocks above 1, or a list, not {period!r}.")
    return periods.ravel()


def one_period(period: ArrayLike) -> float:
    periods = checked_periods(period)
    if len(periods) > 1:
        raise InputError(f"period must be one number of blocks, not {period!r}.")
    return float(periods[0])


def one_site(result: Result, site: ArrayLike, name: str) -> int:
    """The position of a site that is given by id or position."""
    position = sites_of(result).positions(site, name)
    if position.size != 1:
        raise InputError(f"{name} must be one site, not {position.size}.")
    return int(position.item())


def random_blocks(result: Result, n: int, rng: np.random.Generator) -> Ints | None:
    """For `n` replicates, the blocks of the result's climate whose margins they take."""
    return rng.choice(len(climate_of(result)), n) if result.margins._varies else None


def model_generator(seed: int, model: str) -> np.random.Generator:
    """The generator for the fitted or the stationary model's simulations."""
    return generator(seed, RiskStream[model.upper()])


def summarise(name: str, halves: list[Floats], periods: Floats) -> xr.Dataset:
    """Median, 95% bounds and Monte Carlo error over (model, period).

    `halves` holds for each model two independent estimates of every draw, (draw, 2, period).
    """
    bounds = np.array([np.quantile(h.mean(axis=1), list(BOUNDS.values()), axis=0) for h in halves])
    error = [np.sqrt(np.mean((h[:, 0] - h[:, 1]) ** 2, axis=0)) / 2 for h in halves]
    columns = zip(
        (name, "lower", "upper", "mc_error"), (*bounds.swapaxes(0, 1), error), strict=True
    )
    return xr.Dataset(
        {key: (("model", "period"), np.array(values)) for key, values in columns},
        {"model": list(MODELS), "period": periods},
    )


def warn_if_noisy(table: xr.Dataset, negligible: xr.DataArray | float) -> None:
    """Warn when simulation noise makes up much of an interval's width."""
    share = table["mc_error"] / ((table["upper"] - table["lower"]) / 3.92)
    if (share.where(table["mc_error"] > negligible) > 0.5).any():
        warnings.warn(
            "The Monte Carlo error is more than half the posterior's spread, so the interval is "
            "too wide. Raise simulations.",
            FitWarning,
            stacklevel=3,
        )
