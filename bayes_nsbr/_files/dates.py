"""Years, dates and times as people write them."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

import cftime
import numpy as np

from bayes_nsbr._errors import InputError
from bayes_nsbr._files.options import Reading, flag

Stamp = tuple[int, int, int, int]  # year, month, day, second of the day
Place = Callable[[int], str]

MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august"),
    *("september", "october", "november", "december"),
)
_STYLES = ("day-first", "month-first", "excel", "unix", "labels")
_CLOCK = re.compile(
    r"(?:(?<=\d)[t_]|,? +)(\d{1,2})(?::(\d\d)(?::(\d\d)(?:[.,]\d+)?)?|(?<=t\d\d)(\d\d)?(\d\d)?)"
    r" ?([ap]m)? ?(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$"
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)?(\d\d)?(\d\d)?(\d\d)?")
_FILLER = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |(?<=\d)(st|nd|rd|th)\b")


def month_number(word: str) -> int | None:
    """1 to 12 for an English month's name or its abbreviation."""
    word = word.casefold().rstrip(".")
    found = [i for i, name in enumerate(MONTHS, 1) if len(word) >= 3 and name.startswith(word)]
    return found[0] if found else None


def read_times(labels: Sequence[str], place: Place, reading: Reading, *, role: str = "time") -> Any:
    """`labels` as integers, datetime64, cftime, or text if they are no dates at all.

    `place(i)` says where label i stands, and `role` is that of its column.
    """
    style = reading.get("dates")
    if style is not None and style not in _STYLES and "%" not in style:
        raise InputError(
            f"{flag('dates', style)} is not known. Choose from {', '.join(_STYLES)}, "
            "or give a pattern such as '%d/%m/%Y'."
        )
    if "" in labels:
        raise InputError(f"{place(list(labels).index(''))} is empty. Every row needs its time.")
    if style == "labels":
        return np.array(labels, dtype=str)
    if style is not None and "%" in style:
        return _assemble(_by_pattern(labels, style, place, reading), labels, place, reading)
    words = [unicodedata.normalize("NFKC", label).casefold() for label in labels]
    if style in ("excel", "unix") or all(re.fullmatch(r"-?\d+([.,]\d*)?", word) for word in words):
        return _from_numbers(words, place, reading, role)
    spans = [re.fullmatch(r"(\d{4}) ?[-/\N{EN DASH}] ?(\d\d|\d{4})", word) for word in words]
    if all(span and (int(span[1]) + 1) % 100 == int(span[2]) % 100 for span in spans):
        reading.note(f"Years such as {labels[0]} are named after the year in which they end.")
        return np.array([int(word[:4]) + 1 for word in words])

    splits = [_split(word) for word in words]
    if not any(splits):
        figures = [word.isdigit() for word in words]
        dated = [re.search(r"\d{4}.*\D\d|\d\D.*\d{4}|\d+\W\w+\W\d", word) for word in words]
        if sum(figures) >= len(words) / 2:
            raise _unreadable(labels, figures.index(False), place)
        if role == "date" or all(dated):
            raise _unreadable(labels, 0, place)
        return np.array(labels, dtype=str)
    if None in splits:
        raise _unreadable(labels, splits.index(None), place)
    parts = [split for split in splits if split]
    if any(zone for _, _, zone in parts):
        reading.note("Times are taken as written, whatever their offset from UTC.")
    day_first = _is_day_first([fields for fields, _, _ in parts], labels, place, reading)
    stamps = []
    for i, (fields, second, _) in enumerate(parts):
        date = _date(fields, day_first)
        if date is None:
            raise _unreadable(labels, i, place)
        stamps.append((*date, second))
    return _assemble(stamps, labels, place, reading)


