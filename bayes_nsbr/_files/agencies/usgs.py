"""The US Geological Survey's RDB files, and its annual peak flows in any table."""

import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from bayes_nsbr._errors import InputError
from bayes_nsbr._files.blocks.calendars import Dates
from bayes_nsbr._files.dates import read_times
from bayes_nsbr._files.names import TIME_ROLES, key, role_of
from bayes_nsbr._files.options import Reading, count, flag
from bayes_nsbr._files.tables.table import Rows, Table

_WIDTHS = re.compile(r"\d*[sdn](\t\d*[sdn])+\s*")
_DOUBTS = {
    "3": "affected by a dam's failure",
    "4": "less than the value given",
    "5": "perhaps affected by regulation",
    "6": "affected by regulation",
    "7": "historic",
    "8": "greater than the value given",
    "A": "of an inexact year",
    "C": "affected by land use",
    "O": "opportunistic",
}


def rows(head: list[str], lines: Iterable[str], source: str) -> tuple[str, Rows] | None:
    """The format's name and its rows, without the comments and the row of column widths."""
    plain = [line for line in head if line.strip() and not line.startswith("#")]
    if len(plain) < 2 or not _WIDTHS.fullmatch(plain[1]):
        return None
    return "USGS RDB", _rows(lines, source)


def _rows(lines: Iterable[str], source: str) -> Rows:
    """Each site may bring a header of its own, with the number of its series in the names."""
    plain = [(n, line) for n, line in enumerate(lines, 1) if line.strip() and line[0] != "#"]
    header: list[str] = []
    for (number, line), (_, following) in pairwise([*plain, (0, "")]):
        cells = line.rstrip("\n").split("\t")
        if _WIDTHS.fullmatch(following):
            names = [re.sub(r"^\d+_(?=\d{5}(_|$))", "", cell) for cell in cells]
            names = names if len(set(names)) == len(names) else cells
            if not header:
                yield number, (header := names)
            elif names != header:
                raise InputError(
                    f"{source}, line {number}: this site has other columns than the first. "
                    "Ask for one parameter and one statistic, or save a file for each site."
                )
        elif not _WIDTHS.fullmatch(line):
            yield number, cells + [""] * (len(header) - len(cells))


def has_peaks(table: Table) -> bool:
    """Whether `table` holds peak flows, whose codes qualify a value and never reject it."""
    return table.months is not None and "peakva" in map(key, table.names)


def by_water_year(table: Table, reading: Reading) -> Table:
    """A table of peak flows, with each peak's water year in place of its date."""
    keys = [key(name) for name in table.names]
    if {"monitoringlocationid", "wateryear", "peaksince"} <= {*keys}:
        return _served_peaks(table, keys, reading)
    dated = [keys.index(name) for name in ("peakdt", "datetime", "date") if name in keys]
    if not dated or "peakva" not in keys or "time" in reading.options.get("columns", {}):
        return table
    column = dated[0]
    flow = keys.index("peakva")
    if table.words[table.codes[0, column]] == "10d" and len(table.codes) > 1:
        table = table.rows(slice(1, None))  # The row of widths, in a file that was saved again.
    dates, inverse = table.distinct(column)
    # R's dataRetrieval turns a date with no day into NA.
    if 0 < (undated := np.isin(dates, ("", "NA", "NaT"))[inverse]).sum() < len(inverse):
        reading.alert(f"Dropped {count(undated.sum(), 'peak')} with no date.")
        table = table.rows(~undated)
        dates, inverse = table.distinct(column)
    first = np.unique(inverse, return_index=True)[1]
    # 00 stands for a month or a day that is not known.
    parts = [re.fullmatch(r"(\d{4})(?:-(0\d|1[012])(?:-\d\d(?:[T ].*)?)?)?", d) for d in dates]
    year, month = np.array([(int(p[1]), int(p[2] or 0)) if p else (0, 0) for p in parts]).T
    if others := [i for i, part in enumerate(parts) if part is None]:
        labels = [dates[i] for i in others]
        times = read_times(labels, lambda i: table.where(first[others[i]], column), reading)
        if (known := Dates.of(times)) is None:
            raise InputError(f"{table.where(first[others[0]], column)} is not a date. Correct it.")
        year[others] = known.months // 12
        month[others] = known.months % 12 + 1
    reading.note(f"{table.source}: each peak counts for its water year, October to September.")
    if unknown := int((month[inverse] == 0).sum()):
        reading.alert(
            f"The month of {count(unknown, 'peak')} is unknown, so the year given is taken for "
            "the water year."
        )
    if "peakcd" in keys:
        _report_doubts(table, keys.index("peakcd"), reading)
    years = [str(year) for year in year + (month >= 10)]
    table = table.with_column(column, "water_year", years, inverse).with_unit(flow, "ft3/s")
    if "variable" not in reading.options:
        table = replace(table, values=table.names[flow])
    timing = [i for i, name in enumerate(table.names) if role_of(name) in TIME_ROLES]
    return replace(table.without([i for i in timing if i != column]), months="oct-sep")


def _served_peaks(table: Table, keys: list[str], reading: Reading) -> Table:
    """The peaks of the Water Data API, which gives the water year beside the date."""
    if "time" in reading.options.get("columns", {}):
        return table
    timing = [i for i, name in enumerate(table.names) if role_of(name) in TIME_ROLES]
    return replace(table.without([i for i in timing if keys[i] != "wateryear"]), months="oct-sep")


def _report_doubts(table: Table, column: int, reading: Reading) -> None:
    """These codes qualify a peak and do not reject it, so it is kept."""
    words, inverse = table.distinct(column)
    codes = [re.findall(r"\d|[A-Z][a-z]?", "" if word == "NA" else word) for word in words]
    numbers = {code: np.array([code in own for own in codes])[inverse].sum() for code in _DOUBTS}
    if found := [f"{n:,} {_DOUBTS[code]} ({code})" for code, n in numbers.items() if n]:
        reading.alert(
            f"Peaks with a code in {table.names[column]!r} were kept: {', '.join(found)}. Remove "
            f"their rows, or keep only peaks with no code by {flag('select', {'peak_cd': ''})}."
        )
