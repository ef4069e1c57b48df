"""The search for regions, from the arguments that users give."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from bayes_nsbr._errors import InputError, require_choice
from bayes_nsbr._geometry.design import over_sites
from bayes_nsbr._geometry.pairs import resolve_pairs
from bayes_nsbr._geometry.partitions import resolve_base
from bayes_nsbr._inference.data import Data, Frechet, prepare
from bayes_nsbr._inference.prior import PENALTIES, Lambda, parse_lambda
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._search.estimators import estimator
from bayes_nsbr._search.merge import DEFAULT_LAMBDA, Search
from bayes_nsbr._search.moves import Neighbourhood
from bayes_nsbr._search.partition import Partition, path_dataset
from bayes_nsbr._seeds import Seed, generator, settle
from bayes_nsbr._threads import serial_blas
from bayes_nsbr._types import Ints

MIN_SITES, MIN_BLOCKS = 5, 10
HOLDOUT = 0.3


def find_partition(
    z: Frechet,
    base: ArrayLike | str | int | None = None,
    *,
    estimate: str = "posterior-mean",
    penalty: str = "l2",
    lam: Lambda | None = None,
    pairs: ArrayLike | str = "near-far",
    family: str = "brown-resnick",
    holdout: float | None = None,
    run_length: int | None = None,
    move_sites: bool = True,
    seed: Seed = None,
) -> Partition:
    """Merge base regions into connected regions that differ in their dependence.

    `base` is a label per site, "kmeans", "grid", or a number of k-means regions. Candidates are
    fitted with the `penalty` and `lam` of `fit_map`, and compared by the pairwise log-likelihood of
    a `holdout` fraction (0.3) of the replicates, in runs of `run_length` blocks. They are scored at
    their "posterior-mean", or at the "map" `estimate`, which is quicker. With `move_sites`, single
    sites may change region, so boundaries need not follow the base.
    """
    data, seed = prepare(z, sites=MIN_SITES, blocks=MIN_BLOCKS), settle(seed)
    search = plan(data, penalty, lam, holdout, run_length, move_sites)
    likelihood = Likelihood(
        data.z, data.sites, resolve_pairs(pairs, data.sites, generator(seed, 1)), family
    )
    return run_search(
        data, search, likelihood, resolve_base(base, data.cells, generator(seed, 2)), estimate, seed
    )


def plan(
    data: Data,
    penalty: str,
    lam: Lambda | None,
    holdout: float | None,
    run_length: int | None,
    move_sites: bool,
) -> Search:
    """The default search under checked settings."""
    require_choice("penalty", penalty, PENALTIES)
    values = DEFAULT_LAMBDA[penalty] if lam is None else parse_lambda(lam, learn=False)
    if values is None:
        raise InputError("The search keeps lambda fixed. Give lam as numbers, or leave it out.")
    fraction = HOLDOUT if holdout is None else holdout
    return Search(
        Neighbourhood(data.cells), data.runs(run_length), penalty, values, fraction, move_sites
    )


def run_search(
    data: Data,
    search: Search,
    likelihood: Likelihood,
    base: Ints,
    estimate: str,
    seed: int,
    report: Callable[[float], None] | None = None,
) -> Partition:
    """One default search. `report` is told the fraction done."""
    estimates = estimator(estimate, generator(seed, 3))
    with serial_blas():
        path = search.run(likelihood, base, estimates, generator(seed, 4), report=report)
        final = search.finish(likelihood, path)
        sill, range_ = np.exp(estimates(final.surface, final.prior, final.theta)).reshape(2, -1)
    table = path_dataset(path.labels, path.score, path.standard_error, path.chosen, data.sites.ids)
    return Partition(
        regions=over_sites(final.labels, data.array, "region"),
        sill=over_sites(sill[final.labels], data.array, "sill"),
        range=over_sites(range_[final.labels], data.array, "range"),
        path=table.assign(held_out=("block", path.held_out)),
        lam=search.lam,
        pairs=likelihood.pairs,
        seed=seed,
    )
