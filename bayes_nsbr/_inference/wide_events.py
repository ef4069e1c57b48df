"""Whether a fit to a series has its wide events right, and the mixture weight at which it would.

The censored likelihood is decided by the many values just above the threshold. It can ask for a
Brown-Resnick part to explain those, and that part's storms then stay as wide at every rarity. So
the weight is held against what users ask about: the years in which two sites, however far apart,
pass their 2-year levels in one event. Summed over all pairs, that is about the mean squared extent
of the large events. Counting years, and not steps, makes it the same however steps cluster.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_nsbr._inference.adjust.sandwich import standard_error
from bayes_nsbr._likelihood.exceedances import Exceedances
from bayes_nsbr._margins.parametric.sitewise import sample_of_sites
from bayes_nsbr._model import geometry
from bayes_nsbr._model.process import Process
from bayes_nsbr._types import Bools, Floats, Ints

_SITES = 150
_COMPLETE = 0.8  # of a full year's steps, for a site's year to count
_FEWEST_YEARS = 8  # at a site
_NUDGE = 1.1  # of the periods, for a numerical derivative


class Excess(NamedTuple):
    """How many times too often a fit has sites exceed together, and the error of its log."""

    ratio: float
    error: float

    @property
    def lead(self) -> float:
        """In standard errors."""
        return math.log(self.ratio) / self.error


@dataclass(frozen=True, eq=False)
class WideEvents:
    """The record's joint exceedances of levels that each site passes in about half its years."""

    pairs: Ints  # of sites
    period: Floats  # (pair,): of the two levels
    counted: Bools  # (year, pair): whether both sites have that year
    together: Floats  # (year,): the pairs that exceed in one event
    surplus: Floats  # (year,): the sites that exceed, less their expected number, over all of them

    @classmethod
    def of(cls, record: Exceedances) -> WideEvents | None:
        """None if the record has no joint exceedance to count."""
        sites = sample_of_sites(len(record.z), _SITES)
        steps = record.present[sites].sum(axis=2)
        complete = steps >= _COMPLETE * np.median(steps.max(axis=0))
        enough = complete.sum(axis=1) >= _FEWEST_YEARS
        sites = sites[enough]
        complete = complete[enough]
        if len(sites) < 2:
            return None

        z = np.nan_to_num(record.z[sites])
        year, within = np.divmod(record.steps[sites], record.present.shape[2])
        site = np.broadcast_to(np.arange(len(sites))[:, None], z.shape)
        z *= complete[site, year]
        maxima = np.zeros(complete.shape)
        np.maximum.at(maxima, (site, year), z)
        years = complete.sum(axis=1)
        level = np.sort(maxima, axis=1)[np.arange(len(sites)), -1 - years // 2]
        passed = maxima > level[:, None]
        above = z > level[:, None]

        i, j = np.triu_indices(len(sites), 1)
        together = np.zeros(record.n_blocks)
        for block in range(record.n_blocks):
            own = above & (year == block)
            events, event = np.unique(within[own], return_inverse=True)
            hit = np.zeros((len(events), len(sites)))
            hit[event, site[own]] = 1
            together[block] = np.count_nonzero((hit.T @ hit)[i, j])
        if not together.any():
            return None
        share = np.maximum(passed.sum(axis=1), 1) / years
        surplus = (passed - share[:, None] * complete).sum(axis=0) / passed.sum()
        counted = (complete[i] & complete[j]).T
        period = 1 / np.sqrt(share[i] * share[j])
        return cls(np.column_stack([sites[i], sites[j]]), period, counted, together, surplus)

    def excess(self, process: Process, theta: Floats) -> Excess:
        """That of a process with nothing left to learn, from theta with a column per site."""
        a = np.exp(geometry.log_a(process, theta, self.pairs))

        def expected(period: Floats) -> Floats:
            joint = process.family.joint_exceedance(
                a, process.chance(period), *process.family_values
            )
            return self.counted @ process.in_a_block(joint)

        fitted = expected(self.period)
        # A stormy year raises the levels, which are set by rank, and so lowers the other years'
        # counts. That takes back part of its own effect, as far as the count follows the level.
        steepness = math.log(fitted.sum() / expected(_NUDGE * self.period).sum()) / math.log(_NUDGE)
        total = self.together.sum()
        effects = self.together / total - fitted / fitted.sum() - steepness * self.surplus
        return Excess(float(fitted.sum() / total), max(float(standard_error(effects)), 1e-3))
