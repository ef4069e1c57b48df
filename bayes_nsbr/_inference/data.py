"""The argument `z` of the public functions, checked and turned into observations at sites."""

from __future__ import annotations

import hashlib
import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayes_nsbr._errors import DataWarning, InputError, list_some, require_count
from bayes_nsbr._files.arrays import as_maxima
from bayes_nsbr._geometry.cells import Cells
from bayes_nsbr._geometry.patches import Patches
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._inference.censoring import by_years, censor, exceedances_of
from bayes_nsbr._likelihood.exceedances import Exceedances
from bayes_nsbr._likelihood.observations import Observations, filled_rows, ranked
from bayes_nsbr._likelihood.replicates import Replicates
from bayes_nsbr._margins.advice import frechet_warnings
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._margins.series.requirements import require_tail_probability
from bayes_nsbr._model.variation import TimeEffect
from bayes_nsbr._types import Bools, Floats, Ints

Frechet = xr.DataArray | Margins
_FEWEST_RUNS = 5


@dataclass(frozen=True, eq=False)
class Data:
    """The `observations`, with what labels them: the unit Fréchet `array`, and its `cells`.

    `fitted` is the marginal model behind them, if one was passed. For a series, `array` holds
    the maximum of each year, and `steps` the series itself. With `effects`, the observations
    are in strata. A large fit searches among `patches`.
    """

    array: xr.DataArray
    observations: Replicates
    cells: Cells
    fitted: Margins | None
    steps: xr.DataArray | None = None
    effects: tuple[TimeEffect, ...] = ()
    patches: Patches | None = None

    @property
    def sites(self) -> Sites:
        return self.cells.sites

    @property
    def columns(self) -> dict[str, Floats]:
        """The sites' other coordinates, such as elevation."""
        return {str(k): v.values for k, v in self.array.coords.items() if v.dims == ("site",)}

    @property
    def blocks(self) -> xr.DataArray:
        """The record's blocks as users know them, with any that are empty."""
        return self.array if self.fitted is None else self.fitted.maxima

    @property
    def filled(self) -> Bools:
        """Which of the array's rows are the observations' blocks."""
        if isinstance(self.observations, Exceedances):
            return np.ones(len(self.array), bool)
        return filled_rows(self.array.values)


def require_size(values: Floats, sites: int, blocks: int) -> None:
    """Refuse data (time, site) that are too small for the job. Empty blocks do not count."""
    filled = max(1, int(filled_rows(values).sum()))
    if values.shape[1] < sites:
        raise InputError(
            f"Too few sites: the data have {values.shape[1]}, and this needs at least {sites}."
        )
    if filled < blocks:
        raise InputError(
            f"Too few replicates: the data have {filled} blocks with values, and this needs "
            f"at least {blocks}. Use a longer record or shorter blocks."
        )


def prepare(
    z: Any,
    *,
    sites: int = 2,
    blocks: int = 1,
    run_length: int | None = None,
    threshold: float | None = None,
) -> Data:
    """Check the argument `z`. With `blocks` above 1 the data are for fitting, and must vary.

    With a `threshold`, or the margins of a series, the rows of `z` are steps and not blocks.
    """
    fitted = z if isinstance(z, Margins) else None
    if not isinstance(z, Frechet):
        raise InputError(
            f"z is a {type(z).__name__}, which does not say where the sites are. "
            "Pass as_maxima(values, x=..., y=...), or the result of fit_margins."
        )
    if threshold is not None:
        require_tail_probability(threshold)
        if fitted is not None and threshold != fitted.threshold:
            raise InputError(
                "Fitted margins bring their own threshold, or none. Leave threshold out here, and "
                "give it to fit_margins."
            )
    if isinstance(z, Margins):
        array = z.frechet
    else:  # The attribute says that steps are meant, so that they draw no warning.
        array = as_maxima(z if threshold is None else z.assign_attrs(block="step"))
    values = np.array(array.values, float)
    where = Sites.of(array)
    require_size(values, sites, blocks)
    if (bad := (values <= 0) | np.isinf(values)).any():
        block, site = np.argwhere(bad)[0]
        raise InputError(
            f"Unit Fréchet values are positive and finite, but site {where.ids[site]} has "
            f"{values[block, site]:g} at time {array['time'].values[block]}. "
            "Transform the data first, with fit_margins."
        )
    if filled_rows(values).any():
        values = values[filled_rows(values)]
    if fitted is not None and fitted.series is not None:
        if blocks > 1:
            _check_for_fitting(fitted.series.values, where, sites)
        return _of_series(*exceedances_of(fitted), fitted.series, where, fitted, run_length)
    if blocks > 1:
        if (bad := ~(np.fmax.reduce(values) > np.fmin.reduce(values))).any():
            raise InputError(f"Site {list_some(where.ids[bad])} is constant or empty. Drop it.")
        _check_for_fitting(values if fitted is None else fitted.maxima.values, where, sites)
        for note in frechet_warnings(array) if fitted is None else ():
            warnings.warn(note, DataWarning, stacklevel=3)
    if threshold is not None:
        steps = by_years(array)
        yearly, exceedances = censor(steps, threshold, _look_estimated(array, values))
        if blocks > 1:
            require_size(yearly.values, sites, blocks)
            _require_exceedances(exceedances, where)
        return _of_series(yearly, exceedances, steps, where, None, run_length)

    runs = _runs(values, run_length, array.attrs.get("block"))
    if fitted is None:
        observations = Observations(values, runs, _look_estimated(array, values))
    elif fitted.kind == "frechet":
        observations = Observations(values, runs)
    else:
        observations = Observations(values, runs, estimated=True, margins=fitted)
    return Data(array, observations, Cells(where), fitted)


