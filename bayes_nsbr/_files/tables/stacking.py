"""One long table from those of several files."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_nsbr._errors import InputError
from bayes_nsbr._files import limits
from bayes_nsbr._files.names import TIME_ROLES, column_roles, key, pair_in
from bayes_nsbr._files.options import Reading
from bayes_nsbr._files.tables.sites import match_ids
from bayes_nsbr._files.tables.table import Table


def as_long(table: Table, stem: str, listed: Sequence[str], reading: Reading) -> Table | None:
    """`table` with a row for each site and time, or None if it has another layout.

    A table of one site that does not say which takes the id in the file's name, `stem`.
    """
    ids = set(listed)
    roles = column_roles(table.names, table.source, reading, exclude=ids)
    if not {*TIME_ROLES} & {*roles} and "peakdt" not in map(key, table.names):
        return None
    if "site" in roles or pair_in(roles):
        return table
    if ids & {*table.names} or (not ids and len(table.names) > len(roles) + 1):
        return None
    named = [word for word in re.split(r"[\W_]+", stem) if word in ids]
    site = stem if stem in ids or len(named) != 1 else named[0]
    if site not in ids and max(match_ids(table.names, listed)[0]) >= 0:
        return None
    reading.note("A file with no column of site ids is named after its site.")
    return table.with_column(len(table.names), "site", [site], np.zeros(len(table.codes), int))


def stacked(tables: Sequence[Table], source: str) -> Table:
    """The rows of all `tables`. A column is empty where a table has none of its name."""
    positions: dict[tuple[str, int], int] = {}
    names: list[str] = []
    units, owners, columns = [], [], []
    for table in tables:
        seen: Counter[str] = Counter()
        own = []
        for name, unit in zip(table.names, table.units, strict=True):
            seen[key(name)] += 1
            position = positions.setdefault((key(name), seen[key(name)]), len(positions))
            if position == len(names):
                names.append(name)
                units.append(unit)
                owners.append(table.source)
            elif unit and units[position] is None:
                units[position], owners[position] = unit, table.source
            elif unit and unit != units[position]:
                raise InputError(
                    f"Column {name!r} is in {unit} in {table.source}, but in {units[position]} "
                    f"in {owners[position]}. Convert one of them."
                )
            own.append(position)
        columns.append(own)
    sizes = [len(table.codes) for table in tables]
    limits.require_within(source, sum(sizes) * len(names), limits.VALUES_IN_MEMORY, "cells")
    merged, words = pd.factorize(np.concatenate([table.words for table in tables]))
    codes = np.zeros((sum(sizes), len(names)), dtype=np.int32)
    row = 0
    word = 0
    for table, own, size in zip(tables, columns, sizes, strict=True):
        codes[row : row + size, own] = merged[word + table.codes]
        row = row + size
        word = word + len(table.words)
    separators = {table.separator for table in tables}
    return replace(
        Table(source, names, codes, words, np.concatenate([t.lines for t in tables]), units),
        separator=separators.pop() if len(separators) == 1 else None,
        files=np.repeat(np.array([table.source for table in tables], dtype=object), sizes),
    )
