"""Draws of the dependence: all that risk, plots and the report know of a fitted model."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import ndtr

from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._model import geometry
from bayes_nsbr._model.basis import bumps
from bayes_nsbr._model.families.base import require_method
from bayes_nsbr._model.families.max_mixture import MaxMixture, as_max_mixture, part_chances
from bayes_nsbr._model.process import Process
from bayes_nsbr._model.simulation import simulate_sites
from bayes_nsbr._model.storm_stock import Known, StormStock
from bayes_nsbr._model.variograms.base import Values
from bayes_nsbr._types import Floats, Ints

BOUNDS = {"": 0.5, "_lower": 0.025, "_upper": 0.975}
_AVERAGED = 200  # draws, for a point estimate


class LogAShift(NamedTuple):
    """log a lies x'b + `offset` above the fitted fields', with b the effects' parameters."""

    x: Floats
    offset: float = 0.0


@dataclass(frozen=True, eq=False)
class Draw:
    """One draw: a `process` with nothing left to learn, and theta with a column per site.

    It simulates exactly, unless it has a `stock` of storms.
    """

    process: Process
    theta: Floats
    stock: StormStock | None = None

    def with_stock(self, rng: np.random.Generator) -> Draw:
        return replace(self, stock=StormStock.of(self.process, self.theta, rng))

    def at(self, index: Ints) -> Draw:
        """At some of the sites, with no stock."""
        process = replace(self.process, sites=self.process.sites.take(index))
        return Draw(process, process.split(self.theta)[0][:, index].ravel())

    def mixture_share(self, purpose: str) -> float:
        """Brown-Resnick's share. A family that is no max-mixture is refused for this `purpose`."""
        return as_max_mixture(self.process.family, purpose).share(*self.process.family_values)

    def a(self, i: Ints, j: Ints) -> Floats:
        return np.exp(geometry.log_a(self.process, self.theta, np.column_stack([i, j]))) * (i != j)

    def covariance(self) -> Floats:
        """The covariance (site, site) of the Gaussian field behind the storms."""
        return geometry.covariance(self.process, self.theta)

    def simulate(self, n: int, rng: np.random.Generator, known: Known | None = None) -> Floats:
        """Unit Fréchet replicates (n, site). `known` is as in `simulate_sites`."""
        if self.stock is not None:
            return self.stock.simulate(n, rng, known)
        return simulate_sites(self.process, self.theta, n, rng, known)

    def given_exceedance(
        self, site: int | Ints, chance: float, n: int, rng: np.random.Generator
    ) -> Floats:
        """`n` replicates in which `site`, or each one's own, passes the level with this `chance`.

        The site's values in the mixture's two parts are drawn first. The Brown-Resnick part passes
        the level, or failing that the inverted one does. Each field is then completed given that.
        """
        share = self.mixture_share("blocks in which a given site exceeds")
        stormy, calm = part_chances(chance, share)
        pick, first, second = rng.uniform(np.finfo(float).eps, 1, (3, n))
        struck = pick * chance < stormy if calm else np.ones(n, bool)
        heights = []
        if share > 0:
            above = np.where(struck, first * stormy, stormy + first * (1 - stormy))
            heights.append(-1 / np.log1p(-above))
        if share < 1:  # It is high where the Brown-Resnick process behind it is low.
            heights.append(-1 / np.log(np.where(struck, second, second * calm)))
        # A mixture whose weight is at an end still simulates the part that it then ignores.
        return self.simulate(n, rng, (site, heights * 2))

    def brown_resnick(self) -> Draw:
        """The max-stable process with this variogram."""
        return Draw(replace(self.process, family=Process.family), self.theta)


