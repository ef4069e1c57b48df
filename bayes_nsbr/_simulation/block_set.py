"""A set of simulated blocks, made a part at a time for memory or for a file."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from bayes_nsbr._errors import InputError
from bayes_nsbr._places.targets import Targets
from bayes_nsbr._result.access import draws_of
from bayes_nsbr._result.climate import (
    by_block,
    climate_of,
)
from bayes_nsbr._result.draws import Draw
from bayes_nsbr._seeds import RiskStream, generator
from bayes_nsbr._simulation.arguments import chosen_draws
from bayes_nsbr._simulation.conventions import block_times
from bayes_nsbr._simulation.layout import STOCK_METHOD, target_coordinates
from bayes_nsbr._simulation.streaming import stream_netcdf
from bayes_nsbr._types import Floats

_PART = 10_000_000  # values


@dataclass(frozen=True, eq=False)
class BlockSet:
    """Checked arguments of `simulate_blocks`. With no `draws`, all blocks are at one estimate.

    The blocks of the result's climate are taken in turn. `given` is a site with the period of the
    level that it exceeds.
    """

    targets: Targets
    n: int
    scale: str
    draws: int | None
    given: tuple[int, float] | None
    seed: int
    exact: bool

    def array(self) -> xr.DataArray:
        shape = self.targets.layout.shape
        try:
            values = np.empty((self.n, *shape))
        except MemoryError:
            raise InputError(f"{self.n:,} blocks do not fit in memory. Give path=.") from None
        for blocks, part in self._parts():
            values[blocks] = part
        return xr.DataArray(values, self._coords.coords, self._dims, self._name, self._attrs)

    def write(
        self, path: str | os.PathLike[str], report: Callable[[int], None] | None = None
    ) -> None:
        """Write CF NetCDF, and `report` how many blocks are done. A failure leaves no file."""

        def parts() -> Iterator[dict[str, Floats]]:
            for blocks, part in self._parts():
                yield {self._name: part}
                if report is not None:
                    report(blocks.stop)

        template = self.blank()
        times = block_times(self.n, template.attrs.get("block"))
        stream_netcdf(path, "Simulated block extremes", template.assign_coords(time=times), parts())

    def blank(self) -> xr.DataArray:
        """An array like the set, whose values take no memory."""
        zeros = np.broadcast_to(0.0, (self.n, *self.targets.layout.shape))
        return xr.DataArray(zeros, self._coords.coords, self._dims, self._name, self._attrs)

    def _parts(self) -> Iterator[tuple[slice, Floats]]:
        targets = self.targets
        rng = generator(self.seed, RiskStream.SIMULATED_BLOCKS)
        size = len(targets.index)
        also = None
        anchor = None
        if self.given is not None and (anchor := targets.position_of(self.given[0])) is None:
            also = self.given[0]
            anchor = size
        posterior = targets.draws(also=also)
        step = max(1, _PART // size)
        transforms = targets.transforms(
            self.draws or 1, generator(self.seed, RiskStream.MARGIN_DRAWS)
        )
        shifted, stratum = by_block(posterior, targets.result)
        draws = zip(
            *(chosen_draws(own, self.draws, self.exact, rng) for own in shifted), strict=True
        )
        ends = np.cumsum(np.bincount(self._coords["draw"])).tolist()
        for in_strata, first, last in zip(draws, [0, *ends], ends, strict=False):
            transform = None
            if self.scale == "data":
                transform = next(transforms) if self.draws else targets.best_transform()
            for start in range(first, last, step):
                count = min(step, last - start)
                rows = np.arange(start, start + count) % len(stratum)
                z = np.empty((count, size))
                for k in np.unique(stratum[rows]):
                    own = stratum[rows] == k
                    z[own] = self._simulated(in_strata[k], int(own.sum()), anchor, rng)[:, :size]
                if transform is not None:
                    z = transform(z, targets.positions, rows)
                yield slice(start, start + count), z.reshape(count, *targets.layout.shape)

    def _simulated(
        self, draw: Draw, n: int, anchor: int | None, rng: np.random.Generator
    ) -> Floats:
        if self.given is None or anchor is None:
            return draw.simulate(n, rng)
        return draw.given_exceedance(anchor, 1 / self.given[1], n, rng)

    @property
    def _dims(self) -> tuple[str, ...]:
        return ("time", *map(str, self.targets.layout.dims))

    @property
    def _name(self) -> str:
        if self.scale == "frechet":
            return "frechet"
        return "maxima" if self.targets.result.margins._sign > 0 else "minima"

    @cached_property
    def _coords(self) -> xr.Dataset:
        blocks = np.arange(self.n)
        coords = {
            "time": ("time", blocks, {"long_name": "number of the simulated block"}),
            "draw": ("time", blocks * (self.draws or 1) // self.n, {"long_name": "parameter draw"}),
        }
        climate = climate_of(self.targets.result)
        result = self.targets.result
        varies = (self.scale == "data" and result.margins._varies) or draws_of(
            result
        ).process.effects
        if varies and climate.is_recorded:
            about = {"long_name": "position in the record of the block whose climate is used"}
            coords["record_block"] = ("time", np.resize(climate.rows, self.n), about)
        return xr.Dataset(coords={**coords, **target_coordinates(self.targets)})

    @property
    def _attrs(self) -> dict[str, str | float]:
        maxima = self.targets.result.margins.maxima
        about: dict[str, str | float] = {"long_name": "simulated unit Fréchet values", "units": "1"}
        if self.scale == "data":
            about = {key: maxima.attrs[key] for key in ("units", "extreme") if key in maxima.attrs}
            about["long_name"] = f"simulated block {self._name}"
            about["climate"] = self.targets.result.margins._climate_words
        about |= {k: v for k, v in maxima.attrs.items() if k == "block"} | {"seed": str(self.seed)}
        about |= {} if self.exact else STOCK_METHOD
        if self.given is not None:
            site, period = self.given
            about |= {"given": str(maxima["site"].values[site]), "period": period}
        return about
