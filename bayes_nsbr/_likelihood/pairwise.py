"""The pairwise likelihood of one data set on one set of pairs, and its form on given regions."""

from __future__ import annotations

import operator
from collections.abc import Iterator
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from bayes_nsbr._errors import require_choice
from bayes_nsbr._geometry.graphs import incidence
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._likelihood import fused, table, variogram
from bayes_nsbr._likelihood.family import FAMILIES, pack, pair_sums, pair_terms
from bayes_nsbr._likelihood.table import Table
from bayes_nsbr._threads import in_parts, in_slices
from bayes_nsbr._types import Floats, Ints

_BATCH = 8192  # pairs whose per-replicate terms are held at once
_ENOUGH = 16_000  # pairs, for a rough fit of a few regions


class Likelihood:
    """Unit Fréchet data `z` (time, site) on `pairs`, with an optional weight per replicate."""

    def __init__(
        self, z: Floats, sites: Sites, pairs: Ints, family: str, weights: Floats | None = None
    ) -> None:
        require_choice("family", family, FAMILIES)
        self.z, self.sites, self.family = z, sites, family
        self.pairs = np.array(pairs, np.int64, order="C")
        self.distance = sites.distance(*self.pairs.T)
        self.power = variogram.power_of(sites)
        self._data, self._own = pack(z, family)
        self._weight = np.zeros(self._data.shape[2])
        self._weight[: len(z)] = 1.0 if weights is None else weights

    def replicates(self, rows: Ints, weights: Floats | None = None) -> Likelihood:
        """The same pairs, on some of the replicates."""
        return Likelihood(self.z[rows], self.sites, self.pairs, self.family, weights)

    def on_pairs(self, pairs: Ints) -> Likelihood:
        """The same replicates, on other pairs."""
        return Likelihood(self.z, self.sites, pairs, self.family, self.weights)

    @cached_property
    def thinned(self) -> Likelihood | None:
        """The same on an even sample of the pairs, if there are very many."""
        step = len(self.pairs) // _ENOUGH
        return self.on_pairs(self.pairs[::step]) if step > 1 else None

    @property
    def weights(self) -> Floats:
        return self._weight[: len(self.z)]

    @cached_property
    def incidence(self) -> tuple[Ints, Ints, Ints]:
        """Each site's partners and pairs."""
        return incidence(len(self.sites), self.pairs)

    @cached_property
    def table(self) -> Table:
        return table.empty_table(self._data, self._weight, self.pairs)

    @cached_property
    def complete_table(self) -> Table:
        """The table with every panel built, which threads can then share."""
        whole = self.table
        in_slices(lambda part: table.complete(whole, part.start, part.stop), len(self.pairs))
        return whole

    @cached_property
    def _constants(self) -> Floats:
        """Each replicate's terms that no parameter touches."""
        count = len(self.sites)
        graph = sparse.csr_array(
            (np.ones(len(self.pairs)), tuple(self.pairs.T)), shape=(count, count)
        )
        partners = (graph + graph.T) @ self._data[:, 3, : len(self.z)]
        return np.einsum("ts,st->t", self._own, partners)

    @cached_property
    def constant(self) -> float:
        return float(self._constants @ self.weights)

    def log_a(self, sill: Floats, range_: Floats) -> Floats:
        """log a per pair, from a sill and a range per site."""
        theta = np.log(np.concatenate([sill, range_]))
        return variogram.log_a_and_gradient(theta, self.pairs, self.distance, self.power)[0]

    def by_pair(self, log_a: Floats) -> Floats:
        """Each pair's sum, less its constant, and its slope in log a: (pair, 2), with no table."""
        out, log_a = np.empty((len(self.pairs), 2)), np.ascontiguousarray(log_a)
        in_slices(
            lambda part: pair_sums(
                self._data, self._weight, self.pairs[part], log_a[part], out[part]
            ),
            len(out),
        )
        return out

    def total(self, log_a: Floats) -> float:
        """The log-likelihood, with no table."""
        return float(self.by_pair(log_a)[:, 0].sum() + self.constant)

    def terms(
        self, log_a: Floats, *, slopes: bool, within: slice = slice(None)
    ) -> Iterator[tuple[slice, Floats]]:
        """Batches of the pairs `within`, each with its unweighted terms or slopes (pair, time)."""
        log_a = np.ascontiguousarray(log_a)
        start, stop, _ = within.indices(len(self.pairs))
        for first in range(start, stop, _BATCH):
            part = slice(first, min(first + _BATCH, stop))
            out = np.empty((part.stop - first, len(self._weight)))
            pair_terms(self._data, self.pairs[part], log_a[part], slopes, out)
            yield part, out[:, : len(self.z)]

    def by_replicate(self, log_a: Floats) -> Floats:
        """Each replicate's unweighted log-likelihood."""

        def total(part: slice) -> Floats:
            batches = self.terms(log_a, slopes=False, within=part)
            return np.sum([terms.sum(axis=0) for _, terms in batches], axis=0)

        return sum(in_parts(total, len(log_a)), self._constants)


