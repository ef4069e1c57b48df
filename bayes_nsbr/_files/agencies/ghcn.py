"""NOAA's Global Historical Climatology Network - Daily, as its readme.txt describes it."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import pairwise

import pandas as pd

from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._files.names import find, key, role_of
from bayes_nsbr._files.options import Reading, count, flag
from bayes_nsbr._files.tables.table import Rows, Table

_ID = "[A-Z]{2}[A-Z0-9][-\\w]{8}"
_MONTH_LINE = re.compile(rf"{_ID}\d{{6}}[A-Z][A-Z\d*]{{3}}[ \d-]{{4}}\d")
_DAY_LINE = re.compile(rf"{_ID},\d{{8}},[A-Z][A-Z\d*]{{3}},-?\d+,")
_STATION_LINE = re.compile(rf"{_ID} [ \d-]{{3}}\.\d{{4}} [ \d-]{{4}}\.\d{{4}} [ \d-]{{4}}\.\d ")
_STATION_ROW = re.compile(rf"{_ID}, *-?\d+\.\d+, *-?\d+\.\d+, *-?\d+\.\d,")
_DAY_COLUMNS = ["ID", "DATE", "ELEMENT", "DATA_VALUE", "M_FLAG", "Q_FLAG", "S_FLAG", "OBS_TIME"]
_STATION_COLUMNS = {
    "ID": (0, 11),
    "LATITUDE": (12, 20),
    "LONGITUDE": (21, 30),
    "ELEVATION": (31, 37),
    "STATE": (38, 40),
    "NAME": (41, 71),
}
_UNITS = {
    **dict.fromkeys(("TMAX", "TMIN", "TAVG", "TOBS"), "0.1 degC"),
    **dict.fromkeys(("SNOW", "SNWD"), "mm"),
    "PRCP": "0.1 mm",
}
# Where a gauge was not read for some days, their total is another element.
_TOTALS = {"PRCP": "MDPR", "SNOW": "MDSF"}


def rows(head: list[str], lines: Iterable[str], source: str) -> tuple[str, Rows] | None:
    """The format's name and its rows under a header, for files that are no plain table."""
    first = next((line for line in head if line.strip()), "")
    filled = ((n, line.rstrip("\n")) for n, line in enumerate(lines, 1) if line.strip())
    if _MONTH_LINE.match(first):
        return "GHCN-Daily, a line for each month", _months(filled, source)
    if _DAY_LINE.match(first):
        return "GHCN-Daily, a line for each day", _days(filled)
    if _STATION_LINE.match(first):
        return "GHCN-Daily stations", _stations(filled, _fixed_station)
    if _STATION_ROW.match(first):
        return "GHCN-Daily stations", _stations(filled, lambda line: line.split(",")[:6])
    if first.startswith("STATION ") and len(head) > 1 and re.fullmatch(r"(-+ +)+-*\s*", head[1]):
        return "Climate Data Online text", _ruled(filled, head[1])
    return None


def _ruled(lines: Iterator[tuple[int, str]], rule: str) -> Rows:
    """Columns of the widths that the `rule` of dashes below the header gives."""
    starts = [dashes.start() for dashes in re.finditer("-+", rule)]
    for number, line in lines:
        if line.strip("- "):
            yield number, [line[start:end] for start, end in pairwise([*starts, len(line)])]


def _months(lines: Iterator[tuple[int, str]], source: str) -> Rows:
    yield 0, ["ID", "DATE", "ELEMENT", "DATA_VALUE", "M_FLAG", "Q_FLAG"]
    for number, line in lines:
        if not _MONTH_LINE.match(line) or not 266 <= len(line.rstrip()) <= 269:
            raise InputError(f"{source}, line {number} is not a whole month. Fetch the file again.")
        for day, at in enumerate(range(21, 269, 8), 1):
            if (value := line[at : at + 5]) != "-9999":
                date = f"{line[11:17]}{day:02}"
                flags = line[at + 5 : at + 7].ljust(2)
                yield number, [line[:11], date, line[17:21], value, *flags]


def _days(lines: Iterator[tuple[int, str]]) -> Rows:
    yield 0, _DAY_COLUMNS
    yield from ((number, line.split(",")) for number, line in lines)


def _stations(lines: Iterator[tuple[int, str]], split: Callable[[str], list[str]]) -> Rows:
    yield 0, list(_STATION_COLUMNS)
    for number, line in lines:
        yield number, ["" if cell == "-999.9" else cell for cell in split(line)]


def _fixed_station(line: str) -> list[str]:
    return [line[start:end] for start, end in _STATION_COLUMNS.values()]


def one_element(table: Table, reading: Reading) -> Table:
    """Of a table with a row for each element, such as PRCP or TMAX, the rows of the one wanted."""
    keys = [key(name) for name in table.names]
    kind = next((i for i, name in enumerate(keys) if name in ("element", "datatype")), None)
    value = next((i for i, name in enumerate(keys) if name in ("datavalue", "value")), None)
    if kind is None or value is None:
        total = _TOTALS.get(str(reading.options.get("variable", "PRCP")).upper(), "")
        if total in table.names:
            _report_totals(table, table.names.index(total), total, reading)
        return table
    elements, inverse = table.distinct(kind)
    if not all(re.fullmatch(r"[A-Z][A-Z\d*]{3}", element) for element in elements):
        return table
    wanted = reading.get("variable")
    if wanted is None or find(wanted, table.names) == value:
        daily = [element for element in elements if not element.startswith(("MD", "DA", "DW"))]
        if len(daily or elements) > 1:
            raise InputError(
                f"{table.source} has several elements: {list_some(elements, 20)}. "
                f"Choose one, as in {flag('variable', (daily or elements)[0])}."
            )
        position = elements.index((daily or elements)[0])
    elif (found := find(wanted, elements)) is not None:
        position = found
    elif find(wanted, table.names) is not None:
        return table
    else:
        raise InputError(f"{table.source} has no {wanted!r}. It has {list_some(elements, 20)}.")
    element = elements[position]
    reading.note(f"{table.source}: only the element {element}.")
    if (total := _TOTALS.get(element, "")) in elements:
        _report_totals(table.rows(inverse == elements.index(total)), value, total, reading)
    table = replace(table.rows(inverse == position), values=table.names[value])
    # Only the archive's own files are sure to be in its units: the web services convert them.
    table = table.with_unit(value, _UNITS.get(element)) if keys[value] == "datavalue" else table
    unused = [i for i, name in enumerate(keys) if name == "obstime"]
    return table.without([kind, *unused])


def _report_totals(table: Table, column: int, element: str, reading: Reading) -> None:
    """Warn of the totals of several days in `column`, which may hide a block's wettest day."""
    amounts = pd.to_numeric(pd.Series(table.words[table.codes[:, column]]), errors="coerce")
    if not (amounts > 0).any():
        return
    naming = [i for i, name in enumerate(table.names) if role_of(name) in ("site", "date")]
    largest = [
        f"{amounts[row]:g} ({', '.join(table.words[table.codes[row, naming]])})"
        for row in amounts[amounts > 0].nlargest(3).index
    ]
    reading.alert(
        f"Left out {count((amounts > 0).sum(), 'multi-day total')} ({element}), whose days are "
        f"gaps. A block's wettest day may be among them; the largest: {', '.join(largest)}."
    )
