"""The stages of a fit after the margins. Each returns a tree, which a checkpoint can hold."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np
import xarray as xr

from bayes_nsbr._compare.quick import quick_comparison
from bayes_nsbr._fit.checkpoints import Checkpoints
from bayes_nsbr._fit.settings import PAPER_KEYS
from bayes_nsbr._geometry.pairs import draw_pairs, resolve_pairs
from bayes_nsbr._geometry.partitions import make_base, resolve_base
from bayes_nsbr._inference.data import Data
from bayes_nsbr._inference.noise import score_noise
from bayes_nsbr._inference.posterior import Posterior
from bayes_nsbr._inference.problem import pose
from bayes_nsbr._inference.sample import draw_checked
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._result.specification import Specification
from bayes_nsbr._result.storage import frame_to_dataset
from bayes_nsbr._search.find import plan, search_regions
from bayes_nsbr._search.moves import site_weight
from bayes_nsbr._search.uncertainty import Resampler
from bayes_nsbr._seeds import generator, settle
from bayes_nsbr._types import Floats, Ints
from bayes_nsbr._workers import Workers, run_tasks

Report = Callable[[float], None]


@dataclass(frozen=True)
class Stages:
    data: Data
    spec: Specification
    given: dict[str, Any]
    seed: int
    executor: Workers

    @cached_property
    def likelihood(self) -> Likelihood:
        spec, sites = self.spec, self.data.sites
        if "pairs" in self.given:
            pairs = resolve_pairs(self.given["pairs"], sites)
        else:
            pairs = resolve_pairs(
                draw_pairs(sites, spec.pairs, generator(self.seed, 1), fraction=spec.pair_fraction),
                sites,
            )
        return Likelihood(self.data.z, sites, pairs, spec.family)

    def base(self, *stream: int) -> Ints:
        """The base regions. K-means gives others for each `stream`."""
        rng = generator(self.seed, 2, *stream)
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
            self.likelihood,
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
                regions,
                penalty=spec.penalty,
                lam=spec.lam,
                pairs=self.likelihood.pairs,
                family=spec.family,
                run_length=spec.run_length,
            )
            last = self.__dict__["_last"] = (
                regions,
                problem.posterior(spec.adjustment),
                problem.names,
            )
        return last[1], last[2]

    def resample(self, regions: Ints, checkpoints: Checkpoints, report: Report) -> list[xr.Dataset]:
        """Each repeated search's draws of the partition."""
        total = self.spec.partition_searches or 0
        saved = {k: checkpoints.get(f"draws-{k}") for k in range(total)}
        tables = {k: tree.to_dataset() for k, tree in saved.items() if tree is not None}
        if todo := [(k, self.base(k)) for k in range(total) if k not in tables]:
            for position, table in run_tasks(self._resampler(regions), todo, self.executor):
                tables[todo[position][0]] = table
                checkpoints.put(f"draws-{todo[position][0]}", xr.DataTree(table))
                report(len(tables) / total)
        return [tables[k] for k in range(total)]

    def _resampler(self, regions: Ints) -> Resampler:
        data, spec, posterior = self.data, self.spec, self.posterior(regions)[0]
        surface, likelihood = posterior.surface, posterior.surface.likelihood
        search = plan(
            data,
            spec.penalty,
            spec.search_lam,
            spec.holdout,
            spec.run_length,
            spec.move_sites is not False,
        )
        noise = posterior.noise or score_noise(
            likelihood, surface.log_a(posterior.centre), search.runs, data.margins
        )
        weight = site_weight(surface, posterior.centre, noise)
        return Resampler(
            data.z,
            data.sites,
            likelihood.pairs,
            spec.family,
            data.cells.edges,
            replace(search, margins=None),  # `noise` has all that is needed of them
            posterior.prior,
            spec.adjustment,
            noise,
            weight,
            self.seed,
        )

    def sample(self, regions: Floats, report: Report) -> xr.DataTree:
        spec, (posterior, names) = self.spec, self.posterior(regions)
        total = spec.chains * (spec.draws + spec.tune)

        def start_run() -> Callable[[], None]:
            ticks = count(1)
            return lambda: report(done / total) if (done := next(ticks)) % 50 == 0 else None

        seed = settle(generator(self.seed, 5))
        return draw_checked(
            posterior,
            names,
            spec.draws,
            spec.tune,
            spec.chains,
            spec.target_accept,
            seed,
            start_run,
        )

    def stationary(self) -> xr.DataTree:
        """Draws under one region, from the Gaussian approximation."""
        gaussian = self.posterior(np.zeros(len(self.data.sites), np.int64))[0].gaussian
        log_sill, log_range = gaussian.draw(1000, generator(self.seed, 6)).T
        return xr.DataTree(
            xr.Dataset({"log_sill": ("sample", log_sill), "log_range": ("sample", log_range)})
        )

    def comparison(self) -> xr.DataTree:
        runs, seed = self.data.runs(self.spec.run_length), settle(generator(self.seed, 7))
        table = quick_comparison(
            self.data, self.likelihood, self.base(), penalty=self.spec.penalty, runs=runs, seed=seed
        )
        return xr.DataTree(frame_to_dataset(table))
