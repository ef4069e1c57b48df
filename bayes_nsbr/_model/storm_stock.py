"""Brown-Resnick blocks at many sites, from a stock of storms that is drawn once.

A block is the maximum of storms of random shapes and Poisson heights. Exact simulation draws new
shapes for every block, and each costs the square of the sites. Here they come from a stock of
thousands, made from nearest-neighbour Gaussian fields.

The result is still max-stable, and its margins are exactly unit Fréchet, since the stock is scaled
to a total of 1 at each site. Only the dependence is approximate: an extremal coefficient is a mean
over the stock in place of an expectation. Time and memory are about linear in the sites.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from bayes_nsbr._errors import InputError
from bayes_nsbr._model import geometry
from bayes_nsbr._model.families.base import require_method
from bayes_nsbr._model.neighbour_field import HalfVariance, NeighbourField
from bayes_nsbr._model.process import Process
from bayes_nsbr._model.special import inline, kernel
from bayes_nsbr._types import Floats, Ints

_ENOUGH = 1000  # equally strong storms that a typical site's share of the stock is worth
_FEWEST_STORMS, _MOST_STORMS = 2000, 20_000
_MOST_VALUES = 500_000_000  # in a stock, of two bytes each
_BATCH = 2_000_000  # values that are made at once
_TILE = 128  # near sites, which a storm that is too weak for them all passes over together
_UNIT = 1024  # steps in one unit of a shape's log
_LOWEST = -30.0  # of a shape's log, as stored

Known = tuple[int | Ints, Sequence[Floats]]


@dataclass(frozen=True, eq=False)
class StormStock:
    """`shapes` (storm, site) are logs in steps of 1 / _UNIT, with the sites in the given `order`.

    Each peaks at 0, and arrives at its own rate. `rates` is the running total of those, and
    `peaks` (storm, tile) the shape's largest value in each tile.
    """

    process: Process
    order: Ints
    shapes: Ints
    peaks: Ints
    rates: Floats

    @classmethod
    def of(cls, process: Process, theta: Floats, rng: np.random.Generator) -> StormStock:
        """For a process with nothing learned, from theta with a column per site."""
        points = process.sites.points
        most = min(_MOST_STORMS, _MOST_VALUES // len(points))
        if most < _FEWEST_STORMS:
            raise InputError(
                f"One simulation takes at most {_MOST_VALUES // _FEWEST_STORMS:,} places, not "
                f"{len(points):,}. Use a coarser grid, or a smaller area."
            )

        def half_variance(i: Ints, j: Ints) -> Floats:
            return np.exp(2 * geometry.log_a(process, theta, np.column_stack([i, j]))) / 2

        variance = process.variogram._variance(process.values | process.decode(theta))
        field = _field_at(points, half_variance, variance, rng)
        order = KDTree(points).indices  # in which near sites are together
        # Rows that stay unused take no memory.
        shapes = np.empty((most, _TILE * math.ceil(len(points) / _TILE)), np.int16)
        anchors = np.resize(rng.permutation(len(points)), most // 2)
        step = max(8, min(_BATCH // len(points), _FEWEST_STORMS // 4))
        totals = np.zeros(len(points))
        squares = np.zeros(len(points))
        count = 0
        for first in range(0, len(anchors), step):
            own = anchors[first : first + step]
            drifts = half_variance(own.repeat(len(order)), np.tile(order, len(own)))
            drifts = drifts.reshape(len(own), -1) * (own[:, None] != order)
            fields = field.draw(len(own), rng, np.zeros((field.given, 1)))[field.given :]
            steps = fields[order].T - fields[own, np.arange(len(own)), None]
            for sign in (1, -1):  # A field and its negative are equally likely.
                logs = (sign * steps - drifts).astype(np.float32)
                values = np.exp(logs)
                means = values.mean(axis=1, keepdims=True)
                values /= means
                totals += values.sum(axis=0)
                squares += np.square(values).sum(axis=0)
                stored = _UNIT * np.maximum(logs - np.log(means), _LOWEST)
                shapes[count : count + len(own), : len(order)] = np.rint(stored)
                count += len(own)
            if count >= _FEWEST_STORMS and np.median(totals**2 / squares) >= _ENOUGH:
                break
        shapes = shapes[:count]
        peaks = np.empty((count, shapes.shape[1] // _TILE), np.int16)
        rates = _normalise(shapes, np.rint(_UNIT * np.log(totals)).astype(np.int32), peaks)
        return cls(process, order, shapes, peaks, rates.cumsum())

    def simulate(self, n: int, rng: np.random.Generator, known: Known | None = None) -> Floats:
        """As `simulate_sites`."""
        require_method(self.process.family, "simulate", "a simulation")
        place = np.argsort(self.order)
        anchors = np.full(n, -1) if known is None else np.full(n, place[known[0]])
        heights = iter(known[1] if known else ())

        def brown_resnick() -> Floats:
            logs = np.empty((n, self.shapes.shape[1]), np.float32)
            given = np.log(next(heights, np.ones(n)))
            _blocks(self.shapes, self.peaks, self.rates, anchors, given, rng, logs)
            return np.exp(logs[:, place], dtype=float)

        return self.process.family.simulate(brown_resnick, rng, *self.process.family_values)


def _field_at(
    points: Floats, half_variance: HalfVariance, variance: Floats | None, rng: np.random.Generator
) -> NeighbourField:
    """The field behind the storms. With a `variance`, its mean of 0 is one more place in front.

    Near places alone would let it drift, so that distant ones differed by more than the sill.
    """
    if variance is None:
        return NeighbourField.of(points, half_variance, rng)
    own = np.broadcast_to(variance, len(points))

    def with_mean(i: Ints, j: Ints) -> Floats:
        between = half_variance(np.maximum(i - 1, 0), np.maximum(j - 1, 0))
        return np.where(np.minimum(i, j) == 0, own[np.maximum(i, j) - 1] / 2, between)

    remote = points.max(axis=0) + 10 * np.ptp(points, axis=0).max() + 1
    return NeighbourField.of(np.vstack([remote, points]), with_mean, rng, given=1, hub=True)


@kernel
def _normalise(shapes: Ints, log_totals: Ints, peaks: Ints) -> Floats:
    """Divide each site by its total and then each shape by its peak, which is its rate."""
    sites = len(log_totals)
    rates = np.empty(len(shapes))
    row = np.empty(shapes.shape[1], np.int32)
    for storm in range(len(shapes)):
        for site in range(sites):
            row[site] = shapes[storm, site] - log_totals[site]
        row[sites:] = row[sites - 1]  # The last tile is filled up with copies.
        top = row.max()
        rates[storm] = math.exp(top / _UNIT)
        for site in range(len(row)):
            shapes[storm, site] = max(row[site] - top, _LOWEST * _UNIT)
        for tile in range(peaks.shape[1]):
            peaks[storm, tile] = shapes[storm, tile * _TILE : (tile + 1) * _TILE].max()
    return rates


@inline
def _add_storm(shape: Ints, peaks: Ints, level: float, logs: Floats, floors: Floats) -> None:
    """Raise a block's `logs` to a storm. `floors` holds their least in each tile."""
    height = np.float32(level)
    step = np.float32(1 / _UNIT)
    for tile in range(len(floors)):
        if height + step * peaks[tile] > floors[tile]:
            own = logs[tile * _TILE : (tile + 1) * _TILE]
            storm = shape[tile * _TILE : (tile + 1) * _TILE]
            for site in range(_TILE):
                own[site] = max(own[site], height + step * np.float32(storm[site]))
            floor = own[0]
            for site in range(_TILE):
                floor = min(floor, own[site])
            floors[tile] = floor


