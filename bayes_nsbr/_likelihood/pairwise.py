"""The pairwise likelihood of one data set on one set of pairs."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from bayes_nsbr._geometry.graphs import incidence
from bayes_nsbr._likelihood import table
from bayes_nsbr._likelihood.replicates import Replicates, SharedTerms
from bayes_nsbr._likelihood.table import PairTable
from bayes_nsbr._memo import Memo
from bayes_nsbr._model import geometry
from bayes_nsbr._model.callbacks import address
from bayes_nsbr._model.families.base import LANES
from bayes_nsbr._model.families.kernels import BY_PARAMETER, PAIR_SUM, SLOPE, VALUE
from bayes_nsbr._model.process import Process
from bayes_nsbr._threads import in_parts, in_slices
from bayes_nsbr._types import Bools, Floats, Ints

_BATCH = 8192  # pairs whose per-replicate terms are held at once
LAYER_STEP = 0.3  # between the layers of a family's learned parameter, on its free scale
_OUTERMOST = 12  # steps from the middle of its bounds, beyond which the layers would crowd
_KEPT_TABLES = 3
_LARGE = 400_000  # values, at which a mixture's table takes 100 MB
ROUGH_PAIRS = 16_000  # enough for a rough fit of a few regions


class Likelihood:
    """Some `observations` on `pairs` under a `process`, with an optional weight per block.

    It has a row for each pair in each of the observations' strata, whose two sites are its `ends`.
    Values "per pair", such as log a, are one for each row.

    It owns the tables that are built from them. A copy, or a pickle, starts with none.
    """

    def __init__(
        self,
        observations: Replicates,
        process: Process,
        pairs: Ints,
        weights: Floats | None = None,
    ) -> None:
        self.observations = observations
        self.process = process
        self.sites = process.sites
        self.pairs = np.array(pairs, np.int64, order="C")
        strata = observations.strata
        self.ends = self.pairs if len(strata) == 1 else np.tile(self.pairs, (len(strata), 1))
        self.weights = np.ones(observations.n_blocks) if weights is None else weights
        assert len(strata) == 1 or weights is None or not np.ptp(weights), "strata share weights"
        self._tables = Memo(_KEPT_TABLES if observations.n_terms * len(self.sites) < _LARGE else 2)
        self._memo = Memo()  # the packed data and the samples of pairs, which are large too
        self._kept_constants = Memo(_KEPT_TABLES)

    def __reduce__(self) -> tuple[object, ...]:
        return Likelihood, (self.observations, self.process, self.pairs, self.weights)

    def part(self, blocks: Bools) -> Likelihood:
        """The same pairs, on some of the blocks: see `Replicates.part`."""
        return Likelihood(self.observations.part(blocks), self.process, self.pairs)

    def on_pairs(self, pairs: Ints) -> Likelihood:
        """The same observations, on other pairs."""
        return Likelihood(self.observations, self.process, pairs, self.weights)

    def under(self, process: Process) -> Likelihood:
        """The same data under another process, sharing whatever table serves both."""
        other = Likelihood(self.observations, process, self.pairs, self.weights)
        other._tables = self._tables
        other._kept_constants = self._kept_constants
        return other

    def thinned(self, enough: int) -> Likelihood:
        """On at least `enough` of the pairs, evenly over their distances. It may be itself."""
        step = len(self.pairs) // enough
        if step <= 1:
            return self

        def sample() -> Likelihood:
            chosen = np.argsort(self.distance, kind="stable")[::step]
            return self.on_pairs(self.pairs[np.sort(chosen)])

        return self._memo.get(("every", step), sample)

    @cached_property
    def _read(self) -> tuple[Replicates, Ints]:
        """The observations that the kernels read, and each row's two copies of sites in them.

        Data take long to pack, so a few pairs of a large network go with their own sites alone.
        """
        observations, pairs, count = self.observations, self.pairs, len(self.sites)
        if len(pairs) < count:
            used, among_used = np.unique(pairs, return_inverse=True)
            observations, pairs, count = observations.at(used), among_used.reshape(-1, 2), len(used)
        return observations, observations.strata.copies(pairs, count)

    @property
    def _own(self) -> Replicates:
        return self._read[0]

    @property
    def _copies(self) -> Ints:
        return self._read[1]

    @cached_property
    def distance(self) -> Floats:
        return self.sites.distance(*self.pairs.T)

    @cached_property
    def stratum(self) -> Ints:
        """Each row's."""
        return np.arange(len(self.observations.strata)).repeat(len(self.pairs))

    @cached_property
    def features(self) -> Floats:
        x = self.observations.strata.x
        i, j = self.ends.T
        return self.process.features(i, j, x[self.stratum] if x.size else None)

    def incidence(self, patch: Ints) -> tuple[Ints, Ints, Ints]:
        """The partners and the rows of each patch, given each site's `patch`."""
        key = "incidence", patch.tobytes()
        return self._memo.get(key, lambda: incidence(patch.max() + 1, patch[self.ends]))

    @cached_property
    def nodes(self) -> Floats:
        """The value of the family's learned parameter in each layer of the table.

        If it has none, there is one layer, and this holds no value of use.
        """
        parameter = self.process.layered
        if parameter is None:
            return np.zeros(1)
        middle = round(self.process.start[-1] / LAYER_STEP)
        if parameter.high < math.inf:
            middle = min(max(middle, -_OUTERMOST), _OUTERMOST)
        return parameter._bounded(LAYER_STEP * (middle + np.arange(-1, 2)))

    @cached_property
    def _layer_values(self) -> tuple[tuple[float, ...], ...]:
        """All the family's values, for each layer."""
        values = self.process.family_values
        if self.process.layered is None:
            return (values,)
        return tuple((float(node), *values[1:]) for node in self.nodes)

    def _packed(self) -> Floats:
        family, values = self.process.family, self.process.family_values
        return self._memo.get("packed", lambda: self._own.packed(family, values))

    def _ranks_at(self, values: tuple[float, ...]) -> SharedTerms | None:
        once = self.process.layered is not None
        return self._own.shared_terms(self.process.family, values, len(self.pairs), once=once)

    @cached_property
    def _ranks(self) -> SharedTerms | None:
        """A learned value is seldom the same twice, so polynomials for it would not pay."""
        return None if self.process.layered else self._ranks_at(self.process.family_values)

    def _table_of(self, data: Floats, pairs: Ints, panels: int = table.PANELS) -> PairTable:
        slots = self.observations.n_slots
        weights = np.pad(self.weights[:slots], (0, -slots % LANES))
        kernel = address(self.observations.pair_sum(self.process.family), PAIR_SUM)
        return table.empty_table(kernel, data, self._own.states, weights, pairs, panels)

    def table(self) -> PairTable:
        """Each pair's sum as a polynomial in log a. Its panels are built as they are needed."""
        return self._tables.get((self.process.family, self._layer_values), self._new_table)

    def complete_table(self) -> PairTable:
        """The table with every panel built, which threads can then share."""
        whole = self.table()
        if not whole.built.all():
            terms = self.observations.n_terms * table.PANELS
            rows = len(whole.pairs)
            wanted = ~whole.built
            in_slices(lambda own: table.complete(whole, wanted, own.start, own.stop), rows, terms)
        return whole

    def _new_table(self) -> PairTable:
        if self.process.layered is None:
            found = self._table_of(self._packed(), self._copies)
            shared = [self._ranks]
        else:
            found = self._table_of(*self._layers())
            shared = list(map(self._ranks_at, self._layer_values))
        for layer, terms in enumerate(shared):
            if terms is not None:
                terms.fill(found, layer * len(self.ends), self._copies)
        return found

    def _layers(self) -> tuple[Floats, Ints]:
        """The packed data of each layer in turn, and the pairs in that array."""
        count = len(self.nodes)
        data: Floats = np.empty(0)
        for layer, values in enumerate(self._layer_values):
            own = self._own.packed(self.process.family, values)
            data = data if layer else np.empty((count, *own.shape))
            data[layer] = own
            del own  # or two would be held while the next is made
        pairs = np.vstack([self._copies + layer * data.shape[1] for layer in range(count)])
        return data.reshape(-1, *data.shape[2:]), pairs

    def forget_tables(self) -> None:
        """Free whatever is large and can be made again."""
        self._tables.clear()
        self._memo.clear()

    @cached_property
    def _constants(self) -> Floats:
        """Each replicate's terms that no parameter touches."""
        key = self.process.family, self.process.family_values
        pairs = self._copies[: len(self.pairs)]  # The first stratum's copies are the sites.
        return self._kept_constants.get(key, lambda: self._own.constants(*key, pairs))

    @cached_property
    def constant(self) -> float:
        return float(self._constants @ self.weights)

    def log_a(self, theta: Floats) -> Floats:
        """log a per pair, from theta with a column per site."""
        return geometry.log_a(self.process, theta, self.ends, self.features)

    def by_pair(self, log_a: Floats) -> Floats:
        """Each pair's sum less its constant, and its two slopes: (pair, 3)."""
        out = np.empty((len(self.ends), 3))
        log_a = np.ascontiguousarray(log_a)
        bare = self._table_of(self._packed(), self._copies, 0)
        in_slices(
            lambda part: table.sums(bare, part.start, log_a[part], out[part]),
            len(out),
            self.observations.n_terms,
        )
        return out

    def total(self, log_a: Floats) -> float:
        """The log-likelihood, with no table."""
        return float(self.by_pair(log_a)[:, VALUE].sum() + self.constant)

    def terms(
        self, log_a: Floats, which: int, within: slice = slice(None)
    ) -> Iterator[tuple[slice, Floats]]:
        """Batches of the pairs `within`, each with `which` of its unweighted terms (pair, time)."""
        log_a = np.ascontiguousarray(log_a)
        start, stop, _ = within.indices(len(self.ends))
        for first in range(start, stop, _BATCH):
            part = slice(first, min(first + _BATCH, stop))
            terms = self._slot_terms(self._copies[part], log_a[part], which)
            yield part, self.observations.in_blocks(terms, self.stratum[part])

    def _slot_terms(self, pairs: Ints, log_a: Floats, which: int) -> Floats:
        if self._ranks is None or which == BY_PARAMETER:
            return self._direct_terms(pairs, log_a, which)
        out = np.empty((len(pairs), self.observations.n_slots))
        if (left := self._ranks.terms(pairs, log_a, which, out)).any():
            out[left] = self._direct_terms(pairs[left], log_a[left], which)
        return out

    def _direct_terms(self, pairs: Ints, log_a: Floats, which: int) -> Floats:
        family = self.process.family
        return self._own.block_terms(family, self._packed(), pairs, log_a, which)

    def slopes(self, log_a: Floats) -> Floats:
        """The slope in each pair's log a, and last in the family's parameter if it is learned."""
        if self._ranks is not None:
            return np.concatenate([*(t @ self.weights for _, t in self.terms(log_a, SLOPE)), [0.0]])
        sums = self.by_pair(log_a)
        return np.append(
            sums[:, SLOPE], sums[:, BY_PARAMETER].sum() * (self.process.layered is not None)
        )

    def by_replicate(self, log_a: Floats, which: int = VALUE) -> Floats:
        """Each replicate's unweighted log-likelihood, or one of its slopes."""

        def total(part: slice) -> Floats:
            return np.sum(
                [terms.sum(axis=0) for _, terms in self.terms(log_a, which, part)], axis=0
            )

        return sum(in_parts(total, len(log_a)), self._constants * (which == VALUE))
