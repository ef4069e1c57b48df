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
from bayes_nsbr._inference.adjust.score_variance import ScoreVariance, score_variance
from bayes_nsbr._inference.sampling.checked import Chains, draw_checked
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._model.prior import Prior
from bayes_nsbr._search.boundaries import BoundaryTests, PartitionFit
from bayes_nsbr._search.estimators import at_mode
from bayes_nsbr._search.merge import Search
from bayes_nsbr._search.tables import kept_values, partition_table
from bayes_nsbr._seeds import Stream, generator, whole_seed
from bayes_nsbr._types import Floats, Ints

BOUNDARY_DRAWS = 3  # partitions per search
_SWEEPS = 30  # between partitions
_WEIGHED_SITES = 1000
_GOLDEN = (5**0.5 - 1) / 2  # Its multiples spread evenly between 0 and 1.


@dataclass(frozen=True, eq=False)
class RepeatedSearch:
    """One repeat of the search with its boundary draws: a task for any process.

    The search holds the shared terms where they start. Each partition's posterior frees them, and
    gets a brief chain. `noises` has a jackknife for each of the process's families.
    """

    likelihood: Likelihood
    edges: Ints
    search: Search
    prior: Prior  # for its penalty and lambda
    adjustment: str
    noises: list[ScoreVariance]
    tests: BoundaryTests
    weight: float  # the likelihood's power in the Gibbs sweeps
    chains: Chains
    seed: int

    @classmethod
    def around(
        cls,
        posteriors: list[Posterior],
        likelihood: Likelihood,
        cells: Cells,
        search: Search,
        adjustment: str,
        chains: Chains,
        seed: int,
    ) -> "RepeatedSearch":
        """With the jackknifes of each family's posterior on the main search's regions."""
        noises = [own.noise or score_variance(own.surface, own.centre) for own in posteriors]
        main = posteriors[0]
        tests = search.boundary_tests(main.surface, main.centre, noises[0])
        weight = _site_weight(search, main, noises[0])
        return cls(
            likelihood,
            cells.edges,
            search,
            main.prior,
            adjustment,
            noises,
            tests,
            weight,
            chains,
            seed,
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
        posteriors: dict[int, Posterior] = {}  # on the present regions, by family
        partitions, draws, divergences = [], [], []
        for k in range(number * BOUNDARY_DRAWS, (number + 1) * BOUNDARY_DRAWS):
            labels = self._move_boundaries(fitted, rng)
            if not np.array_equal(labels, fitted.labels):
                fitted = self.search.on_sites.refit(fitted, labels)
                posteriors.clear()
            family = int(
                process.rival is not None and (k + 0.5) * _GOLDEN % 1 < process.rival.share
            )
            if family not in posteriors:
                posteriors[family] = self._posterior(fitted, family)
            sampled = draw_checked(posteriors[family], self.chains, whole_seed(rng))
            partitions.append(labels)
            draws.append(kept_values(sampled, averaged=process.rival is not None))
            divergences.append(sampled.divergences)
        values = {name: np.array([own[name] for own in draws]) for name in draws[0]}
        return partition_table(np.array(partitions), values).assign(
            found=("site", found.astype(np.int16)), divergences=("partition", divergences)
        )

    def _move_boundaries(self, fitted: PartitionFit, rng: np.random.Generator) -> Ints:
        if not self.search.move_sites or fitted.prior.count == 1:
            return fitted.labels
        fine = self.search.fine
        held = fitted.surface.likelihood if fine is None else fine.likelihood
        graphs = self.search.on_sites.neighbourhood
        return renumber(
            graphs.resample(held, fitted.labels, fitted.theta, self.weight, _SWEEPS, rng)
        )

    def _posterior(self, fitted: PartitionFit, family: int) -> Posterior:
        process = self.likelihood.process.families()[family][0]
        return make_posterior(
            Surface(self.likelihood.under(process), fitted.labels),
            Prior.on(process, fitted.labels, self.edges, self.prior.penalty, self.prior.lam),
            self.adjustment,
            noise_at=lambda *_: self.noises[family],
            start=process.join(fitted.theta),
        )


def _site_weight(search: Search, main: Posterior, noise: ScoreVariance) -> float:
    """The likelihood's power when one site moves.

    After a search among patches, the `noise` lacks most of a site's pairs. So the power is then
    measured afresh, on all the pairs of some sites.
    """
    if search.fine is None:
        return search.neighbourhood.weight(main.surface, main.centre, noise)
    whole = search.fine.likelihood
    count = len(whole.sites)
    some = np.unique(np.arange(_WEIGHED_SITES) * count // _WEIGHED_SITES)
    theirs = whole.on_pairs(whole.pairs[np.isin(whole.pairs, some).any(axis=1)])
    surface = Surface(theirs.under(main.process), main.surface.labels)
    noise = score_variance(surface, main.centre)
    return search.fine.neighbourhood.weight(surface, main.centre, noise, some)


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