@dataclass(frozen=True, eq=False)
class Draws:
    """Draw k is number `picks[k]` of `tables[owners[k]]`, at the sites of `process`.

    A table is laid out like a result's `partitions`, `stationary` or `smooth`. Each site takes its
    region, and any covariates, from the model's site at `index`. If the dependence varies in
    time, it is that at the record's average, or after a `shift`.
    """

    process: Process
    tables: Sequence[xr.Dataset]
    owners: Ints
    picks: Ints
    index: Ints
    shift: LogAShift | None = None

    @classmethod
    def of(cls, process: Process, *parts: tuple[xr.Dataset, Ints | None]) -> Draws:
        """From tables, each with the numbers of the draws to use, or None for all."""
        if process.rival is not None:
            process = process.as_mixture()
        name = process.fields[0]
        picks = [
            np.arange(np.prod(table[name].shape[: 1 + ("region" in table)])) if own is None else own
            for table, own in parts
        ]
        owners = np.repeat(np.arange(len(parts)), list(map(len, picks)))
        tables = [table for table, _ in parts]
        index = np.arange(len(process.sites))
        return cls(process, tables, owners, np.concatenate(picks), index)

    def __len__(self) -> int:
        return len(self.picks)

    @property
    def sites(self) -> Sites:
        return self.process.sites

    def take(self, count: int | None) -> Draws:
        """So many draws, spread evenly over the structures and the partitions; or all.

        A family's learned parameter matters more than the partition, so they are spread over it.
        """
        if count is None:
            return self
        chosen = np.arange(count) * len(self) // count
        if self.process.layered is not None:
            order = np.lexsort((self.family_values[0], self.owners))
            chosen = np.sort(order[chosen + len(self) // (2 * count)])
        return replace(self, owners=self.owners[chosen], picks=self.picks[chosen])

    def shuffled(self, count: int, rng: np.random.Generator) -> Draws:
        """So many draws in a random order, spread evenly over the structures and the partitions."""
        chosen = (rng.permutation(count) * len(self) + rng.integers(len(self), size=count)) // count
        return replace(self, owners=self.owners[chosen], picks=self.picks[chosen])

    def at(self, index: Ints) -> Draws:
        """At some of the sites."""
        process = replace(self.process, sites=self.sites.take(index))
        return replace(self, process=process, index=self.index[index])

    def at_places(self, places: Sites, nearest: Ints, elevation: Floats | None = None) -> Draws:
        """At new `places`. What is not given there, or is not smooth, is the `nearest` site's."""
        sites = replace(self.sites.take(nearest), ids=places.ids, coords=places.coords)
        if elevation is not None and sites.elevation is not None:
            sites = replace(sites, elevation=elevation)
        return replace(self, process=replace(self.process, sites=sites), index=self.index[nearest])

    def _gather(self, name: str, *shape: int) -> Floats:
        out = np.empty((len(self), *shape))
        for k, table in enumerate(self.tables):
            if (own := self.owners == k).any():
                picks = self.picks[own]
                out[own] = (
                    self._field(table, name, picks) if shape else table[name].values.ravel()[picks]
                )
        return out

    def scalar(self, name: str) -> Floats:
        """A variable that has one value in each draw."""
        return self._gather(name)

    def posteriors(self) -> Ints:
        """For each draw, the number of its posterior: that of a structure, or of a partition."""
        partition = np.zeros(len(self), np.int64)
        for k, table in enumerate(self.tables):
            if "region" in table:
                partition[self.owners == k] = self.picks[self.owners == k] // table.sizes["draw"]
        return np.unique(partition * len(self.tables) + self.owners, return_inverse=True)[1]

    def _field(self, table: xr.Dataset, name: str, picks: Ints) -> Floats:
        values = table[name].values
        if "region" in table:
            partition, draw = np.divmod(picks[:, None], values.shape[1])
            return values[partition, draw, table["region"].values[partition, self.index]]
        if "knot" not in table.dims:
            return values[picks, None] if values.ndim == 1 else values[picks[:, None], self.index]
        field = (
            values[picks]
            @ bumps(self.sites.points, table["position"].values, table["width"].values).T
        )
        if "covariate" in table.dims:
            field += (
                table[f"{name}_slope"].values[picks] @ table["standardised"].values[self.index].T
            )
        return field

    def fields(self) -> Values:
        """`log_sill` and `log_range`, each (draw, site)."""
        fields = {name: self._gather(name, len(self.index)) for name in self.process.fields}
        if self.shift is not None:
            fields["log_sill"] += 2 * self._log_a_shift[:, None]
        return fields

    @property
    def _log_a_shift(self) -> Floats:
        """(draw,). The sills and the nugget add up to a^2, so their logs shift twice as far."""
        assert self.shift is not None
        b = [self.scalar(effect.name) for effect in self.process.effects]
        return self.shift.x @ np.array(b) + self.shift.offset

    @cached_property
    def terms(self) -> Values:
        """Every shared parameter, learned or not, (draw,)."""
        fixed = {name: np.full(len(self), value) for name, value in self.process.values.items()}
        terms = fixed | {p.name: self._gather(p.name) for p in self.process.free}
        if "anisotropy" in self.process.learned:
            terms["anisotropy_angle"] = _on_one_side(terms["anisotropy_angle"])
        if self.shift is not None and "nugget" in terms:
            terms["nugget"] = terms["nugget"] * np.exp(2 * self._log_a_shift)
        return terms

    @property
    def family_values(self) -> list[Floats]:
        """Each of the family's parameters, (draw,)."""
        return [self.terms[p.name] for p in self.process.family.parameters]

    def point_estimate(self, count: int = _AVERAGED) -> Draw:
        """The terms' medians, and the fields' means over `count` draws.

        The means are in the variogram's own coordinates. In those, a ridge between the sill and the
        range is straight, so the mean stays on it.
        """
        terms = {name: float(np.median(values)) for name, values in self.terms.items()}
        theta = np.mean([draw.theta for draw in self.take(count)], axis=0)
        return Draw(replace(self.process.held(), given=terms, effects=()), theta)

    def __iter__(self) -> Iterator[Draw]:
        fields = self.fields()
        held = replace(self.process.held(), effects=())
        for k in range(len(self)):
            given = {name: values[k] for name, values in self.terms.items()}
            process = replace(held, given=given) if self.process.free else held
            yield Draw(process, process.encode({name: field[k] for name, field in fields.items()}))

    def a(self, i: ArrayLike, j: ArrayLike) -> Floats:
        """a (draw, ...) between the sites at positions `i` and `j`, which broadcast."""
        first, second = np.broadcast_arrays(i, j)
        used, ends = np.unique(
            np.column_stack([first.ravel(), second.ravel()]), return_inverse=True
        )
        own = self.at(used)
        ends = ends.reshape(-1, 2)
        features = own.process.features(*ends.T)
        log_a = [geometry.log_a(draw.process, draw.theta, ends, features) for draw in own]
        return np.exp(log_a).reshape(len(self), *first.shape) * (first != second)

    def joint_exceedance(self, a: Floats, chance: ArrayLike) -> Floats:
        """The family's own chance that two sites both pass a level, for `a` (draw, ...)."""
        family = self.process.family
        require_method(family, "joint_exceedance", "the risk of a pair")
        values = [value.reshape(-1, *[1] * (a.ndim - 1)) for value in self.family_values]
        return family.joint_exceedance(a, np.asarray(chance), *values)

    def shared_chance(self, a: Floats, period: Any) -> Floats:
        """The chance that a site passes its level of this period when another site does."""
        chance = self.process.chance(period)
        return self.joint_exceedance(a, chance) / chance

    def madogram_coefficient(self, i: Ints, j: Ints) -> Floats:
        """What the F-madogram estimates, (draw, pair): 1 / J - 1.

        J is the integral over p of the chance that both sites pass levels that each passes with the
        chance p. It is the extremal coefficient of any max-stable family, and of its inverse.
        """
        nodes, weights = np.polynomial.legendre.leggauss(32)
        steps = np.append(np.linspace(1e-9, 10, 201), np.geomspace(11, 1000, 24))
        grid = np.broadcast_to(steps[:, None], (len(self), len(steps), 1))
        curves = 2 / (self.joint_exceedance(grid, (nodes + 1) / 2) @ weights) - 1
        pairs = zip(self.a(i, j), curves, strict=True)
        return np.array([np.interp(a, steps, curve) for a, curve in pairs])

    def extremal_coefficient(self, i: Ints, j: Ints) -> Floats:
        """(draw, pair). For a max-mixture it is that of the max-stable process behind it."""
        if isinstance(self.process.family, MaxMixture):
            return 2 * ndtr(self.a(i, j) / 2)
        return self.madogram_coefficient(i, j)


def _on_one_side(angles: Floats) -> Floats:
    """Draws of an axis in degrees, joined if they are one cluster that is split across 180.

    An axis at 179 is next to one at 1, and each run names its own near its start. Draws that point
    every way have no better naming, and stay as they are.
    """
    middle = np.quantile(angles, 0.5, method="lower")
    joined = angles - 180 * np.round((angles - middle) / 180)
    before, after = (np.ptp(np.quantile(own, [0.025, 0.975])) for own in (angles, joined))
    return joined if after < before / 2 else angles


def averaged(
    process: Process,
    stationary: xr.Dataset,
    smooth: xr.Dataset | None,
    partitions: xr.Dataset,
    weights: Sequence[float] | None,
) -> Draws:
    """The three structures' draws in proportion to their `weights`, or else the partitions'."""
    if weights is None or smooth is None:
        return Draws.of(process, (partitions, None))
    several = (partitions["region"].values.max(axis=1) > 0).repeat(partitions.sizes["draw"])
    pools = (
        np.arange(stationary.sizes["sample"]),
        np.arange(smooth.sizes["sample"]),
        np.flatnonzero(several),
    )
    counts = np.diff(np.round(np.cumsum([0, *weights]) * len(several))).astype(int)
    picks = [
        pool[np.arange(n) * len(pool) // max(n, 1)] for pool, n in zip(pools, counts, strict=True)
    ]
    return Draws.of(process, *zip((stationary, smooth, partitions), picks, strict=True))
