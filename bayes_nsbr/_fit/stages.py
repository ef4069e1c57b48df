"""The stages of a fit after the margins. Each returns a tree, which a checkpoint can hold."""

import json
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import count
from typing import Any

import numpy as np
import xarray as xr

from bayes_nsbr._compare.baselines import compare_baselines
from bayes_nsbr._fit.checkpoints import Checkpoints
from bayes_nsbr._fit.settings import PAPER_KEYS
from bayes_nsbr._geometry.partitions import encode, make_base, resolve_base
from bayes_nsbr._inference.adjust.posterior import Posterior
from bayes_nsbr._inference.adjust.score_variance import score_variance
from bayes_nsbr._inference.data import Data
from bayes_nsbr._inference.problem import likelihood_of, pose
from bayes_nsbr._inference.sampling.sample import draw_checked
from bayes_nsbr._inference.selection import choose_terms
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._memory import release_memory
from bayes_nsbr._model.basis import Basis
from bayes_nsbr._model.terms import restore
from bayes_nsbr._result.specification import Specification
from bayes_nsbr._result.storage import frame_to_dataset
from bayes_nsbr._search import structure
from bayes_nsbr._search.find import plan_search, search_regions
from bayes_nsbr._search.merge import Search
from bayes_nsbr._search.moves import site_weight
from bayes_nsbr._search.terms import terms_for_search
from bayes_nsbr._search.uncertainty import RepeatedSearch, forget_tables
from bayes_nsbr._seeds import Stream, generator, whole_seed
from bayes_nsbr._types import Floats, Ints
from bayes_nsbr._workers import ExecutorLike, run_tasks

Report = Callable[[float], None]
_DRAWS = 1000


