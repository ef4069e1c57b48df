"""How well a result predicts blocks that it has not seen."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayes_nsbr._errors import DataWarning, InputError, as_count, list_some
from bayes_nsbr._files.blocks.calendars import Dates
from bayes_nsbr._geometry.pairs import resolve_pairs
from bayes_nsbr._inference.covariates import block_variables, stratify
from bayes_nsbr._inference.data import Data, Frechet, prepare
from bayes_nsbr._inference.varying import row_variables
from bayes_nsbr._likelihood.exceedances import Exceedances
from bayes_nsbr._likelihood.observations import Observations, filled_rows
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._likelihood.replicates import Replicates
from bayes_nsbr._margins.advice import frechet_warnings
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._margins.series.events import SeriesEvents, count_exceedances
from bayes_nsbr._model import geometry
from bayes_nsbr._model.families.base import pack
from bayes_nsbr._model.families.kernels import VALUE
from bayes_nsbr._model.variation import SEASON, TIME, variables_of
from bayes_nsbr._result.access import draws_of
from bayes_nsbr._result.draws import LogAShift
from bayes_nsbr._result.result import Result
from bayes_nsbr._threads import serial_blas


def score(
    result: Result, z: Frechet, *, pairs: ArrayLike | str = "near-far", draws: int | None = None
) -> xr.DataArray:
    """How well a result predicts blocks that it has not seen. Higher is better.

    The score is the log copula density, which is 0 for independence, summed over pairs of sites.
    Each pair's density is averaged over the posterior. On a result of `fit_events` the blocks are
    years, and values are censored at the fit's threshold.

    Parameters
    ----------
    result
        What `fit`, `fit_events`, `load` or `as_result` returned.
    z
        Unit Fréchet data (time, site) at the result's sites, in their order. For a fair score,
        transform these blocks apart from those that were fitted. For a fit to events: the steps
        of a series on that scale, or what `fit_margins` gave for a series.
    pairs
        A scheme of `select_pairs`, or an (n, 2) array of site positions.
    draws
        How many posterior draws to use. By default all.

    Returns
    -------
    xarray.DataArray
        The score of each block, over `time`. Steps without dates or a `year` are scored in up to
        30 equal stretches.

    Examples
    --------
    >>> x, y = result.sites["x"].values, result.sites["y"].values
    >>> new = nsbr.simulate(x=x, y=y, sill=np.where(x < 0.5, 0.5, 4), range=0.3, n=20, seed=1)
    >>> float(nsbr.score(result, new, draws=20).sum()) > 0
    True
    """
    posterior = draws_of(result)
    data = _like_the_fit(result, z)
    if isinstance(z, xr.DataArray):
        _warn_of_raw_values(z, data, result.margins.series is not None)
    if draws is not None:
        draws = as_count("draws", draws)
    posterior, sites = posterior.take(draws), posterior.sites
    if len(data.sites) != len(sites) or data.sites.spherical != sites.spherical:
        raise InputError(
            f"z must be at the result's {len(sites)} sites, with the same coordinates."
        )
    if (
        moved := np.linalg.norm(data.sites.points - sites.points, axis=1) > 1e-6 * sites.extent
    ).any():
        raise InputError(
            f"Site {list_some(data.sites.ids[moved])} of z is not where the result has it. "
            "Give the same sites in the same order."
        )
    chosen = resolve_pairs(pairs, sites, twins="nugget" in posterior.process.active)
    features = posterior.process.features(*chosen.T)
    effects = posterior.process.effects
    values = np.array(data.array.values, float)  # with any empty rows, which score 0
    events = result.margins.series is not None
    observations = data.observations if events else Observations.independent(values)
    shifts = np.zeros((len(posterior), 1))  # of log a, (draw, stratum)
    if effects:
        observations = _in_strata(result, data, observations)
        # Events are ranked over the whole year here, and not within each season as in the fit.
        offset = result._shift.offset if events else 0.0
        posterior = replace(posterior, shift=LogAShift(np.zeros(len(effects)), offset))
        b = np.column_stack([posterior.scalar(effect.name) for effect in effects])
        shifts = b @ observations.strata.x.T
    top = np.full((len(chosen), len(values)), -np.inf)
    total = np.zeros_like(top)
    likelihood: Any = None
    with serial_blas():
        for draw, shift in zip(posterior, shifts, strict=True):
            if likelihood is None or draw.process.family_values != likelihood.process.family_values:
                likelihood = Likelihood(observations, draw.process, chosen)
            log_a = geometry.log_a(draw.process, draw.theta, chosen, features)
            batches = likelihood.terms(np.add.outer(shift, log_a).ravel(), VALUE)
            terms = np.vstack([own for _, own in batches]).reshape(-1, *top.shape).sum(axis=0)
            if (terms > top + 300).any():  # The sum is kept in units of exp(top).
                higher = np.maximum(top, terms)
                total *= np.exp(top - higher)
                top = higher
            total += np.exp(terms - top)
    terms = (top + np.log(total / len(posterior))).T
    if not events:  # Censored terms are relative to independence already.
        # A value's own term in the density, less its unit Fréchet log density.
        own = pack(draw.process.family, values, draw.process.family_values)[1]
        own = own + 2 * np.log(values) + 1 / values
        terms = terms + own[:, chosen[:, 0]] + own[:, chosen[:, 1]]
    return xr.DataArray(np.nansum(terms, axis=1), {"time": data.array["time"]}, "time", "score")


def _warn_of_raw_values(z: xr.DataArray, data: Data, events: bool) -> None:
    """Values in their own units look alike at all sites, so the strongest dependence would win."""
    # Steps are tied and depend on each other, which upsets a test of their whole distribution.
    median = float(z.median())
    if not events:
        notes = frechet_warnings(data.array.isel(site=data.array.notnull().any("time").values))
    elif not 0.5 < median < 4:
        notes = [
            f"The data do not look unit Fréchet: their median is {median:.3g}, where 1.44 is "
            'expected. If they are in their own units, give fit_margins(series, "pareto").'
        ]
    else:
        notes = []
    for note in notes:
        warnings.warn(note, DataWarning, stacklevel=3)


def _in_strata(result: Result, data: Data, observations: Replicates) -> Replicates:
    """The unseen `observations` in strata of their own, for the effects of the fit."""
    effects = result._process.effects
    names = variables_of(effects)
    if missing := sorted(set(names) - {TIME, SEASON, *map(str, data.blocks.coords)}):
        name = missing[0]
        raise InputError(
            f"The fit's dependence varies with {name!r}. Give z its values as a coordinate: "
            f"z.assign_coords({{{name!r}: ('time', values)}})."
        )
    by_block = block_variables(data.blocks, dict.fromkeys(names))
    if isinstance(observations, Observations):
        strata, of_filled = stratify(effects, row_variables(data, names, by_block))
        stratum = np.zeros(observations.n_blocks, np.int64)  # Any will do for an empty block.
        stratum[data.filled] = of_filled
        return observations.in_strata(strata, stratum)
    assert isinstance(observations, Exceedances) and data.steps is not None
    filled = filled_rows(data.steps.values)
    strata, stratum = stratify(effects, row_variables(data, names, by_block))
    blocks = np.unique(data.steps["year"].values[filled], return_inverse=True)[1]
    return observations.in_strata(strata, stratum[filled], blocks)


def _like_the_fit(result: Result, z: Frechet) -> Data:
    """`z` as observations of the kind that were fitted. The other kind is refused."""
    events = result.margins._events
    attrs = getattr(z, "attrs", {})
    if isinstance(z, Margins):
        is_series = z.series is not None
        is_maxima = not is_series
    else:
        is_maxima = "block" in attrs or attrs.get("margins", "frechet") != "frechet"
        is_series = "step" in attrs and not is_maxima
    if events is None:
        if is_series:
            raise InputError(
                "z is a series, and this is a fit to block maxima. Score the maxima of z, or a "
                "result of fit_events."
            )
        return prepare(z)
    if is_maxima:
        raise InputError(
            "z holds block maxima, and this is a fit to single events. Give unit Fréchet steps, or "
            'fit_margins(series, "pareto").'
        )
    if isinstance(z, Margins):
        return _censored_like(events, z)
    lacks_years = isinstance(z, xr.DataArray) and "time" in z.dims and "year" not in z.coords
    if lacks_years and (dates := Dates.of(z["time"].values)) is not None:
        z = z.assign_coords(year=("time", dates.months // 12))
    return prepare(z, threshold=events.threshold)


def _censored_like(fitted: SeriesEvents, margins: Margins) -> Data:
    """The series behind `margins`, censored at the threshold of the `fitted` one."""
    own = margins._events
    assert own is not None
    present = own.series.count("time").values
    ranked = (own.top >= 0).sum(axis=1)  # Margins keep the order of their largest values alone.
    if own.window != fitted.window or (ranked < count_exceedances(present, fitted.threshold)).any():
        raise InputError(
            f"The fit has threshold={fitted.threshold:g} and window={fitted.window}, and z has "
            f"{own.threshold:g} and {own.window}. Give fit_margins those of the fit."
        )
    return prepare(replace(margins, _events=replace(own, threshold=fitted.threshold)))
