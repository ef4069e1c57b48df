"""The default search: merge the least different neighbours, and score on held-out replicates.

Held-out sites would see the same storms as the training sites, and reward fitting their noise.
The shared terms are held throughout: see `terms.py`.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from bayes_nsbr import _rules as rules
from bayes_nsbr._geometry.graphs import renumber
from bayes_nsbr._inference.adjust.sandwich import standard_error
from bayes_nsbr._inference.adjust.score_variance import ScoreVariance, score_variance
from bayes_nsbr._inference.optimise.modes import stationary_start, swap_neighbours
from bayes_nsbr._inference.optimise.newton import Mode, climb
from bayes_nsbr._inference.optimise.tuning import hold_out
from bayes_nsbr._likelihood.pairwise import ROUGH_PAIRS, Likelihood
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._model.prior import Prior
from bayes_nsbr._search.boundaries import BoundaryTests, PartitionFit, local_wald
from bayes_nsbr._search.estimators import Estimator
from bayes_nsbr._search.moves import Neighbourhood
from bayes_nsbr._threads import side_by_side
from bayes_nsbr._types import Floats, Ints

DEFAULT_LAMBDA = {"l1": (2.0, 2.0), "l2": (4.0, 4.0)}
_MERGED_SHARE = 1 / 6
_MOVE_BELOW = 30  # regions; or a third of the base, if that is more
_SWAP_BELOW = 7
_SETBACKS = 3  # rounds in which splitting may undo the merges
_THREADED = 2000  # pairs, below which threads only queue for the interpreter


@dataclass(frozen=True)
class Path:
    """The candidates of one search, in order, and the one chosen."""

    labels: list[Ints]
    theta: list[Floats]
    score: Floats
    standard_error: Floats  # of each score's difference from the best
    chosen: int
    held_out: Floats


@dataclass(frozen=True)
class FineScale:
    """What follows a search among patches: single sites move, by a likelihood on all the pairs."""

    neighbourhood: Neighbourhood
    likelihood: Likelihood


@dataclass(frozen=True)
class Search:
    """What stays the same from one search of a data set to the next."""

    neighbourhood: Neighbourhood
    penalty: str
    lam: tuple[float, float]
    holdout: float
    move_sites: bool
    fine: FineScale | None = None

    @property
    def on_sites(self) -> "Search":
        """The search whose graphs suit the regions that `finish` gives."""
        if self.fine is None:
            return self
        return replace(self, neighbourhood=self.fine.neighbourhood, fine=None)

    def fit(
        self, likelihood: Likelihood, labels: Ints, start: Floats, *, swap: bool = False
    ) -> PartitionFit:
        surface = Surface(likelihood, labels)
        links = self.neighbourhood.links
        prior = Prior.on(likelihood.process, labels, links, self.penalty, self.lam)
        mode = climb(surface, prior, start, rough=True)
        if swap and prior.count < _SWAP_BELOW:
            mode = _swapped(surface, prior, mode)
        return PartitionFit(surface, prior, mode.theta)

    def refit(self, fitted: PartitionFit, labels: Ints, *, swap: bool = False) -> PartitionFit:
        """The fit on other regions, from this one."""
        start = fitted.surface.process.carry(fitted.theta, fitted.labels, labels)
        return self.fit(fitted.surface.likelihood, labels, start, swap=swap)

    def move(
        self,
        fitted: PartitionFit,
        rounds: int,
        weight: float | None = None,
        judge: Likelihood | None = None,
    ) -> PartitionFit:
        """Move sites and refit, in turn. A `judge` with more pairs may decide the moves."""
        likelihood = fitted.surface.likelihood
        for _ in range(rounds if self.move_sites else 0):
            labels, theta = self.neighbourhood.improve(
                judge or likelihood, fitted.labels, fitted.theta, weight
            )
            if labels is fitted.labels:
                break
            fitted = self.fit(likelihood, labels, theta)
        return fitted

    def candidates(self, train: Likelihood, base: Ints) -> Iterator[PartitionFit]:
        """Ever coarser partitions, from the base to one region."""
        count = int(base.max()) + 1
        fitted = self.fit(train, base, stationary_start(train, count))
        move_below = max(_MOVE_BELOW, count // 3)
        setbacks = 0
        while True:
            yield fitted
            before = fitted.prior.count
            if before == 1:
                return
            labels = _merge_closest(fitted, math.ceil(before * _MERGED_SHARE - 0.5) or 1)
            fitted = self.refit(fitted, labels, swap=True)
            if fitted.prior.count < move_below:
                moved = self.move(fitted, 3)
                setbacks += moved.prior.count >= before
                if moved.prior.count < before or setbacks <= _SETBACKS:
                    fitted = moved

    def run(
        self,
        likelihood: Likelihood,
        base: Ints,
        estimate: Estimator,
        rng: np.random.Generator,
        *,
        report: Callable[[float], None] | None = None,
    ) -> Path:
        """Score every candidate on held-out blocks, and choose the best."""
        held_out = hold_out(likelihood.observations.runs, self.holdout, rng)
        train, held = (likelihood.part(rows) for rows in (~held_out, held_out))
        runs = held.observations.runs

        def scored(fitted: PartitionFit) -> tuple[Ints, Floats, Floats]:
            theta = estimate(fitted.surface, fitted.prior, fitted.theta)
            score = np.bincount(runs, held.by_replicate(fitted.surface.log_a(theta)))
            return fitted.labels, theta, score

        labels = []
        thetas = []
        scores = []
        candidates = self.candidates(train, base)
        first = scored(next(candidates))
        threaded = len(train.pairs) >= _THREADED
        for own, theta, score in chain([first], side_by_side(scored, candidates, threaded)):
            labels.append(own)
            thetas.append(theta)
            scores.append(score)
            if report is not None:
                report(1 - math.log(own.max() + 1) / math.log(max(base.max() + 1, 2)))
        by_run = np.array(scores)
        total = by_run.sum(axis=1)
        chosen = min(np.flatnonzero(total == total.max()), key=lambda k: labels[k].max())
        error = standard_error(by_run[chosen] - by_run)
        return Path(labels, thetas, total, error, int(chosen), held_out)

    def finish(
        self,
        likelihood: Likelihood,
        path: Path,
        tests: BoundaryTests | None = None,
        doubt: float | None = None,
    ) -> PartitionFit:
        """The chosen candidate, refitted, moved and pruned on all replicates.

        Held-out blocks that were ranked alone are few and noisy, and miss even plain boundaries. So
        with estimated margins the pruning starts from a finer candidate, and regions beyond the
        chosen number face more doubt. A repeated search has a random `doubt` instead, which is
        added to the log odds against every boundary.
        """
        counts = np.array([labels.max() + 1 for labels in path.labels])
        allowed = math.inf
        start = path.chosen
        if likelihood.observations.estimated:
            allowed = counts[path.chosen]
            if rules.FINER:
                start = min(start, int(np.argmax(counts <= max(rules.FINER, allowed + 2))))
        fitted = self.fit(likelihood, path.labels[start], path.theta[start], swap=True)
        fitted = self.move(fitted, 5)
        if fitted.prior.count == 1:
            return fitted
        surface, theta = fitted.surface, fitted.theta
        if tests is None:
            tests = self.boundary_tests(surface, theta, score_variance(surface, theta))
        weight = self.neighbourhood.weight(surface, theta, tests.noise)

        def against(count: int) -> float:
            return rules.UNCONFIRMED * (count > allowed) if doubt is None else doubt

        for _ in range(3):
            moved = self.move(fitted, 3, weight)
            fitted = self._pruned(moved, tests, against)
            if fitted is moved:
                break
        if self.fine is None or fitted.prior.count == 1:
            return fitted
        # Patches that straddle a true boundary can pass for a region, until their sites have moved.
        sharper = self.on_sites.move(fitted, 2, judge=self.fine.likelihood)
        return self.on_sites._pruned(sharper, tests, against)

    def _pruned(
        self, fitted: PartitionFit, tests: BoundaryTests, against: Callable[[int], float]
    ) -> PartitionFit:
        """Without the boundaries that fail. Among so many regions, each has log odds `against`."""

        def without(fitted: PartitionFit, edge: Ints) -> PartitionFit:
            merged = renumber(np.where(fitted.labels == edge[1], edge[0], fitted.labels))
            return self.refit(fitted, merged)

        while (count := fitted.prior.count) > 1:
            coarser = tests.prune(fitted, without, against(count))
            if coarser is None:
                break
            fitted = coarser
        return fitted

    def boundary_tests(
        self, surface: Surface, theta: Floats, noise: ScoreVariance
    ) -> BoundaryTests:
        """The first test allows for estimated margins, so the second takes them as known."""
        plain = noise
        if rules.KNOWN_MARGINS_IN_GAIN and noise.refitted:
            plain = score_variance(surface, theta, known_margins=True)
        return BoundaryTests(
            noise,
            self.neighbourhood.weight(surface, theta, plain),
            self.neighbourhood.near,
            self.neighbourhood.cost,
        )


def _swapped(surface: Surface, prior: Prior, mode: Mode) -> Mode:
    """`swap_neighbours`. Among very many pairs, a sample is enough to find a better mode."""
    sample = surface.likelihood.thinned(ROUGH_PAIRS)
    if sample is surface.likelihood:
        return swap_neighbours(surface, prior, mode)
    thin = Surface(sample, surface.labels)
    start = climb(thin, prior, mode.theta, rough=True)
    if (best := swap_neighbours(thin, prior, start)) is start:
        return mode
    return max(mode, climb(surface, prior, best.theta, rough=True), key=lambda m: m.value)


def _merge_closest(fitted: PartitionFit, merges: int) -> Ints:
    """Join the neighbours whose difference is smallest against its uncertainty.

    A region may take in several smaller ones, but none serves as a bridge between two others.
    """
    count, edges = fitted.prior.count, fitted.prior.edges
    size = np.bincount(fitted.labels)
    host = np.arange(count)
    busy = np.zeros(count, bool)
    for edge in edges[np.argsort(local_wald(fitted), kind="stable")[: 2 * merges]]:
        small, large = edge[np.argsort(size[edge], kind="stable")]
        if merges and not busy[small] and host[large] == large:
            host[small], busy[edge] = large, True
            merges -= 1
    return renumber(host[fitted.labels])
