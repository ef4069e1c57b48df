"""Models S, B and M, as the default search and as the paper's algorithm make them."""

import numpy as np

from bayes_nsbr._compare.scores import FittedModel, Parts
from bayes_nsbr._errors import InputError
from bayes_nsbr._geometry.graphs import renumber
from bayes_nsbr._inference.optimise.modes import stationary_start
from bayes_nsbr._inference.optimise.newton import climb
from bayes_nsbr._inference.optimise.power import power_mode
from bayes_nsbr._inference.optimise.tuning import Lambdas, hold_out, walk_grid
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._model.prior import Prior
from bayes_nsbr._model.terms import theta_of
from bayes_nsbr._search.paper import Step
from bayes_nsbr._search.paper_folds import VALIDATION, Fold, among, make_folds, within
from bayes_nsbr._search.partition import Partition
from bayes_nsbr._types import Bools, Floats, Ints

VALIDATION_BLOCKS, VALIDATION_SITES = 0.25, 0.15
FEWEST_RUNS = 6  # two each to train, to hold out and to validate


def set_aside(runs: Ints, fraction: float, rng: np.random.Generator) -> Bools:
    """Which blocks are for validation: whole runs, leaving enough for a search."""
    count = int(runs.max()) + 1
    if count < FEWEST_RUNS:
        raise InputError(
            f"A comparison needs {FEWEST_RUNS} runs of blocks, and there are {count}. "
            "Use a shorter run_length."
        )
    return hold_out(runs, min(fraction, (count - 4) / count), rng)


def parts_by_replicate(fitting: Likelihood, held_out: Bools, validation: Likelihood) -> Parts:
    """The parts of a default search that `held_out` some blocks of `fitting`."""
    train, held = (fitting.part(rows) for rows in (~held_out, held_out))
    return Parts(fitting, [Fold(train, held)], validation)


def parts_by_site(likelihood: Likelihood, role: Ints, rng: np.random.Generator) -> Parts:
    """The paper's parts. With several folds, the final fits use all but the validation sites."""
    folds = make_folds(likelihood, role, rng)
    fitting = folds[0].train if len(folds) == 1 else within(likelihood, role != VALIDATION)
    return Parts(fitting, folds, among(likelihood, role == VALIDATION, rng))


def stationary(likelihood: Likelihood) -> FittedModel:
    """Model S."""
    labels = np.zeros(len(likelihood.sites), np.int64)
    prior = Prior.stationary(likelihood.process)
    return FittedModel(labels, prior, stationary_start(likelihood)).refit(likelihood)


def power(likelihood: Likelihood) -> FittedModel:
    """The stationary power variogram."""
    surface, prior, mode = power_mode(likelihood)
    return FittedModel(surface.labels, prior, mode.theta)


def from_step(parts: Parts, step: Step) -> FittedModel:
    """Model B or M of Algorithm 1: its first or its last step."""
    model = FittedModel(step.labels, step.prior, step.theta)
    return model if len(parts.folds) == 1 else model.refit(parts.fitting)


def from_partition(
    partition: Partition, fitting: Likelihood, links: Ints, penalty: str
) -> FittedModel:
    """Model M of the default search, with the search's own estimate."""
    labels = partition.regions.values.astype(np.int64)
    process = fitting.process
    sites = np.arange(len(labels))
    theta = process.carry(
        theta_of(process, partition.sill.values, partition.range.values), sites, labels
    )
    return FittedModel(labels, Prior.on(process, labels, links, penalty, partition.lam), theta)


def tuned_base(parts: Parts, base: Ints, links: Ints, penalty: str) -> FittedModel:
    """Model B beside the default search, with the lambdas that its holdout set likes best."""
    labels = renumber(base)
    fold = parts.folds[0]
    prior = Prior.on(fold.train.process, labels, links, penalty, (0.0, 0.0))
    train, held = Surface(fold.train, labels), Surface(fold.held, labels)
    flat = stationary_start(fold.train, prior.count)
    fits = dict[Lambdas, Floats]()

    def score(lam: Lambdas, near: Lambdas) -> float:
        fits[lam] = climb(train, prior.at(lam), fits.get(near, flat), rough=True).theta
        return held.value_and_gradient(fits[lam])[0]

    lam = walk_grid(score, (16.0, 16.0))
    return FittedModel(labels, prior.at(lam), fits[lam]).refit(parts.fitting)
