"""Totals of several days among daily ones, where a column gives the days that each one covers."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_nsbr._errors import list_some
from bayes_nsbr._files.blocks.calendars import Dates
from bayes_nsbr._files.gaps import flagged_mask, report_masks
from bayes_nsbr._files.names import key
from bayes_nsbr._files.options import Reading
from bayes_nsbr._files.series import time_label
from bayes_nsbr._files.tables.table import GAP_WORDS, Table
from bayes_nsbr._types import Floats, Ints

_PERIOD = re.compile(
    r".*(accum|period|duration).*|(n|no|num|number)?(of)?(days|hours)(covered)?"
    r"|.*(day|hour)s?(count|cnt)"
)


def period_columns(table: Table, columns: Sequence[int]) -> list[int]:
    """Those of `columns` that count days or hours, mostly as one day or as one other number."""
    found = []
    for column in columns:
        if _PERIOD.fullmatch(key(table.names[column])):
            words = [word for word in table.distinct(column)[0] if word.casefold() not in GAP_WORDS]
            if words and all(re.fullmatch(r"\d{1,4}([.,]0+)?", word) for word in words):
                lengths = _lengths(table, column)
                usual = _usual(lengths)
                is_usual = (lengths == usual).sum() >= (~np.isnan(lengths)).sum() / 2
                found += [column] * bool(usual in (1, 3, 6, 12, 24) and is_usual)
    return found


def mask_longer_totals(
    table: Table, column: int, period: int, values: Floats, time: Any, site: Ints, reading: Reading
) -> None:
    """Make gaps of the `values` of `column` that cover a longer `period` than usual."""
    lengths = _lengths(table, period)
    is_longer = (lengths > _usual(lengths)) & ~np.isnan(values)
    dates = Dates.of(time)
    # The highest temperature of two days is that of one of them.
    is_extreme = re.search("temp|^tm(ax|in)", key(table.names[column]))
    if dates is None or is_extreme or not is_longer.any():
        return
    order = np.lexsort((dates.elapsed, site))
    if np.median(abs(np.diff(dates.elapsed[order]))) > 25:
        return  # Beside block maxima, a duration describes the event.
    # A total shows that its wettest step had at least the mean.
    least = values * _usual(lengths) / np.where(is_longer, lengths, np.nan)
    plain = pd.Series(np.where(is_longer, np.nan, values))
    hiding = np.flatnonzero(least > plain.groupby([site, dates.months // 12]).transform("max"))
    what = f"that {table.names[period]!r} shows to be the total of several steps"
    mask = flagged_mask(lambda _: is_longer, what, reading)
    report_masks([(mask, mask.apply(values))], table.source, reading)
    if len(hiding) and not mask.kept:
        cases = (f"{time_label(time[row])} ({table.where(row)})" for row in hiding.tolist())
        reading.alert(
            f"Some such totals hold a wetter step than any other in their site's year, whose "
            f"maximum is therefore too low: {list_some(cases)}."
        )


def _lengths(table: Table, column: int) -> Floats:
    words, inverse = table.distinct(column)
    whole = [re.match(r"\d+", word) for word in words]
    return np.array([float(match[0]) if match else np.nan for match in whole])[inverse]


def _usual(lengths: Floats) -> int:
    return int(np.bincount(lengths[~np.isnan(lengths)].astype(int)).argmax())
