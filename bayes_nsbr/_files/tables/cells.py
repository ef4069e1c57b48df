"""What all layouts of a table do with its cells: place them by time and site, and name them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._files.names import (
    pair_in,
)
from bayes_nsbr._files.options import Reading
from bayes_nsbr._files.series import spread
from bayes_nsbr._files.tables.numbers import read_numbers
from bayes_nsbr._files.tables.sites import site_ids
from bayes_nsbr._files.tables.table import Table
from bayes_nsbr._types import Ints


def spread_rows(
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


def time_origin(table: Table, clock: dict[str, int]) -> str:
    names = ", ".join(repr(table.names[column]) for column in clock.values())
    return f"time from {names}" if clock else "no times, so the rows are numbered"


def common_units(table: Table, columns: Sequence[int]) -> str | None:
    units = {table.units[column] for column in columns}
    return units.pop() if len(units) == 1 else None


def sites_of_rows(table: Table, roles: dict[str, int], reading: Reading) -> tuple[Ints, Any]:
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
