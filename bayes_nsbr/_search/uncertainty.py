"""Draws of the partition, each with draws of its sills and ranges.

The search is repeated with fresh held-out replicates and a fresh base, which varies the regions
that merge. From each answer a Gibbs sampler moves the boundaries on all the replicates.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayes_nsbr._geometry.cells import Cells
from bayes_nsbr._geometry.graphs import region_edges, renumber
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._inference.noise import ScoreNoise
from bayes_nsbr._inference.posterior import make_posterior
from bayes_nsbr._inference.prior import Prior
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._search.estimators import at_mode
from bayes_nsbr._search.merge import Search
from bayes_nsbr._search.moves import carry
from bayes_nsbr._seeds import generator
from bayes_nsbr._types import Floats, Ints

BOUNDARY_DRAWS = 5  # partitions per search
PARAMETER_DRAWS = 12  # per partition
_SWEEPS = 30  # between partitions


@dataclass(frozen=True)
class Resampler:
    """One repeat of the search with its boundary draws: a task for any process."""

    z: Floats
    sites: Sites
    pairs: Ints
    family: str
    edges: Ints
    search: Search
    prior: Prior  # for its penalty and lambda
    adjustment: str
    noise: ScoreNoise
    weight: float
    seed: int

    def __call__(self, task: tuple[int, Ints]) -> xr.Dataset:
        number, base = task
        rng, search = generator(self.seed, 10, number), self.search
        likelihood = Likelihood(self.z, self.sites, self.pairs, self.family)
        path = search.run(likelihood, base, at_mode, rng, tolerance=0.0)
        # A logistic doubt keeps each boundary with the probability that its log odds give it.
        fitted = search.finish(likelihood, path, self.noise, rng.logistic())
        found, posterior, partitions, draws = fitted.labels, None, [], []
        for _ in range(BOUNDARY_DRAWS):
            labels = fitted.labels
            if search.move_sites and fitted.prior.count > 1:
                labels = renumber(
                    search.neighbourhood.resample(
                        likelihood, labels, fitted.theta, self.weight, _SWEEPS, rng
                    )
                )
            if posterior is None or not np.array_equal(labels, fitted.labels):
                fitted = search.fit(likelihood, labels, carry(fitted.theta, fitted.labels, labels))
                edges = region_edges(labels, self.edges)
                prior = Prior(
                    fitted.prior.count, edges, self.prior.penalty, self.prior.lam, self.sites.extent
                )
                posterior = make_posterior(
                    fitted.surface,
                    prior,
                    self.adjustment,
                    lambda _: self.noise,
                    start=fitted.theta,
                )
            partitions.append(labels)
            draws.append(posterior.gaussian.draw(PARAMETER_DRAWS, rng))
        table = partition_table(np.array(partitions), np.array(draws))
        return table.assign(found=("site", found.astype(np.int16)))


def partition_table(labels: Ints, theta: Floats) -> xr.Dataset:
    """Partitions (partition, site) with their draws of theta (partition, draw, 2 x regions)."""
    log_sill, log_range = np.split(theta, 2, axis=2)
    dims = ("partition", "draw", "label")
    return xr.Dataset(
        {
            "region": (("partition", "site"), labels.astype(np.int16)),
            "log_sill": (dims, log_sill),
            "log_range": (dims, log_range),
        },
        coords={"label": np.arange(log_sill.shape[2])},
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
    if disagreement(first, draws) <= np.median(losses):
        return first
    return repeats[int(np.argmin(losses))].astype(np.int64)


def boundary_probability(draws: Ints, cells: Cells) -> Floats:
    """For each site, the share of the draws in which a neighbouring cell is in another region."""
    total = np.zeros(draws.shape[1])
    for labels in draws:
        total[np.unique(cells.edges[np.not_equal(*labels[cells.edges].T)])] += 1
    return total / len(draws)
