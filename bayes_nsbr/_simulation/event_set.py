"""A set of simulated events, made a few years at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes_nsbr._errors import InputError
from bayes_nsbr._margins.draws import Transform
from bayes_nsbr._places.targets import Targets
from bayes_nsbr._result.draws import Draw
from bayes_nsbr._risk.exceeding import exceeding_events
from bayes_nsbr._seeds import RiskStream, generator
from bayes_nsbr._simulation.layout import target_coordinates
from bayes_nsbr._threads import serial_blas, side_by_side
from bayes_nsbr._types import Floats, Ints

_PART = 2_000_000  # values that are simulated at once


class _Stretch(NamedTuple):
    """Some consecutive years under one draw: a task for a thread."""

    first: int
    years: int
    number: int  # of the draw
    draw: Draw
    transform: Transform | None


class SomeEvents(NamedTuple):
    values: Floats  # (event, target)
    year: Ints
    draw: Ints


@dataclass(frozen=True, eq=False)
class EventSet:
    """Checked arguments of `simulate_events`. With no `draws`, all years are at one estimate.

    An event is kept if it passes, at some target, the level that one passes with this `chance`.
    """

    targets: Targets
    years: int
    chance: float
    period: float | None
    scale: str
    draws: int | None
    seed: int

    def array(self) -> xr.DataArray:
        try:
            values, year, draw = map(np.concatenate, zip(*self._parts(), strict=True))
        except MemoryError:
            raise InputError(
                f"{self.years:,} years of events do not fit in memory. Give a period=."
            ) from None
        layout = self.targets.layout
        coords = {
            "event": ("event", np.arange(1, len(year) + 1), {"long_name": "number of the event"}),
            "year": ("event", year, {"long_name": "simulated year"}),
            "draw": ("event", draw, {"long_name": "parameter draw"}),
            **target_coordinates(self.targets),
        }
        values = values.reshape(len(year), *layout.shape)
        return xr.DataArray(values, coords, ("event", *layout.dims), "events", self._attrs)

    def _parts(self) -> Iterator[SomeEvents]:
        with serial_blas():
            yield from side_by_side(self._simulate, self._stretches())

    def _stretches(self) -> Iterator[_Stretch]:
        targets = self.targets
        posterior = targets.draws()
        count = self.draws or 1
        rng = generator(self.seed, RiskStream.SIMULATED_EVENTS)
        draws = posterior.shuffled(count, rng) if self.draws else [posterior.point_estimate()]
        transforms = targets.transforms(count, generator(self.seed, RiskStream.MARGIN_DRAWS))
        size = len(targets.index)
        values_a_year = size * posterior.process.per_block * min(1, size * self.chance)
        step = max(1, int(_PART / values_a_year))
        for number, draw in enumerate(draws):
            transform = None
            if self.scale == "data":
                transform = next(transforms) if self.draws else targets.best_transform()
            last = self.years * (number + 1) // count
            for first in range(self.years * number // count, last, step):
                yield _Stretch(first, min(step, last - first), number, draw, transform)

    def _simulate(self, stretch: _Stretch) -> SomeEvents:
        rng = generator(self.seed, RiskStream.SIMULATED_EVENTS, stretch.first)
        values, year = exceeding_events(stretch.draw, self.chance, stretch.years, rng)
        if stretch.transform is not None:
            values = stretch.transform(values, self.targets.positions)
        return SomeEvents(values, stretch.first + 1 + year, np.full(len(year), stretch.number))

    @property
    def _attrs(self) -> dict[str, str | float]:
        margins = self.targets.result.margins
        assert margins._events is not None
        about: dict[str, str | float] = {"long_name": "simulated unit Fréchet values", "units": "1"}
        if self.scale == "data":
            own = margins._events.series.attrs
            kept = ("units", "extreme", "duration", "running")
            about = {key: own[key] for key in kept if key in own}
            about["long_name"] = "simulated events"
        about |= {"years": self.years, "seed": str(self.seed)}
        if self.period is None:
            return about | {"threshold": margins._events.threshold}
        return about | {"period": self.period}
