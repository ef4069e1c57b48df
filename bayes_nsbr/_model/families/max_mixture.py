"""What the built-in families share: each is a max-mixture of Brown-Resnick and its inverse.

That structure is what gives the joint risk of many sites, areal levels and conditional blocks. A
family without it is refused those, since the mixture's answer would be wrong for it.
"""

from typing import Any, ClassVar

import numpy as np

from bayes_nsbr._errors import InputError
from bayes_nsbr._model.families.base import Family
from bayes_nsbr._types import Floats


class MaxMixture(Family):
    """Brown-Resnick has the share `weight`, unless that is the family's parameter."""

    weight: ClassVar[float]

    def share(self, *values: Any) -> Any:
        """Brown-Resnick's share, given the values of the parameters."""
        return values[0] if values else self.weight


def as_max_mixture(family: Family, purpose: str) -> MaxMixture:
    if not isinstance(family, MaxMixture):
        raise InputError(
            f"The family {family.name!r} cannot give {purpose}, which only the built-in families "
            "do. Ask about pairs of sites, or use the blocks of simulate_blocks."
        )
    return family


def part_chances(chance: Floats | float, weight: Floats | float) -> tuple[Floats, Floats]:
    """The chances that a max-mixture's Brown-Resnick part and its inverted part pass the level."""
    log_below = np.log1p(-chance)
    return -np.expm1(weight * log_below), -np.expm1((1 - weight) * log_below)
