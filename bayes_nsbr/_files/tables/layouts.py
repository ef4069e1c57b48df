"""The shapes that a table of data comes in: a column per site, a row per value or per site."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._files.agencies import ghcn, usgs
from bayes_nsbr._files.dates import month_number, read_times
from bayes_nsbr._files.names import (
    ELEVATIONS,
    TIME_ROLES,
    column_roles,
    find,
    key,
    pair_in,
    role_of,
)
from bayes_nsbr._files.options import Reading, flag
from bayes_nsbr._files.series import Series, spread
from bayes_nsbr._files.tables.across import real_days, turned_down
from bayes_nsbr._files.tables.date_parts import in_calendar_years, months_of_years
from bayes_nsbr._files.tables.longer_totals import mask_longer_totals, period_columns
from bayes_nsbr._files.tables.numbers import read_numbers
from bayes_nsbr._files.tables.quality import apply_flags, flag_columns
from bayes_nsbr._files.tables.sites import match_ids, site_columns, site_ids
from bayes_nsbr._files.tables.table import GAP_WORDS, Table, is_figure
from bayes_nsbr._files.tables.time_columns import has_dates, row_times, time_columns
from bayes_nsbr._files.tables.units import units_in_rows
from bayes_nsbr._types import Ints

_SMALL_MOVE = 0.1  # degrees
_VALUE = ("value", "values", "max", "maximum", "maxima")


def table_series(table: Table, listed: Sequence[str], reading: Reading) -> Series:
    """The series in `table`. `listed` holds the ids of the sites file, if there is one."""
    table = usgs.by_water_year(ghcn.one_element(_selected(table, reading), reading), reading)
    roles = column_roles(table.names, table.source, reading, exclude=set(listed))
    timed = any(role in roles for role in TIME_ROLES)
    ids_across = table.names[-1] in listed
    years_across = any(re.search(r"\d{4}", name) for name in table.names[1:3])
    if not timed and years_across and not ids_across and table.words[table.codes[0, 0]] in listed:
        roles.setdefault("site", 0)
    # The corner of a wide table may name what runs across it, not what runs down.
    if "site" in roles and not timed and (ids_across or _site_rows(table, roles["site"]).any()):
        return _wide(table, {"time": roles["site"]}, listed, reading)
    if "site" not in roles and pair_in(roles) is None:
        return _wide(table, roles, listed, reading)
    if not timed:
        return _row_per_site(table, roles, reading)
    long = turned_down(table, roles, reading)
    if long is not table:
        roles = column_roles(long.names, long.source, reading, exclude=set(listed) - {*TIME_ROLES})
    return _long(long, roles, reading)


def _selected(table: Table, reading: Reading) -> Table:
    for name, wanted in reading.get("select", {}).items():
        column = find(name, table.names)
        if column is None:
            raise InputError(f"{flag('select')}: {table.source} has no column {name!r}.")
        words, inverse = table.distinct(column)
        if str(wanted) not in words:
            raise InputError(
                f"{flag('select')}: column {name!r} has no {wanted!r}, only {list_some(words, 12)}."
            )
        table = table.rows(inverse == words.index(str(wanted)))
        reading.note(f"{table.source}: only the rows where {name} is {wanted}.")
    return table


def _site_rows(table: Table, column: int) -> Any:
    """Which rows describe the sites of a wide table: those labelled lon, lat, elevation..."""
    words, inverse = table.distinct(column)
    known = [
        role_of(word) in ("lon", "lat", "x", "y", "site") or key(word) in ELEVATIONS
        for word in words
    ]
    has_pair = pair_in({role_of(word) for word in words[:20]}) is not None
    return np.array(known)[inverse] & has_pair


def _wide(table: Table, roles: dict[str, int], listed: Sequence[str], reading: Reading) -> Series:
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
    if main is not None and (described := _site_rows(table, main)).any():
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
        values, time = _spread_rows(table, values, np.repeat(time, len(ids)), None, ids, reading)
    reading.note(f"{source}: a column for each site; {_time_from(table, clock)}.")
    if ignored:
        reading.alert(f"Columns that hold no site's numbers were left out: {list_some(ignored)}.")
    series = Series.of_matrix(source, values, time, sites, _units(table, columns))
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


def _spread_rows(
    table: Table,
    values: Any,
    time: Any,
    site: Ints | None,
    ids: Any,
    reading: Reading,
    column: int | None = None,
) -> tuple[Any, Any]:
    """`spread` for `values` (row, column). Without `site`, each column is a site.

    If they all come from one `column`, another may tell apart two rows of a site and time.
    """

    def apart(one: int, other: int) -> dict[str, str]:
        differing = np.flatnonzero(table.codes[one] != table.codes[other]).tolist()
        kinds = [(len(table.distinct(i)[0]), i) for i in differing if i != column]
        if not kinds or min(kinds)[0] > 12:
            return {}
        return {table.names[min(kinds)[1]]: table.words[table.codes[one, min(kinds)[1]]]}

    rows, width = values.shape
    sites = np.tile(np.arange(width), rows) if site is None else np.repeat(site, width)

    def where(i: int) -> str:
        return table.where(i // width)

    return spread(
        table.source,
        values.ravel(),
        time,
        sites,
        ids,
        where,
        reading,
        None if column is None else apart,
    )


def _time_from(table: Table, clock: dict[str, int]) -> str:
    names = ", ".join(repr(table.names[column]) for column in clock.values())
    return f"time from {names}" if clock else "no times, so the rows are numbered"


def _units(table: Table, columns: Sequence[int]) -> str | None:
    units = {table.units[column] for column in columns}
    return units.pop() if len(units) == 1 else None


def _long(table: Table, roles: dict[str, int], reading: Reading) -> Series:
    source, names = table.source, table.names
    pair = pair_in(roles) or ()
    site, ids = _sites_of_rows(table, roles, reading)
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
        f"{source}: a row for each site and time; {origin}, {_time_from(table, clock)}, values "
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
    matrix, times = _spread_rows(table, values, time, site, ids, reading, column)
    series = Series.of_matrix(source, matrix, times, sites.set_axis(ids), units)
    is_written = table.codes[:, column] != 0
    written = None
    if is_written.sum() > (~np.isnan(matrix)).sum():
        written = np.zeros(matrix.shape, dtype=bool)
        written[pd.Index(times).get_indexer(time[is_written]), site[is_written]] = True
    attrs = series.attrs | ({"months": months} if months else {})
    return replace(series, attrs=attrs, written=written, omits_rows=is_written.mean() > 0.9)


def _sites_of_rows(table: Table, roles: dict[str, int], reading: Reading) -> tuple[Ints, Any]:
    """Each row's site as a position, and the ids. Sites with no id are told apart by place."""
    if "site" in roles:
        site_ids(table, roles["site"])
        ids, site = table.distinct(roles["site"])
        spellings = pd.Series(ids, dtype=object).groupby([name.casefold() for name in ids])
        for _, alike in spellings if spellings.ngroups < len(ids) else ():
            if len(alike) > 1:
                reading.alert(
                    f"Ids that differ only in case are separate sites: {list_some(alike)}."
                )
                break
        return site, pd.Index(ids, dtype=object)
    x, y = (read_numbers(table, [roles[r]], reading, role=r)[:, 0] for r in pair_in(roles) or ())
    if (lost := np.isnan(x + y)).any():
        raise InputError(f"{table.where(lost.argmax())} has neither coordinates nor a site id.")
    site, places = pd.factorize(x + 1j * y)
    return site, pd.Index([str(i) for i in range(len(places))], dtype=object)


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


