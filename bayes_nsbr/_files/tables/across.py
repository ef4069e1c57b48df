"""Tables in which a part of the date runs across: a column for each month, day, hour or year."""

import re
import unicodedata
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np

from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._files import limits
from bayes_nsbr._files.blocks.calendars import Dates
from bayes_nsbr._files.dates import MONTHS
from bayes_nsbr._files.names import ELEVATIONS, find, key
from bayes_nsbr._files.options import Reading
from bayes_nsbr._files.tables.date_parts import any_month, whole_numbers, with_numbers
from bayes_nsbr._files.tables.quality import flag_columns
from bayes_nsbr._files.tables.table import GAP_WORDS, Table
from bayes_nsbr._files.tables.time_columns import row_times
from bayes_nsbr._types import Bools

_BARE = ("", "x", "v", "d", "day", "m", "month", "h", "hour", "y", "year")
_PADDING = re.compile(r"-.*|0+([.,]0*)?|[89]{2,}([.,][089]*)?")

_Run = dict[int, int]  # The column for each number.


def turned_down(table: Table, roles: dict[str, int], reading: Reading) -> Table:
    """`table` with a row for each cell, if its headings give what the dates in its rows lack."""
    role, runs = _runs(table, roles)
    across = [column for run in runs.values() for column in run.values()]
    wanted = reading.options.get("variable")
    chosen = find(wanted, table.names) if wanted else None
    # One month's or one hour's column is a record of its own. That of each month's first is not.
    is_by_day = role in ("day", "doy", "undated") or (role == "month" and "day" in roles)
    if not runs or (chosen is not None and not (is_by_day and chosen in across)):
        return table
    source = table.source
    if role == "undated":
        raise InputError(
            f"{source} seems to have a column for each day of a month, but not both a year and a "
            "month for each row. Call those columns year and month."
        )
    numbers = list(next(iter(runs.values())))
    reading.note(
        f"{source}: a column for each {role.replace('doy', 'day')}, "
        f"{table.names[across[0]]!r} to {table.names[across[len(numbers) - 1]]!r}."
    )
    if role == "month":
        _report_strays(table, across, roles, reading)
    if role == "day" and "month" not in roles:
        table = _with_months(table, roles.get("date", roles.get("time", 0)), reading)
    rest = table.without(across)
    size = len(table.codes) * len(numbers) * (len(rest.names) + len(runs) + 1)
    limits.require_within(source, size, limits.VALUES_IN_MEMORY, "cells")
    long = rest.rows(np.repeat(np.arange(len(table.codes)), len(numbers)))
    cells = [table.codes[:, [run[n] for n in numbers]].ravel() for run in runs.values()]
    long = replace(
        long,
        names=[*long.names, *runs],
        units=[*long.units, *(table.units[run[numbers[0]]] for run in runs.values())],
        codes=np.column_stack([long.codes, *cells]),
    )
    turned = set(range(len(rest.names), len(long.names))) - flag_columns(long)
    if len(numeric := [i for i in turned if long.is_numeric(i)]) == 1 and not wanted:
        long = replace(long, values=long.names[numeric[0]])
    position = np.tile(np.arange(len(numbers)), len(table.codes))
    long = long.with_column(len(long.names), role, [str(n) for n in numbers], position)
    # Months that run through New Year, as from October to September, belong to two years.
    wraps = role == "month" and sum(b < a for a, b in pairwise(numbers)) == 1
    return replace(long, first_month=numbers[0]) if wraps and numbers[-1] < numbers[0] else long


