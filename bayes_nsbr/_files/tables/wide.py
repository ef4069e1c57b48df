"""A table with a column for each site."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._files.names import (
    ELEVATIONS,
    TIME_ROLES,
    column_roles,
    key,
    pair_in,
    role_of,
)
from bayes_nsbr._files.options import Reading, flag
from bayes_nsbr._files.series import Series
from bayes_nsbr._files.tables.cells import common_units, spread_rows, time_origin
from bayes_nsbr._files.tables.date_parts import in_calendar_years, months_of_years
from bayes_nsbr._files.tables.numbers import read_numbers
from bayes_nsbr._files.tables.quality import apply_flags, flag_columns
from bayes_nsbr._files.tables.sites import match_ids, site_columns
from bayes_nsbr._files.tables.table import GAP_WORDS, Table, is_figure
from bayes_nsbr._files.tables.time_columns import row_times, time_columns


def site_rows(table: Table, column: int) -> Any:
    """Which rows describe the sites of a wide table: those labelled lon, lat, elevation..."""
    words, inverse = table.distinct(column)
    known = [
        role_of(word) in ("lon", "lat", "x", "y", "site") or key(word) in ELEVATIONS
        for word in words
    ]
    has_pair = pair_in({role_of(word) for word in words[:20]}) is not None
    return np.array(known)[inverse] & has_pair


def wide_series(
    table: Table, roles: dict[str, int], listed: Sequence[str], reading: Reading
) -> Series:
    source, names = table.source, table.names
    matched = np.array(match_ids(names, listed)[0]) >= 0
    clock = time_columns(table, roles)
    months = months_of_years(table, clock, reading)
    table = in_calendar_years(table, clock, reading)
    if not clock and not matched[0]:
        words, _ = table.distinct(0)
        if names[0] and any(re.fullmatch(r"-?\d{1,3}[.,]\d+", word) for word in words):
            raise InputError(
                f"{source} has no column of times, and its first column, {names[0]!r}, is not a "
                f"listed site. Add a header row and a column called year or date, name that column "
                f"with {flag('columns', {'time': 'NAME'})}, or give {flag('sites')}."
            )
        clock = {"time": 0}
    timing = {*clock.values(), *(roles[role] for role in TIME_ROLES if role in roles)}
    flags = {i for i in flag_columns(table) if not matched[i] and _holds_codes(table, i)}
    columns, ignored = [], []
    for i in (i for i in range(len(names)) if i not in timing and i not in flags):
        if names[i] and (
            matched[i] or table.is_numeric(i) or (not listed and _may_be_site(table, i))
        ):
            columns.append(i)
        elif i == 0 and not names[i]:
            reading.note(
                f"{source}: the first column has no name, and is taken to number the rows."
            )
        elif names[i] or not table.is_numeric(i):
            ignored.append(repr(names[i]))
        else:
            raise InputError(f"{source}: column {i + 1} has values but no name. Add its site id.")
    ids = pd.Index([names[i] for i in columns], dtype=object)
    if not columns:
        raise InputError(f"{source} has no column of numbers besides the time.")
    if ids.has_duplicates:
        raise InputError(
            f"{source} has two columns for site {ids[ids.duplicated()][0]}. Remove or rename one."
        )

    sites = pd.DataFrame(index=ids)
    main = next(iter(clock.values()), None)
    if main is not None and (described := site_rows(table, main)).any():
        sites = _sites_in_rows(table.rows(described), main, columns, reading).set_axis(ids)
        table = table.rows(~described)
        if not len(table.codes):
            raise InputError(f"{source} has coordinates but no rows of data.")
    time = row_times(table, clock, reading) if clock else np.arange(len(table.codes))
    values = read_numbers(table, columns, reading)
    if flags:
        apply_flags(table, columns, values, time, reading)
    distinct = len(pd.unique(time))
    if distinct <= len(time) / 2:
        raise InputError(
            f"{source} has several rows for each time, but no column of site ids among "
            f"{list_some(names, 12)}. Name it with {flag('columns', {'site': 'NAME'})}."
        )
    if distinct < len(time):
        values, time = spread_rows(table, values, np.repeat(time, len(ids)), None, ids, reading)
    reading.note(f"{source}: a column for each site; {time_origin(table, clock)}.")
    if ignored:
        reading.alert(f"Columns that hold no site's numbers were left out: {list_some(ignored)}.")
    series = Series.of_matrix(source, values, time, sites, common_units(table, columns))
    return replace(series, attrs=series.attrs | {"months": months}) if months else series


def _holds_codes(table: Table, column: int) -> bool:
    """Whether a column has no number beyond one digit, as that of a site called QC would."""
    return not any(
        re.fullmatch(r"-?(\d{2,}(\.0)?|\d*[.,]\d*[1-9]\d*)", word)
        for word in table.distinct(column)[0]
    )


def _may_be_site(table: Table, column: int) -> bool:
    """Whether a column that is not mainly numbers has some, or has nothing at all."""
    words = [word for word in table.distinct(column)[0] if word.casefold() not in GAP_WORDS]
    return not words or any(map(is_figure, words))


def _sites_in_rows(rows: Table, labels: int, columns: list[int], reading: Reading) -> pd.DataFrame:
    names = list(rows.words[rows.codes[:, labels]])
    names = ["name" if role_of(name) == "site" else name for name in names]
    turned = replace(rows, names=names, codes=rows.codes[:, columns].T)
    turned = replace(turned, lines=np.full(len(columns), rows.lines[0]))
    roles = column_roles(names, rows.source, reading)
    reading.note(f"{rows.source}: the rows {', '.join(names)} describe the sites.")
    return site_columns(turned, roles, range(len(names)), reading)
