"""Draws of the partition, each with draws of its sills and ranges.

The search is repeated with fresh held-out replicates and a fresh base, which varies the regions
that merge. From each answer a Gibbs sampler moves the boundaries on all the replicates.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayes_nsbr import _rules as rules
from bayes_nsbr._geometry.cells import Cells
from bayes_nsbr._geometry.graphs import renumber
from bayes_nsbr._inference.adjust.posterior import Posterior, make_posterior
from bayes_nsbr._inference.adjust.score_variance import score_variance
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._model.prior import Prior
from bayes_nsbr._model.process import Process
from bayes_nsbr._model.variograms.base import Values
from bayes_nsbr._search.boundaries import BoundaryTests, PartitionFit
from bayes_nsbr._search.estimators import at_mode
from bayes_nsbr._search.merge import Search
from bayes_nsbr._search.moves import site_weight
from bayes_nsbr._seeds import Stream, generator
from bayes_nsbr._types import Floats, Ints

BOUNDARY_DRAWS = 5  # partitions per search
PARAMETER_DRAWS = 12  # per partition
_SWEEPS = 30  # between partitions
_KEPT_DRAWS = 2000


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
    tests: BoundaryTests
    weight: float  # the likelihood's power in the Gibbs sweeps
    seed: int

    @classmethod
    def around(
        cls,
        posterior: Posterior,
        likelihood: Likelihood,
        cells: Cells,
        search: Search,
        adjustment: str,
        seed: int,
    ) -> "RepeatedSearch":
        """With the jackknife of the `posterior` on the main search's regions, which all share."""
        surface, theta = posterior.surface, posterior.centre
        noise = posterior.noise or score_variance(surface, theta)
        tests = search.boundary_tests(surface, theta, noise)
        weight = site_weight(surface, theta, noise)
        return cls(
            likelihood, cells.edges, search, posterior.prior, adjustment, tests, weight, seed
        )

    def __call__(self, task: tuple[int, Ints]) -> xr.Dataset:
        """The regions that are `found` from a numbered base, and the partitions drawn from them."""
        number, base = task
        rng = generator(self.seed, Stream.PARTITIONS, number)
        process = self.likelihood.process
        held = self.likelihood.under(process.held())
        path = self.search.run(held, base, at_mode, rng)
        fitted = self.search.finish(held, path, self.tests, rules.boundary_doubt(rng))
        found = fitted.labels
        posterior = None
        partitions, draws = [], []
        for _ in range(BOUNDARY_DRAWS):
            labels = self._move_boundaries(fitted, rng)
            if posterior is None or not np.array_equal(labels, fitted.labels):
                fitted = self.search.refit(fitted, labels)
                posterior = self._posterior(fitted)
            partitions.append(labels)
            draws.append(posterior.gaussian.draw(PARAMETER_DRAWS, rng))
        table = partition_table(np.array(partitions), process.decode(np.array(draws)))
        return table.assign(found=("site", found.astype(np.int16)))

    def _move_boundaries(self, fitted: PartitionFit, rng: np.random.Generator) -> Ints:
        if not self.search.move_sites or fitted.prior.count == 1:
            return fitted.labels
        held = fitted.surface.likelihood
        graphs = self.search.neighbourhood
        return renumber(
            graphs.resample(held, fitted.labels, fitted.theta, self.weight, _SWEEPS, rng)
        )

    def _posterior(self, fitted: PartitionFit) -> Posterior:
        process = self.likelihood.process
        return make_posterior(
            Surface(self.likelihood, fitted.labels),
            Prior.on(process, fitted.labels, self.edges, self.prior.penalty, self.prior.lam),
            self.adjustment,
            noise_at=lambda *_: self.tests.noise,
            start=process.join(fitted.theta),
        )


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
    names = (*process.fields, *(p.name for p in process.free))
    return partition_table(
        labels[None], {k: np.concatenate(posterior[k].values)[None, ::step] for k in names}
    )


def gather(tables: list[xr.Dataset]) -> xr.Dataset:
    """The draws of all searches, padded with NaN beyond each partition's last region."""
    tables = [table.drop_vars("found", errors="ignore") for table in tables]
    return xr.concat(tables, "partition", join="outer")


def disagreement(candidate: Ints, draws: Ints) -> float:
    """The mean share of site pairs that `candidate` and a draw group differently."""
    width = int(draws.max()) + 1
    own = np.square(np.bincount(candidate)).sum()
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
