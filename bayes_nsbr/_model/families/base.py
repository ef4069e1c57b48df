"""What a family must provide. docs/contributing.md has a worked example."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numba import float64, int64, types

from bayes_nsbr._model.callbacks import caller
from bayes_nsbr._model.parameters import Parameter
from bayes_nsbr._types import Floats

VALUE, SLOPE, BY_WEIGHT = range(3)  # a log density, and its derivatives in log a and the weight
PAIR_SUM = types.UniTuple(float64, 3)(float64[:, :, ::1], float64[::1], int64, int64, float64)
call_pair_sum = caller(PAIR_SUM)
_LANES = 8  # blocks are padded to whole SIMD vectors

FAMILIES: dict[str, Family] = {}


class Family:
    """A subclass with a `name` can be asked for as `family=name`.

    Every family is a max-mixture of Brown-Resnick, with the share `weight`, and its inverted
    process. That is fixed, or else the family's one `parameter`.

    `pair_sum(data, block_weights, i, j, a)` gives one pair's VALUE, SLOPE and BY_WEIGHT, summed
    over blocks. `pair_terms(data, pairs, log_a, which, out)` gives one of them for every block.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    weight: ClassVar[float]
    parameters: ClassVar[tuple[Parameter, ...]] = ()
    pair_sum: Any
    pair_terms: Any

    def __init_subclass__(cls) -> None:
        FAMILIES[cls.name] = cls()

    def columns(self, z: Floats, weight: float) -> tuple[list[Floats], Floats]:
        """What the kernels read of each value, and its own term of every pair's log density."""
        raise NotImplementedError

    def joint_exceedance(self, a: Floats, chance: Floats, weight: Floats) -> Floats:
        """The chance that both sites pass levels that each passes with the given `chance`."""
        raise NotImplementedError

    def simulate(self, brown_resnick: Callable[[], Floats], weight: float) -> Floats:
        """Unit Fréchet blocks, from a source of independent Brown-Resnick ones."""
        raise NotImplementedError

    def pack(self, z: Floats, weight: float) -> tuple[Floats, Floats]:
        """`columns` of z (time, site) as (site, column, padded time), ending with its presence."""
        padded = np.full((z.shape[1], -(-len(z) // _LANES) * _LANES), np.nan)
        padded[:, : len(z)] = z.T
        present = ~np.isnan(padded)
        columns, own = self.columns(np.where(present, padded, 1.0), weight)
        return np.stack([*columns, present], axis=1), (own * present)[:, : len(z)].T
