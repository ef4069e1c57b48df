"""What a likelihood is evaluated on: unit Fréchet values, and how their rows came about."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.stats import rankdata

from bayes_nsbr import _rules as rules
from bayes_nsbr._geometry.graphs import renumber
from bayes_nsbr._margins.empirical.ranks import rank_again
from bayes_nsbr._margins.jackknife import leave_out
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._memo import Memo
from bayes_nsbr._types import Bools, Floats, Ints

_MOST_KEPT = 20_000_000  # refitted values, or 160 MB


def ranked(z: Floats) -> Floats:
    """Unit Fréchet values from the ranks in each column of `z`."""
    gaps = np.isnan(z)
    order = rankdata(np.where(gaps, np.inf, z), axis=0)
    return -1 / np.log(np.where(gaps, np.nan, order) / (len(z) + 1 - gaps.sum(axis=0)))


def filled_rows(values: Floats) -> Bools:
    """Which rows of `values` (time, site) hold any data."""
    return np.asarray((~np.isnan(values)).any(axis=1))


@dataclass(frozen=True, eq=False)
class Observations:
    """Values `z` (block, site) with NaN at the gaps. A record's empty rows are not among them.

    `runs` numbers each block's run from 0. Runs are taken to be independent, so they are what is
    left out and held out. If the margins were `estimated` from these same blocks, `margins` is the
    model that did it, or None for ranks.

    Every fit, jackknife and held-out score gets its data from here, and takes subsets through
    `part` and `without_each`. So anything else that is known of a block or a value belongs here
    too.
    """

    z: Floats
    runs: Ints
    estimated: bool = False
    margins: Margins | None = None
    _refits: Memo = field(default_factory=lambda: Memo(1), init=False, repr=False)

    @classmethod
    def independent(cls, z: Floats, *, estimated: bool = False) -> Observations:
        """With each block as a run of its own."""
        return cls(z, np.arange(len(z)), estimated)

    @property
    def n_blocks(self) -> int:
        return len(self.z)

    @property
    def n_runs(self) -> int:
        return int(self.runs.max()) + 1

    def groups(self, most: int) -> Ints:
        """Each block's group, when consecutive runs are joined into at `most` so many."""
        return self.runs * min(most, self.n_runs) // self.n_runs

    def in_runs(self, runs: Ints) -> Observations:
        return replace(self, runs=runs)

    def part(self, blocks: Bools) -> Observations:
        """Some of the blocks, as a record of their own: with estimated margins, ranked alone."""
        z = ranked(self.z[blocks]) if self.estimated and rules.RANK_APART else self.z[blocks]
        return Observations(z, renumber(self.runs[blocks]), self.estimated)

    def without_each(self, groups: Ints) -> Iterator[Observations]:
        """For each of the `groups` in turn, the other blocks with their margins estimated again.

        They come one at a time, so that threads can use each while the next is made. One fit asks
        for them many times, so they are kept unless they are large.
        """
        key = groups.tobytes()
        if key in self._refits:
            yield from self._refits.get(key, list)
            return
        is_small = self.z.size * (groups.max() + 1) <= _MOST_KEPT
        kept = []
        for group, z in enumerate(self._refitted(groups)):
            others = groups != group
            rest = Observations(z[others], renumber(self.runs[others]), estimated=True)
            if is_small:
                kept.append(rest)
            yield rest
        if is_small:
            self._refits.get(key, lambda: kept)

    def _refitted(self, groups: Ints) -> Iterable[Floats]:
        if self.margins is None:
            return rank_again(self.z, (groups != group for group in range(groups.max() + 1)))
        # The margins still have the record's empty rows, which are in no group.
        filled = filled_rows(self.margins.frechet.values)
        by_row = np.full(len(filled), -1)
        by_row[filled] = groups
        return (z[filled] for z in leave_out(self.margins, by_row) or ())
