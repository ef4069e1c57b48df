"""Years of the events that pass a level at some site."""

import numpy as np

from bayes_nsbr._result.draws import Draw
from bayes_nsbr._types import Floats, Ints

# What a replicate with a given exceedance costs, in plain ones. It changes only the speed.
_COST_OF_GIVEN = 2


def exceeding_events(
    draw: Draw, chance: float, years: int, rng: np.random.Generator
) -> tuple[Floats, Ints]:
    """The events (event, site) of so many years that pass the level anywhere, and their years.

    Where those are few, only they are simulated. Each site's exceedances come at a known rate. An
    event with C of them would then come C times too often, and so is kept with the chance 1 / C.
    """
    sites = len(draw.process.sites)
    per_year = draw.process.per_block
    level = -1 / np.log1p(-chance)
    if sites * chance * _COST_OF_GIVEN > 1:
        counts = int(per_year) + (rng.uniform(size=years) < per_year % 1)
        z = draw.simulate(int(counts.sum()), rng)
        kept = (z > level).any(axis=1)
    else:
        counts = rng.poisson(per_year * sites * chance, years)
        total = int(counts.sum())
        if not total:
            return np.empty((0, sites)), np.empty(0, int)
        z = draw.given_exceedance(rng.integers(sites, size=total), chance, total, rng)
        kept = rng.uniform(size=total) * (z > level).sum(axis=1) < 1
    return z[kept], np.repeat(np.arange(years), counts)[kept]
