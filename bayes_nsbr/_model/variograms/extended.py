"""The paper's variogram with smoothness, a nugget, anisotropy and elevation.

With d the displacement, e the elevations and m = (r_i^2 + r_j^2) / 2,

    Q = d' A^-1 d / m + ((e_i - e_j) / L)^2,    rho = (r_i r_j / m)^k exp(-Q^(smoothness / 2)),
    a^2 = s_i + s_j - 2 sqrt(s_i s_j) rho + 2 nugget.

The kernels take other coordinates than users do:

- The second field is smoothness * log(r / h0) + log h0. Data with no sill in sight fix only
  s / r^smoothness, which is then a straight ridge.
- A^-1 = sqrt(1 + c1^2 + c2^2) I + [[c1, c2], [c2, -c1]], which is smooth through isotropy.
- L enters as (sd(e) / L)^2.

On the sphere, A acts in the plane that touches the domain's middle. Chords need k = 3/2 to be
valid at smoothness 2, so k rises from 1 as 1 + 2 (smoothness - 3/2)^2 beyond 3/2.
"""

import math
from typing import Any

import numpy as np

from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._model.parameters import Parameter
from bayes_nsbr._model.special import decay, exp, inline, kernel, log
from bayes_nsbr._model.variograms.base import (
    BY_FIELDS,
    BY_SHARED,
    FEATURES,
    FIRST,
    SECOND,
    Values,
    Variogram,
    get,
    put,
)
from bayes_nsbr._model.variograms.exponential import compare_ranges, put_sills
from bayes_nsbr._types import Floats, Ints

_LOG_H0, _LEAST_K, _RISE = 5, 6, 7  # places of the constants


@kernel
def _sites(fields: Floats, shared: Floats, out: Floats) -> None:
    for r in range(len(out)):
        out[r, 0] = math.exp(0.5 * min(max(fields[0, r], -60.0), 60.0))
        out[r, 2] = min(max((fields[1, r] - shared[_LOG_H0]) / shared[0], -120.0), 120.0)
        out[r, 1] = math.exp(out[r, 2] + shared[_LOG_H0])


@inline
def _pair(work: Floats, p: int, terms: tuple[float, ...], k: float, k_slope: float) -> None:
    smoothness, nugget, c1, c2, steepness, c0 = terms
    per_mean, match, mismatch, share = compare_ranges(work, p)
    log_match = 0.0
    if k != 1.0:
        log_match = log(match)
        kept, lost = decay((1 - k) * log_match)
        match, mismatch = match * kept, mismatch + match * lost
    flat = get(work, FEATURES, p)
    along = get(work, FEATURES + 1, p)
    across = get(work, FEATURES + 2, p)
    ground = (c0 * flat + c1 * along + c2 * across + get(work, FEATURES + 3, p)) * per_mean
    climb = get(work, FEATURES + 4, p)
    q = max(ground + steepness * climb, 1e-250)
    log_q = log(q)
    scaled = exp(0.5 * smoothness * log_q)
    kept, lost = decay(scaled)
    per_square, pull = put_sills(work, p, match * kept, mismatch + match * lost, nugget)
    by_q = 0.5 * smoothness * pull * scaled / q
    tilt = k * (1 - 2 * share)
    first = (-2 * by_q * share * ground - pull * tilt) / smoothness
    second = (-2 * by_q * (1 - share) * ground + pull * tilt) / smoothness
    put(work, BY_FIELDS + 2, p, first)
    put(work, BY_FIELDS + 3, p, second)
    through_ranges = first * get(work, FIRST + 2, p) + second * get(work, SECOND + 2, p)
    put(work, BY_SHARED, p, pull * (0.5 * scaled * log_q - k_slope * log_match) - through_ranges)
    put(work, BY_SHARED + 1, p, per_square)
    put(work, BY_SHARED + 2, p, by_q * per_mean * (c1 / c0 * flat + along))
    put(work, BY_SHARED + 3, p, by_q * per_mean * (c2 / c0 * flat + across))
    put(work, BY_SHARED + 4, p, by_q * climb)