@kernel
def _blocks(
    shapes: Ints,
    peaks: Ints,
    rates: Floats,
    anchors: Ints,
    given: Floats,
    rng: np.random.Generator,
    logs: Floats,
) -> None:
    """Fill `logs` (block, site). A block whose anchor is not -1 has its `given` log there."""
    floors = np.empty(peaks.shape[1], np.float32)
    for block, anchor in enumerate(anchors):
        logs[block] = -np.inf
        floors[:] = -np.inf
        # The storm that gives the anchor's value is one that reaches it, drawn by rejection.
        while anchor >= 0:
            storm = np.searchsorted(rates, rates[-1] * rng.random())
            there = shapes[storm, anchor] / _UNIT
            if rng.random() < math.exp(there):
                _add_storm(shapes[storm], peaks[storm], given[block] - there, logs[block], floors)
                break
        # The storms come highest first, until one's peak is below every site.
        clock = rng.standard_exponential()
        while math.log(rates[-1] / clock) > floors.min():
            level = math.log(rates[-1] / clock)
            storm = np.searchsorted(rates, rates[-1] * rng.random())
            if anchor < 0 or level + shapes[storm, anchor] / _UNIT < given[block]:
                _add_storm(shapes[storm], peaks[storm], level, logs[block], floors)
            clock += rng.standard_exponential()
