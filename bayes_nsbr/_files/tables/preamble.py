"""What the lines above a table say of it: its site, place, units and code for a gap."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from bayes_nsbr._files.names import ELEVATIONS, key, role_of
from bayes_nsbr._files.options import Reading
from bayes_nsbr._files.tables.table import Table, is_figure

_GAP_CODE = re.compile(r"(?i)(?:missing|no ?data|fehl)[^\d\n]{0,40}?(-9{2,}(?:\.\d+)?)\b")


def stated_above(table: Table) -> dict[str, str]:
    """Names and their values, from lines such as "Latitude: 50.1", or a row above its values."""
    found: dict[str, str] = {}
    for names, cells in pairwise(table.above):
        is_header = len(names) == len(cells) > 1 and not any(map(is_figure, names))
        is_listing = len(names) == 2 and not all(map(role_of, names))
        if is_header and not is_listing and not any(":" in name for name in names):
            found = dict(zip(names, cells, strict=True)) | found
    for cells in table.above:
        line = (table.separator or " ").join(cells).lstrip("# ")
        if pairs := re.findall(
            r"([^\W\d][^:=;,\t]*)[:=][\s;,]*(-?\d[\d.,°'\":]*(?: ?[NSEW]\b)?|[^;,\t]+)", line
        ):
            found |= {name.strip(): value.strip(" ,") for name, value in pairs}
        elif len(cells) == 2:
            found.setdefault(cells[0].lstrip("# "), cells[1])
    return found


def with_stated_place(table: Table, facts: dict[str, str]) -> Table | None:
    """The table with columns for the coordinates and the elevation in `facts`, if it has them."""
    by_role = {role_of(name): value for name, value in facts.items() if re.search(r"\d", value)}
    pair = next((p for p in (("lon", "lat"), ("x", "y")) if {*p} <= by_role.keys()), None)
    if pair is None:
        return None
    for role in pair:
        table = table.with_constant(role, by_role[role])
    for name, value in facts.items():
        if key(name) in ELEVATIONS[:-1] and is_figure(value) and not value.startswith("-99"):
            return table.with_constant("elevation", value)
    return table


def without_stated_gaps(table: Table, reading: Reading) -> Table:
    """The table with NA for a code that a line such as "missing values are -999" declares."""
    stated = _GAP_CODE.search("\n".join(" ".join(cells) for cells in table.above))
    if stated is None or reading.options.get("missing") == []:
        return table
    words = table.words.copy()
    for i, word in enumerate(words):
        if re.fullmatch(r"-9+([.,]\d*)?", word) and float(word.replace(",", ".")) == float(
            stated[1]
        ):
            words[i] = "NA"
    if np.array_equal(words, table.words):
        return table
    reading.note(f"{table.source}: {stated[1]} marks a gap, as the text above the table says.")
    return replace(table, words=words)
