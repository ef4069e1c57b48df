"""Parts of a record in each of which the dependence is taken to be steady."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from bayes_nsbr._types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Strata:
    """Each stratum's mean `x` (stratum, effect). By default there is one, with no effects.

    Within a stratum a pair's terms depend on one a, so they can be summed and tabulated. The
    likelihood therefore has a row for each pair in each stratum. The kernels see a copy of each
    site for each stratum, which holds that stratum's values alone. Both lists go through one
    stratum after another.
    """

    x: Floats = field(default_factory=lambda: np.zeros((1, 0)))

    def __len__(self) -> int:
        return len(self.x)

    def copies(self, pairs: Ints, sites: int) -> Ints:
        """Each row's two copies, for `pairs` among so many `sites`."""
        if len(self) == 1:
            return pairs
        return np.vstack([pairs + stratum * sites for stratum in range(len(self))])

    def rows(self, chosen: Ints, pairs: int) -> Ints:
        """The rows of some `chosen` among so many `pairs`."""
        return (chosen + pairs * np.arange(len(self))[:, None]).ravel()
