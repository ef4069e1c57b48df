"""The search for regions, from the arguments that users give."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayes_nsbr import _rules as rules
from bayes_nsbr._errors import InputError, as_count, require_choice
from bayes_nsbr._geometry.cells import Cells
from bayes_nsbr._geometry.pairs import resolve_pairs
from bayes_nsbr._geometry.partitions import resolve_base
from bayes_nsbr._geometry.patches import Patches
from bayes_nsbr._inference.covariates import VariesWith
from bayes_nsbr._inference.data import Data, Frechet, prepare
from bayes_nsbr._inference.problem import likelihood_of
from bayes_nsbr._inference.varying import varying
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._model.prior import PENALTIES, Lambda, parse_lambda
from bayes_nsbr._model.terms import check_keywords, takes_terms
from bayes_nsbr._model.user_priors import SCALES, Priors
from bayes_nsbr._search.estimators import ESTIMATES, estimator
from bayes_nsbr._search.merge import DEFAULT_LAMBDA, Search
from bayes_nsbr._search.moves import Neighbourhood
from bayes_nsbr._search.paper import OPTIONS, PaperSettings, check_settings
from bayes_nsbr._search.paper_path import run_paper
from bayes_nsbr._search.partition import Partition, estimates, path_dataset
from bayes_nsbr._search.repeats import most_typical, repeat_seeds
from bayes_nsbr._search.terms import terms_for_search
from bayes_nsbr._seeds import Seed, Stream, generator, whole_seed
from bayes_nsbr._threads import serial_blas
from bayes_nsbr._types import Ints
from bayes_nsbr._workers import ExecutorLike, Workers, open_workers, processes_for

MIN_SITES, MIN_BLOCKS = 5, 10
HOLDOUT = 0.3
METHODS = ("merge", "paper")
DEFAULT_PAIRS = {"merge": "near-far", "paper": "stratified"}


@takes_terms
def find_partition(
    z: Frechet,
    base: ArrayLike | str | int | None = None,
    *,
    method: str = "merge",
    estimate: str = "posterior-mean",
    penalty: str = "l2",
    pairs: ArrayLike | str | None = None,
    family: str = "brown-resnick",
    holdout: ArrayLike | None = None,
    lam: Lambda | None = None,
    run_length: int | None = None,
    move_sites: bool | None = None,
    boundary_cost: float | None = None,
    tau: float | str | None = None,
    merge_rule: str | None = None,
    lam_grid: Sequence[float] | None = None,
    validation: ArrayLike | None = None,
    folds: int | None = None,
    repeats: int = 1,
    seed: Seed = None,
    executor: ExecutorLike = None,
    priors: Priors = None,
    threshold: float | None = None,
    varies_with: VariesWith = None,
    **terms: Any,
) -> Partition:
    """Merge small base regions into connected regions that differ in their dependence.

    Each step of merging gives a candidate partition, which is scored on data that its fit has not
    seen. One search is one answer; `fit` repeats it to say how sure that is.

    Parameters
    ----------
    z
        Maxima on the unit Fréchet scale, (time, site). With real data pass the result of
        `fit_margins`, so that the margins' uncertainty counts.
    base
        The regions to start from: "kmeans" (the default) for clusters of nearby sites, "grid" for
        rectangles, a number of clusters, or a label per site.
    method
        "merge" compares candidates on held-out blocks (rows of the data). "paper" is the published
        Algorithm 1, which compares them on held-out sites. An option of the other method is an
        error.
    estimate
        Candidates are scored at their "posterior-mean", or at the "map" fit of `fit_map`, which is
        quicker.
    penalty
        "l2" or "l1", as in `fit_map`.
    pairs
        The pairs of sites in the likelihood: a scheme of `select_pairs`, or an (n, 2) array of
        site positions. The default is "near-far", and "stratified" for "paper".
    family
        "brown-resnick", "inverted" or "mixture", as in `simulate`. "auto" lets the data choose.
    holdout
        What is held out. For "merge", a fraction of the blocks (0.3). For "paper", a fraction of
        the sites (0.15, and at least one per base region), or a list of sites.
    lam
        For "merge": the penalty's fixed strength, lambda, as a number or a pair (sill, range). The
        default is 4 for "l2" and 2 for "l1".
    run_length
        How many consecutive blocks (rows of the data) count as one independent replicate. By
        default it is chosen from their autocorrelation.
    move_sites
        For "merge": whether single sites may change region (True), so that boundaries need not
        follow the base.
    boundary_cost
        For "merge": the prior log odds against a boundary, for each pair of near sites that it
        separates (0.75). A higher cost gives fewer regions, and straighter boundaries.
    tau
        For "paper": the share of the neighbour differences that are tried as thresholds, or
        "adaptive" (the default) for the lower of two clusters.
    merge_rule
        For "paper": "neighbours" (the default) merges all neighbours within the threshold, and
        "group" needs all members of a merged region to be within it.
    lam_grid
        For "paper": the lambdas that tuning walks down (inf, 32, 16, ..., 1/4, 0).
    validation
        For "paper": a fraction or a list of sites that are only scored, and never decide anything.
    folds
        For "paper": a number of sets of sites to hold out in turn, in place of `holdout`.
    repeats
        Searches to run, each with its own holdout set and its own draw of a named scheme of pairs.
        The partition that agrees most with the others is returned.
    seed
        Makes the search repeatable. Without one, a seed is drawn and kept in the result.
    executor
        Where repeats, or else folds, run: a number of processes, a `concurrent.futures` executor,
        a Dask client or a scheduler's address. The result does not depend on it.
    priors
        A central 95% interval for any of "sill" and "range" (their levels over the domain), the
        shared terms, and "sill_scale" and "range_scale" (how much neighbouring regions differ), as
        in ``{"range": (20, 200)}``. A term with a prior is learned.
    threshold
        A probability, such as 0.95. The rows of `z` are then the steps of a series, each value is
        censored at that probability, and years are the blocks. Margins of a series bring their own.
    varies_with
        What the strength of the dependence changes with: "time", "season", a dict such as
        ``{"enso": a value per block}``, or a list of those. See `fit`.
    **terms
        The shared terms below.

    Returns
    -------
    Partition
        The regions, their estimates, and every candidate with its score.

    Examples
    --------
    >>> x, y = np.random.default_rng(0).random((2, 80))
    >>> z = nsbr.simulate(x=x, y=y, sill=np.where(x < 0.5, 0.5, 4), range=0.3, n=60, seed=0)
    >>> found = nsbr.find_partition(z, estimate="map", seed=0)
    >>> found.n_regions, nsbr.rand_index(found.regions, x < 0.5) > 0.9
    (2, True)
    """
    check_keywords(terms, find_partition)
    require_choice("method", method, METHODS)
    repeats = as_count("repeats", repeats)
    data = prepare(
        z, sites=MIN_SITES, blocks=MIN_BLOCKS, run_length=run_length, threshold=threshold
    )
    data = varying(data, varies_with)
    seed = whole_seed(seed)
    pairs = DEFAULT_PAIRS[method] if pairs is None else pairs
    likelihood = likelihood_of(
        data, pairs, family, terms, generator(seed, Stream.PAIRS), priors=priors
    )
    labels = resolve_base(base, data.cells, generator(seed, Stream.BASE))
    search = plan_search(data.cells, move_sites=move_sites, boundary_cost=boundary_cost)
    process = terms_for_search(search, likelihood, labels, seed)
    with open_workers(executor, processes_for(repeats, len(likelihood.pairs))) as workers:
        return search_regions(
            data,
            likelihood.under(process.held()),
            labels,
            method=method,
            estimate=estimate,
            penalty=penalty,
            lam=lam,
            holdout=holdout,
            move_sites=move_sites,
            boundary_cost=boundary_cost,
            repeats=repeats,
            seed=seed,
            workers=workers,
            scheme=pairs if isinstance(pairs, str) else None,
            tau=tau,
            merge_rule=merge_rule,
            lam_grid=lam_grid,
            validation=validation,
            folds=folds,
        )


def search_regions(
    data: Data,
    likelihood: Likelihood,
    base: Ints,
    *,
    method: str,
    estimate: str,
    penalty: str,
    lam: Lambda | None,
    holdout: Any,
    move_sites: bool | None,
    boundary_cost: float | None,
    repeats: int,
    seed: int,
    workers: Workers,
    scheme: str | None,
    report: Callable[[float], None] | None = None,
    planned: Search | None = None,
    **paper_options: Any,
) -> Partition:
    """`find_partition` on prepared data. An option that is None takes its method's default.

    `report` is told the fraction done. Given the `scheme` of the likelihood's pairs, each further
    repeat draws its own. A default search may have been `planned` from these options already.
    """
    require_choice("estimate", estimate, ESTIMATES)
    repeats = as_count("repeats", repeats)
    settings = check_options(method, penalty, lam, holdout, move_sites, **paper_options)
    search: Callable[..., Partition]
    if settings is None:
        priors = likelihood.process.priors
        planned = planned or plan_search(
            data.cells, penalty, lam, holdout, move_sites, boundary_cost, priors
        )
        search = partial(run_search, data.array, planned)
    elif boundary_cost is not None:
        raise InputError('method="paper" has no prior on boundaries. Leave boundary_cost out.')
    else:
        search = partial(run_paper, data.array, data.cells.links, settings)

    if repeats > 1:
        work = partial(_repeat, search, likelihood, base, estimate)
        tasks = [(own, scheme if k else None) for k, own in enumerate(repeat_seeds(seed, repeats))]
        each = {}
        for k, partition in workers.map(work, tasks):
            each[k] = partition
            if report is not None:
                report(len(each) / repeats)
        found = most_typical([each[k] for k in range(repeats)], seed)
    elif settings is not None and settings.folds:
        found = search(likelihood, base, estimate, seed, report, workers)
    else:
        found = search(likelihood, base, estimate, seed, report)

    # Users count blocks in their own array, whose empty rows are never held out.
    held_out = data.filled
    held_out[data.filled] = found.path["held_out"].values
    return replace(found, path=found.path.assign(held_out=("block", held_out)))


def _repeat(
    search: Callable[..., Partition],
    likelihood: Likelihood,
    base: Ints,
    estimate: str,
    task: tuple[int, str | None],
) -> Partition:
    seed, scheme = task
    pairs = likelihood.pairs
    if scheme is not None:
        pairs = resolve_pairs(scheme, likelihood.sites, generator(seed, Stream.PAIRS))
    return search(likelihood.on_pairs(pairs), base, estimate, seed)  # with tables of its own


def check_options(
    method: str, penalty: str, lam: Any, holdout: Any, move_sites: bool | None, **paper_options: Any
) -> PaperSettings | None:
    """Refuse the options of the other method. Returns the settings of "paper", or else None."""
    require_choice("method", method, METHODS)
    for name, value in paper_options.items():
        require_choice("option", name, OPTIONS)
        if method == "merge" and value is not None:
            raise InputError(f'{name} applies only to method="paper". Leave it out, or use that.')
    if method == "merge":
        return None
    if lam is not None:
        raise InputError('method="paper" tunes lambda. Leave lam out, or give lam_grid.')
    if move_sites:
        raise InputError('method="paper" only merges whole regions. Leave move_sites out.')
    return check_settings(penalty, holdout, **paper_options)


def plan_search(
    cells: Cells,
    penalty: str = "l2",
    lam: Lambda | None = None,
    holdout: ArrayLike | None = None,
    move_sites: bool | None = None,
    boundary_cost: float | None = None,
    priors: Priors = None,
    patches: Patches | None = None,
) -> Search:
    """The default search under checked settings. It moves single sites, or else the `patches`."""
    require_choice("penalty", penalty, PENALTIES)
    values = (
        _default_lambda(penalty, priors or {}) if lam is None else parse_lambda(lam, learn=False)
    )
    if values is None:
        raise InputError("The search keeps lambda fixed. Give lam as numbers, or leave it out.")
    fraction = HOLDOUT if holdout is None else holdout
    if not isinstance(fraction, Real):
        raise InputError(
            'holdout must be a fraction of the replicates. A list of sites needs method="paper".'
        )
    move_sites = True if move_sites is None else move_sites
    if not isinstance(move_sites, bool | np.bool_):
        raise InputError(f"move_sites must be True or False, not {move_sites!r}.")
    cost = rules.BOUNDARY_COST if boundary_cost is None else boundary_cost
    if isinstance(cost, bool) or not (isinstance(cost, Real) and 0 <= cost < math.inf):
        raise InputError(f"boundary_cost must be a number from 0 upwards, not {cost!r}.")
    around = Neighbourhood(Patches.single(cells) if patches is None else patches, float(cost))
    return Search(around, penalty, values, float(fraction), move_sites)


def _default_lambda(penalty: str, priors: Mapping[str, Any]) -> tuple[float, float]:
    """The candidates' smoothing. A field whose scale has a prior takes that prior's median."""
    power = PENALTIES.index(penalty) + 1
    sill, range_ = (
        1 / (power * math.prod(priors[name]) ** (power / 2)) if name in priors else usual
        for name, usual in zip(SCALES, DEFAULT_LAMBDA[penalty], strict=True)
    )
    return sill, range_


def run_search(
    array: xr.DataArray,
    search: Search,
    likelihood: Likelihood,
    base: Ints,
    estimate: str,
    seed: int,
    report: Callable[[float], None] | None = None,
) -> Partition:
    """One default search of the data `array`. `report` is told the fraction done."""
    at = estimator(estimate, generator(seed, Stream.CANDIDATE_MEANS))
    with serial_blas():
        path = search.run(likelihood, base, at, generator(seed, Stream.HOLDOUT), report=report)
        final = search.finish(likelihood, path)
        theta = at(final.surface, final.prior, final.theta)
    table = path_dataset(
        path.labels, path.score, path.standard_error, path.chosen, likelihood.sites.ids
    )
    return Partition(
        **estimates(likelihood.process, final.labels, theta, array),
        path=table.assign(held_out=("block", path.held_out)),
        lam=search.lam,
        pairs=likelihood.pairs,
        seed=seed,
    )
