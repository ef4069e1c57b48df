"""Columns of years, months and days, and years that start in another month than January."""

import re

import numpy as np

from bayes_nsbr._files.blocks.calendars import YEAR, parse_block
from bayes_nsbr._files.dates import MONTHS, month_number
from bayes_nsbr._files.names import WATER_YEARS, key
from bayes_nsbr._files.options import Reading
from bayes_nsbr._files.tables.table import Table
from bayes_nsbr._types import Ints

# German, French, Spanish, Portuguese, Italian, Dutch and Swedish, where English does not serve.
_OTHER_MONTHS = (
    "janvier janeiro januari janner enero gennaio",
    "fevrier fevereiro febrero febbraio februari",
    "marz maerz mrz mars marzo marco maart mrt",
    "avril abril aprile",
    "maio mayo maggio mei maj",
    "juni juin junio junho giugno",
    "juli juillet julio julho luglio",
    "aout agosto augustus augusti",
    "septembre septiembre setembro settembre",
    "oktober octobre octubre outubro ottobre",
    "novembre noviembre novembro",
    "dezember decembre diciembre dezembro dicembre",
)


def any_month(word: str) -> int | None:
    """1 to 12 for a month's name or its abbreviation, in one of eight languages."""
    word = word.casefold()
    found = [
        number
        for number, names in enumerate(_OTHER_MONTHS, 1)
        if len(word) >= 3 and any(name.startswith(word) for name in names.split())
    ]
    return month_number(word) or (found[0] if len(found) == 1 else None)


def with_numbers(table: Table, column: int, name: str, numbers: Ints) -> Table:
    """The table with `numbers` as a `column`, which may be one after the last."""
    distinct, inverse = np.unique(numbers, return_inverse=True)
    return table.with_column(column, name, [str(number) for number in distinct], inverse)


def whole_numbers(table: Table, column: int) -> Ints:
    """A column's years, months or days, or 0. A year such as 1990/91 gives that of its end."""

    def number(word: str) -> int:
        if span := re.fullmatch(r"(\d{4}) ?[-/\N{EN DASH}] ?(\d\d|\d{4})", word):
            return int(span[1]) + 1
        whole = re.fullmatch(r"(\d{1,4})(\.0)?", word)
        return int(whole[1]) if whole else any_month(word) or 0

    words, inverse = table.distinct(column)
    return np.array([number(word) for word in words])[inverse]


def in_calendar_years(table: Table, clock: dict[str, int], reading: Reading) -> Table:
    """`table` with calendar years, if it has months beside years that start in another month."""
    if not {"year", "month"} <= clock.keys():
        return table
    year, month = whole_numbers(table, clock["year"]), whole_numbers(table, clock["month"])
    heading = table.names[clock["year"]]
    is_span = not table.words[table.codes[0, clock["year"]]].replace(".", "").isdigit()
    if not (year.all() and (table.first_month or is_span or key(heading) in WATER_YEARS)):
        return table
    # The rows may show in which month a new year begins.
    begins = month[1:][(np.diff(year) == 1) & (np.diff(month) == 1)]
    first = table.first_month or (int(np.bincount(begins).argmax()) if len(begins) else 10)
    is_sure = is_span or (key(heading) in WATER_YEARS and (table.first_month or len(begins)))
    (reading.note if is_sure else reading.alert)(
        f"{table.source}: each {heading!r} is taken to start in "
        f"{MONTHS[(first - 1) % 12].title()}, and to be named after the year in which it ends."
    )
    return with_numbers(table, clock["year"], "year", year - (month >= first))


def months_of_years(table: Table, clock: dict[str, int], reading: Reading) -> str | None:
    """The months of a table's years, if its format says, or the user does of its water years."""
    if table.months or len(clock) != 1 or key(table.names[min(clock.values())]) not in WATER_YEARS:
        return table.months
    wanted = reading.options.get("block", "none")
    block = YEAR if wanted == "none" else parse_block(wanted)
    return block.label if block.length == 12 and block != YEAR else None
