"""The annual maxima (.AM) of the UK's National River Flow Archive: sections in brackets."""

import re
from collections import defaultdict
from collections.abc import Iterable

from bayes_nsbr._errors import InputError
from bayes_nsbr._files.dates import MONTHS, month_number, read_times
from bayes_nsbr._files.options import Reading
from bayes_nsbr._files.tables.table import Rows

_Lines = list[tuple[int, list[str]]]
# The archive's day, and with it its water year, begins at nine in the morning.
_FIRST_HOUR = 9


def sections(head: list[str], lines: Iterable[str]) -> dict[str, _Lines] | None:
    """Each section's numbered rows, if the file is one of the archive's."""
    if "".join(head).lstrip()[:16].casefold() != "[station number]":
        return None
    found: dict[str, _Lines] = defaultdict(list)
    title = "end"
    for number, line in enumerate(lines, 1):
        if heading := re.fullmatch(r"\[(.*)\][,\s]*", line.strip()):
            title = heading[1].casefold()
        elif line.strip():
            found[title].append((number, [cell.strip() for cell in line.split(",")]))
    return found


def annual_rows(found: dict[str, _Lines], source: str) -> tuple[Rows, str]:
    """A row for each year, and the months that the years run over."""
    if not (found["am values"] and found["station number"]):
        raise InputError(f"{source} has no section [AM Values]. Name the archive's .AM files.")
    details = [cell for _, cells in found["am details"] for cell in cells]
    is_calendar = "calendar year" in map(str.casefold, details)
    first = next(filter(None, map(month_number, details)), 1 if is_calendar else 10)
    rejected = _rejected(found["am rejected"], source)
    values = found["am values"]
    labels = [cells[0] for _, cells in values]
    times = read_times(labels, lambda i: f"{source}, line {values[i][0]}", Reading())
    if times.dtype.kind != "M":
        raise InputError(f"{source}, line {values[0][0]}: {labels[0]!r} is not a date.")
    stamps = times.astype("datetime64[s]").tolist()
    years = [stamp.year - (stamp.month < first) for stamp in stamps]  # In which they start.
    for i in reversed(range(len(years))):
        if (stamps[i].month, stamps[i].day) == (first, 1):
            is_early = 0 < 60 * stamps[i].hour + stamps[i].minute < 60 * _FIRST_HOUR
            years[i] -= is_early or years[i] in years[i + 1 : i + 2]
    site = found["station number"][0][1][0]
    rows = [(0, ["site", "year", "flow (m3/s)", "stage (m)", "rejected"])]
    for (number, cells), year in zip(values, years, strict=True):
        flow, stage = ("" if cell.startswith("-9999") else cell for cell in [*cells, "", ""][1:3])
        is_rejected = any(low <= year <= high for low, high in rejected)
        rows.append((number, [site, str(year + (first > 1)), flow, stage, str(is_rejected)]))
    return rows, f"{MONTHS[first - 1][:3]}-{MONTHS[first - 2][:3]}"


def _rejected(lines: _Lines, source: str) -> list[tuple[int, int]]:
    """The first and last of each run of rejected years, named after the year of their start."""
    runs: list[tuple[int, int]] = []
    for number, cells in lines:
        years = [int(cell) for cell in cells if re.fullmatch(r"\d{4}", cell)]
        if not years or len(years) != sum(map(bool, cells)):
            raise InputError(f"{source}, line {number}: a rejected year should read 1975,1975.")
        runs += zip(years[::2], [*years[1::2], years[-1]], strict=False)
    return runs
