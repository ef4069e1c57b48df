"""The stationary semivariogram (h / range)^smooth, on one region.

As a^2 is twice the semivariogram, log a is a straight line in log h with slope smooth / 2. The two
fields are its level at a quarter of the domain's extent, and the logit of its slope.
"""

import math

import numpy as np
from scipy.special import expit

from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._model.parameters import bounded
from bayes_nsbr._model.special import kernel
from bayes_nsbr._model.variograms.base import BY_FIELDS, FEATURES, FIRST, LOG_A, Variogram, get, put
from bayes_nsbr._types import Floats, Ints


@kernel
def _sites(fields: Floats, shared: Floats, out: Floats) -> None:
    for r in range(len(out)):
        out[r, 0] = fields[0, r]
        out[r, 1], out[r, 2] = bounded(fields[1, r], 0.0, 1.0)


@kernel
def _pairs(work: Floats, count: int, shared: Floats) -> None:
    for p in range(count):
        offset = get(work, FEATURES, p)
        put(work, LOG_A, p, get(work, FIRST, p) + get(work, FIRST + 1, p) * offset)
        for k, slope in enumerate((1.0, 0.0, get(work, FIRST + 2, p) * offset, 0.0)):
            put(work, BY_FIELDS + k, p, slope)


class Power(Variogram):
    _fields = ("level", "logit_slope")
    _width = 3
    _sites = staticmethod(_sites)
    _pairs = staticmethod(_pairs)

    def _features(self, sites: Sites, i: Ints, j: Ints, active: frozenset[str]) -> Floats:
        return np.log(np.maximum(4 * sites.distance(i, j) / sites.domain.extent, 1e-9))[None]

    def _levels(self, sites: Sites) -> Floats:
        return np.zeros(2)

    def range_and_smooth(self, theta: Floats, sites: Sites) -> dict[str, Floats]:
        slope = expit(np.clip(theta[..., 1], -30, 30))
        log_range = math.log(sites.extent / 4) + (math.log(2) / 2 - theta[..., 0]) / slope
        return {"range": np.exp(np.clip(log_range, -300, 300)), "smooth": 2 * slope}
