"""The log posterior in coordinates where it is close to a standard normal.

Given the smoothing scales tau, the sills and then the ranges are centred and scaled by their
Gaussian approximation. The change of variables is exact, and as it follows tau there is no funnel,
whether the data pin the differences down or leave them to the prior. One compiled kernel serves
every data set and every partition.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from bayes_nsbr._inference.adjust.posterior import Posterior
from bayes_nsbr._likelihood.fused import Rows, value_and_gradient
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._likelihood.table import PairTable
from bayes_nsbr._model.levels import Levels, level_costs
from bayes_nsbr._model.process import Compiled
from bayes_nsbr._model.special import kernel, pasted
from bayes_nsbr._types import Floats, Ints


class Coordinates(NamedTuple):
    """From x = (sill scores, range scores, one score per learned field) to phi and log tau.

    Shared parameters count among the ranges.
    With stiffness s_f = 1 / tau_f^2, and in the fields' own axes,

        e = 1 / (1 + s_r q_r),        d = diagonal - (M * M)'e + s_s q_s,
        sill = anchor + (push - M'(e * slack) - s_s q_s anchor) / d + x_s / sqrt(d),
        range = e (slack - M (sill - anchor)) + sqrt(e) x_r.
    """

    sill_axes: Floats
    range_axes: Floats
    coupling: Floats  # M
    squared: Floats  # M * M
    diagonal: Floats
    push: Floats
    slack: Floats
    anchor: Floats
    sill_roughness: Floats
    range_roughness: Floats
    learned: Ints
    scale_mean: Floats
    scale_sd: Floats


class Target(NamedTuple):
    """The adjusted likelihood and the prior, as functions of phi and log tau."""

    slot: Ints
    weight: float
    centre: Floats
    origin: Floats
    shape: Floats
    tilt: Floats
    bend: Floats  # what a coarse table's curvature lacks, or empty
    ceiling: float
    ceiling_slope: Floats
    ceiling_bend: Floats
    variogram: Compiled
    rows: Rows
    levels: Levels
    scale_priors: Floats
    differences: Ints
    field: Ints
    lam: Floats
    power: int
    rank: int


DensityInputs = tuple[Coordinates, Target, PairTable]
Density = Callable[[Floats], tuple[float, Floats]]  # a log density and its gradient


def density_inputs(posterior: Posterior, *, pooled: bool = True) -> DensityInputs:
    """The arguments of `log_density`. Threads may share only a complete table, as if `pooled`."""
    prior = posterior.prior
    adjusted = posterior.adjusted
    gaussian = posterior.gaussian
    mean, sd = gaussian.log_scale
    _, roughness, axes, linear = gaussian.sills_given(math.exp(-2 * mean[1]))
    anchor = linear / (1 + math.exp(-2 * mean[0]) * roughness)
    coupling = gaussian.coupling @ axes
    precision = axes.T @ gaussian.sill_precision @ axes
    coordinates = (
        axes,
        gaussian.range_axes,
        coupling,
        coupling**2,
        np.diag(precision),
        axes.T @ gaussian.sill_linear - precision @ anchor,
        gaussian.range_linear - coupling @ anchor,
        anchor,
        roughness,
        gaussian.range_roughness,
        np.array(prior.learned, np.int64),
        mean,
        sd,
    )
    surface = Surface(posterior.surface.likelihood, posterior.surface.design, pooled=pooled)
    target = Target(
        prior.slot,
        adjusted.magnitude,
        adjusted.centre,
        adjusted.origin,
        _plain(adjusted.shape),
        adjusted.tilt,
        np.empty((0, 0)),
        adjusted.ceiling - surface.likelihood.constant,
        adjusted.gradient,
        _plain(adjusted.precision / 2),
        surface.compiled,
        surface.rows,
        prior.levels_kernel,
        prior.scale_priors,
        _plain(prior.slot[prior.differences[0]]),
        prior.differences[1],
        np.nan_to_num(prior.lam, posinf=0.0),
        prior.power,
        prior.rank,
    )
    return Coordinates(*map(_plain, coordinates)), target, surface.table


def dimension(inputs: DensityInputs) -> int:
    """The length of x."""
    return len(inputs[1].centre) + len(inputs[0].learned)


def parameters_at(xs: Floats, coordinates: Coordinates) -> tuple[Floats, Floats]:
    """phi and the two log tau, for draws (..., x)."""
    flat = np.ascontiguousarray(xs).reshape(-1, xs.shape[-1])
    phi, log_scale = zip(*(unwhiten(x, coordinates)[:2] for x in flat), strict=True)
    return np.reshape(phi, (*xs.shape[:-1], -1)), np.reshape(log_scale, (*xs.shape[:-1], 2))


def adjusted_logliks(phi: Floats, inputs: DensityInputs) -> Floats:
    """The adjusted log-likelihood up to a constant, for draws (..., parameter)."""
    entry = adjusted_loglik.compile((numba.float64[::1], *map(numba.typeof, inputs[1:])))
    flat = np.ascontiguousarray(phi).reshape(-1, phi.shape[-1])
    return np.reshape([entry(row, *inputs[1:])[0] for row in flat], phi.shape[:-1])


def bind_density(*parts: Any) -> Density:
    """`log_density` of x alone. A plain call would spend a fifth of its time on the types."""
    entry = log_density.compile(tuple(map(numba.typeof, (np.zeros(1), *parts))))
    return lambda x: entry(np.array(x, float), *parts)


def _plain(array: Floats) -> Floats:
    """Contiguous and writable, since numba compiles again for each other kind of array."""
    return np.array(array, order="C")


@kernel
def times(matrix: Floats, vector: Floats) -> Floats:
    out = np.empty(matrix.shape[0])
    for i in range(matrix.shape[0]):
        total = 0.0
        for j in range(matrix.shape[1]):
            total += matrix[i, j] * vector[j]
        out[i] = total
    return out


@kernel
def transposed_times(matrix: Floats, vector: Floats) -> Floats:
    out = np.zeros(matrix.shape[1])
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            out[j] += matrix[i, j] * vector[i]
    return out


@kernel
def unwhiten(x: Floats, c: Coordinates) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats]:
    """phi and log tau; then e, d, the sills' shift from `anchor` and the ranges' slack."""
    sills, ranges = len(c.anchor), len(c.slack)
    log_scale = np.zeros(2)
    for k in range(len(c.learned)):
        f = c.learned[k]
        log_scale[f] = c.scale_mean[f] + c.scale_sd[f] * x[sills + ranges + k]
    sill_stiffness, range_stiffness = math.exp(-2 * log_scale[0]), math.exp(-2 * log_scale[1])
    e, range_ = np.empty(ranges), np.empty(ranges)
    for j in range(ranges):
        e[j] = 1 / (1 + range_stiffness * c.range_roughness[j])
        range_[j] = e[j] * c.slack[j]
    d, shift = transposed_times(c.squared, e), transposed_times(c.coupling, range_)
    sill = np.empty(sills)
    for k in range(sills):
        rough = sill_stiffness * c.sill_roughness[k]
        d[k] = c.diagonal[k] - d[k] + rough
        shift[k] = (c.push[k] - shift[k] - rough * c.anchor[k]) / d[k] + x[k] / math.sqrt(d[k])
        sill[k] = c.anchor[k] + shift[k]
    slack = times(c.coupling, shift)
    for j in range(ranges):
        slack[j] = c.slack[j] - slack[j]
        range_[j] = e[j] * slack[j] + math.sqrt(e[j]) * x[sills + j]
    sill = times(c.sill_axes, sill)
    range_ = times(c.range_axes, range_)
    phi = np.empty(sills + ranges)
    for k in range(len(phi)):
        phi[k] = sill[k] if k < sills else range_[k - sills]
    return phi, log_scale, e, d, shift, slack


@kernel
def adjusted_loglik(phi: Floats, t: Target, table: PairTable) -> tuple[float, Floats]:
    """Its value up to a constant, and its gradient. `adjustment.py` has the formulas."""
    size = len(phi)
    theta = np.empty(len(t.slot))
    step = np.empty(size)
    for k in range(size):
        step[k] = phi[k] - t.centre[k]
    moved = times(t.shape, step) if len(t.shape) else step
    for k in range(len(theta)):
        theta[k] = t.origin[t.slot[k]] + moved[t.slot[k]]
    value, slope = value_and_gradient(
        theta, t.variogram, t.rows, table, np.bool_(True), np.int64(0), len(t.rows.ends)
    )
    value *= t.weight
    gradient = np.zeros(size)
    for k in range(len(theta)):
        gradient[t.slot[k]] += t.weight * slope[k]
    if len(t.shape):
        gradient = transposed_times(t.shape, gradient)
    lacking = times(t.bend, step) if len(t.bend) else np.zeros(size)
    for k in range(size):
        value += (t.tilt[k] - 0.5 * lacking[k]) * step[k]
        gradient[k] += t.tilt[k] - lacking[k]
    if len(t.shape):
        ceiling = t.ceiling
        fall = times(t.ceiling_bend, step)
        for k in range(size):
            ceiling += (t.ceiling_slope[k] - 0.5 * fall[k]) * step[k]
        other = math.exp(-abs(value - ceiling))
        own = (1.0 if value < ceiling else other) / (1 + other)
        value = min(value, ceiling) - math.log1p(other)
        for k in range(size):
            gradient[k] = own * gradient[k] + (1 - own) * (t.ceiling_slope[k] - fall[k])
    return value, gradient


@pasted
def log_posterior(
    phi: Floats, log_scale: Floats, learned: Ints, t: Target, table: PairTable
) -> tuple[float, Floats, Floats]:
    """The log density of phi and log tau up to a constant, and its gradient in each."""
    value, gradient = adjusted_loglik(phi, t, table)
    costs, pulls = level_costs(phi[t.slot], t.levels)
    value -= costs.sum()
    for k in range(len(pulls)):
        gradient[t.slot[k]] -= pulls[k]

    lam = t.lam.copy()
    scale_gradient = np.zeros(2)
    for f in learned:
        lam[f] = math.exp(-t.power * log_scale[f]) / t.power
        # The field's normalising factor, tau^-rank, and then `Prior.scale_density`.
        value -= t.rank * log_scale[f]
        mean, sd = t.scale_priors[f, 0], t.scale_priors[f, 1]
        if sd:
            value -= 0.5 * ((log_scale[f] - mean) / sd) ** 2
            scale_gradient[f] = -t.rank - (log_scale[f] - mean) / sd**2
        else:
            square = math.exp(2 * log_scale[f])
            value += log_scale[f] - 0.5 * square
            scale_gradient[f] = 1 - t.rank - square
    for n in range(len(t.field)):
        i, j, f = t.differences[n, 0], t.differences[n, 1], t.field[n]
        gap = phi[i] - phi[j]
        pull = lam[f] * (2 * gap if t.power == 2 else np.sign(gap))
        value -= pull * gap / t.power
        gradient[i] -= pull
        gradient[j] += pull
        scale_gradient[f] += pull * gap
    return value, gradient, scale_gradient


@kernel
def log_density(
    x: Floats, c: Coordinates, target: Target, table: PairTable
) -> tuple[float, Floats]:
    """The log density of x up to a constant, and its gradient."""
    phi, log_scale, e, d, shift, slack = unwhiten(x, c)
    value, by_phi, by_scale = log_posterior(phi, log_scale, c.learned, target, table)
    sills = len(d)
    ranges = len(e)
    gradient = np.empty(len(x))
    by_sill = transposed_times(c.sill_axes, by_phi[:sills])
    by_range = transposed_times(c.range_axes, by_phi[sills:])
    by_slack = np.empty(ranges)
    for j in range(ranges):
        by_slack[j] = e[j] * by_range[j]
    through_range = transposed_times(c.coupling, by_slack)
    by_push = np.empty(sills)
    by_d = np.empty(sills)
    by_stiffness = 0.0
    for k in range(sills):
        by_shift = by_sill[k] - through_range[k]
        root = math.sqrt(d[k])
        value -= math.log(root)
        gradient[k] = by_shift / root
        by_push[k] = by_shift / d[k]
        by_d[k] = -by_push[k] * (shift[k] - 0.5 * x[k] / root) - 0.5 / d[k]
        by_stiffness += c.sill_roughness[k] * (by_d[k] - by_push[k] * c.anchor[k])
    by_scale[0] -= 2 * math.exp(-2 * log_scale[0]) * by_stiffness
    through_push, through_d = times(c.coupling, by_push), times(c.squared, by_d)
    for j in range(ranges):
        root = math.sqrt(e[j])
        value += math.log(root)
        gradient[sills + j] = root * by_range[j]
        by_e = by_range[j] * (slack[j] + 0.5 * x[sills + j] / root) + 0.5 / e[j]
        by_scale[1] += 2 * e[j] * (1 - e[j]) * (by_e - c.slack[j] * through_push[j] - through_d[j])
    for k in range(len(c.learned)):
        gradient[sills + ranges + k] = c.scale_sd[c.learned[k]] * by_scale[c.learned[k]]
    return value, gradient
