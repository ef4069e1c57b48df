"""The penalty on neighbour differences, and the weak priors on all that it leaves free."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bayes_nsbr._errors import InputError, require_choice
from bayes_nsbr._geometry.graphs import components, region_edges, renumber
from bayes_nsbr._model.levels import Levels, level_costs
from bayes_nsbr._model.process import Normals, Process
from bayes_nsbr._model.user_priors import LEVELS, SCALES, normal_between, ring_normal
from bayes_nsbr._types import Bools, Floats, Ints

FIELDS = ("sill", "range")
PENALTIES = ("l1", "l2")
LEARN = math.nan  # a lambda that is sampled
PILOT_LAMBDA = 4.0  # for a first fit, before anything is known of a learned lambda
SLOPE_SD = 0.5  # of a field's change per standard deviation of a covariate

Lambda = float | str | Sequence[float | str]


def require_learned_scales(priors: Iterable[str], lam: tuple[float, float] | None) -> None:
    """Refuse a prior on a smoothing scale whose lambda is not learned."""
    for f, name in enumerate(SCALES):
        if name in priors and (lam is None or not math.isnan(lam[f])):
            raise InputError(f'A prior on {name} needs lam="learn". Leave one of them out.')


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

    The mean of each field over each connected set of regions is also normal, to the power
    `level_strength`. The learned shared parameters have their priors, to the power `strength`.
    Without `levels`, only those of these that the user has set apply. A design's last columns may
    be covariates, and `slopes` (2, covariate) then says which field each one drives.
    """

    process: Process
    count: int
    edges: Ints
    penalty: str
    lam: tuple[float, float]
    levels: bool = True
    slopes: Bools = field(default_factory=lambda: np.zeros((2, 0), bool))
    strength: float | Floats = 1.0
    level_strength: float | Floats = 1.0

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

    def _by_entry(self, levels: ArrayLike, slopes: ArrayLike, shared: ArrayLike) -> Floats:
        columns = np.repeat(np.asarray(levels, float)[:, None], self.knots, axis=1)
        fields = np.hstack([columns, np.broadcast_to(slopes, self.slopes.shape)])
        return self.process.join(fields, np.array(shared, float))

    def _precision(self, normals: Normals) -> Floats:
        """That of each entry's level. A slope that is not wanted is held at 0."""
        process = self.process
        sds = [sd for _, sd in normals]
        spread = self._by_entry(sds[:2], np.where(self.slopes, SLOPE_SD, 1e-5), sds[2:])
        shared_strength = np.broadcast_to(self.strength, len(process.free))
        strength = self._by_entry(np.broadcast_to(self.level_strength, 2), 1.0, shared_strength)
        if not self.levels:
            names = [*LEVELS, *(p._keyword for p in process.free)]
            is_set = [name in process.priors for name in names]
            strength *= self._by_entry(is_set[:2], 0.0, is_set[2:])
        return strength / spread**2

    @cached_property
    def level_mean(self) -> Floats:
        """For each entry of theta, the centre of its level's normal in `Process.normals`."""
        means = [mean for mean, _ in self.process.normals]
        return self._by_entry(means[:2], 0.0, means[2:])

    @cached_property
    def level_weight(self) -> Floats:
        """Each entry's share of that normal's precision."""
        sizes = np.bincount(self.level_group)[self.level_group]
        return self._precision(self.process.normals) / sizes

    @cached_property
    def levels_kernel(self) -> Levels:
        """The exact prior of the levels and the shared terms."""
        process = self.process
        normals = list(process.normals)
        free = [p.name for p in process.free]
        stretched = "range" in process.priors and "smoothness" in free
        if stretched:
            normals[1] = normal_between(*np.log(process.priors["range"]))
        ring = -1
        if "anisotropy" in process.priors and "anisotropy" in free:
            ring = free.index("anisotropy")
            normals[2 + ring] = ring_normal(process.priors["anisotropy"])
        first = np.unique(self.level_group, return_index=True)[1]
        means = [mean for mean, _ in normals]
        return Levels(
            self.level_group.astype(np.int64),
            np.bincount(self.level_group).astype(float),
            self._by_entry(means[:2], 0.0, means[2:])[first],
            self._precision(normals)[first],
            self._by_entry([False, stretched], 0.0, np.zeros(len(free)))[first] > 0,
            2 * self.count,  # The smoothness is the first term, if it is learned.
            float(process.variogram._levels(process.sites)[1]),
            ring if ring < 0 else 2 * self.count + ring,
        )

    def level(self, theta: Floats) -> tuple[float, Floats]:
        """Minus the log density of the levels and the shared terms, and its gradient."""
        costs, gradient = level_costs(theta, self.levels_kernel)
        return float(costs.sum()), gradient

    @cached_property
    def scale_priors(self) -> Floats:
        """Each field's mean and standard deviation of log tau, or two 0s for the half-normal."""
        given = self.process.priors
        return np.array(
            [normal_between(*np.log(given[k])) if k in given else (0, 0) for k in SCALES], float
        )

    def scale_density(self, f: int, log_scale: Floats) -> Floats:
        """The log density of a field's log tau, up to a constant."""
        mean, sd = self.scale_priors[f]
        if sd:
            return -0.5 * ((log_scale - mean) / sd) ** 2
        return log_scale - 0.5 * np.exp(2 * log_scale)

    def log_densities(self, theta: Floats, log_scale: Floats) -> dict[str, Floats]:
        """That of each prior that users can set, up to a constant, for draws (..., parameter).

        They are densities of the free scales, such as the log of the sill. The prior of the
        differences between neighbours is not among them, since its scale's prior stands above it.
        """
        levels = self.levels_kernel
        flat = np.ascontiguousarray(theta).reshape(-1, theta.shape[-1])
        costs = np.array([level_costs(row, levels)[0] for row in flat]).reshape(
            *theta.shape[:-1], -1
        )
        fields, shared = self.process.split(levels.group)
        groups = {
            name: np.unique(own[: self.knots]).tolist()
            for name, own in zip(LEVELS, fields, strict=True)
        }
        for parameter, group in zip(self.process.free, shared, strict=True):
            groups.setdefault(parameter._keyword, []).append(group)
        found = {name: -costs[..., own].sum(axis=-1) for name, own in groups.items()}
        return found | {SCALES[f]: self.scale_density(f, log_scale[..., f]) for f in self.learned}

    def lam_of(self, scale: Floats) -> Floats:
        """Lambda from the scale tau of one difference: 1 / tau for L1, 1 / (2 tau^2) for L2."""
        return 1 / (self.power * scale**self.power)
