"""Maxima as a likelihood takes them: unit Fréchet values, and how their rows came about."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.stats import rankdata

from bayes_nsbr import _rules as rules
from bayes_nsbr._geometry.graphs import renumber
from bayes_nsbr._likelihood.ranks import RankTerms, rank_terms
from bayes_nsbr._likelihood.replicates import Replicates
from bayes_nsbr._likelihood.strata import Strata
from bayes_nsbr._margins.jackknife import Refit, ranked_without_each, refits
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._memo import Memo
from bayes_nsbr._model.families.base import Family, pack
from bayes_nsbr._types import Bools, Bytes, Floats, Ints

_SITES_AT_ONCE = 2000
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
class Observations(Replicates):
    """Values `z` (block, site) with NaN at the gaps. A record's empty rows are not among them.

    If the margins were `estimated`, `margins` is the model that did it, or None for ranks.
    With several `strata`, `stratum` holds each block's.
    """

    z: Floats
    runs: Ints
    estimated: bool = False
    margins: Margins | None = None
    strata: Strata = field(default_factory=Strata)
    stratum: Ints | None = None
    _refits: Memo = field(default_factory=lambda: Memo(1), init=False, repr=False)
    shows_bias = True

    @classmethod
    def independent(cls, z: Floats, *, estimated: bool = False) -> Observations:
        """With each block as a run of its own."""
        return cls(z, np.arange(len(z)), estimated)

    @property
    def n_terms(self) -> int:
        return len(self.z)

    def part(self, blocks: Bools) -> Observations:
        z = ranked(self.z[blocks]) if self.estimated and rules.RANK_APART else self.z[blocks]
        return self._during(blocks, z)

    def at(self, sites: Ints) -> Observations:
        return replace(self, z=self.z[:, sites], margins=None)

    def _during(self, blocks: Bools, z: Floats) -> Observations:
        stratum = None if self.stratum is None else self.stratum[blocks]
        runs = renumber(self.runs[blocks])
        return Observations(z, runs, self.estimated, None, self.strata, stratum)

    def in_strata(self, strata: Strata, stratum: Ints) -> Observations:
        """The same values, with each block in one of the `strata`. They share their refits."""
        found = replace(self, strata=strata, stratum=stratum)
        object.__setattr__(found, "_refits", self._refits)
        return found

    @cached_property
    def _slots(self) -> Ints:
        """(stratum, slot): its blocks, and then `n_blocks` in any slots that are to spare."""
        assert self.stratum is not None
        slots = np.full((len(self.strata), np.bincount(self.stratum).max()), self.n_blocks)
        for stratum, own in enumerate(slots):
            blocks = np.flatnonzero(self.stratum == stratum)
            own[: len(blocks)] = blocks
        return slots

    def _of_copies(self, values: Floats, gap: float) -> Floats:
        """`values` (block, site) as (slot, copy of a site)."""
        if self.stratum is None:
            return values
        return np.hstack(list(np.pad(values, ((0, 1), (0, 0)), constant_values=gap)[self._slots]))

    @property
    def n_slots(self) -> int:
        return self.n_blocks if self.stratum is None else self._slots.shape[1]

    def in_blocks(self, terms: Floats, stratum: Ints) -> Floats:
        if self.stratum is None:
            return terms
        out = np.zeros((len(terms), self.n_blocks + 1))
        np.put_along_axis(out, self._slots[stratum], terms, axis=1)
        return out[:, :-1]

    @property
    def coverage(self) -> Floats:
        return self._of_copies(~np.isnan(self.z), False).sum(axis=0).reshape(len(self.strata), -1)

    def without_each(self, groups: Ints) -> Iterator[Observations]:
        """They come one at a time, so that threads can use each while the next is made.

        One fit asks for them many times, so the refits are kept. So are the values that they give,
        unless those are large.
        """
        key = groups.tobytes()
        is_small = self.z.size * (groups.max() + 1) <= _MOST_KEPT
        is_kept = key in self._refits
        kept = []
        for group, refit in enumerate(
            self._refits.get(key, list) if is_kept else self._refitted(groups)
        ):
            kept.append(cache(refit) if is_small and not is_kept else refit)
            z = kept[-1]()
            others = groups != group
            yield self._during(others, z[self._filled][others])
        self._refits.get(key, lambda: kept)

    @cached_property
    def _filled(self) -> Bools | slice:
        """The margins still have the record's empty rows. These are the others."""
        return slice(None) if self.margins is None else filled_rows(self.margins.frechet.values)

    def _refitted(self, groups: Ints) -> Iterable[Refit]:
        if self.margins is None:
            return ranked_without_each(self.z, groups)
        by_row = np.full(len(self.margins.frechet), -1)
        by_row[self._filled] = groups
        return refits(self.margins, by_row) or ()

    @property
    def states(self) -> Bytes:
        return np.empty((0, 0, 0), np.uint8)

    def pair_sum(self, family: Family) -> Any:
        return family._kernels.pair_sum

    def packed(self, family: Family, values: tuple[float, ...]) -> Floats:
        return pack(family, self._of_copies(self.z, np.nan), values)[0]

    def block_terms(
        self, family: Family, packed: Floats, pairs: Ints, log_a: Floats, which: int
    ) -> Floats:
        out = np.empty((len(pairs), packed.shape[2]))
        family._kernels.pair_terms(packed, pairs, log_a, which, out)
        return out[:, : self.n_slots]

    def shared_terms(
        self, family: Family, values: tuple[float, ...], pairs: int, *, once: bool
    ) -> RankTerms | None:
        found = rank_terms(self.z, family, values, pairs) if self.estimated else None
        if found is None or self.stratum is None:
            return found
        codes = self._of_copies(found.codes.T, 0).T.copy("C")
        return found._replace(covered=np.tile(found.covered, len(self.strata)), codes=codes)

    def constants(self, family: Family, values: tuple[float, ...], pairs: Ints) -> Floats:
        count = self.z.shape[1]
        graph = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
        present = ~np.isnan(self.z.T)
        own = np.where(present, self.z.T, 1.0)
        # The family's other columns come with it, and for all of a large network they are huge.
        for first in range(0, count, _SITES_AT_ONCE):
            batch = own[first : first + _SITES_AT_ONCE]
            batch[:] = family._kernels.columns(batch.copy(), *values)[1]
        return np.einsum("st,st->t", own * present, (graph + graph.T) @ present)
