"""A quicker copy of the posterior's density, for data with many pairs.

Pairs that respond alike to the parameters share a row of the table, and a quadratic makes up the
difference in value, gradient and Hessian at the centre. If the rest has the standard deviation e
over the posterior, then to first order no mean moves by more than e posterior standard deviations.
"""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from bayes_nsbr._inference.adjust.posterior import Posterior
from bayes_nsbr._inference.sampling.density import (
    DensityInputs,
    Target,
    bind_density,
    density_inputs,
    dimension,
    log_density,
    parameters_at,
)
from bayes_nsbr._inference.sampling.mean import short_chain
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._likelihood.table import PairTable
from bayes_nsbr._model.prior import to_theta
from bayes_nsbr._types import Floats, Ints

_FEWEST_ROWS = 200  # below which the sampler's own work takes most of the time
_FEWEST_BRIEF_ROWS = 750  # below which trying a copy costs more than a brief chain on it
_MANY_PAIRS = 2000
_AXES = 8
_TRIALS = 64  # draws at which the error is measured
_FEW_TRIALS = 12


def tolerance_for(draws: int) -> float:
    """The error allowed in a run of so many draws: about their Monte Carlo error, at most 0.1."""
    return min(2 / math.sqrt(draws), 0.1)


def coarse_inputs(
    posterior: Posterior, rng: np.random.Generator, tolerance: float, *, brief: bool = False
) -> DensityInputs | None:
    """The coarsest arguments for `log_density` that trial draws find well within `tolerance`.

    Those come from a short run. For a `brief` chain that would cost more than it saves, so they are
    then a few draws of the Gaussian approximation.
    """
    surface = posterior.surface
    if len(surface.rows.ends) < _MANY_PAIRS:
        return None
    coordinates, target, _ = inputs = density_inputs(posterior, pooled=False)
    fewest = _FEWEST_ROWS
    if brief:
        trials = rng.standard_normal((_FEW_TRIALS, dimension(inputs)))
        fewest = _FEWEST_BRIEF_ROWS
    else:
        run = short_chain(bind_density(*inputs), np.zeros(dimension(inputs)), rng)
        trials = np.array([x for x, _ in islice(run, _TRIALS)])
    values = _values(inputs, trials)
    phi = parameters_at(trials[::2], coordinates)[0]
    for parts in _ever_finer(surface, target, phi - target.centre, fewest):
        if np.std(values - _values((coordinates, *parts), trials)) < tolerance / 2:
            return coordinates, *parts
    return None


def density_error(posterior: Posterior, parts: DensityInputs, draws: Floats) -> float:
    """The standard deviation of the log density's error, over some of the `draws` (n, x)."""
    some = draws[:: len(draws) // 200 + 1]
    exact = _values(density_inputs(posterior, pooled=False), some)
    return float(np.std(exact - _values(parts, some)))


def _values(inputs: DensityInputs, xs: Floats) -> Floats:
    """The log density at each x. They are too few to repay `bind_density`."""
    return np.array([log_density(np.array(x), *inputs)[0] for x in xs])


def _ever_finer(
    exact: Surface, target: Target, steps: Floats, fewest: int
) -> Iterator[tuple[Target, PairTable]]:
    """Copies of the `target` with ever more rows: from the `fewest` to two for three pairs.

    The `steps` (n, parameter) lead from its centre to typical draws.
    """
    theta = target.origin[target.slot]
    size = len(target.centre)
    move = to_theta(target.slot) @ (target.shape if len(target.shape) else np.eye(size))
    value, slope = exact.value_and_gradient(theta)
    bend = exact.negative_hessian(theta)
    regions = np.unique(exact.rows.ends @ [exact.regions, 1], return_inverse=True)[1]
    if len(exact.rows.basis):  # Smooth fields have no regions that a group must keep to.
        regions = 0 * regions
    for group, rank in _splits(*_responses(exact, theta, steps @ move.T), regions, fewest):
        rough = exact.grouped(group, rank, theta)
        own, own_slope = rough.value_and_gradient(theta)
        lacking = target.weight * move.T @ (bend - rough.negative_hessian(theta)) @ move
        mended = target._replace(
            rows=rough.rows,
            tilt=target.tilt + target.weight * move.T @ (slope - own_slope),
            bend=(lacking + lacking.T) / 2,
            ceiling=target.ceiling - target.weight * (value - own),
        )
        yield mended, rough.table


def _responses(surface: Surface, theta: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """Each pair's log a and the main ways in which `steps` change it, and how much they do."""
    log_a = surface.log_a(theta)
    changes = np.array([surface.log_a(theta + step) - log_a for step in steps])
    changes /= max(np.linalg.norm(changes) / np.sqrt(len(log_a)), 1e-12)
    axes = np.linalg.eigh(changes @ changes.T)[1][:, -_AXES:]
    return np.vstack([log_a, axes.T @ changes]), np.square(changes).sum(axis=0) + 1e-3


def _splits(
    points: Floats, weight: Floats, group: Ints, fewest: int
) -> Iterator[tuple[Ints, Floats]]:
    """Ever finer groups of `points` (axis, n), and each point's distance from its group's mean.

    Each step cuts the most spread half of the groups across their widest axis.
    """
    while 3 * (count := group.max() + 1) <= 2 * len(group):
        sums = np.array([np.bincount(group, weight * axis) for axis in points])
        offsets = points - (sums / np.bincount(group, weight))[:, group]
        spread = np.array([np.bincount(group, weight * axis**2) for axis in offsets])
        total = spread.sum(axis=0)
        cut = (total >= np.median(total)) & (total > 1e-12)
        if count >= fewest or not cut.any():
            yield group, np.square(offsets).sum(axis=0)
        upper = cut[group] & (offsets[spread.argmax(axis=0)[group], np.arange(len(group))] > 0)
        if not upper.any():
            return
        group = np.unique(2 * group + upper, return_inverse=True)[1]
