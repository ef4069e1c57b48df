"""A series as a likelihood takes it: each site's largest values, and where the gaps are."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_nsbr import _rules as rules
from bayes_nsbr._geometry.graphs import renumber
from bayes_nsbr._likelihood.replicates import Replicates
from bayes_nsbr._likelihood.strata import Strata
from bayes_nsbr._likelihood.tail_ranks import TailTerms, rung_levels, rung_of, tail_coefficients
from bayes_nsbr._model.families import censored
from bayes_nsbr._model.families.base import LANES, Family
from bayes_nsbr._model.families.max_mixture import MaxMixture
from bayes_nsbr._types import Bools, Bytes, Floats, Ints

# Terms of all the pairs, from which shared polynomials pay: over a whole fit, and for one table.
_WORTH_SHARING = 20_000
_WORTH_ONCE = 300_000


def _places(blocks: Ints) -> tuple[Ints, int]:
    """Each step's place when every block has the room of the longest, and that room."""
    within = np.arange(len(blocks)) - np.searchsorted(blocks, blocks)
    width = int(within.max()) + 1
    return blocks * width + within, width


@dataclass(frozen=True, eq=False)
class Exceedances(Replicates):
    """Values that are censored at the probability `threshold`. A block is a year of steps.

    `present` is (site, block, step in the block). `z` (site, k) holds each site's largest unit
    Fréchet values in order of time, with NaN for none, and `steps` their places in the site's
    flattened `present`. `order` lists them from the largest down. With estimated margins there are
    more of them than exceed, since a part of the record has a threshold of its own.

    With several `strata`, a site here is one copy of a real site, with gaps outside its stratum.
    So each stratum is ranked alone.
    """

    present: Bools
    z: Floats
    steps: Ints
    order: Ints
    threshold: float
    runs: Ints
    estimated: bool
    strata: Strata = field(default_factory=Strata)
    on_rungs: bool = False  # whether the values that exceed are those of `tail_ranks.py`
    # Leaving a year out moves values across the threshold. The mean of those jumps is noise, which
    # a jackknife would multiply by the number of years. Hundreds of ranks leave little bias anyway.
    shows_bias = False

    @classmethod
    def of(
        cls,
        present: Bools,
        blocks: Ints,
        top: Ints,
        z: Floats | None,
        threshold: float,
        *,
        estimated: bool,
    ) -> Exceedances:
        """From `present` (time, site), with each row's number in `blocks`, which never falls.

        `top` (site, k) holds the rows of each site's largest values, largest first, and -1 for
        none. `z` holds those values, or is None to take their ranks. Each block is a run.
        """
        runs = np.arange(blocks[-1] + 1)
        places, width = _places(blocks)
        laid_out = np.zeros((present.shape[1], len(runs) * width), bool)
        laid_out[:, places] = present.T

        values = np.where(top < 0, np.nan, 1.0 if z is None else z)
        by_time = np.argsort(top, axis=1).astype(np.int32)
        found = cls(
            laid_out.reshape(-1, len(runs), width),
            np.take_along_axis(values, by_time, axis=1),
            places[np.take_along_axis(top, by_time, axis=1)].astype(np.int32),
            np.argsort(by_time, axis=1).astype(np.int32),
            threshold,
            runs,
            estimated,
        )
        return found._ranked() if z is None else found

    def in_strata(self, strata: Strata, stratum: Ints, blocks: Ints) -> Exceedances:
        """The same exceedances, not ranked again, with each row of `of` in a `stratum`."""
        laid_out = np.full(self.present[0].size, -1)
        laid_out[_places(blocks)[0]] = stratum
        own = laid_out == np.arange(len(strata))[:, None]
        present = self.present & own.reshape(-1, 1, *self.present.shape[1:])
        return replace(
            self,
            present=np.concatenate(present),
            z=np.concatenate(np.where(own[:, self.steps], self.z, np.nan)),
            steps=np.tile(self.steps, (len(strata), 1)),
            order=np.tile(self.order, (len(strata), 1)),
            strata=strata,
        )

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached, which is large."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def _ranked(self) -> Exceedances:
        """With each value at its rank over n + 1 among the site's n, rounded to a rung."""
        held = ~np.isnan(self.z)
        from_top = np.empty(self.z.shape)
        running = np.take_along_axis(held, self.order, axis=1).cumsum(axis=1)
        np.put_along_axis(from_top, self.order, running, axis=1)
        counts = np.count_nonzero(self.present.reshape(len(held), -1), axis=1)
        chance = np.where(held, from_top, np.nan) / (counts[:, None] + 1)
        z = -1 / np.log1p(-chance)
        above = chance < 1 - self.threshold
        z[above] = rung_levels(self.threshold)[rung_of(chance[above], self.threshold)]
        z[~above] = np.minimum(z[~above], -1 / math.log(self.threshold))  # against rounding
        return replace(self, z=z, on_rungs=True)

    def _during(self, blocks: Bools) -> Exceedances:
        block, within = np.divmod(self.steps, self.present.shape[2])
        kept = blocks[block]
        renumbered = (blocks.cumsum() - 1).astype(np.int32)[block]
        return replace(
            self,
            present=self.present[:, blocks],
            z=np.where(kept, self.z, np.nan),
            steps=kept * (renumbered * self.present.shape[2] + within),
            runs=renumber(self.runs[blocks]),
        )

    def part(self, blocks: Bools) -> Exceedances:
        found = self._during(blocks)
        return found._ranked() if self.estimated and rules.RANK_APART else found

    def at(self, sites: Ints) -> Exceedances:
        copies = self.strata.rows(sites, len(self.z) // len(self.strata))
        return replace(
            self,
            present=self.present[copies],
            z=self.z[copies],
            steps=self.steps[copies],
            order=self.order[copies],
        )

    def without_each(self, groups: Ints) -> Iterator[Exceedances]:
        for group in range(groups.max() + 1):
            yield self._during(groups != group)._ranked()

    @cached_property
    def _above(self) -> tuple[Floats, Ints]:
        """The values that exceed and their steps, moved to the first slots of each site's row."""
        above = self.z > -1 / math.log(self.threshold)
        counts = above.sum(axis=1)
        slots = LANES * max(1, math.ceil(counts.max() / LANES))
        used = np.arange(slots) < counts[:, None]
        z = np.full(used.shape, np.nan)
        z[used] = self.z[above]
        steps = np.zeros(used.shape, np.int32)
        steps[used] = self.steps[above]
        return z, steps

    @property
    def counts(self) -> Ints:
        """Each site's number of exceedances."""
        return np.count_nonzero(~np.isnan(self._above[0]), axis=1)

    @property
    def n_terms(self) -> int:
        return 2 * self._above[0].shape[1] * len(self.strata)

    @property
    def coverage(self) -> Floats:
        return np.count_nonzero(self.present, axis=(1, 2)).reshape(len(self.strata), -1)

    @cached_property
    def states(self) -> Bytes:
        z, steps = self._above
        states = np.array(self.present, np.uint8, order="C")  # GAP or BELOW
        site, slot = np.nonzero(~np.isnan(z))
        rungs = rung_of(-np.expm1(-1 / z[site, slot]), self.threshold)
        states.reshape(len(z), -1)[site, steps[site, slot]] = censored.ABOVE + rungs
        return states

    def pair_sum(self, family: Family) -> Any:
        return censored.censored_sum

    def packed(self, family: Family, values: tuple[float, ...]) -> Floats:
        assert isinstance(family, MaxMixture)
        width = self.present.shape[2]
        return censored.pack_exceedances(*self._above, width, self.threshold, family.share(*values))

    def block_terms(
        self, family: Family, packed: Floats, pairs: Ints, log_a: Floats, which: int
    ) -> Floats:
        out = np.empty((len(pairs), self.n_blocks))
        censored.censored_terms(packed, self.states, pairs, log_a, which, out)
        return out

    def shared_terms(
        self, family: Family, values: tuple[float, ...], pairs: int, *, once: bool
    ) -> TailTerms | None:
        if not self.on_rungs or pairs * self.n_terms < (_WORTH_ONCE if once else _WORTH_SHARING):
            return None
        assert isinstance(family, MaxMixture)
        coefficients = tail_coefficients(float(family.share(*values)), self.threshold)
        return TailTerms(self.states, self._above[1], self.counts, coefficients)

    def constants(self, family: Family, values: tuple[float, ...], pairs: Ints) -> Floats:
        copies = self.strata.copies(pairs, len(self.z) // len(self.strata))
        return censored.censored_constants(self.packed(family, values), self.states, copies)
