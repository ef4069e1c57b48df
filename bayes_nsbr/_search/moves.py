"""Moving single sites across region boundaries.

A site weighs its own region against those that it touches, by its pairs' log-likelihood and by how
many of its eight nearest sites agree (a Potts prior). In a large network, patches move in the same
way.
"""

import math
from functools import cached_property

import numpy as np

from bayes_nsbr import _rules as rules
from bayes_nsbr._geometry.graphs import absorb_small, incidence, pieces
from bayes_nsbr._geometry.pairs import PAIRS_PER_SITE, nearest_pairs
from bayes_nsbr._geometry.patches import Patches
from bayes_nsbr._inference.adjust.score_variance import ScoreVariance
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._likelihood.table import PairTable, lookup
from bayes_nsbr._model.geometry import evaluate, kernel_inputs, load_features
from bayes_nsbr._model.process import Compiled
from bayes_nsbr._model.special import kernel
from bayes_nsbr._model.variograms.base import CHUNK, LOG_A, ROWS
from bayes_nsbr._types import Floats, Ints

Rows = tuple[Ints, Ints, Ints]


class Neighbourhood:
    """The graphs that a search needs, small enough to send to a worker.

    What moves is one of the `patches`, which is usually a single site. Labels are for each site,
    and in `links` and `near` a patch goes by the site at its centre. A boundary has the prior log
    odds `cost` against it for each `near` pair that it parts. After a search among patches with
    `grain` sites each, a region must keep as many times more sites.
    """

    def __init__(self, patches: Patches, cost: float, grain: float = 1.0) -> None:
        self.cost = cost
        self._grain = grain
        self.patches = patches
        self._near = nearest_pairs(patches.sites, 8)
        self.links = patches.centres[patches.links]
        self.near = patches.centres[self._near]

    @property
    def _smallest(self) -> int:
        return round(rules.SMALLEST_REGION * self._grain)

    @cached_property
    def _rows(self) -> tuple[Rows, Rows]:
        count = len(self.patches)
        return incidence(count, self.patches.links), incidence(count, self._near)

    def _sweep(
        self,
        likelihood: Likelihood,
        labels: Ints,
        theta: Floats,
        weight: float,
        chance: Floats,
        sweeps: int,
    ) -> Ints:
        """The new label of each patch. Sites at one location stay together."""
        labels = labels[self.patches.centres]
        graphs = (*self._rows, likelihood.incidence(self.patches.of_site))
        _sweeps(
            labels,
            likelihood.process.split(theta)[0],
            graphs,
            likelihood.features,
            likelihood.process.compiled,
            likelihood.table(),
            weight,
            self.cost,
            self._smallest,
            chance,
            sweeps,
        )
        return labels[self.patches.sites.location]

    def improve(
        self, likelihood: Likelihood, labels: Ints, theta: Floats, weight: float | None = None
    ) -> tuple[Ints, Floats]:
        """Move every site to its best region. Split what falls apart, and drop the crumbs.

        Returns the new labels, and theta carried over to them.
        """
        patches = self.patches
        if weight is None:
            weight = rules.MERGING_WEIGHT * min(
                1.0, PAIRS_PER_SITE * len(patches) / len(likelihood.pairs)
            )
        moved = self._sweep(likelihood, labels, theta, weight, np.empty((0, 0)), 12)
        if np.array_equal(moved, labels[patches.centres]):
            return labels, theta
        tidy = absorb_small(pieces(moved, patches.links), patches.links, self._smallest)
        return tidy[patches.of_site], likelihood.process.carry(theta, moved, tidy)

    def resample(
        self,
        likelihood: Likelihood,
        labels: Ints,
        theta: Floats,
        weight: float,
        sweeps: int,
        rng: np.random.Generator,
    ) -> Ints:
        """Gibbs sweeps under the likelihood to the power `weight`. Every region stays connected."""
        chance = rng.random((sweeps, len(self.patches)))
        moved = self._sweep(likelihood, labels, theta, weight, chance, sweeps)
        return np.unique(moved, return_inverse=True)[1][self.patches.of_site]

    def weight(
        self, surface: Surface, theta: Floats, noise: ScoreVariance, among: Ints | None = None
    ) -> float:
        """H / K for a change at one patch: the power at which the likelihood is honest about it.

        It is the ratio of their sums over all the patches, or over those `among`.
        """
        held = surface.likelihood.under(surface.process.starting_at(theta).held())
        single = Surface(held, self.patches.of_site)
        theta = surface.process.split(surface.by_site(theta))[0][:, self.patches.centres].ravel()
        curvatures = single.information(theta).diagonal()
        variances = np.square(single.pull_back(theta, noise.deviations)).sum(axis=1)
        counted = slice(None) if among is None else np.r_[among, among + len(self.patches)]
        return float(min(1.0, curvatures[counted].sum() / variances[counted].sum()))


