"""Dependence that changes in time: log a shifts by x'b, alike for every pair of sites.

That multiplies the sills and the nugget by one factor, so the variogram stays valid. Each column of
x has the mean 0 over the record, where the fields have their fitted values, and spans 1. So its b
is the change in log a from the first block to the last, from a covariate's lowest value to its
highest, or from the first season to another.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayes_nsbr._model.parameters import Parameter
from bayes_nsbr._types import Floats

TIME, SEASON = "time", "season"
SEASONS = ("DJF", "MAM", "JJA", "SON")
_SPREAD = 1.0  # of the prior on b. A b of 1 would move the half distance several-fold.


class TimeEffect(NamedTuple):
    """One column of x. It tells the season `high` from the season `low`, or follows a number."""

    variable: str  # TIME, SEASON, or a covariate's name
    low: float
    high: float
    mean: float  # of the number, or the season's share of the record

    @property
    def name(self) -> str:
        """That of its parameter b."""
        own = SEASONS[int(self.high)] if self.variable == SEASON else self.variable
        return "shift_" + re.sub(r"\W", "_", own, flags=re.ASCII)

    @property
    def parameter(self) -> Parameter:
        return Parameter(self.name, off=0.0, centre=0.0, spread=_SPREAD)

    def coded(self, values: Floats) -> Floats:
        """x for these `values` of its variable. A season's value is its place in SEASONS."""
        if self.variable == SEASON:
            return (values == self.high) - self.mean
        return (values - self.mean) / (self.high - self.low)


def effects_of(variables: Mapping[str, Floats]) -> tuple[TimeEffect, ...]:
    """The effects of variables with these values over the record."""
    effects = []
    for name, values in variables.items():
        if name == SEASON:
            first, *others = np.unique(values).tolist()
            effects += [
                TimeEffect(name, first, own, float(np.mean(values == own))) for own in others
            ]
        else:
            effects.append(TimeEffect(name, *(float(f(values)) for f in (np.min, np.max, np.mean))))
    return tuple(effects)


def variables_of(effects: Sequence[TimeEffect]) -> list[str]:
    return list(dict.fromkeys(effect.variable for effect in effects))


def seasons_of(effects: Sequence[TimeEffect]) -> list[int]:
    """The seasons that the effects tell apart, as places in SEASONS."""
    own = [effect for effect in effects if effect.variable == SEASON]
    return sorted({int(end) for effect in own for end in (effect.low, effect.high)})


def coded(effects: Sequence[TimeEffect], variables: Mapping[str, Floats]) -> Floats:
    """x (row, effect), from each variable's value in each row."""
    return np.column_stack([effect.coded(variables[effect.variable]) for effect in effects])