@kernel
def _pairs(work: Floats, count: int, shared: Floats) -> None:
    c0 = math.sqrt(1 + shared[2] ** 2 + shared[3] ** 2)
    terms = (shared[0], shared[1], shared[2], shared[3], shared[4], c0)
    beyond = max(shared[0] - 1.5, 0.0) * shared[_RISE]
    k = shared[_LEAST_K] + 2 * beyond**2
    if k == 1.0:
        for p in range(count):
            _pair(work, p, terms, 1.0, 0.0)
    else:
        for p in range(count):
            _pair(work, p, terms, k, 4 * beyond)


class Extended(Variogram):
    """`anisotropy` is the longest range over the shortest, and its angle the longest's direction,
    in degrees anticlockwise from east. The range is then their geometric mean.
    """

    name = "extended"
    parameters = (
        Parameter("smoothness", off=1.0, centre=1.0, spread=1.5, low=0.0, high=2.0),
        Parameter("nugget", off=0.0, centre=0.05, spread=2.0, low=0.0),
        Parameter("anisotropy", off=1.0, centre=0.0, spread=1.5),
        Parameter("anisotropy_angle", off=0.0, centre=0.0, spread=1.5, term="anisotropy"),
        Parameter("elevation_range", off=math.inf, centre=0.01, spread=3.0, low=0.0),
    )
    _width = 3
    _sites = staticmethod(_sites)
    _pairs = staticmethod(_pairs)

    def _features(self, sites: Sites, i: Ints, j: Ints, active: frozenset[str]) -> Floats:
        """Features that no active term needs are zero, so that more pairs can be pooled."""
        out = np.zeros((5, len(i)))
        if "anisotropy" in active:
            east, north, *up = (axis[i] - axis[j] for axis in sites.local.T)
            out[:3] = east**2 + north**2, east**2 - north**2, 2 * east * north
            out[3] = up[0] ** 2 if up else 0.0
        else:
            out[0] = sites.distance(i, j) ** 2
        if "elevation_range" in active and sites.elevation is not None:
            out[4] = ((sites.elevation[i] - sites.elevation[j]) / sites.relief) ** 2
        return out

    def _constants(self, sites: Sites) -> tuple[float, ...]:
        worldwide = sites.domain.worldwide
        return self._levels(sites)[1], 1 + worldwide / 2, 1.0 * (sites.spherical and not worldwide)

    def _variance(self, values: Values) -> Floats:
        return np.exp(values["log_sill"]) + values["nugget"]

    def _encode(self, values: Values, sites: Sites, xp: Any = np) -> Values:
        ratio = values["anisotropy"]
        turn = values["anisotropy_angle"] * (math.pi / 90)
        size = (1 / ratio - ratio) / 2
        log_h0 = self._levels(sites)[1]
        return values | {
            "log_range": log_h0 + values["smoothness"] * (values["log_range"] - log_h0),
            "anisotropy": size * xp.cos(turn),
            "anisotropy_angle": size * xp.sin(turn),
            "elevation_range": (sites.relief / values["elevation_range"]) ** 2,
        }

    def _decode(self, values: Values, sites: Sites, near: Values, xp: Any = np) -> Values:
        c1, c2, log_h0 = values["anisotropy"], values["anisotropy_angle"], self._levels(sites)[1]
        angle = near["anisotropy_angle"] % 180
        cos, sin = math.cos(angle * math.pi / 90), math.sin(angle * math.pi / 90)
        turn = xp.arctan2(c1 * sin - c2 * cos, -c1 * cos - c2 * sin)
        return values | {
            "log_range": log_h0 + (values["log_range"] - log_h0) / values["smoothness"],
            "anisotropy": xp.sqrt(1 + c1**2 + c2**2) + xp.sqrt(c1**2 + c2**2),
            "anisotropy_angle": angle + turn * (90 / math.pi),
            "elevation_range": sites.relief / xp.sqrt(values["elevation_range"] + 1e-300),
        }
