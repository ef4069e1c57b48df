"""The inverted Brown-Resnick process, whose extremes become independent in the limit.

Its density is the Brown-Resnick density of the inverted values, times a Jacobian.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr

from bayes_nsbr._model.families.brown_resnick import KERNELS
from bayes_nsbr._model.families.max_mixture import MaxMixture
from bayes_nsbr._types import Floats


def exponential(z: Floats) -> Floats:
    """-log(1 - exp(-1/z)), accurate in both tails."""
    with np.errstate(divide="ignore"):
        return -np.where(z < 1, np.log1p(-np.exp(-1 / z)), np.log(-np.expm1(-1 / z)))


def invert(z: Floats) -> Floats:
    """Swap the upper and lower tails of unit Fréchet values. It is its own inverse."""
    return 1 / np.maximum(exponential(z), 1e-300)


def _columns(z: Floats) -> tuple[list[Floats], Floats]:
    return KERNELS.columns(invert(z))[0], exponential(z) - 1 / z - 2 * np.log(z)


class Inverted(MaxMixture):
    name = "inverted"
    title = "inverted Brown-Resnick"
    weight = 0.0
    _kernels = KERNELS._replace(columns=_columns)

    def joint_exceedance(self, a: Floats, chance: Floats, *values: Any) -> Floats:
        return chance ** (2 * ndtr(a / 2))

    def simulate(
        self, brown_resnick: Callable[[], Floats], rng: np.random.Generator, *values: float
    ) -> Floats:
        return invert(brown_resnick())
