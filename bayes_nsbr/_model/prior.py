"""The penalty on neighbour differences, and the weak priors on all that it leaves free."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bayes_nsbr._errors import InputError, require_choice
from bayes_nsbr._geometry.graphs import components, region_edges, renumber
from bayes_nsbr._model.process import Process
from bayes_nsbr._types import Bools, Floats, Ints

FIELDS = ("sill", "range")
PENALTIES = ("l1", "l2")
LEARN = math.nan  # a lambda that is sampled
PILOT_LAMBDA = 4.0  # for a first fit, before anything is known of a learned lambda
LEVEL_SD = 2.0
SLOPE_SD = 0.5  # of a field's change per standard deviation of a covariate

Lambda = float | str | Sequence[float | str]


def to_theta(slot: Ints) -> sparse.csr_array:
    """The matrix that takes free parameters to theta, whose entry k is the parameter `slot[k]`."""
    return sparse.csr_array((np.ones(len(slot)), (np.arange(len(slot)), slot)))


def parse_lambda(lam: Any, *, learn: bool = True) -> tuple[float, float] | None:
    """`lam` as (sill, range), with LEARN where it is to be sampled. None stands for "holdout"."""
    if isinstance(lam, str) and lam == "holdout":
        return None
    given = list(lam) if isinstance(lam, list | tuple) or np.ndim(lam) else [lam, lam]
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

    With `levels`, the mean of each field over each connected set of regions is also normal, with
    standard deviation LEVEL_SD around the variogram's own level, to the power `level_strength`.
    The learned shared parameters have their priors, to the power `strength`. A design's last
    columns may be covariates, and `slopes` (2, covariate) then says which field each one drives.
    """

    process: Process
    count: int
    edges: Ints
    penalty: str
    lam: tuple[float, float]
    levels: bool = True
    slopes: Bools = field(default_factory=lambda: np.zeros((2, 0), bool))
    strength: float | Floats = 1.0
    level_strength: float = 1.0

    @classmethod
    def on(
        cls, process: Process, labels: Ints, links: Ints, penalty: str, lam: tuple[float, float]
    ) -> Prior:
        """The prior of regions that are neighbours where the sites' `links` join them."""
        return cls(process, int(labels.max()) + 1, region_edges(labels, links), penalty, lam)

    @classmethod
    def stationary(cls, process: Process) -> Prior:
        return cls(process, 1, np.empty((0, 2), np.int64), "l2", (0.0, 0.0))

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
        return self._groups([np.arange(self.count) * (lam != math.inf) for lam in self.lam])

    def _groups(self, by_field: list[Ints]) -> Ints:
        """Each entry of theta's group. Slopes and shared parameters are alone in theirs."""
        groups = np.arange(2 * self.count + len(self.process.free))
        knots = self.knots
        for f, own in enumerate(by_field):
            groups[f * self.count : f * self.count + knots] = f * self.count + own[:knots]
        return renumber(groups)

    @property
    def knots(self) -> int:
        """How many columns are not covariates."""
        return self.count - self.slopes.shape[1]

    @cached_property
    def differences(self) -> tuple[Ints, Ints]:
        """The penalised pairs of entries of theta, (n, 2), and the field of each."""
        fields = np.array([f for f in (0, 1) if self.lam[f] not in (0, math.inf)], np.int64)
        ends = self.edges + self.count * fields[:, None, None]
        return ends.reshape(-1, 2), np.repeat(fields, len(self.edges))

    def cost(self, theta: Floats) -> float:
        """The penalty, at fixed lambda."""
        ends, owner = self.differences
        return float(
            np.take(self.lam, owner) @ np.abs(theta[ends[:, 0]] - theta[ends[:, 1]]) ** self.power
        )

    @cached_property
    def level_group(self) -> Ints:
        """For each entry of theta, the set of regions whose mean has the level prior."""
        special = {0.0: np.arange(self.count), math.inf: np.zeros(self.count, np.int64)}
        return self._groups([special.get(lam, self._components) for lam in self.lam])

    @cached_property
    def _level_sizes(self) -> Ints:
        return np.bincount(self.level_group)

    def _by_entry(self, levels: Floats, slopes: Floats, shared: ArrayLike) -> Floats:
        fields = np.hstack([np.repeat(levels[:, None], self.knots, axis=1), slopes])
        return self.process.join(fields, np.array(shared))

    @cached_property
    def level_mean(self) -> Floats:
        """The centre of the level prior, for each entry of theta."""
        levels = self.process.variogram._levels(self.process.sites)
        return self._by_entry(
            levels, 0 * self.slopes, [p._free(p.centre) for p in self.process.free]
        )

    @cached_property
    def level_weight(self) -> Floats:
        """Each entry's share of its level's precision. A slope that is not wanted is held at 0."""
        spread = self._by_entry(
            np.full(2, LEVEL_SD / math.sqrt(self.level_strength)),
            np.where(self.slopes, SLOPE_SD, 1e-5),
            np.array([p.spread for p in self.process.free]) / np.sqrt(self.strength),
        )
        return self.levels / (self._level_sizes[self.level_group] * spread**2)

    def level(self, theta: Floats) -> tuple[float, Floats]:
        """Minus the log density of the level prior, and its gradient."""
        shift = theta - self.level_mean
        group = self.level_group
        gradient = (np.bincount(group, shift) / self._level_sizes)[group] * self.level_weight
        return 0.5 * float(gradient @ shift), gradient

    def lam_of(self, scale: Floats) -> Floats:
        """Lambda from the scale tau of one difference: 1 / tau for L1, 1 / (2 tau^2) for L2."""
        return 1 / (self.power * scale**self.power)
