"""One long table from those of several files."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_nsbr._errors import InputError
from bayes_nsbr._files import limits
from bayes_nsbr._files.names import key
from bayes_nsbr._files.tables.table import Table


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
    for table in tables:
        if table.months != tables[0].months:
            raise InputError(
                f"{tables[0].source} and {table.source} differ in the months that their years run "
                "over. Name only files that belong together."
            )
    separators = {table.separator for table in tables}
    return replace(
        Table(source, names, codes, words, np.concatenate([t.lines for t in tables]), units),
        separator=separators.pop() if len(separators) == 1 else None,
        values=tables[0].values,
        months=tables[0].months,
        files=np.repeat(np.array([table.source for table in tables], dtype=object), sizes),
    )
