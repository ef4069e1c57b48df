"""The penalty on neighbour differences, and the weak prior on each field's level."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from bayes_nsbr._errors import InputError, require_choice
from bayes_nsbr._geometry.graphs import components
from bayes_nsbr._types import Floats, Ints

FIELDS = ("sill", "range")
PENALTIES = ("l1", "l2")
LEARN = math.nan  # a lambda that is sampled
LEVEL_SD = 2.0

Lambda = float | str | Sequence[float | str]


def parse_lambda(lam: Any, *, learn: bool = True) -> tuple[float, float] | None:
    """`lam` as (sill, range), with LEARN where it is to be sampled. None stands for "holdout"."""
    if isinstance(lam, str) and lam == "holdout":
        return None
    given = list(lam) if np.ndim(lam) else [lam, lam]
    words = '"learn" or "holdout"' if learn else '"holdout"'
    values = []
    for value in given:
        if learn and isinstance(value, str) and value == "learn":
            values.append(LEARN)
        elif len(given) != 2 or not isinstance(value, Real) or math.isnan(value):
            raise InputError(
                f"lam={lam!r} is not valid. Give a number, a pair (sill, range), or {words}."
            )
        elif value < 0:
            raise InputError(
                f"lam={lam!r} is negative. Use 0 for no smoothing, up to inf for one shared value."
            )
        else:
            values.append(float(value))
    if len(values) != 2:
        raise InputError(
            f"lam={lam!r} is not valid. Give one value for the sill and one for the range."
        )
    return values[0], values[1]


@dataclass(frozen=True, eq=False)
class Prior:
    """sum_f lam_f sum_edges |d|^q over the two fields f, on `count` regions joined by `edges`.

    With an `extent`, the mean of each field over each connected set of regions is also normal,
    with standard deviation LEVEL_SD, around a sill of 2 and a range of a quarter of the extent.
    """

    count: int
    edges: Ints
    penalty: str
    lam: tuple[float, float]
    extent: float | None = None

    def __post_init__(self) -> None:
        require_choice("penalty", self.penalty, PENALTIES)

    def at(self, lam: Sequence[float] | Floats) -> Prior:
        return replace(self, lam=(float(lam[0]), float(lam[1])))

    @property
    def power(self) -> int:
        return 1 if self.penalty == "l1" else 2

    @cached_property
    def _components(self) -> Ints:
        return components(self.count, self.edges)

    @property
    def rank(self) -> int:
        """R - c: how many free differences a field has."""
        return self.count - int(self._components.max()) - 1

    @property
    def learned(self) -> list[int]:
        """The fields whose lambda is sampled."""
        return [f for f in (0, 1) if math.isnan(self.lam[f]) and self.rank]

    @cached_property
    def slot(self) -> Ints:
        """Each entry of theta's place among the free parameters. Infinite lambda ties a field."""
        sill, range_ = (np.arange(self.count) * (lam != math.inf) for lam in self.lam)
        return np.concatenate([sill, sill[-1] + 1 + range_])

    @cached_property
    def differences(self) -> tuple[Ints, Ints]:
        """The penalised pairs of entries of theta, (n, 2), and the field of each."""
        fields = np.array([f for f in (0, 1) if self.lam[f] not in (0, math.inf)], np.int64)
        ends = self.edges + self.count * fields[:, None, None]
        return ends.reshape(-1, 2), np.repeat(fields, len(self.edges))

    def cost(self, theta: Floats) -> float:
        """The penalty, at fixed lambda."""
        ends, field = self.differences
        return float(
            np.take(self.lam, field) @ np.abs(theta[ends[:, 0]] - theta[ends[:, 1]]) ** self.power
        )

    @cached_property
    def level_group(self) -> Ints:
        """For each entry of theta, the set of regions whose mean has the level prior."""
        special = {0.0: np.arange(self.count), math.inf: np.zeros(self.count, np.int64)}
        sill, range_ = (special.get(lam, self._components) for lam in self.lam)
        return np.concatenate([sill, sill.max() + 1 + range_])

    @cached_property
    def level_mean(self) -> Floats:
        """The centre of the level prior, for each entry of theta."""
        return np.repeat(np.log([2.0, (self.extent or 4.0) / 4]), self.count)

    @cached_property
    def level_weight(self) -> Floats:
        """Each entry's share of its level's precision."""
        size = np.bincount(self.level_group)[self.level_group]
        return (self.extent is not None) / (size * LEVEL_SD**2)

    def level(self, theta: Floats) -> tuple[float, Floats]:
        """Minus the log density of the level prior, and its gradient."""
        shift, group = theta - self.level_mean, self.level_group
        gradient = (np.bincount(group, shift) / np.bincount(group))[group] * self.level_weight
        return 0.5 * float(gradient @ shift), gradient

    def lam_of(self, scale: Floats) -> Floats:
        """Lambda from the scale tau of one difference: 1 / tau for L1, 1 / (2 tau^2) for L2."""
        return 1 / (self.power * scale**self.power)
