"""Standard errors and information criteria at a maximum of the penalised likelihood."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from bayes_nsbr._geometry.graphs import components
from bayes_nsbr._inference.adjust.sandwich import Sandwich
from bayes_nsbr._inference.adjust.score_variance import score_variance
from bayes_nsbr._inference.optimise.newton import FUSED
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._model.prior import Prior, to_theta
from bayes_nsbr._types import Floats, Ints


def _penalised_sandwich(
    surface: Surface, prior: Prior, theta: Floats, *, known_margins: bool
) -> tuple[Sandwich, Ints]:
    """The sandwich of a MAP fit, and each entry of theta's place among its parameters.

    An L2 penalty adds to H. Values that L1 has fused are one parameter.
    """
    slot = prior.slot
    ends, field = prior.differences
    curvature = surface.information(theta) + sparse.diags_array(prior.level_weight * 1.0)
    if prior.penalty == "l1":
        fused = np.abs(theta[ends[:, 0]] - theta[ends[:, 1]]) < FUSED
        slot = components(slot[-1] + 1, slot[ends[fused]])[slot]
    elif len(ends):
        unit = sparse.eye_array(len(theta), format="csr")
        contrast = unit[ends[:, 0]] - unit[ends[:, 1]]
        curvature += contrast.T @ sparse.diags_array(2.0 * np.take(prior.lam, field)) @ contrast
    expand = to_theta(slot)
    noise = score_variance(surface, theta, known_margins=known_margins)
    deviations = expand.T @ surface.pull_back(theta, noise.deviations)
    return Sandwich((expand.T @ curvature @ expand).toarray(), deviations), slot


def standard_errors(
    surface: Surface, prior: Prior, theta: Floats, show: Callable[[Floats], dict[str, Floats]]
) -> dict[str, Floats]:
    """Those of what `show` makes of theta (..., parameter), by the delta method."""
    sandwich, slot = _penalised_sandwich(surface, prior, theta, known_margins=False)
    factor = sandwich.factor[slot]
    step = 1e-5 / np.maximum(np.abs(factor).max(axis=0), 1e-300)
    up, down = (show(theta + sign * (step * factor).T) for sign in (1, -1))
    return {k: np.linalg.norm((up[k] - down[k]).T / (2 * step), axis=-1) for k in up}


def effective_parameters(surface: Surface, prior: Prior, theta: Floats) -> float:
    """tr(H^-1 K) with known margins, which stands for the number of parameters in the criteria."""
    return _penalised_sandwich(surface, prior, theta, known_margins=True)[0].trace


def criteria(loglik: float, trace: float, blocks: int) -> tuple[float, float]:
    """CLIC and CBIC. Lower is better."""
    return -2 * loglik + 2 * trace, -2 * loglik + math.log(blocks) * trace
