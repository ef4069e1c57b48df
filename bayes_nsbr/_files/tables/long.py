"""A table with a row for each site and time."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._files.agencies import usgs
from bayes_nsbr._files.names import (
    ELEVATIONS,
    TIME_ROLES,
    find,
    key,
    pair_in,
    role_of,
)
from bayes_nsbr._files.options import Reading, flag
from bayes_nsbr._files.series import Series
from bayes_nsbr._files.tables.across import real_days
from bayes_nsbr._files.tables.cells import sites_of_rows, spread_rows, time_origin
from bayes_nsbr._files.tables.date_parts import in_calendar_years, months_of_years
from bayes_nsbr._files.tables.longer_totals import mask_longer_totals, period_columns
from bayes_nsbr._files.tables.numbers import read_numbers
from bayes_nsbr._files.tables.quality import apply_flags, flag_columns
from bayes_nsbr._files.tables.sites import site_columns
from bayes_nsbr._files.tables.table import Table
from bayes_nsbr._files.tables.time_columns import has_dates, row_times, time_columns
from bayes_nsbr._files.tables.units import units_in_rows
from bayes_nsbr._types import Ints

_SMALL_MOVE = 0.1  # degrees
_VALUE = ("value", "values", "max", "maximum", "maxima")


def long_series(table: Table, roles: dict[str, int], reading: Reading) -> Series:
    source, names = table.source, table.names
    pair = pair_in(roles) or ()
    site, ids = sites_of_rows(table, roles, reading)
    first = np.unique(site, return_index=True)[1]
    used = {roles[role] for role in ("site", *TIME_ROLES, *pair) if role in roles}
    others = [i for i in range(len(names)) if i not in used and names[i]]

    # A column that is the same in all of a site's rows, blanks aside, describes the site.
    codes = np.zeros((len(ids), len(names)), dtype=np.int32)
    steady = []
    for i in [*others, *(roles[role] for role in pair)]:
        filled = table.codes[:, i] != 0
        codes[site[filled], i] = table.codes[filled, i]
        if (codes[site[filled], i] == table.codes[filled, i]).all() and i in others:
            steady.append(i)
    flags = flag_columns(table)
    periods = period_columns(table, [i for i in range(len(names)) if i != roles.get("site")])
    unflagged = [i for i in others if i not in {*flags, *periods} or not table.is_numeric(i)]
    unflagged = unflagged if any(map(table.is_numeric, unflagged)) else others
    column = _value_column(table, unflagged, steady, reading)
    extras = [i for i in steady if i != column and i not in flags]
    sites = site_columns(replace(table.rows(first), codes=codes), {}, extras, reading)
    for position, role in enumerate(pair):
        sites.insert(position, role, _coordinate(table, roles[role], role, site, ids, reading))

    clock = time_columns(table, roles)
    origin = f"site from {repr(names[roles['site']]) if 'site' in roles else 'the coordinates'}"
    reading.note(
        f"{source}: a row for each site and time; {origin}, {time_origin(table, clock)}, values "
        f"from {names[column]!r}."
    )
    if unused := [repr(names[i]) for i in others if i not in (column, *extras, *clock.values())]:
        reading.note(f"{source}: columns not used: {list_some(unused, 20)}.")
    months = months_of_years(table, clock, reading)
    table = in_calendar_years(table, clock, reading)
    real = real_days(table, clock, column, reading)
    table, site = (table, site) if real.all() else (table.rows(real), site[real])
    if not len(site):
        raise InputError(f"{source} has no date that exists. Correct its days and months.")

    time = row_times(table, clock, reading)
    values = read_numbers(table, [column], reading)
    units = table.units[column] or units_in_rows(table, values[:, 0])
    if not usgs.has_peaks(table):
        apply_flags(table, [column], values, time, reading)
    for period in set(periods) - {column, *clock.values()}:
        mask_longer_totals(table, column, period, values[:, 0], time, site, reading)
    matrix, times = spread_rows(table, values, time, site, ids, reading, column)
    series = Series.of_matrix(source, matrix, times, sites.set_axis(ids), units)
    is_written = table.codes[:, column] != 0
    written = None
    if is_written.sum() > (~np.isnan(matrix)).sum():
        written = np.zeros(matrix.shape, dtype=bool)
        written[pd.Index(times).get_indexer(time[is_written]), site[is_written]] = True
    attrs = series.attrs | ({"months": months} if months else {})
    return replace(series, attrs=attrs, written=written, omits_rows=is_written.mean() > 0.9)


def _coordinate(
    table: Table, column: int, role: str, site: Ints, ids: Any, reading: Reading
) -> Any:
    values = read_numbers(table, [column], reading, role=role)[:, 0]
    known = np.flatnonzero(~np.isnan(values))
    per_site = np.full(len(ids), np.nan)
    per_site[site[known[::-1]]] = values[known[::-1]]
    moved = known[per_site[site[known]] != values[known]]
    far = moved[abs(per_site[site[moved]] - values[moved]) > _SMALL_MOVE * (role in ("lon", "lat"))]
    if len(moved) and not len(far):
        reading.alert(
            f"Sites whose {table.names[column]!r} changes by up to {_SMALL_MOVE} degrees keep "
            f"their first: {list_some(ids[np.unique(site[moved])])}."
        )
    if len(far):
        row = far[0]
        raise InputError(
            f"{table.where(row, column)}: site {ids[site[row]]} is at {values[row]:.10g} here "
            f"and at {per_site[site[row]]:.10g} before. Give it one position, or two ids."
        )
    return per_site


def _value_column(table: Table, others: list[int], steady: list[int], reading: Reading) -> int:
    numeric = [i for i in others if table.is_numeric(i)]
    options = list_some((repr(table.names[i]) for i in numeric or others), 12)
    if (wanted := table.values or reading.get("variable")) is not None:
        column = find(wanted, table.names)
        if column is None:
            raise InputError(f"{table.source} has no column {wanted!r}. Choose from {options}.")
        return column
    varying = [i for i in numeric if i not in steady] or numeric
    # The elevation of a station that was moved varies too. A height may be that of a wave.
    aside = [i for i in varying if key(table.names[i]) in ELEVATIONS[:-1]]
    aside += [i for i in varying if role_of(table.names[i]) == "year"]
    aside += [i for i in varying if has_dates(table, i)]
    varying = [i for i in varying if i not in aside] or varying
    choice = [i for i in varying if key(table.names[i]) in _VALUE] or varying
    if not choice:
        raise InputError(
            f"{table.source} has no column of numbers besides the site, time and coordinates."
        )
    if len(choice) > 1:
        raise InputError(
            f"{table.source} has several columns of numbers: {options}. Choose one, as in "
            f"{flag('variable', table.names[choice[0]])}."
        )
    return choice[0]