@dataclass(frozen=True)
class Stages:
    data: Data
    spec: Specification
    given: dict[str, Any]
    seed: int
    executor: ExecutorLike
    checkpoints: Checkpoints

    @cached_property
    def asked(self) -> Likelihood:
        """The likelihood as specified, before any choice of terms."""
        spec, rng = self.spec, generator(self.seed, Stream.PAIRS)
        pairs = self.given.get("pairs", spec.pairs)
        return likelihood_of(
            self.data, pairs, spec.family, spec.terms(), rng, fraction=spec.pair_fraction
        )

    @cached_property
    def likelihood(self) -> Likelihood:
        """The likelihood with the terms that the data ask for, started at their estimates."""
        record = json.loads(self.checkpoints.keep("terms", self._terms).attrs["process"])
        return self.asked.under(restore(self.data.sites, self.data.columns, record))

    def _terms(self) -> xr.DataTree:
        data, asked = self.data, copy(self.asked)  # A copy's tables are freed with it.
        process = asked.process
        if self.spec.regions != "search" or self.spec.structure == "smooth":
            design = self.basis or encode(self.fixed_regions(), data.sites)[0]
            runs = data.runs(self.spec.run_length)
            process = choose_terms(asked, design, data.cells.edges, runs, data.margins)
        elif process.learned:
            search = (
                self._search
                if self.spec.method == "merge"
                else plan_search(data, "l2", None, None, self.spec.run_length, True)
            )
            process = terms_for_search(search, asked, self.base(), self.seed)
        return xr.DataTree(xr.Dataset(attrs={"process": json.dumps(process.record())}))

    def fixed_regions(self) -> Floats:
        """Each site's region, when there is no search."""
        if "regions" in self.given:
            labels, names = encode(self.given["regions"], self.data.sites)
            return names[labels]
        return (
            self.base() if self.spec.regions == "base" else np.zeros(len(self.data.sites), np.int64)
        )

    @cached_property
    def _search(self) -> Search:
        spec = self.spec
        return plan_search(
            self.data, spec.penalty, spec.search_lam, spec.holdout, spec.run_length, spec.move_sites
        )

    @cached_property
    def basis(self) -> Basis | None:
        """That of the smooth fields, if this fit has them."""
        spec, runs = self.spec, self.data.runs(self.spec.run_length).max() + 1
        weighed = (
            spec.regions == "search" and spec.method == "merge" and runs >= structure.FEWEST_RUNS
        )
        if spec.structure == "regions" or not (weighed or spec.structure == "smooth"):
            return None
        names = [
            [own] if isinstance(own, str) else own or []
            for own in (spec.sill_covariates, spec.range_covariates)
        ]
        return Basis.of(self.data.cells, self.data.columns, names)

    def base(self, *stream: int) -> Ints:
        """The base regions. K-means gives others for each `stream`."""
        rng = generator(self.seed, Stream.BASE, *stream)
        if "base" in self.given:
            return resolve_base(self.given["base"], self.data.cells, rng)
        return make_base(self.data.cells, self.spec.base, self.spec.base_regions, rng)

    def search(self, report: Report) -> xr.DataTree:
        keys = (
            "method",
            "estimate",
            "penalty",
            "holdout",
            "run_length",
            "move_sites",
            "repeats",
            *PAPER_KEYS,
        )
        found = search_regions(
            self.data,
            copy(self.likelihood).under(self.likelihood.process.held()),
            self.base(),
            lam=self.spec.search_lam,
            seed=self.seed,
            executor=self.executor,
            report=report,
            scheme=None if "pairs" in self.given or self.spec.pair_fraction else self.spec.pairs,
            **{key: getattr(self.spec, key) for key in keys},
        )
        return xr.DataTree(found.path.assign(found=("site", found.regions.values)))

    def posterior(self, regions: Floats) -> tuple[Posterior, Floats]:
        """The posterior on `regions`, and their names. The last one is remembered."""
        last = self.__dict__.get("_last")
        if last is None or not np.array_equal(last[0], regions):
            spec = self.spec
            problem = pose(
                self.data,
                self.likelihood,
                regions,
                penalty=spec.penalty,
                lam=spec.lam,
                run_length=spec.run_length,
            )
            last = self.__dict__["_last"] = (
                regions,
                problem.posterior(spec.adjustment),
                problem.names,
            )
        return last[1], last[2]

    def resample(self, regions: Ints, report: Report) -> list[xr.Dataset]:
        """Each repeated search's draws of the partition."""
        total, checkpoints = self.spec.partition_searches or 0, self.checkpoints
        saved = {k: checkpoints.get_table(f"draws-{k}") for k in range(total)}
        tables = {k: table for k, table in saved.items() if table is not None}
        if todo := [(k, self.base(k)) for k in range(total) if k not in tables]:
            resampler = self._resampler(regions)
            if self.likelihood.thinned:  # With so many pairs, the workers need the memory.
                del self.__dict__["_last"]
                self.likelihood.forget_tables()
                release_memory()
            for position, table in run_tasks(resampler, todo, self.executor):
                tables[todo[position][0]] = table
                checkpoints.put_table(f"draws-{todo[position][0]}", table)
                report(len(tables) / total)
        forget_tables()
        return [tables[k] for k in range(total)]

    def _resampler(self, regions: Ints) -> RepeatedSearch:
        data, spec, posterior = self.data, self.spec, self.posterior(regions)[0]
        surface, search = posterior.surface, self._search
        noise = posterior.noise or score_variance(
            surface, posterior.centre, search.runs, data.margins
        )
        return RepeatedSearch(
            self.likelihood,
            data.cells.edges,
            replace(search, margins=None),  # The judge has all that is needed of them
            posterior.prior,
            spec.adjustment,
            search.judge(surface, posterior.centre, noise),
            site_weight(surface, posterior.centre, noise),
            self.seed,
        )

    def sample(self, regions: Floats, report: Report) -> xr.DataTree:
        spec, (posterior, names) = self.spec, self.posterior(regions)
        total = spec.chains * (spec.draws + spec.tune)

        def start_run() -> Callable[[], None]:
            ticks = count(1)
            return lambda: report(done / total) if (done := next(ticks)) % 50 == 0 else None

        seed = whole_seed(generator(self.seed, Stream.SAMPLER))
        return draw_checked(
            posterior,
            names,
            spec.draws,
            spec.tune,
            spec.chains,
            spec.target_accept,
            seed,
            start_run,
            spec.sampler,
        )

    def stationary(self) -> xr.DataTree:
        """Draws under one region, from the Gaussian approximation."""
        posterior = self.posterior(np.zeros(len(self.data.sites), np.int64))[0]
        theta = posterior.gaussian.draw(_DRAWS, generator(self.seed, Stream.BASELINE))
        values = self.likelihood.process.decode(theta)
        return xr.DataTree(xr.Dataset({name: ("sample", v.ravel()) for name, v in values.items()}))

    def smooth(self, basis: Basis) -> xr.DataTree:
        """Draws of continuous fields, from the Gaussian approximation."""
        data, spec = self.data, self.spec
        posterior = structure.smooth_posterior(
            self.likelihood,
            basis,
            spec.penalty,
            spec.adjustment,
            data.runs(spec.run_length),
            data.margins,
        )
        theta = posterior.gaussian.draw(2 * _DRAWS, generator(self.seed, Stream.STRUCTURE))
        return xr.DataTree(basis.table(self.likelihood.process, theta))

    def start_unseen_scores(self, regions: int) -> Callable[[Report], xr.DataTree]:
        """How the baselines, and the structures with so many `regions`, do on unseen blocks.

        They are independent tasks, on which idle processes begin. The function that is returned
        finishes them. The structures' scores are means for each run of blocks.
        """
        spec, tasks, folds = self.spec, list[Callable[[], Any]](), 0
        if spec.compare:  # the longest, so the first
            tasks.append(
                partial(
                    compare_baselines,
                    self.data,
                    self.likelihood,
                    self.base(),
                    penalty=spec.penalty,
                    runs=self.data.runs(spec.run_length),
                    seed=whole_seed(generator(self.seed, Stream.COMPARISON)),
                )
            )
        if self.basis is not None and spec.structure == "auto":
            scorer = structure.FoldScorer(
                self.likelihood, self._search, self.basis, spec.penalty, max(regions, 2), self.seed
            )
            folds = structure.FOLDS * structure.ROUNDS
            tasks += [partial(scorer, (k, self.base(k))) for k in range(folds)]
        outcomes = run_tasks(_after_repeats, tasks, self.executor if folds else 1)

        def finish(report: Report) -> xr.DataTree:
            found, tree = {}, xr.DataTree()
            for position, outcome in outcomes:
                found[position] = outcome
                report(len(found) / len(tasks))
            if spec.compare:
                tree["comparison"] = xr.DataTree(frame_to_dataset(found.pop(0)))
            if folds:
                total = sum(found[k] for k in sorted(found)) / structure.ROUNDS
                tree["structures"] = xr.DataTree(
                    xr.Dataset({"score": (("structure", "run"), total)})
                )
            return tree

        return finish


def _after_repeats(task: Callable[[], Any]) -> Any:
    """Run a task on a worker that may still hold the tables of the repeated searches."""
    forget_tables()
    release_memory()
    return task()
