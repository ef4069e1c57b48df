"""Draws of the partition, each with draws of its sills and ranges.

The search is repeated with fresh held-out replicates and a fresh base, which varies the regions
that merge. From each answer a Gibbs sampler moves the boundaries on all the replicates.
"""

import threading
import uuid
from copy import copy
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from bayes_nsbr import _rules as rules
from bayes_nsbr._geometry.cells import Cells
from bayes_nsbr._geometry.graphs import renumber
from bayes_nsbr._inference.adjust.posterior import make_posterior
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._model.prior import Prior
from bayes_nsbr._model.process import Process
from bayes_nsbr._model.variograms.base import Values
from bayes_nsbr._search.boundaries import BoundaryTests
from bayes_nsbr._search.estimators import at_mode
from bayes_nsbr._search.merge import Search
from bayes_nsbr._seeds import Stream, generator
from bayes_nsbr._types import Floats, Ints

BOUNDARY_DRAWS = 5  # partitions per search
PARAMETER_DRAWS = 12  # per partition
_SWEEPS = 30  # between partitions
_KEPT_DRAWS = 2000
_KEPT = threading.local()


@dataclass(frozen=True, eq=False)
class RepeatedSearch:
    """One repeat of the search with its boundary draws: a task for any process.

    The search holds the shared terms where they start. Each partition's posterior frees them.
    """

    likelihood: Likelihood
    edges: Ints
    search: Search
    prior: Prior  # for its penalty and lambda
    adjustment: str
    judge: BoundaryTests
    weight: float
    seed: int
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __call__(self, task: tuple[int, Ints]) -> xr.Dataset:
        number, base = task
        rng, search = generator(self.seed, Stream.PARTITIONS, number), self.search
        free = self._likelihood()
        held = free.under(free.process.held())
        path = search.run(held, base, at_mode, rng, tolerance=0.0)
        # A logistic doubt keeps each boundary with the probability that its log odds give it.
        fitted = search.finish(held, path, self.judge, rules.boundary_doubt(rng))
        found, posterior, partitions, draws = fitted.labels, None, [], []
        for _ in range(BOUNDARY_DRAWS):
            labels = fitted.labels
            if search.move_sites and fitted.prior.count > 1:
                labels = renumber(
                    search.neighbourhood.resample(
                        held, labels, fitted.theta, self.weight, _SWEEPS, rng
                    )
                )
            if posterior is None or not np.array_equal(labels, fitted.labels):
                fitted = search.refit(fitted, labels)
                prior = Prior.on(
                    free.process, labels, self.edges, self.prior.penalty, self.prior.lam
                )
                posterior = make_posterior(
                    Surface(free, labels),
                    prior,
                    self.adjustment,
                    lambda _: self.judge.noise,
                    start=free.process.join(fitted.theta),
                )
            partitions.append(labels)
            draws.append(posterior.gaussian.draw(PARAMETER_DRAWS, rng))
        table = partition_table(np.array(partitions), free.process.decode(np.array(draws)))
        return table.assign(found=("site", found.astype(np.int16)))

    def _likelihood(self) -> Likelihood:
        """One that keeps its tables from this thread's last repeat."""
        if getattr(_KEPT, "token", None) != self.token:
            _KEPT.token, _KEPT.likelihood = self.token, copy(self.likelihood)
        return _KEPT.likelihood


def forget_tables() -> None:
    """Free the memory that this thread's repeats kept."""
    vars(_KEPT).clear()


def partition_table(labels: Ints, values: Values) -> xr.Dataset:
    """Partitions (partition, site), with draws (partition, draw) of terms, and of fields."""
    dims = ("partition", "draw", "label")
    table = xr.Dataset(
        {"region": (("partition", "site"), labels.astype(np.int16))}
        | {name: (dims[: draws.ndim], draws) for name, draws in values.items()}
    )
    return table.assign_coords(label=np.arange(table.sizes["label"]))


def one_partition(labels: Ints, idata: xr.DataTree, process: Process) -> xr.Dataset:
    """Fixed regions as the only partition, with the NUTS draws."""
    posterior = idata["posterior"].to_dataset()
    step = max(1, posterior.sizes["chain"] * posterior.sizes["draw"] // _KEPT_DRAWS)
    names = (*process.variogram.fields, *(p.name for p in process.free))
    return partition_table(
        labels[None], {k: np.concatenate(posterior[k].values)[None, ::step] for k in names}
    )


def gather(tables: list[xr.Dataset]) -> xr.Dataset:
    """The draws of all searches, padded with NaN beyond each partition's last region."""
    tables = [table.drop_vars("found", errors="ignore") for table in tables]
    return xr.concat(tables, "partition", join="outer")


def disagreement(candidate: Ints, draws: Ints) -> float:
    """The mean share of site pairs that `candidate` and a draw group differently."""
    width, own = int(draws.max()) + 1, np.square(np.bincount(candidate)).sum()
    counts = [
        own
        + np.square(np.bincount(draw)).sum()
        - 2 * np.square(np.bincount(candidate.astype(np.int64) * width + draw)).sum()
        for draw in draws
    ]
    return float(np.mean(counts)) / (len(candidate) * (len(candidate) - 1))


def representative(first: Ints, repeats: list[Ints], draws: Ints) -> Ints:
    """The `first` search's regions or, if most `repeats` are closer to the draws, the closest."""
    losses = [disagreement(labels, draws) for labels in repeats]
    if not rules.REPRESENTATIVE or disagreement(first, draws) <= np.median(losses):
        return first
    return repeats[int(np.argmin(losses))].astype(np.int64)


def boundary_probability(draws: Ints, cells: Cells) -> Floats:
    """For each site, the share of the draws in which a neighbouring cell is in another region."""
    total = np.zeros(draws.shape[1])
    for labels in draws:
        total[np.unique(cells.edges[np.not_equal(*labels[cells.edges].T)])] += 1
    return total / len(draws)
