"""Numbers as people write them."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from bayes_nsbr._errors import InputError
from bayes_nsbr._files.options import Reading, flag
from bayes_nsbr._files.tables.table import GAP_WORDS, Table
from bayes_nsbr._types import Floats


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_SIGNS = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{RIGHT SINGLE QUOTATION MARK}", "--'")
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([NSEW+-]?) ?{_PART} ?(?:[°o:] ?(?:{_PART} ?['\u2032:]? ?"
    rf"(?:{_PART} ?(?:\"|''|\u2032\u2032)?)?)?)? ?([NSEW]?)"
)


def _plain(word: str) -> str:
    return word if word.isascii() else unicodedata.normalize("NFKC", word).translate(_SIGNS)


def _value(word: str, decimal: str) -> float | None:
    if not _GRAMMARS[decimal].fullmatch(word):
        return None
    if decimal == ",":
        word = word.replace(".", "").replace(",", ".")
    return float(word.replace(",", "").replace(" ", "").replace("'", ""))


def _degrees(word: str, role: str) -> float | None:
    """An angle such as 105.5 W or 39°15'N."""
    match = _ANGLE.fullmatch(word)
    if match is None or (match[1] and match[5]):
        return None
    side = match[1] or match[5]
    parts = [float((part or "0").replace(",", ".")) for part in match.groups()[1:4]]
    if side not in ("", "+", "-", *{"lon": "EW", "lat": "NS"}[role]) or max(parts[1:]) > 60:
        return None
    return (parts[0] + parts[1] / 60 + parts[2] / 3600) * (-1 if side in ("-", "S", "W") else 1)


def read_numbers(
    table: Table, columns: Sequence[int], reading: Reading, *, role: str | None = None
) -> Floats:
    """The `columns` as floats (row, column), NaN for gaps. Any other text is refused."""
    codes = table.codes[:, list(columns)]
    present = np.zeros(len(table.words), dtype=bool)
    present[codes] = True
    _, gaps = reading.missing()
    traces = reading.codes("trace")[1]
    given = reading.get("decimal")
    values = np.full(len(table.words), np.nan)
    two_ways = {}
    marks = set()
    whole = False

    def place(code: int) -> str:
        row, column = np.argwhere(codes == code)[0]
        return f"{table.where(row, columns[column])}: {table.words[code]!r}"

    for code in np.flatnonzero(present).tolist():
        word = _plain(table.words[code])
        if word.casefold() in GAP_WORDS or word.casefold() in gaps:
            continue
        point = _value(word, ".")
        if point is None and word.casefold() in traces:
            values[code] = 0
            continue
        comma = _value(word, ",") if "," in word or "." in word else point
        if point is not None and comma is not None and point != comma:
            two_ways[code] = {".": point, ",": comma}
            continue
        value = comma if point is None else point
        if value is None and role in ("lon", "lat"):
            value = _degrees(word, role)
        elif point == comma:
            whole = True
        else:
            marks.add("," if point is None else ".")
        if value is None or not np.isfinite(value):
            raise InputError(f"{place(code)} {_fault(word)}.")
        values[code] = value
    if two_ways:
        code = next(iter(two_ways))
        mark = given or _decimal_mark(table, marks, table.words[code], whole)
        if mark is None:
            low, high = sorted(two_ways[code].values(), key=abs)
            raise InputError(
                f"{place(code)} could be {low:g} or {high:g}. Name the decimal mark with "
                f"{flag('decimal', ',')} or {flag('decimal', '.')}."
            )
        marks.add(mark)
        for code, ways in two_ways.items():
            values[code] = ways[mark]
    if "," in marks:
        reading.note(f"{table.source}: numbers have a decimal comma.")
    return values[codes]


def _fault(word: str) -> str:
    if re.fullmatch(r"t|tr\.?|trace|ip|< ?0[.,]\d+", word.casefold()):
        return (
            f"is not a number. It may be a trace of rain, which {flag('trace', word)} counts as 0. "
            f"If it marks a gap, use {flag('missing', word)}"
        )
    if re.fullmatch(r"\([\d.,]+\)|[\d.,]+-", word):
        return "may be negative or flagged. Write a plain number, with any minus sign in front"
    if re.search(r"\d", word) and not word.startswith("#"):
        return "is not a plain number. Move units, flags and remarks out of the cell"
    return f"is not a number. Correct it, or if it marks a gap, use {flag('missing', word)}"


def _decimal_mark(table: Table, marks: set[str], example: str, whole: bool) -> str | None:
    """The decimal mark in cells such as 1,234, if the other cells or the separator tell it."""
    if not marks:
        for word in table.words:
            valid = [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(word)]
            if len(valid) == 1:
                marks = marks | set(valid)
    if marks:
        return next(iter(marks)) if len(marks) == 1 else None
    if table.separator == ";":
        # With no bare 987 beside 1.234, every cell has three decimals and none has thousands.
        return None if whole else ("." if "." in example else ",")
    return "." if "." in example else None


def read_extra(table: Table, column: int, reading: Reading) -> Floats:
    """An extra site column: numbers if all its cells are numbers, and otherwise text."""
    words, inverse = table.distinct(column)
    is_code = any(re.match(r"0\d|\d{16}", word) for word in words)
    if table.is_numeric(column) and not is_code:
        try:
            values = read_numbers(table, [column], reading)[:, 0]
        except InputError:
            reading.note(f"{table.source}: column {table.names[column]!r} is kept as text.")
        else:
            values = np.where(np.isin(values, reading.missing()[0]), np.nan, values)
            if np.isin(values, (-9999, -999, -999.9)).any():
                reading.alert(
                    f"Column {table.names[column]!r} holds {np.nanmin(values):g}; if that marks "
                    f"a gap, say so with {flag('missing')}."
                )
            return values
    return np.array(words, dtype=str)[inverse]
