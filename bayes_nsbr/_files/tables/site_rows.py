"""A table with a row for each site, and a column for each time."""

import re

import numpy as np
import pandas as pd

from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._files.dates import month_number, read_times
from bayes_nsbr._files.options import Reading, flag
from bayes_nsbr._files.series import Series
from bayes_nsbr._files.tables.cells import common_units, sites_of_rows, spread_rows
from bayes_nsbr._files.tables.numbers import read_numbers
from bayes_nsbr._files.tables.sites import site_columns
from bayes_nsbr._files.tables.table import Table, is_figure


def row_per_site_series(table: Table, roles: dict[str, int], reading: Reading) -> Series:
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
        site, ids = sites_of_rows(table, roles, reading)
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
    values, time = spread_rows(table, values, np.tile(time, len(ids)), site, ids, reading)
    reading.note(f"{source}: a row for each site, and a column for each time.")
    return Series.of_matrix(source, values, time, sites, common_units(table, columns))
