"""The time of each row of a table, from one column or from several."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bayes_nsbr._errors import InputError
from bayes_nsbr._files.dates import month_number, read_times
from bayes_nsbr._files.names import WATER_YEARS, key
from bayes_nsbr._files.options import Reading, flag
from bayes_nsbr._files.tables.table import Table


def time_columns(table: Table, roles: dict[str, int]) -> dict[str, int]:
    """The columns that together give the time, by role."""
    water = [i for i, name in enumerate(table.names) if key(name) in WATER_YEARS]
    if water and "year" in roles and _once_a_year(table, roles | {"year": water[0]}):
        return {"year": water[0]}
    if "time" in roles and "date" not in roles and has_dates(table, roles["time"]):
        roles = {role: roles[role] for role in roles if role not in ("month", "day")}
    if "time" in roles and ("date" in roles or {"year", "month", "day"} <= set(roles)):
        is_year = _names_years(table, roles["time"], roles.get("date", roles.get("year", 0)))
        if is_year and _once_a_year(table, roles | {"year": roles["time"]}):
            return {"year": roles["time"]}
        is_clock = ":" in table.words[table.codes[0, roles["time"]]]
        if is_year or not (is_clock or key(table.names[roles["time"]]).startswith("time")):
            roles = {role: column for role, column in roles.items() if role != "time"}
    if "date" in roles or "time" in roles:
        main = "date" if "date" in roles else "time"
        # Next to a year and a day, "time" is the time of day.
        if main == "date" or not {"year", "month", "day"} <= set(roles):
            chosen = [main, *(role for role in ("time", "hour", "minute") if role != main)]
            if "year" in roles and _once_a_year(table, roles):
                chosen = ["year"]
            return {role: roles[role] for role in chosen if role in roles}
    if "year" not in roles:
        return {role: roles[role] for role in ("month", "day", "season") if role in roles}
    if _once_a_year(table, roles) and ("site" in roles or "month" not in roles):
        return {"year": roles["year"]}
    date = (
        ("month", "day") if "month" in roles else ("doy",) if "doy" in roles else ("day", "season")
    )
    chosen = ["year", *date, "time", "hour", "minute"]
    return {role: roles[role] for role in chosen if role in roles}


def has_dates(table: Table, column: int) -> bool:
    """Whether a column starts with a date such as 2001-01-31."""
    return re.match(r"\d{4}-\d\d-\d\d", table.words[table.codes[0, column]]) is not None


def _names_years(table: Table, column: int, dates: int) -> bool:
    """Whether `column` gives each date's year, or one next to it, and so no time of day."""
    for label, date in table.words[table.codes[:1000][:, [column, dates]]]:
        own = re.fullmatch(r"(\d)\D?(\d{3})([-/]\d+|\.0)?", label)
        year = re.search(r"\d{4}", date)
        if not (own and year and abs(int(own[1] + own[2]) - int(year[0])) <= 1):
            return False
    return True


def _once_a_year(table: Table, roles: dict[str, int]) -> bool:
    """Whether the year alone identifies a site's rows, so that a date only says when it peaked."""
    columns = [roles[role] for role in ("site", "year") if role in roles]
    return not pd.DataFrame(table.codes[:, columns]).duplicated().any()


def row_times(table: Table, columns: dict[str, int], reading: Reading) -> Any:
    """Each row's time, from the `columns` that `time_columns` chose."""
    main = next(iter(columns))
    if len(columns) > 1 and main not in ("date", "time", "year"):
        raise InputError(f"{table.source} has a column for the {main} but none for the year.")
    row = np.zeros(len(table.codes), dtype=np.int64)
    for column in columns.values():
        row = pd.factorize(row * len(table.words) + table.codes[:, column])[0]
    first = np.unique(row, return_index=True)[1]
    cells = {role: table.words[table.codes[first, column]] for role, column in columns.items()}

    def place(i: int) -> str:
        return table.where(first[i], columns[main] if len(columns) == 1 else None)

    labels = []
    for i, parts in enumerate(zip(*cells.values(), strict=True)):
        try:
            labels.append(
                parts[0] if len(parts) == 1 else _joined(dict(zip(cells, parts, strict=True)))
            )
        except (ValueError, OverflowError):
            raise InputError(f"{place(i)}: {', '.join(parts)} is not a date. Correct it.") from None
    role = main if len(columns) == 1 else "time"
    times = read_times(labels, place, reading, role=role)
    if role in ("day", "month") and times.dtype.kind == "i" and "dates" not in reading.options:
        raise InputError(
            f"{table.source}: column {table.names[columns[main]]!r} numbers the {role}s but gives "
            f"no year. Add dates, or if each row is a block, use {flag('dates', 'labels')}."
        )
    return times[row]


def _joined(parts: dict[str, str]) -> str:
    def number(role: str, default: str = "1") -> int:
        text = parts.get(role, default)
        return (month_number(text) if role == "month" else None) or int(text.removesuffix(".0"))

    if "season" in parts:
        return f"{parts['year']} {parts['season']}"
    if "year" not in parts:
        date = (parts.pop("date", None) or parts.pop("time")).removesuffix("T00:00:00")
    elif "month" in parts:
        date = f"{number('year'):04}-{number('month'):02}-{number('day'):02}"
    else:
        day = number("doy" if "doy" in parts else "day", "")
        date = str(np.datetime64(f"{number('year'):04}-01-01") + np.timedelta64(day - 1, "D"))
    clock = parts.get("time", parts.get("hour"))
    if clock is None or clock == "--:--":
        return date
    if clock.isdigit():
        hhmm = len(clock) > 2
        clock = f"{clock[:-2]}:{clock[-2:]}" if hhmm else f"{clock}:{number('minute', '0'):02}"
    return f"{date} {clock}"
