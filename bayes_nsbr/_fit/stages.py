"""What each stage of a fit computes, in the order in which `pipeline.py` runs them.

A stage that is many independent tasks gives the work and its tasks. A stage that builds tables for
itself works on a copy of the likelihood, so that they are freed when it ends.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from bayes_nsbr._compare.baselines import compare_baselines
from bayes_nsbr._fit.progress import Report
from bayes_nsbr._fit.settings import PAPER_KEYS, Plan
from bayes_nsbr._geometry.partitions import encode, make_base, resolve_base
from bayes_nsbr._geometry.patches import Patches
from bayes_nsbr._inference.adjust.posterior import Posterior
from bayes_nsbr._inference.data import Data
from bayes_nsbr._inference.problem import likelihood_of, pose
from bayes_nsbr._inference.sampling.checked import draw_checked
from bayes_nsbr._inference.selection import choose_terms
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._margins.fit import fit_margins
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._margins.usable import fit_usable_sites
from bayes_nsbr._model.basis import Basis
from bayes_nsbr._model.families.base import require_method
from bayes_nsbr._model.prior import parse_lambda, require_learned_scales
from bayes_nsbr._model.process import Process
from bayes_nsbr._search import structure
from bayes_nsbr._search.find import plan_search, search_regions
from bayes_nsbr._search.merge import FineScale, Search
from bayes_nsbr._search.moves import Neighbourhood
from bayes_nsbr._search.tables import (
    constant_table,
    gather,
    mix_families,
    one_partition,
    regions_table,
    smooth_table,
)
from bayes_nsbr._search.terms import terms_for_search
from bayes_nsbr._search.uncertainty import RepeatedSearch, representative
from bayes_nsbr._seeds import Stream, generator, whole_seed
from bayes_nsbr._types import Floats, Ints
from bayes_nsbr._workers import Workers

_TERMS_OF_MAXIMA = 100

NumberedBase = tuple[int, Ints]  # a task's number, and the base regions that its search starts from


@dataclass(frozen=True)
class Regions:
    """The regions to show, with the main search's `path` and the draws of the partition, if any."""

    labels: Floats
    path: xr.Dataset | None = None
    partitions: xr.Dataset | None = None

    @classmethod
    def of_repeats(cls, path: xr.Dataset, repeats: list[xr.Dataset], process: Process) -> Regions:
        partitions = gather(repeats, process)
        found = [repeat["found"].values for repeat in repeats]
        labels = representative(path["found"].values, found, partitions["region"].values)
        return cls(labels, path, partitions)


@dataclass(frozen=True)
class StructureDraws:
    """The draws under each structure, with the families in their shares."""

    stationary: xr.Dataset
    smooth: xr.Dataset | None
    partitions: xr.Dataset

    @classmethod
    def of(
        cls,
        process: Process,
        constant: list[xr.Dataset],
        smooth: list[xr.Dataset],
        partitions: xr.Dataset,
    ) -> StructureDraws:
        fields = mix_families(smooth, process, "sample") if smooth else None
        return cls(mix_families(constant, process, "sample"), fields, partitions)


@dataclass(frozen=True)
class UnseenScores:
    """The baselines' scores, and the smooth field's leads over the other structures."""

    comparison: pd.DataFrame | None
    leads: Floats | None

    @classmethod
    def of(cls, comparisons: list[pd.DataFrame], folds: list[xr.Dataset]) -> UnseenScores:
        comparison = comparisons[0] if comparisons else None
        return cls(comparison, structure.smooth_leads(folds) if folds else None)


def estimate_margins(values: xr.DataArray, plan: Plan) -> Margins:
    spec = plan.spec
    fit = partial(
        fit_margins,
        kind=spec.margins,
        harmonics=spec.harmonics,
        trend=spec.trend,
        ties=spec.ties,
        threshold=spec.threshold,
        window=spec.window,
        seed=whole_seed(generator(plan.seed, Stream.MARGINS)),
    )
    covariates = plan.given.get("covariates", spec.covariates)
    is_series = spec.margins == "pareto"
    return fit_usable_sites(fit, values, covariates, is_series, spec.doubtful == "drop")


def specified_likelihood(data: Data, plan: Plan) -> Likelihood:
    """The likelihood before any choice of terms."""
    spec = plan.spec
    likelihood = likelihood_of(
        data,
        plan.given.get("pairs", spec.pairs),
        spec.family,
        spec.terms(),
        generator(plan.seed, Stream.PAIRS),
        fraction=spec.pair_fraction,
        priors=spec.priors,
    )
    require_learned_scales(likelihood.process.priors, parse_lambda(spec.lam))
    require_method(likelihood.process.family, "joint_exceedance", "a result")
    return likelihood


