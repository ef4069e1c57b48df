"""Columns of quality flags, and the values that they reject."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bayes_nsbr._errors import list_some
from bayes_nsbr._files.blocks.calendars import Dates
from bayes_nsbr._files.gaps import Mask, flagged_mask, report_masks, says_bad
from bayes_nsbr._files.names import key
from bayes_nsbr._files.options import Reading, flag
from bayes_nsbr._files.tables.table import Table
from bayes_nsbr._types import Bools, Floats

_GHCN_NAMES = ("qflag", "qualityflag", "flq")
_QUALITY = (
    *_GHCN_NAMES,
    *("quality", "qualitycode", "qc", "qcflag", "qa", "flag", "flags", "qualifier", "kvalitet"),
)
_MEASUREMENT = ("mflag", "measurementflag", "flm")
_OTHER_FLAGS = (*_MEASUREMENT, "sflag", "sourceflag", "timeofobservation", "souid", "flso", "flt")
_GHCN_FAILURES = frozenset("DGIKLMNORSTWXZ")
_SEVERAL_DAYS = re.compile("accumul|multi.?day", re.IGNORECASE)
_BLANK = ("", "NA", "NaN", "nan")
_YES, _NO = ("true", "t", "yes", "y", "1"), ("false", "f", "no", "n", "0")


def flag_columns(table: Table) -> set[int]:
    """The columns that only qualify the values of another."""
    keys = [key(name) for name in table.names]
    known = {*_QUALITY, *_OTHER_FLAGS, "attributes"}
    known |= {f"{kind}{name}" for name in keys for kind in _OTHER_FLAGS}
    found = {i for i, name in enumerate(keys) if name in known}
    return found.union(_verdicts(table), *_own_flags(table))


def _own_flags(table: Table) -> list[list[int]]:
    """For each column, those that are named after it, such as Q_RR and rain_flag."""
    keys = [key(name) for name in table.names]
    position = {name: i for i, name in enumerate(keys) if name}
    found: list[list[int]] = [[] for _ in keys]
    for i, name in enumerate(keys):
        kinds = (*_QUALITY, "attributes", "status", "cd")
        owners = {name.removesuffix(k) for k in kinds} | {name.removeprefix(k) for k in _QUALITY}
        # A lone q before a name is a flag only as ECA&D writes it, Q_RR, or in Météo-France's
        # files. Elsewhere QN is a value.
        owners |= {name[1:]} if re.match(r"[Qq][\W_]", table.names[i]) else set()
        owners |= {name[1:]} if "numposte" in position and name.startswith("q") else set()
        for owner in position.keys() & (owners - {name}):
            found[position[owner]].append(i)
    return found


def _verdicts(table: Table) -> list[int]:
    """The columns that say yes or no under a heading such as "suspect" or "valid"."""
    return [
        i
        for i, name in enumerate(table.names)
        if key(name).removeprefix("is") in ("valid", "invalid", "suspect", "bad", "rejected")
        and {word.casefold() for word in table.distinct(i)[0]} <= {*_YES, *_NO, "", "na"}
    ]


def apply_flags(
    table: Table, columns: Sequence[int], values: Floats, time: Any, reading: Reading
) -> None:
    """Mask the `values` (row, column) of `columns` that failed quality control."""
    keys = [key(name) for name in table.names]
    own = _own_flags(table)
    others = set(range(len(keys))) - set(columns)
    general = [i for i in sorted(others) if keys[i] in (*_QUALITY, "attributes")]
    verdicts = [i for i in _verdicts(table) if i in others]
    dates = Dates.of(time)
    is_daily = dates is not None and bool((dates.day > 1).any())
    found = []
    for position, column in enumerate(columns):
        # Where a heading such as "Quality Flag" repeats, each follows its values.
        nearest = ([i for i in general if i > column] or general)[:1]
        for flags in ([i for i in own[column] if i in others] or nearest) + verdicts:
            masks = _masks(table, flags, is_daily, flags in verdicts, reading)
            found += [(mask, mask.apply(values[:, position])) for mask in masks]
        kinds = [kind + name for kind in _MEASUREMENT for name in (keys[column], "")]
        how = [i for i in sorted(others) if keys[i] in kinds]
        for flags in ([i for i in how if i > column] or how)[:1]:
            mask = _presumed(table, flags, reading)
            found.append((mask, mask.apply(values[:, position])))
    report_masks(found, table.source, reading)


def _presumed(table: Table, flags: int, reading: Reading) -> Mask:
    """The zeros that GHCN's measurement flag P marks as not observed."""
    words, inverse = table.distinct(flags)
    is_marked = np.array([word.partition(",")[0] == "P" for word in words])[inverse]
    what = f"that {table.names[flags]!r} marks as missing and presumed zero"
    return flagged_mask(lambda values: is_marked & (values == 0), what, reading)


def _masks(
    table: Table, flags: int, is_daily: bool, is_verdict: bool, reading: Reading
) -> list[Mask]:
    """What the column `flags` rejects. Codes of unknown meaning give a warning instead."""
    words, inverse = table.distinct(flags)
    heading = table.names[flags]
    name = key(heading)

    def marked(is_bad: Callable[[str], Any]) -> Callable[[Floats], Bools]:
        return lambda _: np.array([bool(is_bad(word)) for word in words])[inverse]

    def rejected(is_bad: Callable[[str], Any], what: str = "having failed quality control") -> Mask:
        return flagged_mask(marked(is_bad), f"that {heading!r} marks as {what}", reading)

    missing = Mask(lambda found: found == -9999, "marked as missing", expected=True)
    codes = {word.removesuffix(".0") for word in words} - {*_BLANK}
    if is_verdict:
        answers = _YES if says_bad(name.removeprefix("is")) else _NO
        return [rejected(lambda word: word.casefold() in answers)]
    if re.match(r"[Qq][\W_]", heading) and "flag" not in name and codes <= {*"019"}:
        absent = Mask(marked(re.compile("9").match), missing.what, expected=True)
        return [missing, absent, rejected(re.compile("1").match, "suspect")]
    if name.endswith("attributes") and is_daily:
        # In daily data the second attribute is the quality flag. Monthly summaries differ.
        failed = rejected(re.compile(r"[^,]?, ?[A-Z]\b").match)
        return [missing, failed, _presumed(table, flags, reading)]
    if "numposte" in map(key, table.names) and codes <= {*"0129"}:
        return [rejected(re.compile("2").match, "doubtful")]
    # In Canada's daily files, A and F mark the total of several days.
    if re.fullmatch("total(rain|snow|precip(itation)?)flag", name) and codes <= {*"ACEFLMT^†"}:
        return [rejected(("A", "F").__contains__, "the total of several days")]
    # Among GHCN's letters, a good value has none.
    if any(kind in name for kind in _GHCN_NAMES) and codes <= _GHCN_FAILURES and {*words} - codes:
        return [missing, rejected(_GHCN_FAILURES.__contains__)]
    if bad := [word for word in words if says_bad(word) or _SEVERAL_DAYS.match(word)]:
        return [rejected(bad.__contains__, list_some(map(repr, bad)))]
    if len(words) > 1:
        reading.alert(
            f"Column {heading!r} seems to hold quality flags ({list_some(map(repr, words))}). "
            "Their meaning is not known, so all values were kept; "
            f"{flag('select', {heading: words[0]})} would keep one kind."
        )
    return []
