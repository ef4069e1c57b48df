"""The max-mixture Z = max(w X, (1 - w) Y) of Wadsworth and Tawn (2012).

X is Brown-Resnick and Y its inverted process, independent and with one variogram. With x = 1 / z,
v = 1 - w and p = exp(-v x), the distribution function is exp(-w V(x1, x2)) B(p1, p2). V is the
Brown-Resnick exponent, and B the inverted copula: with s = -log(1 - p),

    B = p1 p2 + (1 - p1)(1 - p2)(exp(D) - 1),    D = s1 + s2 - V(s1, s2).

Subscripts stand for derivatives. The copula density is exp(w (x1 + x2 - V)) times

    v^2 B_12 + w v (V_1 B_2 / p1 + V_2 B_1 / p2) + (w^2 V_1 V_2 - w V_12) B / (p1 p2).

Every factor is summed from positive parts. Site 1 has the lower value. When the two lie far apart,
V_2 and V_12 share one tiny normal density, and B_2 and B_12 another, which are taken out.

Where site 1 is censored, the long factor is v B_2 / p1 + w V_2 B / (p1 p2) instead, and where both
are, B / (p1 p2). Like the density, both are relative to independence.
"""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr

from bayes_nsbr._model.families.inverted import invert
from bayes_nsbr._model.families.kernels import SLOPE, VALUE, PairKernels
from bayes_nsbr._model.families.max_mixture import MaxMixture
from bayes_nsbr._model.parameters import Parameter
from bayes_nsbr._model.special import LOG_ROOT_2PI, decay, inline, kernel, log, log_rest, mills
from bayes_nsbr._types import Bytes, Floats, Ints

WEIGHT = "mixture_weight"
# The columns. K is the derivative of log s in w.
_X, _LOG_X, _S, _LOG_S, _P, _NOT_P, _K, _W, PRESENT = range(9)
_NEAREST_END = 1e-12  # of the weight, in the inverted part's columns
_ABSENT = 1e300  # minus the log of the scale of a part whose weight is 0


@inline
def _normals(gap: float, a: float, ratio: float) -> tuple[float, ...]:
    """For u = a/2 - gap and its partner a - u, whose density is `ratio` times as large.

    Returns u, the partner, minus the log of a scale, the scale; phi(u) and Phi(u) over the scale;
    and the partner's Mills ratio times `ratio`.
    """
    u = 0.5 * a - gap
    depth = 0.5 * u * u + LOG_ROOT_2PI
    phi = decay(depth)[0]
    tail = mills(abs(u))
    below = u < 0
    return (
        u,
        a - u,
        depth if below else 0.0,
        phi if below else 1.0,
        1.0 if below else phi,
        tail if below else 1 - phi * tail,
        ratio * mills(a - u),
    )