def smooth_basis(data: Data, plan: Plan) -> Basis | None:
    """That of the smooth fields, if they are asked for or are to be weighed against regions."""
    spec = plan.spec
    searched = spec.regions == "search" and spec.method == "merge"
    weighed = searched and data.observations.n_runs >= structure.FEWEST_RUNS
    if spec.structure == "regions" or not (weighed or spec.structure == "smooth"):
        return None
    names = [
        [own] if isinstance(own, str) else own or []
        for own in (spec.sill_covariates, spec.range_covariates)
    ]
    return Basis.of(data.cells, data.columns, names)


def count_searches(plan: Plan) -> int:
    """How many searches workers could share."""
    return (plan.spec.partition_searches or 0) + plan.spec.repeats


def count_pairs(likelihood: Likelihood) -> int:
    """The pairs, as so many pairs of maxima that cost about the same."""
    return len(likelihood.pairs) * max(1, likelihood.observations.n_terms // _TERMS_OF_MAXIMA)


def choose_process(
    data: Data, plan: Plan, asked: Likelihood, basis: Basis | None, report: Report
) -> Process:
    """The variogram and the family that the data ask for, starting at their estimates."""
    spec = plan.spec
    if not asked.process.learned:
        return asked.process
    if spec.regions != "search" or spec.structure == "smooth":
        design = basis or encode(fixed_regions(data, plan), data.sites)[0]
        return choose_terms(copy(asked), design, data.cells.edges)
    search = _merging(data, plan) if spec.method == "merge" else plan_search(data.cells)
    return terms_for_search(search, copy(asked), _base(data, plan), plan.seed, report)


def search_to_sites(data: Data, plan: Plan, likelihood: Likelihood, pairs: Ints) -> Search:
    """The default search. If that is among patches, it ends with single sites on all `pairs`."""
    merging = _merging(data, plan)
    if data.patches is None:
        return merging
    grain = len(data.sites) / len(data.patches)
    around = Neighbourhood(Patches.single(data.cells), merging.neighbourhood.cost, grain)
    whole = likelihood.on_pairs(pairs).under(likelihood.process.held())
    return replace(merging, fine=FineScale(around, whole))


def fixed_regions(data: Data, plan: Plan) -> Floats:
    """Each site's region, when there is no search."""
    if "regions" in plan.given:
        labels, names = encode(plan.given["regions"], data.sites)
        return names[labels]
    if plan.spec.regions == "base":
        return _base(data, plan)
    return np.zeros(len(data.sites), np.int64)


def search(
    data: Data,
    plan: Plan,
    likelihood: Likelihood,
    merging: Search | None,
    workers: Workers,
    report: Report,
) -> xr.Dataset:
    """The main search's path, with the regions that it `found`."""
    spec = plan.spec
    keys = ("method", "estimate", "penalty", "holdout", "move_sites", "boundary_cost", "repeats")
    has_own_pairs = "pairs" in plan.given or spec.pair_fraction or data.patches is not None
    if merging is not None and merging.fine is not None:
        own = replace(merging.fine, likelihood=copy(merging.fine.likelihood))
        merging = replace(merging, fine=own)
    found = search_regions(
        data,
        copy(likelihood).under(likelihood.process.held()),
        _base(data, plan),
        lam=spec.search_lam,
        seed=plan.seed,
        workers=workers,
        report=report,
        planned=merging,
        scheme=None if has_own_pairs else spec.pairs,
        **{key: getattr(spec, key) for key in (*keys, *PAPER_KEYS)},
    )
    return found.path.assign(found=("site", found.regions.values))


def repeats(
    data: Data, plan: Plan, likelihood: Likelihood, merging: Search, path: xr.Dataset
) -> tuple[RepeatedSearch, list[NumberedBase]]:
    """The repeated searches, each of which gives draws of the partition."""
    spec = plan.spec
    posteriors = [
        posterior_on(path["found"].values, data, plan, copy(likelihood).under(process))
        for process in _families(likelihood)
    ]
    work = RepeatedSearch.around(
        posteriors,
        copy(likelihood),
        data.cells,
        merging,
        spec.adjustment,
        plan.chains.for_partition(),
        plan.seed,
    )
    return work, [(k, _base(data, plan, k)) for k in range(spec.partition_searches or 0)]


def comparison(
    data: Data, plan: Plan, likelihood: Likelihood
) -> tuple[Callable[[Ints], pd.DataFrame], list[Ints]]:
    """How simpler and richer models do on unseen blocks: one task, or none."""
    seed = whole_seed(generator(plan.seed, Stream.COMPARISON))
    work = partial(compare_baselines, data, likelihood, penalty=plan.spec.penalty, seed=seed)
    return work, [_base(data, plan)] if plan.spec.compare else []


def folds(
    data: Data, plan: Plan, likelihood: Likelihood, basis: Basis | None, regions: Regions
) -> tuple[Callable[[NumberedBase], xr.Dataset], list[NumberedBase]]:
    """How the three structures do on each fold of unseen blocks, if they are to be weighed."""
    count = max(len(np.unique(regions.labels)), 2)
    weighed = basis is not None and plan.spec.structure == "auto"
    merging = _merging(data, plan) if weighed else None
    work = partial(structure.score_fold, likelihood, merging, basis, count, plan.seed)  # type: ignore[arg-type]
    return work, [(k, _base(data, plan, k)) for k in range(structure.FOLD_TASKS * weighed)]


def posterior_on(labels: Floats, data: Data, plan: Plan, likelihood: Likelihood) -> Posterior:
    """The adjusted posterior on the regions `labels`."""
    spec = plan.spec
    problem = pose(data, likelihood, labels, penalty=spec.penalty, lam=spec.lam)
    return problem.posterior(spec.adjustment)


def sample_posterior(posterior: Posterior, plan: Plan, report: Report) -> xr.DataTree:
    """The long run, on the regions that are shown."""
    seed = whole_seed(generator(plan.seed, Stream.SAMPLER))
    return draw_checked(posterior, plan.chains, seed, report).to_idata()


def constant_draws(
    data: Data, plan: Plan, likelihood: Likelihood
) -> tuple[Callable[[Process], xr.Dataset], list[Process]]:
    """Draws under one region: a task for each family."""
    return partial(_draw_constant, data, plan, likelihood), _families(likelihood)


def _draw_constant(data: Data, plan: Plan, likelihood: Likelihood, process: Process) -> xr.Dataset:
    one = np.zeros(len(data.sites), np.int64)
    posterior = posterior_on(one, data, plan, copy(likelihood).under(process))
    seed = whole_seed(generator(plan.seed, Stream.BASELINE))
    return constant_table(draw_checked(posterior, plan.chains.for_structure(), seed))


def smooth_draws(
    plan: Plan, likelihood: Likelihood, basis: Basis | None
) -> tuple[Callable[[tuple[Process, Basis]], xr.Dataset], list[tuple[Process, Basis]]]:
    """Draws of continuous fields, if the fit has them: a task for each family."""
    tasks = [] if basis is None else [(process, basis) for process in _families(likelihood)]
    return partial(_draw_smooth, plan, likelihood), tasks


def _draw_smooth(plan: Plan, likelihood: Likelihood, task: tuple[Process, Basis]) -> xr.Dataset:
    process, basis = task
    spec = plan.spec
    own = copy(likelihood).under(process)
    posterior = structure.smooth_posterior(own, basis, spec.penalty, spec.adjustment)
    seed = whole_seed(generator(plan.seed, Stream.STRUCTURE))
    return smooth_table(draw_checked(posterior, plan.chains.for_structure(), seed), basis)


def given_partition(
    data: Data, plan: Plan, likelihood: Likelihood, labels: Floats, idata: xr.DataTree
) -> xr.Dataset:
    """The regions `labels` as the only partition: the long run, and one for any rival family."""
    process = likelihood.process
    tables = [one_partition(encode(labels, data.sites)[0], idata, process)]
    for rival in _families(likelihood)[1:]:
        posterior = posterior_on(labels, data, plan, likelihood.under(rival))
        seed = whole_seed(generator(plan.seed, Stream.PARTITIONS))
        tables.append(regions_table(draw_checked(posterior, plan.chains.for_structure(), seed)))
    return mix_families(tables, process, "draw")


def _families(likelihood: Likelihood) -> list[Process]:
    return [process for process, _ in likelihood.process.families()]


def _base(data: Data, plan: Plan, *stream: int) -> Ints:
    """The base regions. K-means gives others for each `stream`."""
    rng = generator(plan.seed, Stream.BASE, *stream)
    if "base" in plan.given:
        return resolve_base(plan.given["base"], data.cells, rng)
    patches = data.patches or Patches.single(data.cells)
    return make_base(patches, plan.spec.base, plan.spec.base_regions, rng)[patches.of_site]


def _merging(data: Data, plan: Plan) -> Search:
    """The default search, under the plan's settings."""
    spec = plan.spec
    return plan_search(
        data.cells,
        spec.penalty,
        spec.search_lam,
        spec.holdout,
        spec.move_sites,
        spec.boundary_cost,
        spec.priors,
        data.patches,
    )
