"""Constant, smooth or sharp: the three structures, weighed on blocks that no fit has seen."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import ndtr

from bayes_nsbr import _rules as rules
from bayes_nsbr._inference.adjust.posterior import Posterior, make_posterior
from bayes_nsbr._inference.adjust.sandwich import standard_error
from bayes_nsbr._inference.optimise.modes import stationary_start
from bayes_nsbr._inference.optimise.newton import climb
from bayes_nsbr._likelihood.pairwise import ROUGH_PAIRS, Likelihood
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._model.basis import STIFF_LAMBDA, Basis
from bayes_nsbr._model.prior import LEARN, Prior
from bayes_nsbr._search.merge import Search
from bayes_nsbr._seeds import Stream, generator
from bayes_nsbr._types import Floats, Ints

STRUCTURES = ("constant", "smooth", "regions")
FOLDS = 3
FOLD_TASKS = 2 * FOLDS  # The runs are split twice.
FEWEST_RUNS = 9  # three to a fold
_GROUPS = 20  # in a fold's jackknife, which only sets how stiff its smooth field is


def smooth_posterior(
    likelihood: Likelihood, basis: Basis, penalty: str, adjustment: str
) -> Posterior:
    """The posterior of continuous fields, with learned smoothing scales."""
    process = likelihood.process
    surface = Surface(likelihood, basis.matrix)
    prior = basis.prior(process, penalty, (LEARN, LEARN))
    held = likelihood.under(process.held())
    fields = basis.constant(held.process.split(stationary_start(held))[0])
    start = climb(surface, prior.at((STIFF_LAMBDA,) * 2), process.join(fields), rough=True).theta
    return make_posterior(surface, prior, adjustment, start=start)


def score_fold(
    likelihood: Likelihood,
    search: Search,
    basis: Basis,
    count: int,
    seed: int,
    task: tuple[int, Ints],
) -> xr.Dataset:
    """Each structure's `score` (structure, run) on one fold. It is 0 on the runs that were fitted.

    Whether there are regions is for the whole record to say. Here they are given their best chance:
    the merging runs on all of a fold's fitted blocks, and stops at `count` regions.
    """
    number, base = task
    observations = likelihood.observations
    order = generator(seed, Stream.STRUCTURE, number // FOLDS).permutation(observations.n_runs)
    unseen = order[observations.runs] % FOLDS == number % FOLDS
    process = likelihood.process
    if process.layered is not None:  # It is the same for all three, and slow to free.
        process = process.without(process.layered.name, process.family_values[0])
    seen = observations.part(~unseen)
    train = Likelihood(seen.in_runs(seen.groups(_GROUPS)), process, likelihood.pairs)
    held = likelihood.under(process).part(unseen)

    fixed = train.under(process.held())
    found = next(f for f in search.candidates(fixed, base) if f.prior.count <= count)
    few = train.thinned(ROUGH_PAIRS)

    def freed(labels: Ints, prior: Prior, fields: Floats) -> tuple[Ints, Floats]:
        surface = Surface(few, labels)
        mode = climb(surface, replace(prior, process=process), process.join(fields), rough=True)
        return labels, mode.theta

    fits = (
        freed(0 * base, Prior.stationary(process), stationary_start(fixed)),
        (basis.matrix, smooth_posterior(few, basis, search.penalty, "magnitude").centre),
        freed(found.labels, found.prior, found.theta),
    )
    scores = np.zeros((len(STRUCTURES), observations.n_runs))
    for own, (design, theta) in zip(scores, fits, strict=True):
        own[np.unique(observations.runs[unseen])] = Surface(held, design, tabled=False).by_run(
            theta
        )
    return xr.Dataset({"score": (("structure", "run"), scores)})


def smooth_leads(folds: list[xr.Dataset]) -> Floats:
    """The smooth field's lead over the constant and the regions in standard errors."""
    scores = np.sum([fold["score"].values for fold in folds], axis=0)
    gaps = scores[1] - scores[[0, 2]]
    return gaps.sum(axis=1) / np.maximum(standard_error(gaps), 1e-12)


def structure_weights(leads: Floats, one_region: float) -> Floats:
    """The weights of the STRUCTURES, given the probability that the search finds `one_region`.

    The search judges boundaries on the whole record, so it has the first word. Where it finds none,
    a smooth field contends with a constant one, and where it finds some, with the regions.
    """
    over_constant = ndtr((leads[0] - rules.HANDICAP) / rules.SPREAD)
    over_regions = ndtr(leads[1] / (rules.SPREAD_OVER_REGIONS if leads[1] > 0 else rules.SPREAD))
    constant = one_region * (1 - over_constant)
    regions = (1 - one_region) * (1 - over_regions)
    return np.array([constant, max(0.0, 1 - constant - regions), regions])
