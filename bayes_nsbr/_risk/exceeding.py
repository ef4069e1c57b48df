"""Replicates in which a given site, or any site, passes a level."""

import numpy as np

from bayes_nsbr._result.draws import Draw
from bayes_nsbr._risk.storms import part_chances
from bayes_nsbr._types import Floats, Ints

# What a replicate with a given exceedance costs, in plain ones. It changes only the speed.
_COST_OF_GIVEN = 2


def given_exceedance(
    draw: Draw, site: int | Ints, chance: float, n: int, rng: np.random.Generator
) -> Floats:
    """`n` replicates in which `site`, or each one's own, passes the level with this `chance`.

    The site's values in the mixture's two parts are drawn first. The Brown-Resnick part passes the
    level, or failing that the inverted one does. Each field is then completed given its value.
    """
    share = draw.mixture_share("blocks in which a given site exceeds")
    stormy, calm = part_chances(chance, share)
    pick, first, second = rng.uniform(np.finfo(float).eps, 1, (3, n))
    struck = pick * chance < stormy if calm else np.ones(n, bool)
    heights = []
    if share > 0:
        above = np.where(struck, first * stormy, stormy + first * (1 - stormy))
        heights.append(-1 / np.log1p(-above))
    if share < 1:  # It is high where the Brown-Resnick process behind it is low.
        heights.append(-1 / np.log(np.where(struck, second, second * calm)))
    # A mixture whose weight is at an end still simulates the part that it then ignores.
    return draw.simulate(n, rng, (site, heights * 2))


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
        z = given_exceedance(draw, rng.integers(sites, size=total), chance, total, rng)
        kept = rng.uniform(size=total) * (z > level).sum(axis=1) < 1
    return z[kept], np.repeat(np.arange(years), counts)[kept]