@inline
def mixture_term(
    data: Floats, i: int, j: int, t: int, a: float, per_a: float, censored: int
) -> tuple[float, ...]:
    """The log copula density, and its derivatives in log a and in w.

    The lower value is `censored` if that is 1, and both are if it is 2. Pass a constant, so that
    the compiler drops the other cases.
    """
    x_i, x_j, w = data[i, _X, t], data[j, _X, t], data[i, _W, t]
    x1 = max(x_i, x_j)
    x2 = min(x_i, x_j)
    v = 1 - w
    s1, s2 = min(data[i, _S, t], data[j, _S, t]), max(data[i, _S, t], data[j, _S, t])
    p1, p2 = min(data[i, _P, t], data[j, _P, t]), max(data[i, _P, t], data[j, _P, t])
    not1 = max(data[i, _NOT_P, t], data[j, _NOT_P, t])
    not2 = min(data[i, _NOT_P, t], data[j, _NOT_P, t])
    k1, k2 = max(data[i, _K, t], data[j, _K, t]), min(data[i, _K, t], data[j, _K, t])
    per_x1, per_s2, per_p1, per_p2 = 1 / x1, 1 / s2, 1 / p1, 1 / p2

    gap = abs(data[i, _LOG_X, t] - data[j, _LOG_X, t]) * per_a
    u2, u1, x_depth, x_scale, x_phi, v2, x_tail = _normals(gap, a, x2 * per_x1)
    miss1 = x_scale * x_phi * x_tail
    v1 = 1 - miss1
    peak = x_phi * per_a * per_x1
    overlap = x1 * miss1 + x2 * (1 - x_scale * v2)
    mix = w * (w * v1 * v2 + peak)

    gap = abs(data[i, _LOG_S, t] - data[j, _LOG_S, t]) * per_a
    y1, y2, y_depth, y_scale, y_phi, q1, y_tail = _normals(gap, a, s1 * per_s2)
    miss2 = y_phi * y_tail
    rest1 = 1 - y_scale * q1
    q2 = 1 - y_scale * miss2
    spike = y_phi * per_a * per_s2
    excess = max(s1 * q1 - s2 * miss2, 0.0)  # V(s1, s2) - s2, over the scale
    small = max(excess * y_scale, 1e-200)
    common = s1 * rest1 + s2 * y_scale * miss2
    (keep1, lose1), (keep2, lose2) = decay(max(s2 - common, 0.0)), decay(small)
    b1 = (rest1 + y_scale * q1 * lose1) * per_p2
    b2 = (miss2 + q2 * excess * lose2 / small) * per_p1
    boost = keep2 / not1
    inner = q1 * q2 + spike
    b12 = boost * inner
    b = 1 + not2 * keep2 * decay(common)[1] * per_p1 * per_p2

    x_depth = x_depth if w > 0 else _ABSENT
    y_depth = y_depth if v > 0 else _ABSENT
    lesser = decay(abs(x_depth - y_depth))[0]
    by_x = 1.0 if x_depth < y_depth else lesser
    by_y = lesser if x_depth < y_depth else 1.0
    bracket = by_y * v * (v * b12 + w * v1 * b2) + by_x * (w * v * v2 * b1 + mix * b)
    depth = min(x_depth, y_depth)

    def through_b(stretch: float, log_s1: float, log_s2: float) -> float:
        """The bracket's change through B_1, B_2 and B_12, for a change in log a and in log s."""
        shift = (log_s2 - log_s1) * per_a
        dy1 = stretch * y2 - shift
        dy2 = stretch * y1 + shift
        wide = stretch * a * s1 * y_phi
        dq1 = y_phi * dy1
        dq2 = y_phi * s1 * per_s2 * dy2
        d_excess = s1 * q1 * log_s1 - s2 * miss2 * log_s2 + wide
        d_common = s1 * log_s1 - y_scale * d_excess
        d1 = keep1 * y_scale * (q1 * (s2 * log_s2 - d_common) - dq1) * per_p2
        d2 = keep2 * (q2 * d_excess - dq2) * per_p1
        d_inner = dq1 * q2 + q1 * y_scale * dq2 - spike * (y1 * dy1 + stretch + log_s2)
        d12 = boost * (d_inner + inner * d_common)
        if censored:
            return by_y * v * d2
        return by_y * v * (v * d12 + w * v1 * d2) + by_x * w * v * v2 * d1

    dv1 = x_scale * x_phi * x2 * per_x1 * u2
    dv2 = x_phi * u1
    d_mix = w * (w * (dv1 * v2 + v1 * dv2) - peak * (u1 * u2 + 1))
    b_by_a = -a * s1 * y_phi * y_scale * keep2 * not2 * per_p1 * per_p2
    b_by_w = b1 * x1 + y_scale * b2 * x2 - b * (x1 + x2)
    by_a = through_b(1.0, 0.0, 0.0)
    by_w = through_b(0.0, k1, k2)
    if censored == 0:
        by_a += by_y * v * w * dv1 * b2
        by_a += by_x * (w * v * dv2 * b1 + d_mix * b + mix * b_by_a)
        by_w += by_y * (v1 * b2 * (v - w - w * v * x1) - 2 * v * b12)
        by_w += by_x * (
            v2 * b1 * (v - w - w * v * x2) + (2 * w * v1 * v2 + peak) * b + mix * b_by_w
        )
    elif censored == 1:
        bracket = by_y * v * b2 + by_x * w * v2 * b
        by_a += by_x * w * (dv2 * b + v2 * b_by_a)
        by_w += by_x * v2 * (b + w * b_by_w) - by_y * b2 * (1 + v * x1)
    else:
        bracket = b
        depth = 0.0
        by_a = b_by_a
        by_w = b_by_w

    value = w * overlap + log(bracket) - depth
    both = data[i, PRESENT, t] * data[j, PRESENT, t]
    per_bracket = 1 / bracket
    slope = by_a * per_bracket - w * a * x2 * x_phi * x_scale
    return both * value, both * slope, both * (overlap + by_w * per_bracket)


