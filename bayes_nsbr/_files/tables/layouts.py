"""Which layout a table of data has: a column per site, a row per value, or a row per site."""

import re
from collections.abc import Sequence

from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._files.agencies import ghcn, usgs
from bayes_nsbr._files.names import (
    TIME_ROLES,
    column_roles,
    find,
    pair_in,
)
from bayes_nsbr._files.options import Reading, flag
from bayes_nsbr._files.series import Series
from bayes_nsbr._files.tables.across import turned_down
from bayes_nsbr._files.tables.long import long_series
from bayes_nsbr._files.tables.site_rows import row_per_site_series
from bayes_nsbr._files.tables.table import Table
from bayes_nsbr._files.tables.wide import site_rows, wide_series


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
    if "site" in roles and not timed and (ids_across or site_rows(table, roles["site"]).any()):
        return wide_series(table, {"time": roles["site"]}, listed, reading)
    if "site" not in roles and pair_in(roles) is None:
        return wide_series(table, roles, listed, reading)
    if not timed:
        return row_per_site_series(table, roles, reading)
    long = turned_down(table, roles, reading)
    if long is not table:
        roles = column_roles(long.names, long.source, reading, exclude=set(listed) - {*TIME_ROLES})
    return long_series(long, roles, reading)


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
