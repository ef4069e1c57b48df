"""Whose values a table holds, where no heading says so: told by the ids that two files share."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_nsbr._files.names import (
    ELEVATIONS,
    TIME_ROLES,
    column_roles,
    key,
    pair_in,
    role_of,
)
from bayes_nsbr._files.options import Reading
from bayes_nsbr._files.tables.preamble import stated_above, with_stated_place
from bayes_nsbr._files.tables.sites import match_ids
from bayes_nsbr._files.tables.table import Table
from bayes_nsbr._files.tables.units import with_stated_units


def with_id_column(listing: Table, data: Sequence[Table], reading: Reading) -> Table:
    """A table of sites in which the column that has the ids of the `data` is called site."""
    roles = column_roles(listing.names, listing.source, reading)
    if _is_chosen(listing, reading) or not data:
        return listing
    ids = list(dict.fromkeys(name for table in data for name in _ids_in(table, listing, reading)))
    if "site" in roles and _found(ids, listing.distinct(roles["site"])[0]).any():
        return listing
    for i, name in enumerate(listing.names):
        cells = listing.distinct(i)[0]
        is_free = i not in roles.values() and key(name) not in ELEVATIONS and "" not in cells
        if ids and is_free and len(cells) == len(listing.codes) and _found(ids, cells).all():
            # Numbers of rows may match by chance.
            is_count = cells in ([str(n + first) for n in range(len(cells))] for first in (0, 1))
            tell = reading.alert if is_count and "site" in roles else reading.note
            tell(f"{listing.source}: column {name or i + 1!r} has the ids of the data's sites.")
            return _as_site(listing, i)
    return listing


def with_site_column(table: Table, listed: Sequence[str], reading: Reading) -> Table:
    """A long table in which the column that holds the `listed` ids is called site."""
    if not listed or _is_chosen(table, reading):
        return table
    roles = column_roles(table.names, table.source, reading, exclude=set(listed))
    clock = [roles[role] for role in TIME_ROLES if role in roles]
    if "site" in roles and _found(table.distinct(roles["site"])[0], listed).any():
        return table
    if not clock or _found(table.names, listed).any():
        return table
    others = [i for i in range(len(table.names)) if i not in roles.values()]
    numeric = {i for i in others if table.is_numeric(i)}
    # Values and flags may equal ids too, but the ids tell apart the rows of one time.
    options = []
    for i in others:
        cells = table.distinct(i)[0]
        if numeric - {i} and len(cells) <= 2 * len(listed) and _found(cells, listed).mean() > 0.5:
            options.append((round(_repeats(table, [*clock, i]), 2), len(cells), i))
    if not options:
        return table
    repeats, n_sites, column = min(options)
    is_needed = _repeats(table, clock) > 0.25 or "site" in roles
    if repeats > 0.01 or not (is_needed or n_sites == 1):
        return table
    reading.note(f"{table.source}: column {table.names[column]!r} has the listed sites' ids.")
    return _as_site(table, column)


def as_long(
    table: Table, stem: str, listed: Sequence[str], reading: Reading, *, is_alone: bool = False
) -> Table | None:
    """`table` with a row for each site and time, or None if it has another layout.

    A table of one site that has no column for it takes the id in the file's name, `stem`, or in
    the lines above it. A file that `is_alone` is not taken for one site's without such a sign.
    """
    ids = set(listed)
    roles = column_roles(table.names, table.source, reading, exclude=ids)
    if not {*TIME_ROLES} & {*roles} and "peakdt" not in map(key, table.names):
        return None
    facts = stated_above(table)
    if "site" in roles or pair_in(roles):
        if "site" not in roles or table.words[table.codes[0, roles["site"]]] not in ids:
            table = with_site_column(table, listed, reading)
        is_unplaced = not (ids or pair_in(roles)) and len(table.distinct(roles["site"])[0]) == 1
        return (is_unplaced and with_stated_place(table, facts)) or table
    if ids & {*table.names}:
        return None
    stated = [value for name, value in facts.items() if role_of(name) == "site"]
    stated.sort(key=lambda value: not re.search(r"\d", value))  # A number goes before a name.
    site = _listed_site(stem, stated, listed)
    placed = None if ids else with_stated_place(table, facts)
    # A thousand files that are named after their sites need no search among the listed ids.
    is_wide = (is_alone or site is None) and _found(table.names, listed).any()
    if site is None and placed is None:
        if (with_ids := with_site_column(table, listed, reading)) is not table:
            return with_ids
        if is_alone or is_wide or (not ids and len(table.names) > len(roles) + 1):
            return None
    elif is_alone and is_wide:
        return None
    reading.note("A file with no column of site ids takes the id in its name or above its table.")
    table = with_stated_units(placed or table, facts)
    return table.with_constant("site", site or [*stated, stem][0])


def _listed_site(stem: str, stated: list[str], listed: Sequence[str]) -> str | None:
    """The one listed id that a file's name or the lines above its table give."""
    if stem in listed:
        return stem
    words = re.split(r"[\W_]+", stem)
    if len(named := {word for word in words if word in listed}) == 1 and not stated:
        return named.pop()
    for name in [*stated, stem]:
        if _found([name], listed).all():
            return name
    return named.pop() if len(named) == 1 else None


def _ids_in(table: Table, listing: Table, reading: Reading) -> list[str]:
    """The site ids of a table of data, as far as it tells them without the `listing`."""
    roles = column_roles(table.names, table.source, reading)
    if "site" in roles:
        return table.distinct(roles["site"])[0]
    others = [i for i, name in enumerate(table.names) if name and i not in roles.values()]
    headings = {key(name) for name in listing.names}
    if shared := [i for i in others if key(table.names[i]) in headings]:
        return table.distinct(shared[0])[0]
    return [table.names[i] for i in others if table.is_numeric(i)]


def _is_chosen(table: Table, reading: Reading) -> bool:
    wanted = reading.options.get("columns", {}).get("site")
    return wanted is not None and key(wanted) in map(key, table.names)


def _found(ids: Sequence[str], listed: Sequence[str]) -> np.ndarray:
    return np.array(match_ids(ids, listed)[0], dtype=int) >= 0


def _repeats(table: Table, columns: list[int]) -> float:
    """The share of the rows that repeat an earlier one in these `columns`."""
    return float(pd.DataFrame(table.codes[:, columns]).duplicated().mean())


def _as_site(table: Table, column: int) -> Table:
    names = ["site_label" if key(name) == "site" else name for name in table.names]
    names[column] = "site"
    return replace(table, names=names)
