"""The variogram: from sills and ranges to one a per pair.

For sites a distance h apart, with sills s and ranges r, and m = (r_i^2 + r_j^2) / 2,

    rho = (r_i r_j / m)^k exp(-h / sqrt(m)),    a^2 = s_i + s_j - 2 sqrt(s_i s_j) rho.

The power k is half the dimension of the space: 1, or 3/2 for sites all around the globe, whose
chords need a covariance that is valid in three dimensions.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._likelihood.special import decay, inline, kernel, log
from bayes_nsbr._types import Floats, Ints

# The rows that `pair_geometry` writes: log a; its derivatives in the first and second site's
# log-sill and log-range; and x = h / sqrt(m), r_i^2 / 2m and sqrt(s_i s_j) rho / a^2.
LOG_A, SILL_I, SILL_J, RANGE_I, RANGE_J, SCALED, SHARE, COVARIANCE = range(8)
ROWS = 8
CHUNK = 256  # pairs at a time, so that the working set stays in the first-level cache


def power_of(sites: Sites) -> float:
    """The power k for these sites."""
    return 1.5 if sites.worldwide else 1.0


def correlation(
    range_i: ArrayLike, range_j: ArrayLike, distance: ArrayLike, power: float
) -> Floats:
    """rho, for arrays that broadcast."""
    mean = (np.square(range_i) + np.square(range_j)) / 2
    return (np.multiply(range_i, range_j) / mean) ** power * np.exp(
        -np.divide(distance, np.sqrt(mean))
    )


def dependence(sill: Floats, range_: Floats, sites: Sites, i: ArrayLike, j: ArrayLike) -> Floats:
    """a between the sites `i` and `j`, from parameters (..., site). It is 0 when i is j."""
    i, j = np.broadcast_arrays(i, j)
    rho = correlation(range_[..., i], range_[..., j], sites.distance(i, j), power_of(sites))
    return separation(sill[..., i], sill[..., j], rho)


def separation(sill_i: Floats, sill_j: Floats, rho: Floats) -> Floats:
    """a, from two sills and their correlation."""
    first, second = np.sqrt(sill_i), np.sqrt(sill_j)
    return np.sqrt((first - second) ** 2 + 2 * first * second * np.maximum(1 - rho, 0))


@kernel
def natural(theta: Floats) -> Floats:
    """(sqrt(sill), range) per region, from `theta`: all log-sills, then all log-ranges."""
    count = len(theta) // 2
    out = np.empty((count, 2))
    for r in range(count):
        out[r, 0] = math.exp(0.5 * min(max(theta[r], -60.0), 60.0))
        out[r, 1] = math.exp(min(max(theta[count + r], -150.0), 150.0))
    return out


@inline
def _write(work: Floats, p: int, distance: float, power: float) -> None:
    root_i, root_j = work[SILL_I * CHUNK + p], work[SILL_J * CHUNK + p]
    range_i, range_j = work[RANGE_I * CHUNK + p], work[RANGE_J * CHUNK + p]
    per_mean = 2 / (range_i * range_i + range_j * range_j)
    scaled = distance * math.sqrt(per_mean)
    match, mismatch = range_i * range_j * per_mean, 0.5 * (range_i - range_j) ** 2 * per_mean
    if power != 1.0:
        root = math.sqrt(match)
        match, mismatch = match * root, mismatch * (1 + root + match) / (1 + root)
    kept, lost = decay(scaled)
    # 1 - rho is summed from positive parts, as it is tiny for close sites.
    product, step = root_i * root_j, root_i - root_j
    loss = product * (mismatch + match * lost)
    square = max(step * step + 2 * loss, 1e-200)
    per_square = 1 / square
    covariance, share = product * match * kept * per_square, 0.5 * range_i * range_i * per_mean
    tilt = power * (1 - 2 * share)
    work[LOG_A * CHUNK + p] = 0.5 * log(square)
    work[SILL_I * CHUNK + p] = 0.5 * (loss + root_i * step) * per_square
    work[SILL_J * CHUNK + p] = 0.5 * (loss - root_j * step) * per_square
    work[RANGE_I * CHUNK + p] = -covariance * (scaled * share + tilt)
    work[RANGE_J * CHUNK + p] = -covariance * (scaled * (1 - share) - tilt)
    work[SCALED * CHUNK + p] = scaled
    work[SHARE * CHUNK + p] = share
    work[COVARIANCE * CHUNK + p] = covariance


@kernel
def pair_geometry(values: Floats, ends: Ints, distance: Floats, power: float, work: Floats) -> None:
    """Fill `work` (ROWS, CHUNK) for up to CHUNK pairs, whose regions are `ends` (n, 2)."""
    flat = work.reshape(-1)
    for p in range(len(distance)):
        i, j = np.uint64(ends[p, 0]), np.uint64(ends[p, 1])
        work[SILL_I, p], work[RANGE_I, p] = values[i, 0], values[i, 1]
        work[SILL_J, p], work[RANGE_J, p] = values[j, 0], values[j, 1]
    if power == 1.0:
        for p in range(len(distance)):
            _write(flat, p, distance[p], 1.0)
    else:
        for p in range(len(distance)):
            _write(flat, p, distance[p], 1.5)


@kernel
def log_a_and_gradient(theta: Floats, ends: Ints, distance: Floats, power: float) -> Floats:
    """The rows LOG_A to RANGE_J for all pairs, shape (5, pair)."""
    values, work, out = natural(theta), np.empty((ROWS, CHUNK)), np.empty((5, len(distance)))
    for first in range(0, len(distance), CHUNK):
        last = min(first + CHUNK, len(distance))
        pair_geometry(values, ends[first:last], distance[first:last], power, work)
        for row in range(5):
            for p in range(last - first):
                out[row, first + p] = work[row, p]
    return out


@inline
def second_derivatives(work: Floats, p: int, power: float, out: Floats) -> None:
    """The Hessian of log a for pair `p` of `work`, into `out` (4, 4).

    With C = sqrt(s_i s_j) rho = exp(c), it is the Hessian of s_i + s_j - 2C over 2a^2, less twice
    the outer product of the gradient.
    """
    x, share, covariance = work[SCALED, p], work[SHARE, p], work[COVARIANCE, p]
    tilt, rest = power * (1 - 2 * share), 1 - share
    c = (0.5, 0.5, x * share + tilt, x * rest - tilt)
    for k in range(4):
        for n in range(4):
            out[k, n] = -covariance * c[k] * c[n] - 2 * work[1 + k, p] * work[1 + n, p]
    bend = 2 * share * rest * (x - 2 * power)
    out[0, 0] += work[SILL_I, p] + 0.5 * covariance
    out[1, 1] += work[SILL_J, p] + 0.5 * covariance
    out[2, 2] -= covariance * (bend - x * share * share)
    out[3, 3] -= covariance * (bend - x * rest * rest)
    out[2, 3] += covariance * (bend + x * share * rest)
    out[3, 2] = out[2, 3]
