"""Which steps are rows of a series, and the year that each of them belongs to."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from bayes_nsbr._errors import InputError
from bayes_nsbr._files.blocks.calendars import (
    YEAR,
    Block,
    Dates,
    covered_days,
    covered_months,
    parse_block,
)
from bayes_nsbr._files.options import Reading, flag
from bayes_nsbr._files.regular.clock import Clock
from bayes_nsbr._types import Bools, Ints


@dataclass(frozen=True)
class Choice:
    """The `months` to keep and the `year` that labels them. None leaves it to the data."""

    months: Block | None = None
    year: Block | None = None

    def keeps(self, dates: Dates) -> Bools:
        return (self.months or YEAR).starts(dates.months) >= 0


@dataclass(frozen=True)
class SeasonRows:
    """The steps in season, as `ticks` of a clock, with their `time`, `dates` and `year`.

    `months` is the run of months that they lie in, `block` the run that makes one year, and
    `covered` (12, 31) the days of the year outside the data's own off-season.
    """

    ticks: Ints
    time: Any
    dates: Dates
    year: Ints
    months: Block
    block: Block
    covered: Bools

    def positions(self, ticks: Ints) -> Ints:
        """The row of each of `ticks`, or -1 if it has none."""
        found = np.minimum(np.searchsorted(self.ticks, ticks), len(self.ticks) - 1)
        return np.where(self.ticks[found] == ticks, found, -1)


def asked_choice(reading: Reading) -> Choice:
    """What the options `months` and `block` ask for."""
    months = None if reading.get("months") is None else parse_months(reading.get("months"))
    wanted = reading.get("block")
    if wanted is None:
        return Choice(months, months)
    if wanted == "none" or (block := parse_block(wanted)).period != 12:
        raise InputError(
            f"{flag('block', wanted)} does not apply to a series, which keeps every step and is "
            f"grouped by year. Leave it out, or choose one season, as in {flag('months', 'JJA')}."
        )
    if months is not None and block.length < 12 and months != block:
        raise InputError(f"{flag('months')} and {flag('block')} name other months. Give one.")
    return Choice(months or block, block)


def saved_choice(attrs: dict[Any, Any], dates: Dates) -> Choice:
    """The months that a series was once read with, if its attributes still fit its `dates`."""
    try:
        months = parse_months(attrs.get("months", "year"))
    except InputError:
        return Choice()  # Another program's attribute of the same name.
    choice = Choice(months, months)
    return choice if months != YEAR and choice.keeps(dates).all() else Choice()


def parse_months(months: Any) -> Block:
    """The run of months that "JJA", "apr-oct", "6,7,8" or [12, 1, 2] stands for."""
    refusal = InputError(
        f"{flag('months')} takes one run of months, such as 'JJA', 'apr-oct' or [12, 1, 2], "
        f"not {months!r}."
    )
    if isinstance(months, str):
        if ends := re.fullmatch(r"\s*(1[0-2]|0?[1-9])\s*-\s*(1[0-2]|0?[1-9])\s*", months):
            return Block(int(ends[1]) - 1, (int(ends[2]) - int(ends[1])) % 12 + 1, 12)
        if not re.fullmatch(r"[\d,\s]+", months):
            try:
                block = parse_block(months)
            except InputError:
                raise refusal from None
            if block.period != 12:
                raise refusal
            return block
        months = [int(number) for number in re.findall(r"\d+", months)]
    is_several = isinstance(months, Iterable) and getattr(months, "ndim", 1) > 0
    numbers = list(months) if is_several else [months]
    for number in numbers:
        if isinstance(number, bool) or not isinstance(number, Integral) or not 0 < int(number) < 13:
            raise refusal
    # The run starts at the one month whose predecessor is not in it.
    firsts = [number for number in numbers if (number - 2) % 12 + 1 not in numbers]
    if not numbers or len(firsts) > 1 or len(set(numbers)) < len(numbers):
        raise refusal
    return Block(int((firsts or numbers)[0]) - 1, len(numbers), 12)


def season_rows(clock: Clock, seen: Ints, choice: Choice, source: str) -> SeasonRows:
    """Every step of `clock` that is in season. `seen` are the ticks that have a value."""
    ticks = np.arange(clock.ticks.max() + 1)
    time = clock.times(ticks)
    dates = dates_of(time)
    covered = covered_days(dates, np.isin(ticks, seen), clock.days)
    season = covered_months(covered)
    block = choice.year or (season if season.crosses_new_year else YEAR)
    kept = covered[dates.months % 12, dates.day - 1] & choice.keeps(dates)
    if not kept.any():
        raise no_values_in(choice, source)
    dates = Dates(dates.months[kept], dates.day[kept], dates.elapsed[kept], dates.calendar)
    year = dates.labels(block.starts(dates.months), block)
    months = season if choice.months in (None, YEAR) else choice.months
    return SeasonRows(ticks[kept], time[kept], dates, year, months or YEAR, block, covered)


def no_values_in(choice: Choice, source: str) -> InputError:
    """The refusal of months in which the data have nothing."""
    return InputError(
        f"{source} has no values in any {(choice.months or YEAR).describe()}. Choose other "
        f"{flag('months')}."
    )


def dates_of(time: Any) -> Dates:
    """The dates in `time`, which is known to hold some."""
    dates = Dates.of(time)
    assert dates is not None
    return dates
