"""The pairwise likelihood of one data set on one set of pairs."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import expit
from scipy.stats import rankdata

from bayes_nsbr import _rules as rules
from bayes_nsbr._geometry.graphs import incidence
from bayes_nsbr._likelihood import ranks, table
from bayes_nsbr._likelihood.table import PairTable
from bayes_nsbr._model import geometry
from bayes_nsbr._model.callbacks import address
from bayes_nsbr._model.families.base import BY_WEIGHT, PAIR_SUM, SLOPE, VALUE
from bayes_nsbr._model.process import WEIGHT, Process
from bayes_nsbr._threads import in_parts, in_slices
from bayes_nsbr._types import Floats, Ints

_BATCH = 8192  # pairs whose per-replicate terms are held at once
LAYER_STEP = 0.3  # between the logits of a learned weight's layers
_OUTERMOST = 12  # steps from a weight of 1/2
_KEPT_TABLES = 3
_LARGE = 400_000  # values, at which a mixture's table takes 100 MB
_ENOUGH = 16_000  # pairs, for a rough fit of a few regions


def ranked(z: Floats) -> Floats:
    """Unit Fréchet values from the ranks in each column of `z`."""
    gaps = np.isnan(z)
    order = rankdata(np.where(gaps, np.inf, z), axis=0)
    return -1 / np.log(np.where(gaps, np.nan, order) / (len(z) + 1 - gaps.sum(axis=0)))


class Likelihood:
    """Unit Fréchet data `z` (time, site) on `pairs`, with an optional weight per replicate.

    `estimated` says that the margins of `z` were fitted to these same blocks.
    """

    def __init__(
        self,
        z: Floats,
        process: Process,
        pairs: Ints,
        weights: Floats | None = None,
        *,
        estimated: bool = False,
    ) -> None:
        self.z, self.process, self.sites, self.estimated = z, process, process.sites, estimated
        self.pairs = np.array(pairs, np.int64, order="C")
        self.weights = np.ones(len(z)) if weights is None else weights
        self._tables = OrderedDict[tuple[object, ...], PairTable]()

    def __reduce__(self) -> tuple[object, ...]:
        """Tables are large, and hold addresses, so a worker or a copy makes its own."""
        return (
            Likelihood,
            (self.z, self.process, self.pairs, self.weights),
            {"estimated": self.estimated},
        )

    def replicates(self, rows: Ints) -> Likelihood:
        """The same pairs, on some of the replicates.

        Margins that were fitted to the whole record put the same errors into every part of it,
        which a held-out score would reward a model for fitting. So such a part is ranked alone.
        """
        z = ranked(self.z[rows]) if self.estimated and rules.RANK_APART else self.z[rows]
        return Likelihood(z, self.process, self.pairs, estimated=self.estimated)

    def on_pairs(self, pairs: Ints) -> Likelihood:
        """The same replicates, on other pairs."""
        return Likelihood(self.z, self.process, pairs, self.weights, estimated=self.estimated)

    def under(self, process: Process) -> Likelihood:
        """The same data under another process, sharing whatever table serves both."""
        other = Likelihood(self.z, process, self.pairs, self.weights, estimated=self.estimated)
        other._tables = self._tables
        return other

    @cached_property
    def thinned(self) -> Likelihood | None:
        """The same on an even sample of the pairs, if there are very many."""
        step = len(self.pairs) // _ENOUGH
        return self.on_pairs(self.pairs[::step]) if step > 1 else None

    @cached_property
    def distance(self) -> Floats:
        return self.sites.distance(*self.pairs.T)

    @cached_property
    def features(self) -> Floats:
        return self.process.features(*self.pairs.T)

    @cached_property
    def incidence(self) -> tuple[Ints, Ints, Ints]:
        """Each site's partners and pairs."""
        return incidence(len(self.sites), self.pairs)

    @cached_property
    def nodes(self) -> Floats:
        """The mixture weight of each layer of the table."""
        if WEIGHT not in self.process.learned:
            return np.array([self.process.weight])
        middle = np.clip(round(self.process.start[-1] / LAYER_STEP), -_OUTERMOST, _OUTERMOST)
        return expit(LAYER_STEP * (middle + np.arange(-1, 2)))

    @cached_property
    def _packed(self) -> tuple[Floats, Floats]:
        return self.process.family.pack(self.z, self.process.weight)

    def _ranks_at(self, weight: float) -> ranks.RankTerms | None:
        if not self.estimated:
            return None
        return ranks.rank_terms(self.z, self.process.family, weight, len(self.pairs))

    @cached_property
    def _ranks(self) -> ranks.RankTerms | None:
        """A learned weight is seldom the same twice, so polynomials for it would not pay."""
        return None if WEIGHT in self.process.learned else self._ranks_at(self.process.weight)

    def _table_of(self, data: Floats, pairs: Ints, panels: int = table.PANELS) -> PairTable:
        weights = np.pad(self.weights, (0, data.shape[2] - len(self.z)))
        kernel = address(self.process.family.pair_sum, PAIR_SUM)
        return table.empty_table(kernel, data, weights, pairs, panels)

    @property
    def table(self) -> PairTable:
        key = self.process.family.name, *self.nodes
        if key not in self._tables:
            self._tables[key] = self._new_table()
        self._tables.move_to_end(key)
        if len(self._tables) > (_KEPT_TABLES if self.z.size < _LARGE else 2):
            self._tables.popitem(last=False)
        return self._tables[key]

    def _new_table(self) -> PairTable:
        if len(self.nodes) == 1:
            found, shared = self._table_of(self._packed[0], self.pairs), [self._ranks]
        else:
            found, shared = self._table_of(*self._layers()), list(map(self._ranks_at, self.nodes))
        for layer, terms in enumerate(shared):
            if terms is not None:
                ranks.fill(terms, found, layer * len(self.pairs), self.pairs)
        return found

    def _layers(self) -> tuple[Floats, Ints]:
        """The packed data at each of the `nodes` in turn, and the pairs in that array."""
        used, pairs = np.unique(self.pairs, return_inverse=True)
        data, z, count = np.empty(0), self.z[:, used], len(self.nodes)
        for layer, weight in enumerate(self.nodes):
            own = self.process.family.pack(z, weight)[0]
            data = data if layer else np.empty((count, *own.shape))
            data[layer] = own
        pairs = np.vstack([pairs.reshape(-1, 2) + layer * len(used) for layer in range(count)])
        return data.reshape(-1, *data.shape[2:]), pairs

    def forget_tables(self) -> None:
        """Free whatever is large and can be made again."""
        self._tables.clear()
        for name in ("_packed", "complete_table", "thinned"):
            vars(self).pop(name, None)

    @cached_property
    def complete_table(self) -> PairTable:
        """The table with every panel built, which threads can then share."""
        whole, terms = self.table, len(self.z) * table.PANELS
        in_slices(lambda own: table.complete(whole, own.start, own.stop), len(whole.pairs), terms)
        return whole

    @cached_property
    def _constants(self) -> Floats:
        """Each replicate's terms that no parameter touches."""
        count = len(self.sites)
        graph = sparse.csr_array(
            (np.ones(len(self.pairs)), tuple(self.pairs.T)), shape=(count, count)
        )
        # The packed data are large, and are not kept for this alone.
        packed = vars(self).get("_packed") or self.process.family.pack(self.z, self.process.weight)
        return np.einsum("ts,st->t", packed[1], (graph + graph.T) @ ~np.isnan(self.z.T))

    @cached_property
    def constant(self) -> float:
        return float(self._constants @ self.weights)

    def log_a(self, theta: Floats) -> Floats:
        """log a per pair, from theta with a column per site."""
        return geometry.log_a(self.process, theta, self.pairs, self.features)

    def by_pair(self, log_a: Floats) -> Floats:
        """Each pair's sum less its constant, and its slopes in log a and the weight: (pair, 3)."""
        out, log_a = np.empty((len(self.pairs), 3)), np.ascontiguousarray(log_a)
        bare = self._table_of(self._packed[0], self.pairs, 0)
        in_slices(
            lambda part: table.sums(bare, part.start, log_a[part], out[part]), len(out), len(self.z)
        )
        return out

    def total(self, log_a: Floats) -> float:
        """The log-likelihood, with no table."""
        return float(self.by_pair(log_a)[:, VALUE].sum() + self.constant)

    def terms(
        self, log_a: Floats, which: int, within: slice = slice(None)
    ) -> Iterator[tuple[slice, Floats]]:
        """Batches of the pairs `within`, each with `which` of its unweighted terms (pair, time)."""
        log_a, (start, stop, _) = np.ascontiguousarray(log_a), within.indices(len(self.pairs))
        for first in range(start, stop, _BATCH):
            part = slice(first, min(first + _BATCH, stop))
            pairs, own = self.pairs[part], log_a[part]
            if self._ranks is None or which == BY_WEIGHT:
                yield part, self._direct_terms(pairs, own, which)
                continue
            out = np.empty((len(pairs), len(self.z)))
            if (left := ranks.terms(self._ranks, pairs, own, which, out)).any():
                out[left] = self._direct_terms(pairs[left], own[left], which)
            yield part, out

    def _direct_terms(self, pairs: Ints, log_a: Floats, which: int) -> Floats:
        out = np.empty((len(pairs), self._packed[0].shape[2]))
        self.process.family.pair_terms(self._packed[0], pairs, log_a, which, out)
        return out[:, : len(self.z)]

    def slopes(self, log_a: Floats) -> Floats:
        """The slope in each pair's log a, and last in the mixture weight if that is learned."""
        if self._ranks is not None:
            return np.concatenate([*(t @ self.weights for _, t in self.terms(log_a, SLOPE)), [0.0]])
        sums = self.by_pair(log_a)
        return np.append(
            sums[:, SLOPE], sums[:, BY_WEIGHT].sum() * (WEIGHT in self.process.learned)
        )

    def by_replicate(self, log_a: Floats, which: int = VALUE) -> Floats:
        """Each replicate's unweighted log-likelihood, or one of its slopes."""

        def total(part: slice) -> Floats:
            return np.sum(
                [terms.sum(axis=0) for _, terms in self.terms(log_a, which, part)], axis=0
            )

        return sum(in_parts(total, len(log_a)), self._constants * (which == VALUE))
