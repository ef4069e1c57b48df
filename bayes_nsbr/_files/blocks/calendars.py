"""Blocks of months, the step of a series, and the part of the year that it covers."""

import re
from dataclasses import dataclass
from functools import cache
from typing import Any

import cftime
import numpy as np
import pandas as pd

from bayes_nsbr._errors import InputError
from bayes_nsbr._files.dates import MONTHS, month_number
from bayes_nsbr._files.options import flag
from bayes_nsbr._types import Bools, Floats, Ints

# A shorter stretch of the year with no value in any year is a gap, not an off-season.
_OFF_SEASON_DAYS = 20
_PER_DAY = {"day": 1, "hour": 24, "minute": 1440, "second": 86400}


@dataclass(frozen=True)
class Block:
    """Runs of `length` months that start in month `first` (0 is January) and every `period`."""

    first: int
    length: int
    period: int

    @property
    def kind(self) -> str:
        return {1: "month", 3: "season", 12: "year"}[self.period]

    @property
    def months(self) -> tuple[str, str]:
        return MONTHS[self.first], MONTHS[(self.first + self.length - 1) % 12]

    @property
    def label(self) -> str:
        return "-".join(month[:3] for month in self.months)

    @property
    def crosses_new_year(self) -> bool:
        return self.first + self.length > 12

    def describe(self) -> str:
        if self.period < 12:
            return "calendar month" if self.period == 1 else "season (DJF, MAM, JJA, SON)"
        if self == YEAR:
            return "calendar year"
        first, last = (month.title() for month in self.months)
        named = ", named after the year in which it ends" if self.crosses_new_year else ""
        return first if self.length == 1 else f"{first} to {last}{named}"

    def starts(self, months: Ints) -> Ints:
        """The month that starts each month's block, or -1. Months count from year 0."""
        offset = (months - self.first) % self.period
        return np.where(offset < self.length, months - offset, -1)


YEAR, SEASON, MONTH = Block(0, 12, 12), Block(11, 3, 3), Block(0, 1, 1)
_NAMED = {"year": YEAR, "season": SEASON, "month": MONTH, "water-year": Block(9, 12, 12)}


def parse_block(text: str) -> Block:
    """The block that "year", "water-year", "DJF" or "nov-mar" stands for."""
    word = text.strip().casefold().replace("_", "-").replace(" ", "-")
    if word in _NAMED:
        return _NAMED[word]
    ends = [month_number(part) for part in word.split("-")]
    if len(ends) <= 2 and ends[0] and ends[-1]:
        return Block(ends[0] - 1, (ends[-1] - ends[0]) % 12 + 1, 12)
    initials = "jfmamjjasond" * 2
    if 2 <= len(word) <= 12 and word in initials:
        return Block(initials.index(word), len(word), 12)
    raise InputError(
        f"{flag('block', text)} is not known. Choose 'year', 'month', 'season', 'water-year', "
        "or months such as 'DJF' or 'apr-oct'."
    )


