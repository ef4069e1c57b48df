"""Models S, B and M, as the default search and as the paper's algorithm make them."""

import math
from functools import cache

import numpy as np

from bayes_nsbr._compare.scores import Model, Parts
from bayes_nsbr._errors import InputError
from bayes_nsbr._geometry.graphs import region_edges, renumber
from bayes_nsbr._inference.holdout import hold_out
from bayes_nsbr._inference.modes import stationary_start
from bayes_nsbr._inference.newton import climb
from bayes_nsbr._inference.prior import Prior
from bayes_nsbr._likelihood.pairwise import Likelihood, Surface
from bayes_nsbr._search.paper import Step
from bayes_nsbr._search.paper_folds import VALIDATION, Fold, among, make_folds, within
from bayes_nsbr._search.partition import Partition
from bayes_nsbr._types import Bools, Floats, Ints

VALIDATION_BLOCKS, VALIDATION_SITES = 0.25, 0.15
FEWEST_RUNS = 6  # two each to train, to hold out and to validate
_GRID = (*(4.0**k for k in range(-1, 7)), math.inf)


def set_aside(runs: Ints, fraction: float, rng: np.random.Generator) -> Bools:
    """Which blocks are for validation: whole runs, leaving enough for a search."""
    count = int(runs.max()) + 1
    if count < FEWEST_RUNS:
        raise InputError(
            f"A comparison needs {FEWEST_RUNS} runs of blocks, and there are {count}. "
            "Use a shorter run_length."
        )
    return hold_out(runs, min(fraction, (count - 4) / count), rng)


def parts_by_replicate(
    fitting: Likelihood, runs: Ints, held_out: Bools, validation: Likelihood, unseen_runs: Ints
) -> Parts:
    """The parts of a default search that `held_out` some blocks of `fitting`."""
    train, held = (fitting.replicates(np.flatnonzero(rows)) for rows in (~held_out, held_out))
    return Parts(fitting, runs, [Fold(train, held)], runs[held_out], validation, unseen_runs)


def parts_by_site(
    likelihood: Likelihood, role: Ints, runs: Ints, rng: np.random.Generator
) -> Parts:
    """The paper's parts. With several folds, the final fits use all but the validation sites."""
    folds = make_folds(likelihood, role, rng)
    fitting = folds[0].train if len(folds) == 1 else within(likelihood, role != VALIDATION)
    return Parts(fitting, runs, folds, runs, among(likelihood, role == VALIDATION, rng), runs)


def stationary(likelihood: Likelihood) -> Model:
    """Model S."""
    sites = likelihood.sites
    prior = Prior(1, np.empty((0, 2), np.int64), "l2", (0.0, 0.0), sites.extent)
    start = stationary_start(likelihood)
    return Model(np.zeros(len(sites), np.int64), prior, start).refit(likelihood)


def from_step(parts: Parts, step: Step) -> Model:
    """Model B or M of Algorithm 1: its first or its last step."""
    model = Model(step.labels, step.prior, step.theta)
    return model if len(parts.folds) == 1 else model.refit(parts.fitting)


def from_partition(partition: Partition, fitting: Likelihood, links: Ints, penalty: str) -> Model:
    """Model M of the default search, with the search's own estimate."""
    labels = partition.regions.values.astype(np.int64)
    first = np.unique(labels, return_index=True)[1]
    theta = np.log(np.concatenate([partition.sill.values[first], partition.range.values[first]]))
    edges = region_edges(labels, links)
    return Model(
        labels, Prior(len(first), edges, penalty, partition.lam, fitting.sites.extent), theta
    )


def tuned_base(parts: Parts, base: Ints, links: Ints, penalty: str) -> Model:
    """Model B beside the default search, with the lambdas that its holdout set likes best.

    It walks the grid 1/4, 1, 4, ..., 4096, infinity from (16, 16), until no step helps.
    """
    labels, fold = renumber(base), parts.folds[0]
    count, extent = int(labels.max()) + 1, fold.train.sites.extent
    prior = Prior(count, region_edges(labels, links), penalty, (0.0, 0.0), extent)
    train, held = Surface(fold.train, labels), Surface(fold.held, labels)
    here, top = (3, 3), len(_GRID) - 1
    start = np.repeat(stationary_start(fold.train), count)

    @cache
    def fit(place: tuple[int, int]) -> tuple[float, Floats]:
        theta = climb(train, prior.at([_GRID[k] for k in place]), start, rough=True).theta
        return held.value_and_gradient(theta)[0], theta

    while True:
        (i, j), start = here, fit(here)[1]
        steps = [here, (i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1), (top, j), (i, top)]
        best = max((s for s in steps if 0 <= min(s) <= max(s) <= top), key=lambda s: fit(s)[0])
        if best == here:
            return Model(labels, prior.at([_GRID[k] for k in here]), start).refit(parts.fitting)
        here = best
