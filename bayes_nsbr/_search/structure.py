"""Constant, smooth or sharp: the three structures, weighed on blocks that no fit has seen."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from bayes_nsbr import _rules as rules
from bayes_nsbr._geometry.graphs import renumber
from bayes_nsbr._inference.adjust.posterior import Posterior, make_posterior
from bayes_nsbr._inference.adjust.score_variance import score_variance
from bayes_nsbr._inference.optimise.modes import stationary_start
from bayes_nsbr._inference.optimise.newton import climb
from bayes_nsbr._inference.optimise.sandwich import standard_error
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._model.basis import STIFF_LAMBDA, Basis
from bayes_nsbr._model.prior import LEARN, Prior
from bayes_nsbr._model.process import WEIGHT
from bayes_nsbr._search.merge import Search
from bayes_nsbr._seeds import Stream, generator
from bayes_nsbr._types import Floats, Ints

STRUCTURES = ("constant", "smooth", "regions")
FOLDS, ROUNDS = 3, 2
FEWEST_RUNS = 9  # three to a fold
_GROUPS = 20  # in a fold's jackknife, which only sets how stiff its smooth field is


def smooth_posterior(
    likelihood: Likelihood,
    basis: Basis,
    penalty: str,
    adjustment: str,
    runs: Ints,
    margins: Margins | None,
) -> Posterior:
    """The posterior of continuous fields, with learned smoothing scales."""
    process, surface = likelihood.process, Surface(likelihood, basis.matrix)
    prior = basis.prior(process, penalty, (LEARN, LEARN))
    held = likelihood.under(process.held())
    fields = basis.constant(held.process.split(stationary_start(held))[0])
    start = climb(surface, prior.at((STIFF_LAMBDA,) * 2), process.join(fields), rough=True).theta
    return make_posterior(
        surface,
        prior,
        adjustment,
        lambda theta: score_variance(surface, theta, runs, margins),
        start=start,
    )


@dataclass(frozen=True)
class FoldScorer:
    """Each structure's score on one fold's runs: a task for any process.

    Whether there are regions is for the whole record to say. Here they are given their best chance:
    the merging runs on all of a fold's fitted blocks, and stops at `count` regions.
    """

    likelihood: Likelihood
    search: Search
    basis: Basis
    penalty: str
    count: int
    seed: int

    def __call__(self, task: tuple[int, Ints]) -> Floats:
        """Scores (structure, run), which are 0 for the runs that were fitted."""
        (number, base), runs, process = task, self.search.runs, self.likelihood.process
        order = generator(self.seed, Stream.STRUCTURE, number // FOLDS).permutation(runs.max() + 1)
        unseen = order[runs] % FOLDS == number % FOLDS
        if WEIGHT in process.learned:  # It is the same for all three, and slow to free.
            process = process.without(WEIGHT, process.weight)
        whole, search = (
            self.likelihood.under(process),
            replace(self.search, runs=renumber(runs[~unseen])),
        )
        train, held = (whole.replicates(np.flatnonzero(rows)) for rows in (~unseen, unseen))

        fixed = train.under(process.held())
        found = next(f for f in search.candidates(fixed, base) if f.prior.count <= self.count)
        few = (train.thinned or train).under(process)
        groups = renumber(search.runs * _GROUPS // (search.runs.max() + 1))
        smooth = smooth_posterior(
            few, self.basis, self.penalty, "magnitude", groups, search.margins_of(train)
        )

        def freed(labels: Ints, prior: Prior, fields: Floats) -> tuple[Ints, Floats]:
            surface, prior = Surface(few, labels), replace(prior, process=process)
            return labels, climb(surface, prior, process.join(fields), rough=True).theta

        fits = (
            freed(0 * base, Prior.stationary(process), stationary_start(fixed)),
            (self.basis.matrix, smooth.centre),
            freed(found.labels, found.prior, found.theta),
        )
        scores = [Surface(held, design, tabled=False).by_replicate(theta) for design, theta in fits]
        return np.array([np.bincount(runs[unseen], terms, runs.max() + 1) for terms in scores])


def smooth_leads(scores: Floats) -> Floats:
    """The smooth field's lead over the constant and the regions in standard errors."""
    gaps = scores[1] - scores[[0, 2]]
    return gaps.sum(axis=1) / np.maximum(standard_error(gaps), 1e-12)


def structure_weights(leads: Floats, one_region: float) -> Floats:
    """The weights of the STRUCTURES, given the probability that the search finds `one_region`.

    The search judges boundaries on the whole record, so it has the first word. Where it finds none,
    a smooth field contends with a constant one, and where it finds some, with the regions.
    """
    over_constant = ndtr((leads[0] - rules.HANDICAP) / rules.SPREAD)
    over_regions = ndtr(leads[1] / (rules.SPREAD_OVER_REGIONS if leads[1] > 0 else rules.SPREAD))
    constant, regions = one_region * (1 - over_constant), (1 - one_region) * (1 - over_regions)
    return np.array([constant, max(0.0, 1 - constant - regions), regions])
