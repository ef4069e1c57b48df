"""Algorithm 1 of Shao, Hazra, Richards and Huser: merge below a threshold, score on held-out sites.

docs/reproduction.md says where its text and its authors' code differ, and which is followed.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayes_nsbr._errors import InputError, as_count, require_choice
from bayes_nsbr._geometry.graphs import renumber
from bayes_nsbr._inference.optimise.modes import stationary_start
from bayes_nsbr._model.prior import PENALTIES, Prior
from bayes_nsbr._search.paper_folds import Fold, Request, fit_in_fold
from bayes_nsbr._search.paper_steps import (
    MERGE_RULES,
    Grid,
    differences,
    merge_subregions,
    thresholds,
    update_grid,
)
from bayes_nsbr._types import Floats, Ints
from bayes_nsbr._workers import Workers

OPTIONS = ("tau", "merge_rule", "lam_grid", "validation", "folds")
GRID = (math.inf, *(2.0**k for k in range(5, -3, -1)), 0.0)
HOLDOUT = 0.15


@dataclass(frozen=True)
class PaperSettings:
    """Algorithm 1's options. `tau` is None when it adapts."""

    penalty: str
    tau: float | None
    merge_rule: str
    grid: Grid
    holdout: ArrayLike
    validation: ArrayLike | None
    folds: int | None


def check_settings(
    penalty: str,
    holdout: ArrayLike | None = None,
    *,
    tau: Any = None,
    merge_rule: str | None = None,
    lam_grid: Any = None,
    validation: ArrayLike | None = None,
    folds: int | None = None,
) -> PaperSettings:
    """Settings from the arguments that users give, where None asks for the default."""
    require_choice("penalty", penalty, PENALTIES)
    merge_rule = MERGE_RULES[0] if merge_rule is None else merge_rule
    require_choice("merge_rule", merge_rule, MERGE_RULES)
    if isinstance(tau, str) and tau == "adaptive":
        tau = None
    if tau is not None and not (isinstance(tau, Real) and 0 < float(tau) <= 1):
        raise InputError(f'tau must be "adaptive", or above 0 and at most 1, not {tau!r}.')
    values = GRID if lam_grid is None else lam_grid
    if (
        np.ndim(values) != 1
        or not len(values)
        or not all(isinstance(value, Real) and float(value) >= 0 for value in values)
    ):
        raise InputError(
            f"lam_grid={lam_grid!r} is not valid. Give a list of numbers from 0 to inf."
        )
    if folds is not None:
        folds = as_count("folds", folds, 2)
        if holdout is not None:
            raise InputError("With folds, each fold is the holdout set in turn. Leave holdout out.")
    return PaperSettings(
        penalty,
        None if tau is None else float(tau),
        merge_rule,
        tuple(sorted(set(map(float, values)), reverse=True)),
        HOLDOUT if holdout is None else holdout,
        None if isinstance(validation, Real) and validation == 0 else validation,
        folds,
    )


@dataclass(frozen=True)
class Step:
    """A partition with its estimate in each fold, and their mean holdout log-likelihood."""

    labels: Ints
    prior: Prior
    thetas: list[Floats]
    loglik: float
    modes: list[Floats]  # the same as `thetas`, unless those are posterior means
    threshold: float = math.nan
    tried: int = 1  # tentative partitions since the last accepted one

    @property
    def theta(self) -> Floats:
        return np.mean(self.thetas, axis=0)

    @property
    def score(self) -> float:
        """The penalised holdout log-likelihood."""
        return self.loglik - float(np.mean([self.prior.cost(theta) for theta in self.thetas]))

    @property
    def slack(self) -> float:
        """Well above what a rough fit's score gains by converging, when L1 differences vanish."""
        unfused = np.take(self.prior.lam, self.prior.differences[1]).sum() * 0.005
        return 10.0 + float(unfused) * (self.prior.penalty == "l1")