@kernel
def _pair_sum(
    data: Floats, states: Bytes, weights: Floats, i: int, j: int, a: float
) -> tuple[float, ...]:
    per_a = 1 / a
    value = 0.0
    slope = 0.0
    by_weight = 0.0
    for t in range(len(weights)):
        terms = mixture_term(data, i, j, t, a, per_a, 0)
        value += weights[t] * terms[0]
        slope += weights[t] * terms[1]
        by_weight += weights[t] * terms[2]
    return value, slope, by_weight


@kernel
def _pair_terms(data: Floats, pairs: Ints, log_a: Floats, which: int, out: Floats) -> None:
    row = np.empty(data.shape[2])
    for p in range(len(pairs)):
        i = pairs[p, 0]
        j = pairs[p, 1]
        a = math.exp(log_a[p])
        per_a = 1 / a
        if which == VALUE:  # A loop of its own leaves out the derivatives' work.
            for t in range(len(row)):
                row[t] = mixture_term(data, i, j, t, a, per_a, 0)[0]
        else:
            for t in range(len(row)):
                _, slope, by_weight = mixture_term(data, i, j, t, a, per_a, 0)
                row[t] = slope if which == SLOPE else by_weight
        for t in range(len(row)):
            out[p, t] = row[t]


@kernel
def _inverted_part(x: Floats, v: float) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """log x, s, log s, p and 1 - p."""
    log_x, s, log_s, p, not_p = [np.empty_like(x) for _ in range(5)]
    for n in range(len(x)):
        p[n], not_p[n] = decay(v * x[n])
    for n in range(len(x)):
        s[n] = -log_rest(p[n], not_p[n])
    for n in range(len(x)):
        log_x[n], log_s[n] = log(x[n]), log(s[n])
    return log_x, s, log_s, p, not_p


def mixture_columns(z: Floats, weight: float) -> tuple[list[Floats], Floats]:
    """The columns that `mixture_term` reads, and each value's unit Fréchet log density."""
    x = np.minimum(1 / z, 150.0)  # A value this low has a chance of 1e-65.
    inverted = _inverted_part(x.ravel(), max(1 - weight, _NEAREST_END))
    log_x, s, log_s, p, not_p = (column.reshape(z.shape) for column in inverted)
    columns = [x, log_x, s, log_s, p, not_p, p * x / (not_p * s), np.full_like(x, weight)]
    return columns, -2 * np.log(z) - 1 / z


class Mixture(MaxMixture):
    name = "mixture"
    title = "max-mixture"
    parameters = (Parameter(WEIGHT, off=1.0, centre=0.5, spread=1.75, low=0.0, high=1.0),)
    _limits: ClassVar[dict[float, str]] = {1.0: "brown-resnick", 0.0: "inverted"}

    @property
    def _kernels(self) -> PairKernels:
        return PairKernels(self._columns, _pair_sum, _pair_terms)

    def _columns(self, z: Floats, *values: float) -> tuple[list[Floats], Floats]:
        return mixture_columns(z, min(max(self.share(*values), _NEAREST_END), 1 - _NEAREST_END))

    def joint_exceedance(self, a: Floats, chance: Floats, *values: Any) -> Floats:
        weight = self.share(*values)
        theta = 2 * ndtr(a / 2)
        log_below = np.log1p(-chance)
        # The chances that each part passes the level at one site, and the first part at both.
        first = -np.expm1(weight * log_below)
        second = -np.expm1((1 - weight) * log_below)
        both = 2 * first + np.expm1(theta * weight * log_below)
        return both + 2 * (first - both) * second + (1 - 2 * first + both) * second**theta

    def simulate(
        self, brown_resnick: Callable[[], Floats], rng: np.random.Generator, *values: float
    ) -> Floats:
        weight = self.share(*values)
        return np.maximum(weight * brown_resnick(), (1 - weight) * invert(brown_resnick()))