@dataclass(frozen=True)
class Dates:
    """Time stamps in any calendar: `months` since year 0, `day` of the month, `elapsed` days."""

    months: Ints
    day: Ints
    elapsed: Floats
    calendar: str | None

    @classmethod
    def of(cls, time: Any) -> "Dates | None":
        """The dates in `time`, or None if it holds integers or labels."""
        if time.dtype.kind == "M":
            months = time.astype("datetime64[M]")
            day = (time.astype("datetime64[D]") - months).astype(int) + 1
            elapsed = time.astype("datetime64[s]").astype(np.int64) / 86400
            return cls(months.astype(int) + 12 * 1970, day, elapsed, None)
        if not (len(time) and isinstance(time[0], cftime.datetime)):
            return None
        months, day = np.array([(12 * t.year + t.month - 1, t.day) for t in time]).T
        elapsed = np.array([(t - time[0]).total_seconds() for t in time]) / 86400
        return cls(months, day, elapsed, time[0].calendar)

    def step(self, observed: Bools | None = None) -> float:
        """The usual days between values, along the time axis or at each site of `observed`."""
        columns = [slice(None)] if observed is None else list(observed.T)
        gaps = np.concatenate([np.diff(np.sort(self.elapsed[column])) for column in columns])
        if not len(gaps):
            return np.inf
        short, usual = np.quantile(gaps, [0.1, 0.5], method="lower")
        # Where most values are missing, the usual interval is one of many multiples of the step.
        if 0 < 1.9 * short < usual <= 25 and np.isclose(gaps, usual).mean() < 0.5:
            is_whole = abs(gaps / short - np.rint(gaps / short)) < 0.05
            return float(short if is_whole.mean() > 0.9 else usual)
        return float(usual)

    def days_in(self, month: int) -> int:
        return _days_in(month // 12, month % 12 + 1, self.calendar or "proleptic_gregorian")

    def labels(self, starts: Ints, block: Block) -> Any:
        """Times for blocks: the year in which a yearly block ends, or else the block's start."""
        if block.period == 12:
            return (starts + block.length - 1) // 12
        if self.calendar is None:
            stamps = pd.DatetimeIndex((starts - 12 * 1970).astype("datetime64[M]"))
            return stamps.to_numpy()
        return np.array(
            [cftime.datetime(m // 12, m % 12 + 1, 1, calendar=self.calendar) for m in starts]
        )


@cache
def _days_in(year: int, month: int, calendar: str) -> int:
    return int(cftime.datetime(year, month, 1, calendar=calendar).daysinmonth)


def block_of_step(step: float) -> Block | None:
    """The block that values so many days apart stand for, if any."""
    if 25 < step < 45:
        return MONTH
    return SEASON if 75 < step < 110 else YEAR if 250 < step < 500 else None


def covered_days(dates: Dates, seen: Bools, step: float) -> Bools:
    """The days (12, 31) of the year outside any long stretch that has no value in any year."""
    covered = np.ones((12, 31), dtype=bool)
    if not seen.any() or np.ptp(dates.elapsed[seen]) < 365:
        return covered
    hit = np.zeros((12, 31), dtype=bool)
    hit[dates.months[seen] % 12, dates.day[seen] - 1] = True
    if step > 25:
        return covered & hit.any(axis=1, keepdims=True) if step < 45 else covered
    days = np.flatnonzero(hit)
    for before, after in zip(days, [*days[1:], days[0] + hit.size], strict=True):
        if after - before > max(_OFF_SEASON_DAYS, 3 * step):
            covered.flat[np.arange(before + 1, after) % hit.size] = False
    return covered


def season_of(covered: Bools) -> tuple[int, int]:
    """The first and last covered day, as flat positions, around the longest off-season."""
    days = np.flatnonzero(covered)
    last = int(np.argmax(np.diff(days, append=days[0] + covered.size)))
    return int(days[(last + 1) % len(days)]), int(days[last])


def covered_months(covered: Bools) -> Block:
    """The run of months that holds the covered days."""
    if covered.all():
        return YEAR
    first, last = season_of(covered)
    if first > last and first // 31 == last // 31:
        return Block(first // 31, 12, 12)
    return Block(first // 31, (last // 31 - first // 31) % 12 + 1, 12)


def step_words(days: float) -> str:
    """A step as it reads after "every": "day", "6 hours" or "month"."""
    if 25 < days < 45:
        return "month"
    units = _PER_DAY.items()
    unit, size = next(((u, days * n) for u, n in units if days * n > 0.99), ("second", 1))
    return unit if round(size, 2) == 1 else f"{size:.3g} {unit}s"


def step_days(words: str) -> float:
    """About how many days the step is that `step_words` has named. Other words give infinity."""
    found = re.fullmatch(r"(?:(\d[\d.]*) )?(day|hour|minute|second)s?", words)
    return float(found[1] or 1) / _PER_DAY[found[2]] if found else np.inf