def partition_update(
    folds: Sequence[Fold],
    base: Ints,
    links: Ints,
    settings: PaperSettings,
    rng: np.random.Generator | None = None,
    workers: Workers | None = None,
    report: Callable[[float], None] | None = None,
) -> list[Step]:
    """The accepted partitions, from the base on. With `rng` they are scored at posterior means."""
    steps = []
    for step in _Run(folds, links, settings, rng, workers or Workers()).accepted(renumber(base)):
        steps.append(step)
        if report is not None:
            report(1 - math.log(step.prior.count) / math.log(max(base.max() + 1, 2)))
    return steps


@dataclass(frozen=True)
class _Run:
    folds: Sequence[Fold]
    links: Ints
    settings: PaperSettings
    rng: np.random.Generator | None
    workers: Workers

    def accepted(self, base: Ints) -> Iterator[Step]:
        grids = [self.settings.grid] * 2
        before = (grids[0][0], grids[1][0])
        flat = [stationary_start(fold.train, base.max() + 1) for fold in self.folds]
        best: Step | None = self.finish(self.tune(base, before, flat, grids))
        while best is not None:
            yield best
            grids = list(map(update_grid, grids, best.prior.lam, before))
            before = best.prior.lam
            best = self.improve(best, grids) if best.prior.count > 1 else None

    def improve(self, best: Step, grids: list[Grid]) -> Step | None:
        """The first tentative partition that raises the score, from the largest threshold down."""
        theta = best.theta
        edges = best.prior.edges
        seen = set()
        distances = differences(theta, edges)
        for threshold in thresholds(distances, self.settings.tau):
            joined = merge_subregions(theta, edges, threshold, self.settings.merge_rule)
            if joined.tobytes() in seen:
                continue
            seen.add(joined.tobytes())
            labels = joined[best.labels]
            starts = [best.prior.process.carry(mode, best.labels, labels) for mode in best.modes]
            trial = self.tune(labels, best.prior.lam, starts, grids)
            if self.rng is None and trial.score + trial.slack < best.score:
                continue
            trial = self.finish(trial)
            # Regions that are all alike are one region already, and their score can only tie.
            if trial.score > best.score or not distances.any():
                return replace(trial, threshold=float(threshold), tried=len(seen))
        return None

    def tune(
        self, labels: Ints, lam: tuple[float, float], starts: list[Floats], grids: list[Grid]
    ) -> Step:
        """LambdaTuning: step one lambda down its grid, for as long as the holdout set gains."""
        prior = Prior.on(
            self.folds[0].train.process, labels, self.links, self.settings.penalty, lam
        )
        best = self.fit([Request(labels, prior, start, swap=True) for start in starts])
        while prior.count > 1:
            trials = []
            for field, grid in enumerate(grids):
                lower = list(best.prior.lam)
                if lower[field] != grid[-1]:
                    lower[field] = grid[grid.index(lower[field]) + 1]
                    eased = prior.at(lower)
                    trials.append(self.fit([Request(labels, eased, mode) for mode in best.modes]))
            winner = max([best, *trials], key=lambda step: step.loglik)
            if winner is best:
                break
            best = winner
        return best

    def finish(self, step: Step) -> Step:
        """The tuned fit converged in full, and then its posterior mean if that is wanted."""
        labels, prior = step.labels, step.prior
        best = self.fit([Request(labels, prior, mode, rough=False) for mode in step.modes])
        if self.rng is None:
            return best
        means = [
            Request(labels, prior, mode, seed=int(self.rng.integers(2**31))) for mode in best.modes
        ]
        return replace(self.fit(means), modes=best.modes)

    def fit(self, requests: list[Request]) -> Step:
        """One fit in each fold."""
        finished = dict(
            self.workers.map(partial(fit_in_fold, self.folds), list(enumerate(requests)))
        )
        fits = [finished[k] for k in range(len(requests))]
        thetas = [theta for theta, _ in fits]
        loglik = float(np.mean([held for _, held in fits]))
        return Step(requests[0].labels, requests[0].prior, thetas, loglik, thetas)