def _row_per_site(table: Table, roles: dict[str, int], reading: Reading) -> Series:
    source, names = table.source, table.names
    labels = [re.sub(r"^[A-Za-z]+[ _.]?(?=\d{4})|^[XV](?=\d+$)", "", name) for name in names]
    labels = [
        name if month_number(name[:3]) else bare for name, bare in zip(names, labels, strict=True)
    ]
    columns = [
        i
        for i, text in enumerate(labels)
        if i not in roles.values() and (is_figure(text) or re.search(r"\b\d{4}\b", text))
    ]
    if len(columns) < 2:
        raise InputError(
            f"{source} has no times: no column is called year, date or time, and its columns "
            f"({list_some(names, 8)}) are not years. Name the column with "
            f"{flag('columns', {'time': 'NAME'})}; a list of sites goes in {flag('sites')}."
        )
    stamps = [labels[i] for i in columns]
    time = read_times(stamps, lambda i: f"{source}, header, column {columns[i] + 1}", reading)
    if "site" in roles:
        site, ids = _sites_of_rows(table, roles, reading)
    else:
        site = np.arange(len(table.codes))
        ids = pd.Index([str(i) for i in site], dtype=object)
    if len(ids) < len(site):
        row = int(pd.Index(site).duplicated().argmax())
        raise InputError(
            f"{table.where(row)}: site {ids[site[row]]} has a second row. Remove one, or choose "
            f"rows with {flag('select', {'column': 'value'})}."
        )
    taken = {*columns, roles.get("site")}
    extras = [i for i, name in enumerate(names) if name and i not in taken]
    sites = site_columns(table, roles, extras, reading).set_axis(ids)
    values = read_numbers(table, columns, reading)
    values, time = _spread_rows(table, values, np.tile(time, len(ids)), site, ids, reading)
    reading.note(f"{source}: a row for each site, and a column for each time.")
    return Series.of_matrix(source, values, time, sites, _units(table, columns))
