"""The chance that sites pass levels that are given in the data's units.

Each draw of the margins turns the levels into chances, which differ from site to site and from
block to block. A draw of the dependence then joins them, as in `storms.py`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._margins.chances import chances_of_levels
from bayes_nsbr._margins.draws import Transform, best_transform, draw_margins
from bayes_nsbr._model.families.max_mixture import MaxMixture, part_chances
from bayes_nsbr._model.process import Process
from bayes_nsbr._result.access import MODELS, draws_of, sites_of
from bayes_nsbr._result.draws import Draw
from bayes_nsbr._result.result import Result
from bayes_nsbr._risk import storms
from bayes_nsbr._risk.arguments import model_generator
from bayes_nsbr._risk.observed import values_by_site
from bayes_nsbr._seeds import RiskStream, generator
from bayes_nsbr._threads import serial_blas
from bayes_nsbr._types import Floats, Ints

_EXACT_DRAWS, _SIMULATED_DRAWS = 1000, 200
# The most blocks of a climate that one estimate visits. Beyond them it takes a sample.
_EXACT_BLOCKS, _SIMULATED_BLOCKS = 120, 4
_EVEN_SHARE = 0.2  # of that sample, which is spread evenly and not by the blocks' chances
_LEAST_CHANCE = 1e-100


def checked_levels(result: Result, levels: Any, named: Ints, index: Ints) -> Floats:
    """The argument `levels` at the sites `index`. A list follows the sites that were `named`."""
    by_site = np.full(len(sites_of(result)), np.nan)
    has_ids = isinstance(levels, pd.Series) and not isinstance(levels.index, pd.RangeIndex)
    has_ids |= isinstance(levels, xr.DataArray) and "site" in levels.indexes
    if has_ids or isinstance(levels, Mapping):
        by_site = values_by_site(result, levels, "levels")
    else:
        try:
            numbers = np.asarray(levels, dtype=float)
            by_site[named if numbers.ndim else index] = numbers
            if numbers.shape not in ((), named.shape):
                raise ValueError
        except (TypeError, ValueError):
            raise InputError(
                f"levels must be one number, one for each of the {len(named):,} sites, or a dict "
                "from site ids to numbers."
            ) from None
    if not (known := np.isfinite(by_site[index])).all():
        raise InputError(
            f"levels has no finite number for site {list_some(sites_of(result).ids[index[~known]])}"
            ". Every site needs one, a given site too."
        )
    return by_site[index]


@dataclass(frozen=True, eq=False)
class LevelQuestion:
    """Whether at least `count` sites pass their `levels`, in the climate of a result.

    The sites are at `index`. If the first is `given`, it is known to pass and is not counted.
    """

    result: Result
    index: Ints
    levels: Floats
    count: int
    given: bool

    def __post_init__(self) -> None:
        family = self.process.family
        if len(self.index) > 1 and not isinstance(family, MaxMixture):
            raise InputError(
                f"The family {family.name!r} gives the chance of a pair only at levels of one "
                "period. Ask with period, or count in the blocks of simulate_blocks."
            )

    @property
    def process(self) -> Process:
        return draws_of(self.result).process

    @property
    def _is_exact(self) -> bool:
        return len(self.index) <= storms.CLOSED_FORM

    @cached_property
    def _blocks(self) -> tuple[Ints, Floats]:
        """The climate's distinct blocks, and their shares."""
        return self.result.margins._distinct_blocks

    @cached_property
    def _best(self) -> Floats:
        """(block, site): the chances at the margins' best estimate."""
        return self._site_chances(best_transform(self.result.margins), self._blocks[0])

    def independent(self) -> float:
        """The chance if the sites were independent, at the margins' best estimate."""
        counts = np.zeros((len(self._best), self.count + 1))  # The last means "at least".
        counts[:, 0] = 1
        for chance in self._best.T[self.given :]:
            passing = counts[:, :-1] * chance[:, None]
            counts[:, :-1] -= passing
            counts[:, 1:] += passing
        joint = counts[:, -1] * (self._best[:, 0] if self.given else 1)
        return self._averaged(joint, self._best, self._blocks[1])

    def estimates(self, draws: int | None, simulations: int, seed: int) -> Floats:
        """Two estimates for each draw, (model, draw, 2). A seed gives all climates the same draws.

        They are NaN where the given site cannot pass its level.
        """
        count = draws or (_EXACT_DRAWS if self._is_exact else _SIMULATED_DRAWS)
        margins = self.result.margins
        transforms = draw_margins(margins, count, generator(seed, RiskStream.MARGIN_DRAWS))
        posteriors = [draws_of(self.result, model).at(self.index).take(count) for model in MODELS]
        generators = [model_generator(seed, model) for model in MODELS]
        rng = generator(seed, RiskStream.BLOCK_TIMES)
        found = np.empty((len(MODELS), count, 2))
        with serial_blas():
            for number, (transform, *own) in enumerate(zip(transforms, *posteriors, strict=True)):
                for half, (rows, weights) in self._visits(rng):
                    chances = self._site_chances(transform, rows)
                    for model, draw in enumerate(own):
                        joint = self._joint(draw, chances, simulations // 2, generators[model])
                        found[model, number, half] = self._averaged(joint, chances, weights)
        return found

    def _site_chances(self, transform: Transform, rows: Ints) -> Floats:
        sign = self.result.margins._sign
        return chances_of_levels(transform, sign, self.levels, self.index, rows)

    def _visits(self, rng: np.random.Generator) -> list[tuple[slice, tuple[Ints, Floats]]]:
        """Which of the two estimates rest on which blocks, with the blocks' weights."""
        rows, shares = self._blocks
        halves = (slice(0, 1), slice(1, 2))
        most = _EXACT_BLOCKS if self._is_exact else _SIMULATED_BLOCKS
        if len(rows) <= most:
            every = (rows, shares)
            return [(slice(0, 2), every)] if self._is_exact else [(half, every) for half in halves]
        # A systematic sample, in which blocks with a larger chance are more common.
        bound = self._bound(self._best)
        order = np.argsort(bound)
        size = shares * (bound + _LEAST_CHANCE)
        chance = (1 - _EVEN_SHARE) * size / size.sum() + _EVEN_SHARE * shares
        edges = np.cumsum(chance[order])[:-1]
        picks = [order[np.searchsorted(edges, (np.arange(most) + u) / most)] for u in rng.random(2)]
        return [
            (half, (rows[own], shares[own] / chance[own] / most))
            for half, own in zip(halves, picks, strict=True)
        ]

    def _bound(self, chances: Floats) -> Floats:
        """The most that the chance can be, since one of the least likely sites must pass."""
        counted = np.sort(chances[:, self.given :], axis=1)
        bound = np.minimum(counted[:, : counted.shape[1] - self.count + 1].sum(axis=1), 1 - 1e-15)
        return np.minimum(bound, chances[:, 0]) if self.given else bound

    def _averaged(self, joint: Floats, chances: Floats, weights: Floats) -> float:
        """From each block's chance in one replicate, to the answer for the climate."""
        if not self.given:
            return min(float(weights @ self.process.in_a_block(np.minimum(joint, 1 - 1e-15))), 1)
        known = weights @ chances[:, 0]
        return float(weights @ joint / known) if known > 0 else np.nan

    def _joint(self, draw: Draw, chances: Floats, n: int, rng: np.random.Generator) -> Floats:
        """(block,): the chance that enough sites pass in one replicate, with any given one."""
        if len(self.index) == 1:
            return chances[:, 0]
        share = draw.mixture_share("the chance of fixed levels")
        stormy, calm = part_chances(np.maximum(chances, _LEAST_CHANCE), share)
        # The rates of the storms that lift the Brown-Resnick part, or hold the inverted part down.
        rates = [
            -np.log1p(-stormy) if share > 0 else None,
            -np.log(calm) if share < 1 else None,
        ]
        covariance = draw.covariance()
        if self._is_exact:
            exponents = [
                r if r is None else storms.closed_theta(covariance[None], r) for r in rates
            ]
            joint = self._enumerated(*exponents)
        else:
            joint = np.empty(len(chances))
            for block in range(len(chances)):
                each = n // len(chances)
                sets = [
                    r if r is None else storms.footprints(covariance, each, rng, r[block])
                    for r in rates
                ]
                joint[block] = self._simulated(sets, chances[block], share, rng)
        return np.clip(joint, 0, self._bound(chances))

    def _enumerated(self, stormy: Floats | None, calm: Floats | None) -> Floats:
        return storms.chance_of_sets(
            None if stormy is None else np.expm1(-stormy),
            None if calm is None else np.exp(-calm),
            self.count,
            self.given,
        )

    def _simulated(
        self,
        sets: list[storms.StormSet | None],
        chances: Floats,
        share: float,
        rng: np.random.Generator,
    ) -> float:
        if len(chances) <= storms.ENUMERATED:
            exponents = [None if own is None else storms.sampled_theta(*own) for own in sets]
            return float(self._enumerated(*exponents))
        event = storms.Event(self.count, self.given, chances)
        found = storms.chance_of_blocks(sets[0], sets[1], share, event, rng)
        return found * chances[0] if self.given else found
