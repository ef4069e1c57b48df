"""A parameter that the whole domain shares: its name, its bounds and its prior."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_nsbr._errors import InputError
from bayes_nsbr._model.special import inline


@dataclass(frozen=True)
class Parameter:
    """A parameter of your own `Variogram` or `Family`, which the whole domain shares.

    It is fitted on a free scale: the logit between two bounds, the log above one, or else its own.

    Attributes
    ----------
    name
        The keyword that sets it.
    off
        Its value when it is left out, and the one against which "auto" tests it.
    centre
        The median of its prior.
    spread
        The standard deviation of its prior, which is normal on the free scale.
    low, high
        Its bounds. One with an upper bound needs a lower one too.
    term
        Another parameter's name, if the two are fixed, learned and tested together under that one.
    """

    name: str
    off: float
    centre: float
    spread: float
    low: float = -math.inf
    high: float = math.inf
    term: str = ""

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name.isidentifier()):
            raise InputError(f"A parameter's name must suit a keyword, and {self.name!r} does not.")
        if self.low == -math.inf and self.high < math.inf:
            raise InputError(f"{self.name} has an upper bound, so give it a lower one too.")
        if not (self.low < self.centre < self.high and 0 < self.spread < math.inf):
            raise InputError(
                f"{self.name} needs a centre within its bounds, and a positive spread."
            )

    @property
    def _keyword(self) -> str:
        return self.term or self.name

    def _free(self, value: Any, xp: Any = np) -> Any:
        """From the bounded to the free scale. `xp` is NumPy, or `pytensor.tensor`."""
        if self.low == -math.inf:
            return value
        above = xp.log(value - self.low)
        return above if self.high == math.inf else above - xp.log(self.high - value)

    def _bounded(self, free: Any, xp: Any = np) -> Any:
        """The inverse of `_free`."""
        if self.low == -math.inf:
            return free
        free = xp.clip(free, -30.0, 30.0)
        if self.high == math.inf:
            return self.low + xp.exp(free)
        return self.low + (self.high - self.low) / (1 + xp.exp(-free))

    def _rate(self, free: float) -> float:
        """The derivative of `_bounded`."""
        if self.low == -math.inf:
            return 1.0
        above = self._bounded(free) - self.low
        return float(above * (1 - above / (self.high - self.low)))

    def _bend(self, free: float) -> float:
        """The second derivative of `_bounded` over its first."""
        if self.low == -math.inf:
            return 0.0
        return 1.0 if self.high == math.inf else -math.tanh(free / 2)


@inline
def bounded(free: float, low: float, high: float) -> tuple[float, float]:
    """`Parameter._bounded` for kernels, and its derivative."""
    if low == -math.inf:
        return free, 1.0
    odds = math.exp(min(max(free, -30.0), 30.0))
    if high == math.inf:
        return low + odds, odds
    return low + (high - low) * odds / (1 + odds), (high - low) * odds / (1 + odds) ** 2
