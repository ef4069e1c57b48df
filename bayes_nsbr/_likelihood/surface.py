"""The pairwise likelihood as a function of theta, on a design."""

import operator
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from bayes_nsbr._likelihood import fused, table
from bayes_nsbr._likelihood.fused import Rows
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._model.geometry import log_a_and_gradient
from bayes_nsbr._model.special import kernel
from bayes_nsbr._threads import cores, in_parts, in_slices
from bayes_nsbr._types import Floats, Ints


class Surface:
    """A `design` is a region per site, or a basis (site, column) for the fields.

    A `pooled` surface is complete and read-only, and pairs that share their regions and their
    features are summed into one row. It costs more to make and less to evaluate. One that is not
    `tabled` costs nothing, and serves only for `log_a`, `by_replicate` and `by_run`.
    """

    def __init__(
        self, likelihood: Likelihood, design: Floats, *, pooled: bool = False, tabled: bool = True
    ) -> None:
        self.likelihood = likelihood
        self.design = design
        self.process = likelihood.process
        smooth = design.ndim == 2
        self.labels = np.arange(len(design)) if smooth else design
        self.regions = int(self.labels.max()) + 1
        ends = self.labels[likelihood.ends]
        self._ends = np.column_stack([np.minimum(*ends.T), np.maximum(*ends.T)])
        basis = np.array(design, float, order="C") if smooth else np.empty((0, 0))
        layered = self.process.layered
        bounds = np.array([] if layered is None else [layered.low, layered.high], float)
        self.rows = Rows(self._ends, likelihood.features, basis, likelihood.nodes, bounds)
        self.compiled = self.process.compiled
        self._build = not pooled
        if pooled:
            self._pool()
        elif tabled:
            self.table = likelihood.table()

    def _pool(self) -> None:
        features = self.rows.features
        # Features are rounded to 11 digits. Two that differ by a rounding error across a power of
        # two would still differ, and grids have many such distances. So they are scaled off it.
        mantissa, exponent = np.frexp(features * 1.2345)
        keys = np.vstack([np.ldexp(mantissa.round(11), exponent), self._ends.T[::-1]])
        order = np.lexsort(keys)
        start = np.flatnonzero(np.r_[True, np.diff(keys[:, order]).any(axis=0)])
        self._sum_rows(self.likelihood.complete_table(), order, start)

    def _sum_rows(self, whole: table.PairTable, order: Ints, start: Ints) -> None:
        """The pair at each `start` of the `order` stands for all up to the next."""
        shifts = len(order) * np.arange(self.rows.layers)[:, None]
        kept = order[start]
        self.table = table.pool_rows(
            whole, (order + shifts).ravel(), np.append(start + shifts, len(order) * len(shifts))
        )
        features = self.rows.features[:, kept].copy("C")
        self.rows = self.rows._replace(ends=self._ends[kept], features=features)

    def grouped(self, group: Ints, rank: Floats, theta: Floats) -> "Surface":
        """An approximation, in which each `group` of pairs has the a of its first in `rank`.

        It takes over only the panels near that a at `theta`, whatever else the table has built. So
        its rounding has no history.
        """
        order = np.lexsort([rank, group])
        start = np.flatnonzero(np.diff(group[order], prepend=-1))
        log_a = self.log_a(theta)[order[start]][group]
        other = Surface(self.likelihood, self.design)
        other._sum_rows(table.around(self.table, np.tile(log_a, self.rows.layers)), order, start)
        if len(self.rows.basis):  # Only the sites of the pairs that are left need their fields.
            sites, ends = np.unique(other.rows.ends, return_inverse=True)
            other.rows = other.rows._replace(ends=ends.reshape(-1, 2), basis=self.rows.basis[sites])
            other.regions = len(sites)
        return other

    def at(self, theta: Floats) -> Likelihood:
        """The likelihood whose sums without a table are those at the family's value in theta."""
        if self.rows.layers == 1:
            return self.likelihood
        return self.likelihood.under(self.process.starting_at(theta))

    def by_site(self, theta: Floats) -> Floats:
        """theta with a column per site."""
        fields = fused.site_fields(theta, len(self.process.free), self.rows.basis)
        return self.process.join(fields[:, self.labels], self.process.split(theta)[1])

    def _arguments(self, theta: Floats, part: slice) -> tuple[object, ...]:
        """What the kernels take for some rows. Threads may build the panels of different rows."""
        return theta, self.compiled, self.rows, self.table, self._build, part.start, part.stop

    def build_at(self, theta: Floats) -> None:
        """Build the table's panels for `theta` on all cores, ahead of their use."""
        if cores() == 1:
            return
        in_slices(
            lambda part: fused.value_and_gradient(*self._arguments(theta, part)),
            len(self.rows.ends),
            self.likelihood.observations.n_terms * self.rows.layers,
        )

    def value_and_gradient(self, theta: Floats) -> tuple[float, Floats]:
        parts = in_parts(
            lambda part: fused.value_and_gradient(*self._arguments(theta, part)),
            len(self.rows.ends),
        )
        values, gradients = zip(*parts, strict=True)
        return sum(values) + self.likelihood.constant, reduce(operator.iadd, gradients)

    def _positions(self, ends: Ints) -> Ints:
        return np.hstack([ends, ends + self.regions])

    @cached_property
    def _blocks(self) -> tuple[Ints, Ints, Ints]:
        """Each row's block, and the places of the blocks' entries among the regions' parameters."""
        kind = self.rows.ends[:, 0] * self.regions + self.rows.ends[:, 1]
        if self.regions**2 < 8 * len(kind):  # counting is then quicker than sorting
            used = np.bincount(kind) > 0
            kinds = np.flatnonzero(used)
            block = (used.cumsum() - 1)[kind]
        else:
            kinds, block = np.unique(kind, return_inverse=True)
        index = self._positions(np.column_stack(np.divmod(kinds, self.regions)))
        return block, np.repeat(index, 4, axis=1).ravel(), np.tile(index, 4).ravel()

    def curvature_entries(
        self, theta: Floats, exact: bool = True
    ) -> tuple[Ints, Ints, Floats, Floats]:
        """Rows, columns and summands of the information and of the `exact` negative Hessian."""
        block, rows, columns = self._blocks
        shared = len(self.process.free)

        def blocks(part: slice) -> tuple[Floats, Floats]:
            out = np.zeros((len(rows) // 16, 2, 4 + shared, 4)), np.zeros((2, shared, shared))
            fused.curvature(*self._arguments(theta, part), exact, block, *out)
            return out

        out, corner = (
            reduce(operator.iadd, parts)
            for parts in zip(*in_parts(blocks, len(block)), strict=True)
        )
        values = out[:, :, :4].swapaxes(0, 1).reshape(2, -1)
        size = len(theta) - shared
        if len(self.rows.basis):
            basis = self.rows.basis
            places = self._blocks[1][::4].reshape(-1, 4)
            half = _times_basis(out, places, basis).reshape(4, len(basis), size)
            values = (basis.T @ half).reshape(2, -1)
            rows, columns = np.divmod(np.arange(size**2), size)
        if shared:
            places = self._blocks[1][::4]
            cross = out[:, :, 4:].transpose(1, 2, 0, 3).reshape(2 * shared, -1)
            cross = self._to_columns(
                np.array([np.bincount(places, c, 2 * self.regions) for c in cross]).T
            )
            cross = cross.T.reshape(2, shared, size)
            own, other = np.divmod(np.arange(shared * size), size)
            first, second = np.divmod(np.arange(shared**2), shared)
            rows = np.concatenate([rows, size + own, other, size + first])
            columns = np.concatenate([columns, other, size + own, size + second])
            values = np.hstack([values, *(part.reshape(2, -1) for part in (cross, cross, corner))])
        return rows, columns, values[0], values[1]

    def _to_columns(self, by_region: Floats) -> Floats:
        """Derivatives (2 x region, n) in the regions' fields as those in the design's columns."""
        if not len(self.rows.basis):
            return by_region
        return np.vstack([self.rows.basis.T @ part for part in np.split(by_region, 2)])

    def information(self, theta: Floats) -> sparse.csr_array:
        """The sensitivity matrix H, which is positive semi-definite."""
        rows, columns, values, _ = self.curvature_entries(theta, exact=False)
        matrix = sparse.csr_array((values, (rows, columns)), shape=(len(theta),) * 2)
        if self.rows.layers > 1:  # The family's row is exact, and so may need raising.
            dense = matrix.toarray()
            cross = dense[-1, :-1]
            rest = dense[:-1, :-1] + 1e-3 * np.eye(len(theta) - 1)
            dense[-1, -1] = max(dense[-1, -1], 1.001 * cross @ np.linalg.solve(rest, cross))
            return sparse.csr_array(dense)
        return matrix

    def negative_hessian(self, theta: Floats) -> Floats:
        rows, columns, _, values = self.curvature_entries(theta)
        return sparse.coo_array((values, (rows, columns)), shape=(len(theta),) * 2).toarray()

    def _geometry(self, theta: Floats, rows: int) -> Floats:
        """The first `rows` of: log a, its four slopes in the fields, and those in learned terms."""
        shared = len(self.process.free)
        out = np.empty((rows, len(self._ends)))
        fields = fused.site_fields(theta, shared, self.rows.basis)
        free = self.process.split(theta)[1]
        log_a_and_gradient(fields, free, self._ends, self.likelihood.features, self.compiled, out)
        return out

    def log_a(self, theta: Floats) -> Floats:
        """log a for each pair of the likelihood."""
        return self._geometry(theta, 1)[0]

    def by_replicate(self, theta: Floats) -> Floats:
        """Each replicate's log-likelihood, with no table."""
        return self.at(theta).by_replicate(self.log_a(theta))

    def by_run(self, theta: Floats) -> Floats:
        """Each run's weighted log-likelihood, with no table."""
        likelihood = self.likelihood
        return np.bincount(
            likelihood.observations.runs, self.by_replicate(theta) * likelihood.weights
        )

    def pull_back(self, theta: Floats, slopes: Floats) -> Floats:
        """Gradients in theta from `slopes` (pair + 1, n): by log a, and last by the family's."""
        geometry = self._geometry(theta, 5 + len(self.compiled.learned)).astype(slopes.dtype)
        values, columns = geometry[1:5].T.ravel(), self._positions(self._ends).ravel()
        start = np.arange(0, len(values) + 1, 4)
        shape = (len(self._ends), 2 * self.regions)
        jacobian = sparse.csr_array((values, columns, start), shape=shape)
        parts = [self._to_columns(jacobian.T @ slopes[:-1]), geometry[5:] @ slopes[:-1]]
        if self.process.layered is not None:
            parts.append(self.process.layered._rate(theta[-1]) * slopes[-1:])
        return np.vstack(parts).astype(float)


@kernel
def _times_basis(blocks: Floats, places: Ints, basis: Floats) -> Floats:
    """Both curvatures among the sites' fields, times the basis: (2, 2 x site, 2 x column)."""
    sites, columns = basis.shape
    out = np.zeros((2, 2 * sites, 2, columns))
    for b in range(len(blocks)):
        first, second = basis[places[b, 0]], basis[places[b, 1]]
        for kind in range(2):
            for k in range(4):
                for f in range(2):
                    row, weights = out[kind, places[b, k], f], blocks[b, kind, k, 2 * f :]
                    for c in range(columns):
                        row[c] += weights[0] * first[c] + weights[1] * second[c]
    return out
