"""Values a month or more apart that each carry the date of their event."""

import numpy as np

from bayes_nsbr._files.blocks.calendars import MONTH, SEASON, YEAR, Block, Dates
from bayes_nsbr._types import Bools, Ints

# The years that block maxima may have been taken over, the commonest first.
_YEARS = (YEAR, *(Block(first, 12, 12) for first in (9, 10, 6, 8, 3, 1, 2, 4, 5, 7, 11)))


def are_event_dates(dates: Dates, observed: Bools) -> bool:
    """Whether the dates keep neither a few days of the month nor an even step."""
    if len(np.unique(dates.day)) <= 4 or observed.sum(axis=0).max() < 2:
        return False
    intervals = np.concatenate([np.diff(np.sort(dates.elapsed[own])) for own in observed.T])
    return bool(np.isclose(intervals, np.median(intervals), rtol=0.02).mean() < 0.8)


def block_of_events(dates: Dates, observed: Bools, own: Block | None) -> Block | None:
    """The kind of block that has one event each: `own`, as their step suggests, or a year.

    None if the dates are no events', or if there are too many for that.
    """
    if not are_event_dates(dates, observed):
        return None
    if own is not None and own in (MONTH, SEASON) and _has_one_each(dates, observed, own):
        return own
    return None if year_of_maxima(dates, observed) is None else YEAR


def event_blocks(dates: Dates, observed: Bools, block: Block) -> tuple[Ints, Ints, Ints]:
    """For each value that is `observed` (time, site): its row, its site and its block's start.

    A gauge's day may run until the next morning. So a value on a block's first day counts for the
    block before, if that one has none and its own has another.
    """
    order = np.argsort(dates.elapsed, kind="stable")
    site, position = np.nonzero(observed[order].T)
    row = order[position]
    start = block.starts(dates.months[row])
    is_first_day = (dates.day[row] == 1) & (dates.months[row] == start)
    for i in np.flatnonzero(is_first_day[:-1])[::-1]:
        is_shared = site[i + 1] == site[i] and start[i + 1] == start[i]
        if is_shared and block.length == block.period:
            start[i] -= block.period
    # A value that finds the block before taken goes back.
    taken = 1 + np.flatnonzero((np.diff(site) == 0) & (np.diff(start) == 0))
    start[taken] = block.starts(dates.months[row[taken]])
    return row, site, start


def _has_one_each(dates: Dates, observed: Bools, block: Block) -> bool:
    """Whether no site has two values in one `block`."""
    _, site, start = event_blocks(dates, observed, block)
    return not ((np.diff(site) == 0) & (np.diff(start) == 0)).any()


def year_of_maxima(dates: Dates, observed: Bools) -> Block | None:
    """The twelve months in which no site has two values, if there are any."""
    return next((year for year in _YEARS if _has_one_each(dates, observed, year)), None)