def _of_series(
    yearly: xr.DataArray,
    exceedances: Exceedances,
    steps: xr.DataArray,
    where: Sites,
    fitted: Margins | None,
    run_length: int | None,
) -> Data:
    runs = _runs(ranked(yearly.values), run_length, None)
    return Data(yearly, exceedances.in_runs(runs), Cells(where), fitted, steps)


def _require_exceedances(exceedances: Exceedances, where: Sites) -> None:
    if (none := exceedances.counts == 0).any():
        raise InputError(
            f"Site {list_some(where.ids[none])} never passes the threshold of "
            f"{exceedances.threshold:g}. Lower it, or drop such sites."
        )


def _check_for_fitting(values: Floats, where: Sites, sites: int) -> None:
    if len(np.unique(where.location)) < sites:
        raise InputError(f"Too few sites at different locations: this needs at least {sites}.")
    _check_remote(where)
    _check_copies(values, where)


def _look_estimated(array: xr.DataArray, values: Floats) -> bool:
    """Whether bare values came from estimated margins. Ranks then stand in for those margins.

    That serves for GEV margins too, which leave nearly as much uncertainty as ranks.
    """
    if array.attrs.get("margins", "frechet") != "frechet":
        return True
    return np.allclose(ranked(values), values, rtol=1e-4, equal_nan=True)


def _runs(z: Floats, length: int | None, block: str | None) -> Ints:
    """For each block, its run of about `length` consecutive blocks."""
    count = len(z)
    if length is None:
        longest = count // 10
        length = min(_serial_span(z, block), longest) if longest > 1 else 1
        return np.arange(count) * (count // length) // count
    require_count("run_length", length)
    if count // length < _FEWEST_RUNS:
        raise InputError(
            f"run_length={length} leaves {count // length} runs of the {count} blocks, "
            f"and at least {_FEWEST_RUNS} are needed. Use shorter runs."
        )
    return np.arange(count) * (count // length) // count


def _serial_span(z: Floats, block: str | None) -> int:
    """Twice the integrated autocorrelation time, if neighbouring blocks are dependent."""
    uniform = np.exp(-1 / z)
    values_per_site = np.maximum((~np.isnan(z)).sum(axis=0), 1)
    uniform = np.nan_to_num(uniform - np.nansum(uniform, axis=0) / values_per_site)
    series = (uniform, uniform.mean(axis=1))
    lag = max(float((s[1:] * s[:-1]).sum() / ((s * s).sum() or 1)) for s in series)
    span = math.ceil(2 * (1 + lag) / (1 - lag)) if lag > 2 / math.sqrt(len(z)) else 1
    return max(span, 3) if block == "month" else span


def _check_remote(where: Sites) -> None:
    offset = np.linalg.norm(where.points - np.median(where.points, axis=0), axis=1)
    if (remote := offset > 100 * np.quantile(offset, 0.9, method="lower")).any() and len(where) > 9:
        message = (
            f"Site {list_some(where.ids[remote])} is over 100 times as far from the middle as most "
            "sites are, which distorts the regions. Check its coordinates, or drop it."
        )
        warnings.warn(message, DataWarning, stacklevel=5)


def _check_copies(values: Floats, where: Sites) -> None:
    """Equal series at two places have no density under the model, and pull the sill to zero."""
    own = np.unique(where.location)
    # A digest stands for each site's values, so that a long series is not copied and sorted.
    digests = [hashlib.sha1((np.nan_to_num(values[:, k]) + 0.0).tobytes()).hexdigest() for k in own]
    first = np.unique(digests, return_index=True)[1]
    copies = where.ids[np.delete(own, first)]
    if not len(copies):
        return
    message = (
        f"Site {list_some(copies)} repeats the values of a site at another location, as after "
        "regridding or filling gaps. That looks like complete dependence. Drop the copies."
    )
    if len(copies) >= len(first):
        raise InputError(message)
    warnings.warn(message, DataWarning, stacklevel=5)
