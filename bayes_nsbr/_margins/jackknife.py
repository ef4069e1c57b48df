"""The margins estimated again without each group of blocks.

This is how their uncertainty, and their bias, reach the dependence model.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from bayes_nsbr._margins.empirical.ranks import ranking
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._margins.parametric.dry import dry_share
from bayes_nsbr._margins.parametric.likelihood import log_likelihood
from bayes_nsbr._margins.parametric.model import GevModel
from bayes_nsbr._margins.parametric.pooling import LEAST_SHAPE, unshrinking
from bayes_nsbr._margins.parametric.sitewise import (
    Objective,
    invert_each,
    maximise_sites,
    positive_definite,
)
from bayes_nsbr._margins.spatial import coordinates
from bayes_nsbr._margins.spatial.shape_field import Pooling
from bayes_nsbr._types import Bools, Floats, Ints

# The last Newton step is below 0.02 standard errors, and leaves an error of about its square.
_TOLERANCE = 4e-4


# It gives unit Fréchet values (time, site), with NaN in the rows left out, and is far smaller.
Refit = Callable[[], Floats]


def refits(margins: Margins, groups: Ints) -> Iterator[Refit] | None:
    """For each label 0, 1, ... in `groups` (time,), the margins estimated without its blocks.

    A row with no data has the label -1. Ties stay broken as in the full fit. Pooled shapes are
    kriged again and smoothed margins smoothed again, under the same hyperparameters. A site left
    with too few values for a GEV keeps its full fit. Margins that were not estimated give None. The
    yearly maxima of a series are ranked again.
    """
    if margins.kind == "frechet":
        return None
    groups = np.asarray(groups)
    if groups.shape != (margins.maxima.sizes["time"],):
        raise ValueError("groups must hold one label for each block.")
    if margins._model is None or margins.kind == "pareto":
        return ranked_without_each(margins.frechet.values, groups)
    return _fit_again(margins._model, margins.maxima, _subsets(groups))


def ranked_without_each(z: Floats, groups: Ints) -> Iterator[Refit]:
    """`refits` for margins that are the ranks of `z`."""
    rank = ranking(z)
    return (partial(rank, kept) for kept in _subsets(groups))


def _subsets(groups: Ints) -> Iterator[Bools]:
    return ((groups != label) & (groups >= 0) for label in range(groups.max() + 1))


class _SiteModes:
    """The sites' modes on subsets of the blocks, found from their `mode` on all of them."""

    def __init__(self, objective: Objective, mode: Floats, tolerance: float) -> None:
        self._records = objective.records
        self._mode = mode
        self._tolerance = tolerance
        self._batches = [(sites, objective.take(sites)) for sites in objective.batches()]
        self._at_mode = [batch(mode[sites]) for sites, batch in self._batches]

    def __call__(
        self, kept: Bools, shape_mode: Floats | None = None
    ) -> tuple[Floats, Floats, Bools]:
        """As `fit_sites`, with the shape's prior moved to `shape_mode`."""
        # The first step needs only the blocks left out: take their share from the full fit's.
        dropped = log_likelihood(self._records.during(~kept), self._mode)
        results = []
        for (sites, batch), full in zip(self._batches, self._at_mode, strict=True):
            mode = self._mode[sites]
            rest = replace(batch, records=batch.records.during(kept))
            start = full.plus(dropped.take(sites), -1.0)
            if shape_mode is not None:
                rest = replace(rest, shape_mode=shape_mode[sites])
                change = np.subtract(rest.shape_prior(mode[:, -1]), batch.shape_prior(mode[:, -1]))
                start.value[:] += change[0]
                start.gradient[:, -1] += change[1]
                start.information[:, -1, -1] += change[2]
            start.value[rest.records.exact.sum(axis=1) < mode.shape[1] + 2] = -np.inf
            point, information, converged = maximise_sites(rest, mode, start, self._tolerance)
            results.append((np.where(converged[:, None], point, mode), information, converged))
        point, information, converged = (np.concatenate(p) for p in zip(*results, strict=True))
        return point, information, converged


def _shortening(maxima: xr.DataArray, kept: Bools) -> float:
    """The number of blocks with data, over the number that are `kept`."""
    return float((~np.isnan(maxima.values)).any(axis=1).sum() / max(kept.sum(), 1))


def _shape_field_again(
    model: GevModel, pooling: Pooling, objective: Objective, maxima: xr.DataArray
) -> Callable[[Bools], Floats]:
    """The mode of the shape's prior on a subset of the blocks, with the same kriging weights."""
    own = pooling.own
    kriging = pooling.kriging(coordinates.points(maxima))
    refit = _SiteModes(objective.take(own.anchors).pilot(), pooling.pilot, _TOLERANCE)
    centre = model.shape_centre
    before = (pooling.pilot[:, -1] - centre) * unshrinking(own.error_sd)

    def again(kept: Bools) -> Floats:
        error_sd = own.error_sd * np.sqrt(_shortening(maxima, kept))
        after = (refit(kept)[0][:, -1] - centre) * unshrinking(error_sd)
        return np.maximum(kriging(own.values + after - before), LEAST_SHAPE)

    return again


def _fit_again(model: GevModel, maxima: xr.DataArray, subsets: Iterable[Bools]) -> Iterator[Refit]:
    # Once glibc has freed a block this large, it keeps the batches' temporaries for reuse instead
    # of faulting them in again at every step, which takes longer than the arithmetic.
    np.empty(3_000_000)
    objective = model.objective(maxima)
    pooling = model.pooling
    smoothing = model.smoothing
    refit = _SiteModes(objective, model.sitewise[0], _TOLERANCE)
    field = None if pooling is None else _shape_field_again(model, pooling, objective, maxima)
    smoother = None if smoothing is None else smoothing.smoother(maxima)
    for kept in subsets:
        mode, information, converged = refit(kept, None if field is None else field(kept))
        if smoother is not None and smoothing is not None:
            covariance = smoothing.covariance.copy()
            covariance[converged] = invert_each(positive_definite(information[converged]))
            # The bias grows as 1 / n, and its correction must too, or it would be made twice.
            bias = smoothing.bias * _shortening(maxima, kept)
            mode = smoother.again(mode, covariance) - bias
        dry = None
        if model.dry is not None:
            dry = np.where(converged, dry_share(maxima.values[kept]), model.dry)
        yield partial(_frechet, model, mode, dry, kept)


def _frechet(model: GevModel, mode: Floats, dry: Floats | None, kept: Bools) -> Floats:
    z = model.frechet(mode, dry)
    z[~kept] = np.nan
    return z
