"""Running totals and means over several steps, formed piece by piece."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from bayes_nsbr._errors import InputError
from bayes_nsbr._files import limits
from bayes_nsbr._files.options import Reading, flag
from bayes_nsbr._files.series import Series
from bayes_nsbr._types import Floats, Ints

_DIGITS = 13
# Units of temperature, speed and pressure, and any amount per second.
_NOT_ADDITIVE = re.compile(
    r"k|kelvins?|(°|º|deg(rees?)?)[ _]?(c|f|k|celsius|fahrenheit|kelvin)|c|f|celsius|fahrenheit"
    r"|kn|kts?|knots?|mph|km ?(/h|h-1)|kph|cfs|cumecs?|[hk]?pa|mbar"
    r"|.*(/ ?s(ec(ond)?)?|(?<![a-z])s(\^|\*\*)?-1)",
    re.IGNORECASE,
)
_AMOUNT_PER_STEP = re.compile(r"(mm|cm|in|inch(es)?)(?![a-z]).*", re.IGNORECASE)


@dataclass(frozen=True)
class RunningSeries(Series):
    """A series whose values are the total or mean of the `duration` steps up to each time.

    `ticks` numbers the times' steps, in rising order. Where it jumps, steps are absent.
    """

    duration: int = 1
    is_mean: bool = False
    ticks: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))

    def tiles(self, reading: Reading) -> Iterator[tuple[slice, slice, Floats]]:
        """Pieces of the (time, site) array. Each site's pieces come in order of time."""
        reach = self.duration - 1
        is_unbroken = np.zeros(len(self.ticks), dtype=bool)
        is_unbroken[reach:] = self.ticks[reach:] - self.ticks[:-reach] == reach
        # The last rows of each site's previous piece, which the next one's windows reach into.
        recent = np.full((reach, len(self.sites)), np.nan)
        for times, sites, tile in super().tiles(reading):
            joined = np.concatenate([recent[:, sites], tile])
            recent[:, sites] = joined[-reach:]
            for lag in range(reach):
                tile += joined[lag : lag + len(tile)]
            del joined
            if self.is_mean:
                tile /= self.duration
            tile[~is_unbroken[times]] = np.nan
            _round_off(tile)
            yield times, sites, tile


def _round_off(values: Floats) -> None:
    """Drop the last digits in place, so that 0.1 + 0.2 ties with 0.3 as it does on paper."""
    for rows in np.array_split(values, min(len(values), 16)):
        digits = np.ceil(np.frexp(rows)[1] * np.log10(2))
        scale = 10.0 ** np.clip(_DIGITS - digits, 0, 300)
        rows[:] = np.rint(rows * scale) / scale


def asked_duration(reading: Reading) -> int:
    """The number of steps in each window, which is 1 unless the user chose another."""
    if reading.get("running") is not None and reading.get("duration") is None:
        raise InputError(f"{flag('running')} needs a number of steps, as in {flag('duration', 3)}.")
    return int(reading.get("duration", 1))


def with_windows(series: Series, ticks: Ints, step: str, reading: Reading) -> Series:
    """`series`, whose times are in order, with the running totals or means that were asked for."""
    duration = asked_duration(reading)
    if duration == 1:
        return series
    if "duration" in series.attrs:
        raise InputError(
            f"{series.source} already holds running {series.attrs['running']}s over "
            f"{series.attrs['duration']} steps. Leave {flag('duration')} out, or give the "
            "original series."
        )
    breaks = np.flatnonzero(np.diff(ticks) != 1)
    longest = int(np.diff(breaks, prepend=-1, append=len(ticks) - 1).max())
    if duration > longest:
        raise InputError(
            f"{flag('duration', duration)} is longer than any unbroken run in {series.source}: "
            f"the longest has {longest:,} steps (one every {step}). Choose a shorter one."
        )
    size = duration * len(series.sites)
    limits.require_within(series.source, size, limits.VALUES_IN_MEMORY, "values in one window")
    running = reading.get("running", "total")
    if "running" not in reading.options and (sign := _sign_of_level(series)):
        reading.alert(
            f"The values were added over {duration} steps, though {sign}, for which a mean is "
            f"usual. Use {flag('running', 'mean')}, or confirm with {flag('running', 'total')}."
        )
    reading.note(
        f"Took running {running}s over {duration} steps (one every {step}), each dated by its "
        "last step. A window that holds a gap is a gap."
    )
    described = replace(series, attrs=series.attrs | {"duration": duration, "running": running})
    return RunningSeries(
        **vars(described), duration=duration, is_mean=running == "mean", ticks=ticks
    )


def _sign_of_level(series: Series) -> str | None:
    """What shows that the values are levels or rates, which do not add up as amounts do."""
    units = str(series.attrs.get("units", "")).strip()
    if _NOT_ADDITIVE.fullmatch(units):
        return f"they are in {units}"
    is_level = series.statistic in ("mean", "maximum", "minimum", "median", "point")
    if is_level and not _AMOUNT_PER_STEP.fullmatch(units):
        return f"each is the {series.statistic!r} of its interval"
    return None