def _unreadable(labels: Sequence[str], i: int, place: Place) -> InputError:
    short_year = re.fullmatch(r"(\d\d?\W)?\w+\W\d\d( .*)?", labels[i])
    cause = "has no four-digit year" if short_year else "is not a year or a date in a known form"
    return InputError(
        f"{place(i)}: {labels[i]!r} {cause}. Correct it, give the pattern, as in "
        f"{flag('dates', '%d/%m/%y')}, or keep times as text with {flag('dates', 'labels')}."
    )


def _split(word: str) -> tuple[list[str], int, str] | None:
    """A date's two or three fields, the second of the day, and the time zone."""
    second, zone = 0, ""
    if clock := _CLOCK.search(word):
        hour, minute = int(clock[1]), int(clock[2] or clock[4] or 0)
        if clock[6]:
            hour = hour % 12 + 12 * (clock[6] == "pm")
        second = 3600 * hour + 60 * minute + int(clock[3] or clock[5] or 0)
        if minute > 59 or second > 86400:
            return None
        word = word[: clock.start()]
        zone = clock[7] or ""
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", word):
        return list(compact.groups()), second, zone
    fields = re.findall(r"\d+|[a-z]+", _FILLER.sub("", word))
    named = [field for field in fields if not field.isdigit()]
    if len(fields) not in (2, 3) or len(named) > 1 or (named and not month_number(named[0])):
        return None
    if re.search(r"[^\w\s.,/-]", word) or (len(fields) == 2 and max(map(len, fields)) < 3):
        return None
    # 24:00 closes the day that it names.
    return fields, min(second, 86399), zone


def _is_day_first(
    dates: list[list[str]], labels: Sequence[str], place: Place, reading: Reading
) -> bool:
    open_ = [
        i
        for i, fields in enumerate(dates)
        if len(fields) == 3 and len(fields[2]) == 4 and (fields[0] + fields[1]).isdigit()
    ]
    if not open_:
        return True
    style = reading.get("dates")
    if style is None:
        if any(int(dates[i][0]) > 12 for i in open_):
            style = "day-first"
        elif any(int(dates[i][1]) > 12 for i in open_):
            style = "month-first"
        elif labels[open_[0]].count(".") >= 2:
            style = "day-first"
        elif differ := [i for i in open_ if int(dates[i][0]) != int(dates[i][1])]:
            raise InputError(
                f"{place(differ[0])}: {labels[differ[0]]!r} may have the day or the month first, "
                f"and no other date tells. Choose {flag('dates', 'day-first')} or "
                f"{flag('dates', 'month-first')}."
            )
        else:
            return True
    reading.note(f"Dates such as {labels[open_[-1]]} have the {style.replace('-', ' ')}.")
    return bool(style == "day-first")


def _date(fields: list[str], day_first: bool) -> tuple[int, int, int] | None:
    is_year = [len(field) == 4 and field.isdigit() for field in fields]
    if sum(is_year) != 1 or not (is_year[0] or is_year[-1]):
        return None
    year, rest = (fields[0], fields[1:]) if is_year[0] else (fields[-1], fields[:-1])
    if len(rest) == 1:
        month = rest[0]
        day = "1"
    elif not rest[1].isdigit() or (rest[0].isdigit() and is_year[-1] and day_first):
        day, month = rest
    else:
        month, day = rest
    return int(year), month_number(month) or int(month), int(day)


