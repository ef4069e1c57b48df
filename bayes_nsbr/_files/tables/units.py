"""Units that a table states in a column of their own, or above its header."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._files.names import key, role_of
from bayes_nsbr._files.options import flag
from bayes_nsbr._files.tables.table import Table
from bayes_nsbr._types import Floats

_HEADINGS = ("unit", "units", "unitofmeasure", "uom", "einheit", "enhet", "unite", "unidad")
# A "unit" may also be a hydrological or an administrative one.
_UNIT = re.compile(
    r"(?i)(0\.1 ?)?(mm|cm|m|km|in|inch(es)?|ft|feet|l|ml|cfs|cms|cumecs?|k|kt|knots|mph|[hk]?pa"
    r"|(°|deg(rees?)? ?)?(c|f|celsius|fahrenheit)|millimet(er|re)s?|met(er|re)s?)"
    r"(\^?[23²³])?( ?/ ?\w+| \w+-1)?"
)


def units_in_rows(table: Table, values: Floats) -> str | None:
    """The units in a column such as unit_of_measure, which all the `values` must share."""
    for column in (i for i, name in enumerate(table.names) if key(name) in _HEADINGS):
        words = table.words[pd.unique(table.codes[~np.isnan(values), column])]
        units = list({word.casefold(): word for word in words if _UNIT.fullmatch(word)}.values())
        if len(units) > 1:
            raise InputError(
                f"{table.source} has values in several units: {list_some(units)}. Convert them, "
                f"or choose one, as in {flag('select', {table.names[column]: units[0]})}."
            )
        if units:
            return str(units[0].replace("^", ""))
    return None


def with_stated_units(table: Table, facts: dict[str, str]) -> Table:
    """The table with the units in `facts` for its columns of values that state none."""
    stated = (text for name, text in facts.items() if key(name) in _HEADINGS)
    unit = next(filter(_UNIT.fullmatch, stated), None)
    pairs = zip(table.names, table.units, strict=True)
    return replace(table, units=[own or (None if role_of(name) else unit) for name, own in pairs])
