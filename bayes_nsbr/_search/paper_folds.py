"""The paper's split of the sites into training, holdout and validation sets, and fits on it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayes_nsbr._errors import InputError
from bayes_nsbr._geometry.pairs import draw_pairs
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._inference.optimise.modes import swap_neighbours
from bayes_nsbr._inference.optimise.newton import climb
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._memo import Memo
from bayes_nsbr._model.prior import Prior
from bayes_nsbr._search.estimators import estimator
from bayes_nsbr._seeds import generator
from bayes_nsbr._types import Bools, Floats, Ints

VALIDATION, TRAINING = -2, -1  # a holdout site's role is the number of its fold
MOST_SCORED_PAIRS = 50_000
_SWAP_BELOW = 7


def pick_sites(
    given: ArrayLike, name: str, sites: Sites, base: Ints, free: Bools, rng: np.random.Generator
) -> Ints:
    """The sites that a `holdout` or `validation` argument asks for, from among the `free` ones.

    A drawn holdout set has a site in every base region. A drawn validation set leaves two.
    """
    if not isinstance(given, Real):
        if np.ndim(given) != 1:
            raise InputError(f"{name} must be a fraction of the sites, or a list of sites.")
        chosen = np.unique(sites.positions(given, name))
        if not free[chosen].all():
            raise InputError("holdout and validation share a site. Give each site one role.")
        return chosen
    if not 0 < float(given) < 1:
        raise InputError(f"{name} must be a fraction between 0 and 1, not {given!r}.")
    order = rng.permutation(np.flatnonzero(free))
    by_region = np.argsort(base[order], kind="stable")
    rank = np.empty(len(order), np.int64)  # each site's turn within its region
    rank[by_region] = np.arange(len(order)) - np.searchsorted(*[base[order][by_region]] * 2)
    count = max(2, round(float(given) * len(sites)))
    if name == "validation":
        return order[rank >= 2][:count]
    return order[np.argsort(rank > 0, kind="stable")[: max(count, (rank == 0).sum())]]


def assign_roles(
    sites: Sites,
    base: Ints,
    holdout: ArrayLike,
    validation: ArrayLike | None,
    folds: int | None,
    rng: np.random.Generator,
) -> Ints:
    """Each site's role: VALIDATION, TRAINING, or the fold in which it is held out."""
    role = np.full(len(sites), TRAINING)
    wanted = [(validation, "validation", VALIDATION), (None if folds else holdout, "holdout", 0)]
    # Sites that are named come before any that are drawn.
    for given, name, value in sorted(wanted, key=lambda item: isinstance(item[0], Real)):
        if given is not None:
            chosen = pick_sites(given, name, sites, base, role == TRAINING, rng)
            if len(chosen) < 2:
                raise InputError(
                    f"{name} gives {len(chosen)} sites, and a pair needs 2. "
                    "Use more sites, or fewer base regions."
                )
            role[chosen] = value
    if folds:
        order = rng.permutation(np.flatnonzero(role == TRAINING))
        if len(order) < 2 * folds:
            raise InputError(f"{len(order)} sites are too few for folds={folds}. Use fewer folds.")
        # Dealt region by region, so that every fold reaches as many base regions as it can.
        role[order[np.argsort(base[order], kind="stable")]] = np.arange(len(order)) % folds
    return role


def among(likelihood: Likelihood, members: Bools, rng: np.random.Generator) -> Likelihood:
    """The likelihood of all pairs of `members`; or of a sample of them, weighted to match."""
    sites = likelihood.sites
    index = np.flatnonzero(members)
    share = min(1.0, MOST_SCORED_PAIRS / (len(index) * (len(index) - 1) / 2))
    pairs = index[draw_pairs(sites.take(index), "random", rng, fraction=share)]
    return Likelihood(
        likelihood.observations, likelihood.process, pairs, likelihood.weights / share
    )


def within(likelihood: Likelihood, members: Bools) -> Likelihood:
    """The likelihood of those of its pairs that have both sites among `members`."""
    pairs = likelihood.pairs[members[likelihood.pairs].all(axis=1)]
    if len(pairs) < 2:
        raise InputError(
            f"{len(pairs)} of the {len(likelihood.pairs)} pairs join two training sites. "
            "Use more pairs, fewer base regions, or smaller holdout and validation sets."
        )
    return likelihood.on_pairs(pairs)


class Request(NamedTuple):
    """One fit, `rough` as in `climb`. With a `seed`, the posterior mean around the mode `start`."""

    labels: Ints
    prior: Prior
    start: Floats
    rough: bool = True
    swap: bool = False
    seed: int | None = None


@dataclass(frozen=True)
class Fold:
    """A training and a holdout likelihood, whose tables serve every partition and lambda."""

    train: Likelihood
    held: Likelihood
    _surfaces: Memo = field(default_factory=lambda: Memo(1), init=False, repr=False)

    def fit(self, request: Request) -> tuple[Floats, float]:
        """The estimate, and its holdout log-likelihood without the penalty."""
        labels, prior, start, rough, swap, seed = request
        train, held = self._surfaces.get(
            labels.tobytes(), lambda: (Surface(self.train, labels), Surface(self.held, labels))
        )
        if seed is not None:
            theta = estimator("posterior-mean", generator(seed))(train, prior, start)
        else:
            mode = climb(train, prior, start, rough=rough)
            if swap and prior.count < _SWAP_BELOW:
                mode = swap_neighbours(train, prior, mode)
            theta = mode.theta
        return theta, held.value_and_gradient(theta)[0]


def make_folds(likelihood: Likelihood, role: Ints, rng: np.random.Generator) -> list[Fold]:
    """A fold for each holdout set in `role`."""
    return [
        Fold(
            within(likelihood, (role != k) & (role != VALIDATION)),
            among(likelihood, role == k, rng),
        )
        for k in range(role.max() + 1)
    ]


def fit_in_fold(folds: Sequence[Fold], task: tuple[int, Request]) -> tuple[Floats, float]:
    """`Fold.fit` of a numbered fold, as a task for workers."""
    return folds[task[0]].fit(task[1])