def _runs(table: Table, roles: dict[str, int]) -> tuple[str, dict[str, _Run]]:
    """The part of the date that headings give, and their columns by what else the headings say."""
    named: dict[str, _Run] = defaultdict(dict)
    numbered: dict[str, _Run] = defaultdict(dict)
    initials = "".join(name.casefold() if len(name) == 1 else " " for name in table.names)
    lettered = re.search("jfmamjjasond|ondjfmamjjas", initials)
    for column, name in enumerate(table.names):
        plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        parts = re.findall(r"[A-Za-z]+|\d+(?::00)*", re.sub(r"[(\[].*", "", plain))
        if lettered and lettered.start() <= column < lettered.end():
            month = column - lettered.start() + (9 if lettered[0][0] == "o" else 0)
            parts = [MONTHS[month % 12]]
        for i, part in enumerate(parts if column not in roles.values() else ()):
            rest = "_".join(parts[:i] + parts[i + 1 :])
            rest = "value" if rest.casefold() in _BARE else rest
            if part[0].isdigit():
                numbered[rest].setdefault(int(part.partition(":")[0][:9]), column)
            elif month_of_part := any_month(part):
                named[rest].setdefault(month_of_part, column)
    has_date = "date" in roles or "time" in roles
    has_month = "month" in roles or has_date
    has_day = {"month", "day"} <= roles.keys() or "doy" in roles
    if "year" in roles and not has_month and (runs := _alike(named, 3, 1, 12)):
        return "month", runs
    # The part, whether the rows leave room for it, its fewest columns, and its first and last.
    for role, is_lacking, fewest, first, last in (
        ("month", "year" in roles and not has_month, 12, 1, 12),
        ("day", (has_date or {"year", "month"} <= roles.keys()) and not has_day, 28, 1, 31),
        ("doy", "year" in roles and not has_month and not has_day, 360, 1, 366),
        ("hour", (has_date or has_day) and "hour" not in roles, 4, 0, 24),
        ("year", "month" in roles or has_day, 2, 1600, 2400),
    ):
        is_lacking &= role != "year" or not (has_date or "year" in roles)
        runs = _alike(numbered, fewest, first, last) if is_lacking else {}
        if runs and (role != "hour" or _fill_a_day(sorted(next(iter(runs.values()))))):
            return role, runs
    return "undated", {} if has_day else _alike(numbered, 31, 1, 31)


def _fill_a_day(hours: list[int]) -> bool:
    """Whether these are a day's hours. 6, 12, 18 and 24 may as well be durations."""
    return hours in (list(range(0, 24, hours[1] - hours[0])), list(range(1, 25)))


def _alike(runs: dict[str, _Run], fewest: int, first: int, last: int) -> dict[str, _Run]:
    """The first run of enough numbers from `first` to `last`, and the others of those numbers."""
    fitting = [
        (name, run)
        for name, run in runs.items()
        if len(run) >= fewest and first <= min(run) and max(run) <= last
    ]
    return {name: run for name, run in fitting if run.keys() == fitting[0][1].keys()}


def _report_strays(
    table: Table, across: list[int], roles: dict[str, int], reading: Reading
) -> None:
    """Warn of numbers among the months, or beside too few, under a heading that is not known."""
    beside = len(across) < 12
    near = range(max(min(across) - beside, 0), min(max(across) + 1 + beside, len(table.names)))
    others = [i for i in near if i not in across and i not in roles.values()]
    strays = [table.names[i] for i in others if table.is_numeric(i)]
    if strays := [repr(name) for name in strays if key(name) not in ELEVATIONS]:
        reading.alert(f"Columns that name no known month were not read: {list_some(strays, 12)}.")


def _with_months(table: Table, column: int, reading: Reading) -> Table:
    """The table with a year and a month in place of the date in `column`."""
    dates = Dates.of(row_times(table, {"date": column}, reading))
    if dates is None:
        raise InputError(f"{table.where(0, column)} names no month. Add the year and the month.")
    table = with_numbers(table, column, "year", dates.months // 12)
    return with_numbers(table, len(table.names), "month", dates.months % 12 + 1)


def real_days(table: Table, clock: dict[str, int], column: int, reading: Reading) -> Bools:
    """The rows to keep: not days such as 31 April, if their `column` of values is only padding."""
    real = np.ones(len(table.codes), dtype=bool)
    if "year" not in clock or not ({"month", "day"} <= clock.keys() or "doy" in clock):
        return real
    year = whole_numbers(table, clock["year"]) - 1970
    if "doy" in clock:
        start, day = year.astype("datetime64[Y]"), whole_numbers(table, clock["doy"])
    else:
        start = (12 * year + whole_numbers(table, clock["month"]) - 1).astype("datetime64[M]")
        day = whole_numbers(table, clock["day"])
    following = start + np.timedelta64(1, "Y" if "doy" in clock else "M")
    length = (following.astype("datetime64[D]") - start.astype("datetime64[D]")).astype(int)
    beyond = np.flatnonzero((day > length) & (day <= (366 if "doy" in clock else 31)))
    gaps = GAP_WORDS | reading.missing()[1]
    words = table.words[np.unique(table.codes[beyond, column])]
    real[beyond] = not all(word.casefold() in gaps or _PADDING.fullmatch(word) for word in words)
    return real