def _from_numbers(words: list[str], place: Place, reading: Reading, role: str) -> Any:
    style = reading.get("dates")
    for i, word in enumerate(words):
        if not re.fullmatch(r"-?\d{1,14}([.,]\d*)?", word):
            raise _unreadable(words, i, place)
    numbers = np.array([float(word.replace(",", ".")) for word in words])
    if style in ("excel", "unix"):
        if style == "excel" and reading.excel_1904:
            reading.note("The workbook counts its dates from 1904.")
            origin = "1904-01-01"
            seconds = numbers * 86400
        elif style == "excel":
            origin = "1899-12-30"
            seconds = (numbers + (numbers < 60)) * 86400
        else:
            origin = "1970-01-01"
            seconds = numbers / (1000 if abs(numbers).max() > 1e11 else 1)
        if abs(seconds).max() > 3e10:
            raise _unreadable(words, int(abs(seconds).argmax()), place)
        moments = np.datetime64(origin, "s") + np.round(seconds).astype("timedelta64[s]")
        return _assemble([_stamp(moment) for moment in moments.tolist()], words, place, reading)
    whole = numbers == np.round(numbers)
    compact = [_COMPACT.fullmatch(f"{number:.0f}") for number in np.floor(numbers)]
    fields = [match.groups() for match in compact if match]
    if len(fields) == len(words) and all(
        1 <= int(f[1]) <= 12 and int(f[2] or 1) <= 31 and int(f[3] or 0) <= 24 for f in fields
    ):
        clock = [3600 * int(f[3] or 0) + 60 * int(f[4] or 0) + int(f[5] or 0) for f in fields]
        seconds = np.minimum(clock + np.round(numbers % 1 * 86400), 86399)
        stamps = [
            (int(f[0]), int(f[1]), int(f[2] or 1), int(second))
            for f, second in zip(fields, seconds, strict=True)
        ]
        return _assemble(stamps, words, place, reading)
    years = numbers.min() >= 1000 and numbers.max() < 3000
    if role != "year" and not years and (role == "date" or abs(numbers).min() >= 3000):
        kind, style = ("Unix time", "unix") if abs(numbers).max() > 1e6 else ("Excel", "excel")
        raise InputError(
            f"{place(0)}: {words[0]} looks like a date stored as a serial number ({kind}). If so, "
            f"use {flag('dates', style)}; if it only numbers blocks, {flag('dates', 'labels')}."
        )
    if not whole.all():
        raise _unreadable(words, int(whole.argmin()), place)
    return numbers.astype(np.int64)


def _stamp(moment: datetime.datetime) -> Stamp:
    second = 3600 * moment.hour + 60 * moment.minute + moment.second
    return moment.year, moment.month, moment.day, second


def _by_pattern(labels: Sequence[str], pattern: str, place: Place, reading: Reading) -> list[Stamp]:
    if not re.search("%[YyG]", pattern):
        raise InputError(f"{flag('dates', pattern)} has no year. Add %Y or %y.")
    latest = datetime.date.today().year
    if "%y" in pattern:
        reading.note(f"Two-digit years are taken to lie from {latest - 99} to {latest}.")
    stamps = []
    for i, label in enumerate(labels):
        try:
            year, month, day, second = _stamp(datetime.datetime.strptime(label, pattern))
        except (ValueError, re.error):
            raise InputError(
                f"{place(i)}: {label!r} does not match {flag('dates', pattern)}."
            ) from None
        if "%y" in pattern:
            year = latest - (latest - year) % 100
        stamps.append((year, month, day, second))
    return stamps


def _assemble(stamps: list[Stamp], labels: Sequence[str], place: Place, reading: Reading) -> Any:
    year, month, day, second = np.array(stamps, dtype=np.int64).T
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    wrong = (month < 1) | (month > 12) | (day < 1) | (year < 1)
    overflows = days.astype("datetime64[M]") != months
    calendar = "proleptic_gregorian"
    if ((month == 2) & (day == 30)).any() and day.max() == 30:
        calendar = "360_day"
        reading.note("The dates include 30 February and no 31st: the calendar has 360 days.")
    else:
        wrong |= overflows
    if wrong.any():
        i = int(wrong.argmax())
        raise InputError(f"{place(i)}: the date {labels[i]!r} does not exist. Correct it.")
    if calendar != "360_day" and year.min() > 1678 and year.max() < 2261:
        return (days + second.astype("timedelta64[s]")).astype("datetime64[ns]")
    return np.array(
        [
            cftime.datetime(y, m, d, s // 3600, s // 60 % 60, s % 60, calendar=calendar)
            for y, m, d, s in stamps
        ]
    )
