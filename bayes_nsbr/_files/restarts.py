"""Whether one site's values are an accumulating total, and when that total restarts."""

from dataclasses import dataclass

import numpy as np

from bayes_nsbr._files.blocks.calendars import Dates
from bayes_nsbr._types import Bools, Floats, Ints

_FEWEST_RISES = 20
_FEWEST_CYCLES = 4
# A total may lose this share of what it gains. A plain series loses all that it gains.
_SLIP = 0.05
_NOISE = 1e-3  # of the largest rise: packing and rounding move a total by less


@dataclass(frozen=True)
class StepPhases:
    """The steps' times in days, and each one's place in the day, the week and the month."""

    elapsed: Floats
    cycles: dict[str, Ints]

    @classmethod
    def of(cls, dates: Dates) -> "StepPhases":
        per_day = max(1, round(1 / max(dates.step(), 1e-5)))
        slot = np.rint((dates.elapsed - dates.elapsed.min()) * per_day).astype(np.int64)
        cycles = {
            "day": slot % per_day,
            "week": slot % (7 * per_day),
            "month": (dates.day - 1) * per_day + slot % per_day,
        }
        return cls(dates.elapsed, cycles)


@dataclass(frozen=True)
class Restarts:
    """A total restarts at these `phases` of each `cycle`. With none, it does so rarely or never."""

    cycle: str | None = None
    phases: tuple[int, ...] = ()

    @property
    def is_daily(self) -> bool:
        return self.cycle == "day" and len(self.phases) == 1

    @property
    def words(self) -> str:
        times = f"{len(self.phases)} times " * (len(self.phases) > 1)
        return f" that restart {times}each {self.cycle}" if self.phases else ""

    def steps(self, phases: StepPhases) -> Bools:
        """Which steps are the first after a restart."""
        if not self.phases:
            return np.zeros(len(phases.elapsed), dtype=bool)
        return np.isin(phases.cycles[str(self.cycle)], self.phases)


PLAIN = Restarts("not a total")


def restarts_of(values: Floats, phases: StepPhases, *, is_sure: bool = False) -> Restarts | None:
    """The restarts of the first steps' `values`; `PLAIN`; or None if too little happens to tell.

    If the user `is_sure` that they are totals, they are never plain, and may restart every other
    step. Otherwise that is too much like the values of day and night.
    """
    rows = np.flatnonzero(np.isfinite(values))
    rows = rows[np.argsort(phases.elapsed[rows], kind="stable")]
    if len(rows) < 3:
        return None
    interval = np.diff(phases.elapsed[rows])
    follows = interval <= 1.5 * np.median(interval)
    before = values[rows[:-1]][follows]
    rows = rows[1:][follows]
    after = values[rows]
    noise = _NOISE * max((after - before).max(), 0)
    if (after - before > noise).sum() < _FEWEST_RISES:
        return None if (before - after > noise).sum() < _FEWEST_RISES or is_sure else PLAIN
    for cycle, of_step in phases.cycles.items():
        phase = of_step[rows]
        found = _falling_phases(phase, before, after, noise, 2 if is_sure else 3)
        running = ~np.isin(phase, found)
        if found and _accumulates(before[running], after[running], noise, is_sure):
            return Restarts(cycle, found)
    return Restarts() if is_sure or _accumulates(before, after, noise, False) else PLAIN


def _falling_phases(
    phase: Ints, before: Floats, after: Floats, noise: float, shortest: int
) -> tuple[int, ...]:
    """Those at which most of the value is usually lost, if they are `shortest` steps apart."""
    cycles = np.bincount(phase, before > noise)
    is_usual = np.bincount(phase, after < before - noise) >= 0.4 * cycles
    is_deep = np.bincount(phase, after) <= 1.5 / shortest * np.bincount(phase, before)
    found = np.flatnonzero(is_usual & is_deep & (cycles >= _FEWEST_CYCLES))
    is_sparse = shortest * len(found) <= np.count_nonzero(np.bincount(phase))
    return tuple(found.tolist()) if is_sparse else ()


def _accumulates(before: Floats, after: Floats, noise: float, is_sure: bool) -> bool:
    change = after - before
    rises = change > noise
    emptied = (change < -noise) & (after < before / 2)
    slipped = -change[(change < 0) & ~emptied].sum()
    if emptied.sum() > _SLIP * rises.sum() or slipped > _SLIP * change[rises].sum():
        return False
    # A count, a ramp or a smooth curve rises evenly, as no weather does.
    uneven = np.abs(np.diff(change, prepend=0))[rises] > 0.1 * change[rises]
    sizes = np.unique(np.rint(change[rises] / noise))
    return is_sure or (len(sizes) > 3 and uneven.mean() > 0.5)
