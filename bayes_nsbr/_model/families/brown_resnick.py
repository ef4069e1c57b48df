"""The max-stable Brown-Resnick process.

With u1 = a/2 + log(z2/z1)/a and u2 = a - u1, its log density on unit Fréchet margins is

    log(Phi(u1) Phi(u2) + phi(u1) z2 / a) - Phi(u1)/z1 - Phi(u2)/z2 - 2 log(z1 z2).
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr

from bayes_nsbr._model.families.kernels import PairKernels
from bayes_nsbr._model.families.max_mixture import MaxMixture
from bayes_nsbr._model.special import LOG_ROOT_2PI, decay, inline, kernel, log, mills
from bayes_nsbr._types import Bytes, Floats, Ints


@inline
def _term(data: Floats, i: int, j: int, t: int, a: float, per_a: float) -> tuple[float, float]:
    """The part of one log density that depends on a, and its derivative in log a."""
    low = min(data[i, 0, t], data[j, 0, t])
    per_low, per_high = max(data[i, 2, t], data[j, 2, t]), min(data[i, 2, t], data[j, 2, t])
    gap = abs(data[i, 1, t] - data[j, 1, t]) * per_a
    u1, u2 = 0.5 * a + gap, 0.5 * a - gap
    minus_log_phi2 = 0.5 * u2 * u2 + LOG_ROOT_2PI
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
def _pair_sum(
    data: Floats, states: Bytes, weights: Floats, i: int, j: int, a: float
) -> tuple[float, ...]:
    per_a = 1 / a
    value = 0.0
    slope = 0.0
    for t in range(len(weights)):
        term, change = _term(data, i, j, t, a, per_a)
        value += weights[t] * term
        slope += weights[t] * change
    return value, slope, 0.0


@kernel
def _pair_terms(data: Floats, pairs: Ints, log_a: Floats, which: int, out: Floats) -> None:
    row = np.empty(data.shape[2])  # The loop uses SIMD only if its output cannot overlap the data.
    for p in range(len(pairs)):
        i = pairs[p, 0]
        j = pairs[p, 1]
        a = math.exp(log_a[p])
        per_a = 1 / a
        for t in range(len(row)):
            term, change = _term(data, i, j, t, a, per_a)
            row[t] = change if which else term
        for t in range(len(row)):
            out[p, t] = row[t]


def _columns(z: Floats) -> tuple[list[Floats], Floats]:
    log_z = np.log(z)
    return [z, log_z, 1 / z], -2 * log_z


KERNELS = PairKernels(_columns, _pair_sum, _pair_terms)


class BrownResnick(MaxMixture):
    name = "brown-resnick"
    title = "Brown-Resnick"
    weight = 1.0
    _kernels = KERNELS

    def joint_exceedance(self, a: Floats, chance: Floats, *values: Any) -> Floats:
        return 2 * chance + np.expm1(2 * ndtr(a / 2) * np.log1p(-chance))

    def simulate(
        self, brown_resnick: Callable[[], Floats], rng: np.random.Generator, *values: float
    ) -> Floats:
        return brown_resnick()