@kernel
def _holds_together(
    site: int, labels: Ints, links: Rows, seen: Ints, queue: Ints, mark: int
) -> bool:
    """Whether the site's region is connected without it. The walk stops once that is certain."""
    start, other, _ = links
    wanted = 0
    for k in range(start[site], start[site + 1]):
        if labels[other[k]] == labels[site]:
            wanted += 1
            seen[other[k]] = -mark
            queue[0] = other[k]
    seen[site] = mark
    seen[queue[0]] = mark
    wanted = wanted - 1
    size = 1
    head = 0
    while wanted > 0 and head < size:
        for k in range(start[queue[head]], start[queue[head] + 1]):
            if labels[other[k]] == labels[site] and seen[other[k]] != mark:
                wanted -= seen[other[k]] == -mark
                seen[other[k]] = mark
                queue[size] = other[k]
                size += 1
        head += 1
    return wanted == 0


@kernel
def _sweeps(
    labels: Ints,
    fields: Floats,
    graphs: tuple[Rows, Rows, Rows],
    features: Floats,
    variogram: Compiled,
    table: PairTable,
    weight: float,
    agreement: float,
    smallest: int,
    chance: Floats,
    sweeps: int,
) -> None:
    """Update `labels` in place: to the best choice, or, given uniform `chance`, to a random one."""
    links, near, (start, partner, pair) = graphs
    values, shared, _ = kernel_inputs(fields, np.empty(0), variogram)
    count = fields.shape[1]
    work = np.empty((ROWS, CHUNK))
    terms = np.empty((3, CHUNK))
    ends = np.empty((CHUNK, 2), np.int64)
    options = np.empty(count + 1, np.int64)
    score = np.empty(count)
    size = np.zeros(count, np.int64)
    seen = np.zeros(len(labels), np.int64)
    queue = np.zeros(len(labels), np.int64)
    mark = np.int64(0)
    settled = np.zeros(len(labels), np.bool_)  # at its best choice, with no move around it since
    for label in labels:
        size[label] += 1
    for sweep in range(sweeps):
        changed = False
        for site in range(len(labels)):
            if settled[site]:
                continue
            settled[site] = not len(chance)
            options[0] = labels[site]
            n = 1
            for k in range(links[0][site], links[0][site + 1]):
                options[n] = labels[links[1][k]]
                fresh = True
                for m in range(n):
                    fresh &= options[m] != options[n]
                n += fresh
            if n == 1:
                continue
            best = 0
            for m in range(n):
                score[m] = 0.0
                for k in range(near[0][site], near[0][site + 1]):
                    score[m] += agreement * (labels[near[1][k]] == options[m])
                for first in range(start[site], start[site + 1], CHUNK):
                    rows = pair[first : min(first + CHUNK, start[site + 1])]
                    for p in range(len(rows)):
                        other = partner[first + p]  # which in a patch can be that patch itself
                        ends[p, 0] = options[m]
                        ends[p, 1] = options[m] if other == site else labels[other]
                    load_features(work, features, rows)
                    evaluate(work, values, values, ends[: len(rows)], shared, variogram.pairs)
                    lookup(table, rows, work[LOG_A], np.bool_(True), terms)
                    for p in range(len(rows)):
                        score[m] += weight * terms[0, p]
                best = m if score[m] > score[best] else best
            if len(chance):
                top = score[best]
                total = 0.0
                for m in range(n):
                    total += math.exp(score[m] - top)
                    score[m] = total
                best = 0
                while best < n - 1 and score[best] < chance[sweep, site] * total:
                    best += 1
                mark += 1
                if best and (
                    size[options[0]] <= smallest
                    or not _holds_together(site, labels, links, seen, queue, mark)
                ):
                    best = 0
            if best:
                size[options[0]] -= 1
                size[options[best]] += 1
                labels[site] = options[best]
                changed = True
                for begin, others, _ in graphs:
                    for k in range(begin[site], begin[site + 1]):
                        settled[others[k]] = False
                settled[site] = False
        if not changed and not len(chance):
            break
