"""What a likelihood asks of its data, whether they are maxima or the exceedances of a series."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar, Self

from bayes_nsbr._likelihood.ranks import RankTerms
from bayes_nsbr._likelihood.strata import Strata
from bayes_nsbr._likelihood.tail_ranks import TailTerms
from bayes_nsbr._model.families.base import Family
from bayes_nsbr._types import Bools, Bytes, Floats, Ints

SharedTerms = RankTerms | TailTerms


class Replicates(ABC):
    """Blocks of data at the sites. A block is one maximum at each, or one year of a series.

    `runs` numbers each block's run from 0. Runs are taken to be independent, so they are what is
    left out and held out. `estimated` says that the margins came from these same blocks.

    Every fit, jackknife and held-out score gets its data from here, and takes subsets through
    `part` and `without_each`. So anything else that is known of a block or a value belongs here
    too.

    The `pairs` that the kernels take are of the sites' copies in the `strata`.
    """

    runs: Ints
    estimated: bool
    strata: Strata
    # Whether a jackknife can tell the bias that estimated margins leave in the score.
    shows_bias: ClassVar[bool]

    @property
    def n_blocks(self) -> int:
        return len(self.runs)

    @property
    def n_runs(self) -> int:
        return int(self.runs.max()) + 1

    def groups(self, most: int) -> Ints:
        """Each block's group, when consecutive runs are joined into at `most` so many."""
        return self.runs * min(most, self.n_runs) // self.n_runs

    def in_runs(self, runs: Ints) -> Self:
        return replace(self, runs=runs)  # type: ignore[type-var]

    @property
    @abstractmethod
    def n_terms(self) -> int:
        """About how many terms one pair's sum has, which is what it costs."""

    @property
    def n_slots(self) -> int:
        """How many blocks the kernels see of one copy of a site."""
        return self.n_blocks

    def in_blocks(self, terms: Floats, stratum: Ints) -> Floats:
        """The `terms` (row, slot) of rows in these strata, as (row, block)."""
        return terms

    @property
    @abstractmethod
    def coverage(self) -> Floats:
        """(stratum, site): how many values there are."""

    @abstractmethod
    def part(self, blocks: Bools) -> Self:
        """Some of the blocks, as a record of their own: with estimated margins, ranked alone."""

    @abstractmethod
    def at(self, sites: Ints) -> Self:
        """Some of the sites, for the kernels. Their margins cannot be estimated again."""

    @abstractmethod
    def without_each(self, groups: Ints) -> Iterator[Self]:
        """For each of the `groups` in turn, the other blocks with their margins estimated again."""

    @property
    @abstractmethod
    def states(self) -> Bytes:
        """What the kernel `pair_sum` takes beside the packed data."""

    @abstractmethod
    def pair_sum(self, family: Family) -> Any:
        """The kernel that sums one pair's terms: see `PairKernels`."""

    @abstractmethod
    def packed(self, family: Family, values: tuple[float, ...]) -> Floats:
        """The data as that kernel reads them, at these `values` of the family's parameters."""

    @abstractmethod
    def block_terms(
        self, family: Family, packed: Floats, pairs: Ints, log_a: Floats, which: int
    ) -> Floats:
        """The VALUE, SLOPE or BY_PARAMETER of each pair in each block, (pair, slot)."""

    @abstractmethod
    def shared_terms(
        self, family: Family, values: tuple[float, ...], pairs: int, *, once: bool
    ) -> SharedTerms | None:
        """A quicker way to the same terms, if the data are ranks and so many `pairs` repay it.

        `once` says that no other likelihood is likely to ask for these `values`.
        """

    @abstractmethod
    def constants(self, family: Family, values: tuple[float, ...], pairs: Ints) -> Floats:
        """Each block's terms that no parameter touches, summed over the `pairs` of real sites."""
