"""Families: from (z1, z2, a) to a log density on unit Fréchet margins.

With u1 = a/2 + log(z2/z1)/a and u2 = a - u1, the Brown-Resnick log density is

    log(Phi(u1) Phi(u2) + phi(u1) z2 / a) - Phi(u1)/z1 - Phi(u2)/z2 - 2 log(z1 z2).

The inverted family is the same density of transformed values, times a Jacobian.
"""

import math

import numpy as np

from bayes_nsbr._likelihood.special import decay, inline, kernel, log, mills
from bayes_nsbr._types import Floats, Ints

FAMILIES = ("brown-resnick", "inverted")
_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_LANES = 8  # replicates are padded to whole SIMD vectors


def _exponential(z: Floats) -> Floats:
    """-log(1 - exp(-1/z)), accurate in both tails."""
    with np.errstate(divide="ignore"):
        return -np.where(z < 1, np.log1p(-np.exp(-1 / z)), np.log(-np.expm1(-1 / z)))


def invert(z: Floats) -> Floats:
    """Swap the upper and lower tails of unit Fréchet values. It is its own inverse."""
    return 1 / np.maximum(_exponential(z), 1e-300)


def pack(z: Floats, family: str) -> tuple[Floats, Floats]:
    """Data (time, site) as the kernels read them, and each value's own term of the log density.

    The first array is (site, 4, padded time): z, log z, 1/z and whether the value is present.
    """
    present = ~np.isnan(z)
    z = np.where(present, z, 1.0)
    own = -2 * np.log(z)
    if family == "inverted":
        own += _exponential(z) - 1 / z
        z = invert(z)
    count = len(z)
    data = np.zeros((z.shape[1], 4, -(-count // _LANES) * _LANES))
    data[:, 0] = data[:, 2] = 1.0
    for row, values in enumerate((z, np.log(z), 1 / z, present)):
        data[:, row, :count] = values.T
    return data, own * present


@inline
def _term(data: Floats, i: int, j: int, t: int, a: float, per_a: float) -> tuple[float, float]:
    """The part of one log density that depends on a, and its derivative in log a."""
    low = min(data[i, 0, t], data[j, 0, t])
    per_low, per_high = max(data[i, 2, t], data[j, 2, t]), min(data[i, 2, t], data[j, 2, t])
    gap = abs(data[i, 1, t] - data[j, 1, t]) * per_a
    u1, u2 = 0.5 * a + gap, 0.5 * a - gap
    minus_log_phi2 = 0.5 * u2 * u2 + _LOG_ROOT_2PI
    phi2 = decay(minus_log_phi2)[0]
    phi1 = phi2 * low * per_high
    ratio = mills(abs(u2))
    cdf1 = 1 - phi1 * mills(u1)
    # When u2 < 0, phi(u2) is taken out of the bracket, so that nothing underflows.
    below = u2 < 0
    cdf2 = phi2 * ratio if below else 1 - phi2 * ratio
    scaled_cdf2 = ratio if below else cdf2
    scaled_phi2 = 1.0 if below else phi2
    peak = scaled_phi2 * low * per_a
    bracket = cdf1 * scaled_cdf2 + peak
    value = log(bracket) - (minus_log_phi2 if below else 0.0) - cdf1 * per_low - cdf2 * per_high
    change = phi1 * u2 * scaled_cdf2 + cdf1 * scaled_phi2 * u1 - peak * (u1 * u2 + 1)
    both = data[i, 3, t] * data[j, 3, t]
    return both * value, both * (change / bracket - a * phi2 * per_high)


@kernel
def pair_sum(data: Floats, weight: Floats, i: int, j: int, log_a: float) -> tuple[float, float]:
    """One pair's weighted sum over replicates, and its derivative in log a."""
    a = math.exp(log_a)
    per_a, value, slope = 1 / a, 0.0, 0.0
    for t in range(len(weight)):
        term, change = _term(data, i, j, t, a, per_a)
        value += weight[t] * term
        slope += weight[t] * change
    return value, slope


@kernel
def pair_sums(data: Floats, weight: Floats, pairs: Ints, log_a: Floats, out: Floats) -> None:
    """`pair_sum` of every pair, into `out` (pair, 2)."""
    for p in range(len(pairs)):
        out[p, 0], out[p, 1] = pair_sum(data, weight, pairs[p, 0], pairs[p, 1], log_a[p])


@kernel
def pair_terms(data: Floats, pairs: Ints, log_a: Floats, slopes: bool, out: Floats) -> None:
    """Every term, or its derivative in log a, into `out` (pair, padded time)."""
    row = np.empty(data.shape[2])
    for p in range(len(pairs)):
        i, j, a = pairs[p, 0], pairs[p, 1], math.exp(log_a[p])
        per_a = 1 / a
        for t in range(len(row)):
            term, change = _term(data, i, j, t, a, per_a)
            row[t] = change if slopes else term
        for t in range(len(row)):
            out[p, t] = row[t]