class Surface:
    """The log-likelihood as a function of theta: all regions' log-sills, then their log-ranges.

    A `pooled` surface is complete and read-only, and pairs that share their regions and their
    distance are summed into one row. It costs more to make and less to evaluate.
    """

    def __init__(self, likelihood: Likelihood, labels: Ints, *, pooled: bool = False) -> None:
        self.likelihood, self.labels = likelihood, labels
        self.count = int(labels.max()) + 1
        ends = labels[likelihood.pairs]
        self._pair_ends = np.column_stack([np.minimum(*ends.T), np.maximum(*ends.T)])
        self.ends, self.distance = self._pair_ends, likelihood.distance
        self.table, self._build = likelihood.table, not pooled
        if pooled:
            distance = np.round(np.log(self.distance), 11)
            kind = self.ends[:, 0] * self.count + self.ends[:, 1]
            order = np.lexsort((distance, kind))
            new = (np.diff(kind[order]) != 0) | (np.diff(distance[order]) != 0)
            start = np.flatnonzero(np.concatenate([[True], new, [True]]))
            self.table = table.pool(likelihood.complete_table, order, start)
            self.ends, self.distance = (
                self.ends[order[start[:-1]]],
                self.distance[order[start[:-1]]],
            )

    def value_and_gradient(self, theta: Floats) -> tuple[float, Floats]:
        parts = in_parts(
            lambda part: fused.value_and_gradient(theta, *self._rows(part)), len(self.ends)
        )
        values, gradients = zip(*parts, strict=True)
        return sum(values) + self.likelihood.constant, reduce(operator.iadd, gradients)

    def _rows(self, part: slice) -> tuple[Ints, Floats, float, Table, bool, int]:
        """What the kernels take for some rows. Threads may build the panels of different rows."""
        return (
            self.ends[part],
            self.distance[part],
            self.likelihood.power,
            self.table,
            self._build,
            part.start,
        )

    @cached_property
    def _blocks(self) -> tuple[Ints, Ints, Ints]:
        """Each row's block, and where in theta each block's entries belong."""
        kind = self.ends[:, 0] * self.count + self.ends[:, 1]
        if self.count**2 < 8 * len(kind):  # counting is then quicker than sorting
            used = np.bincount(kind) > 0
            kinds, block = np.flatnonzero(used), (used.cumsum() - 1)[kind]
        else:
            kinds, block = np.unique(kind, return_inverse=True)
        index = self._positions(np.column_stack(np.divmod(kinds, self.count)))
        return block, np.repeat(index, 4, axis=1).ravel(), np.tile(index, 4).ravel()

    def _positions(self, ends: Ints) -> Ints:
        return np.hstack([ends, ends + self.count])

    def curvature_entries(self, theta: Floats) -> tuple[Ints, Ints, Floats, Floats]:
        """Rows, columns and summands of the information and of the exact negative Hessian."""
        block, rows, columns = self._blocks

        def blocks(part: slice) -> Floats:
            out = np.zeros((len(rows) // 16, 2, 4, 4))
            fused.curvature_blocks(theta, *self._rows(part), block[part], out)
            return out

        out = reduce(operator.iadd, in_parts(blocks, len(block)))
        return rows, columns, out[:, 0].ravel(), out[:, 1].ravel()

    def information(self, theta: Floats) -> sparse.csr_array:
        """The sensitivity matrix H, which is positive semi-definite."""
        rows, columns, values, _ = self.curvature_entries(theta)
        return sparse.csr_array((values, (rows, columns)), shape=(len(theta),) * 2)

    def _geometry(self, theta: Floats) -> Floats:
        likelihood = self.likelihood
        return variogram.log_a_and_gradient(
            theta, self._pair_ends, likelihood.distance, likelihood.power
        )

    def log_a(self, theta: Floats) -> Floats:
        """log a for each pair of the likelihood."""
        return self._geometry(theta)[variogram.LOG_A]

    def jacobian(self, theta: Floats) -> sparse.csr_array:
        """The derivatives of log a, shape (pair, parameter)."""
        values, columns = (
            self._geometry(theta)[1:].T.ravel(),
            self._positions(self._pair_ends).ravel(),
        )
        start = np.arange(0, len(values) + 1, 4)
        return sparse.csr_array((values, columns, start), shape=(len(start) - 1, len(theta)))

    def scores(self, theta: Floats) -> Floats:
        """Each replicate's gradient, shape (time, parameter)."""
        jacobian, batches = (
            self.jacobian(theta),
            self.likelihood.terms(self.log_a(theta), slopes=True),
        )
        return np.sum([jacobian[part].T @ slopes for part, slopes in batches], axis=0).T
