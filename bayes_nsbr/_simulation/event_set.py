"""A set of simulated events, made a few years at a time."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes_nsbr._errors import InputError
from bayes_nsbr._margins.draws import Transform
from bayes_nsbr._places.targets import Targets
from bayes_nsbr._result.climate import (
    climate_of,
)
from bayes_nsbr._result.draws import Draw
from bayes_nsbr._risk.exceeding import exceeding_events
from bayes_nsbr._seeds import RiskStream, generator
from bayes_nsbr._simulation.arguments import chosen_draws
from bayes_nsbr._simulation.event_file import write_event_file
from bayes_nsbr._simulation.layout import STOCK_METHOD, target_coordinates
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
    exact: bool

    def array(self) -> xr.DataArray:
        try:
            events = SomeEvents(*map(np.concatenate, zip(*self._parts(), strict=True)))
        except MemoryError:
            raise InputError(
                f"{self.years:,} years of events do not fit in memory. Give path= or period=."
            ) from None
        return self._labelled(events, 0)

    def write(
        self, path: str | os.PathLike[str], report: Callable[[int], None] | None = None
    ) -> int:
        """Write CF NetCDF, `report` how many years are done, and return the number of events."""
        count = 0

        def parts() -> Iterator[xr.DataArray]:
            nonlocal count
            for events in self._parts():
                yield self._labelled(events, count)
                count += len(events.year)
                if report is not None and len(events.year) and events.year[-1] < self.years:
                    report(int(events.year[-1]))

        none = SomeEvents(np.empty(0), np.empty(0, int), np.empty(0, int))
        write_event_file(path, self._labelled(none, 0), parts())
        if report is not None:
            report(self.years)
        return count

    def _labelled(self, events: SomeEvents, before: int) -> xr.DataArray:
        """Some events as an array, numbered after the `before` that came earlier."""
        layout = self.targets.layout
        count = len(events.year)
        rate = {"long_name": "yearly frequency of the event", "units": "year-1"}
        coords = {
            "event": (
                "event",
                before + np.arange(1, count + 1),
                {"long_name": "number of the event"},
            ),
            "year": ("event", events.year, {"long_name": "simulated year"}),
            "frequency": ("event", np.full(count, 1 / self.years), rate),
            "draw": ("event", events.draw, {"long_name": "parameter draw"}),
            **target_coordinates(self.targets),
        }
        values = events.values.reshape(count, *layout.shape)
        return xr.DataArray(values, coords, ("event", *layout.dims), "intensity", self._attrs)

    def _parts(self) -> Iterator[SomeEvents]:
        with serial_blas():
            yield from side_by_side(self._simulate, self._stretches())

    def _stretches(self) -> Iterator[_Stretch]:
        targets = self.targets
        posterior = targets.draws()
        count = self.draws or 1
        rng = generator(self.seed, RiskStream.SIMULATED_EVENTS)
        draws = chosen_draws(posterior, self.draws, self.exact, rng)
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
            rows = (stretch.first + year) % len(climate_of(self.targets.result))
            values = stretch.transform(values, self.targets.positions, rows)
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
            about["climate"] = margins._climate_words
        about |= {"years": self.years, "seed": str(self.seed)}
        about |= {} if self.exact else STOCK_METHOD
        if self.period is None:
            return about | {"threshold": margins._events.threshold}
        return about | {"period": self.period}
