"""From the bytes of a text file to rows of cells: the encoding and the separator."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

from bayes_nsbr._errors import InputError
from bayes_nsbr._files.agencies import ecad, ghcn, nrfa, usgs
from bayes_nsbr._files.options import Reading, flag
from bayes_nsbr._files.tables.fixed_width import RULE, lined_up_rows
from bayes_nsbr._files.tables.table import Table, find_table

# UTF-32 first: its little-endian mark starts like that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
# Western text has few accents in a row, and none of the rarer signs of cp1252.
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{4}|[\x81-\x84\x86-\x89\x8b\x8d\x8f\x90\x98\x9b\x9d\xa4-\xa6\xa8\xac\xaf\xb6\xb8]"
    rb"|(?<![A-Za-z\x80-\xff])[\xc0-\xff]{2,3}(?![A-Za-z\x80-\xff])"
)


def read_text(content: bytes, name: str, reading: Reading) -> Table:
    """The table in the delimited text `content`."""
    encoding = _encoding(content, name, reading)
    # Comments at the top, which may list a thousand sites, do not count.
    lines = _lines(content, encoding)
    head = []
    for line in lines:
        head.append(line)
        if not line.startswith("#"):
            break
    head += islice(lines, 199)
    if any("\0\0" in line.rstrip("\0\r\n") or "\x01" in line for line in head[:5]):
        raise InputError(f"{name} is not CSV, xlsx, NetCDF or RData. Save it as one of these.")
    for agency in (ghcn, ecad, usgs):
        if found := agency.rows(head, _lines(content, encoding), name):
            reading.note(f"{name}: {found[0]}.")
            return find_table(found[1], name, reading, separator=",")
    if (sections := nrfa.sections(head, _lines(content, encoding))) is not None:
        reading.note(f"{name}: annual maxima of the National River Flow Archive.")
        rows, months = nrfa.annual_rows(sections, name)
        values = None if "variable" in reading.options else "flow"
        table = find_table(rows, name, reading, separator=",")
        return replace(table, values=values, months=None if months == "jan-dec" else months)
    declared = re.fullmatch(r'"?sep=(.)"?\s*', head[0]) if head else None
    separator = declared[1] if declared else _separator(head)
    reading.note(
        f"{name}: text in {encoding}, separated by {_SEPARATORS.get(separator, separator)}."
    )
    is_ruled = separator == " " and any(map(RULE.fullmatch, head[1:50]))
    if is_ruled and (lined_up := lined_up_rows(_lines(content, encoding))):
        return find_table(lined_up, name, reading, separator=separator)
    rows = _rows(_lines(content, encoding), separator, name)
    try:
        return find_table(rows, name, reading, separator=separator)
    except InputError:
        if separator != " " or not (lined_up := lined_up_rows(_lines(content, encoding))):
            raise
        return find_table(lined_up, name, reading, separator=separator)


def _lines(content: bytes, encoding: str) -> Iterator[str]:
    codec = "utf-8-sig" if encoding == "utf-8" else encoding
    return io.TextIOWrapper(io.BytesIO(content), encoding=codec, newline=None)


def _encoding(content: bytes, name: str, reading: Reading) -> str:
    """A byte-order mark decides, then valid UTF-8, so one option serves data and sites files."""
    given = reading.get("encoding")
    if given is not None:
        try:
            "".encode(given)
        except LookupError:
            raise InputError(f"{flag('encoding', given)} is not an encoding's name.") from None
    encoding = next((code for mark, code in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None and content[:200].count(0) > len(content[:200]) / 3:
        encoding = (
            "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be"
        )
    if encoding is not None:
        if _first_bad_byte(content, encoding) is not None:
            raise InputError(f"{name} is not CSV, xlsx, NetCDF or RData, or is cut short.")
        return encoding
    bad = _first_bad_byte(content, "utf-8")
    if bad is None:
        return "utf-8"
    if given is not None and _first_bad_byte(content, given) is None:
        return given
    if re.search(rb"\0\0|[\x01-\x08]", content[:1000]):
        raise InputError(f"{name} is not CSV, xlsx, NetCDF or RData. Save it as one of these.")
    line = content.count(b"\n", 0, bad) + 1
    partly_utf8 = not content.decode("utf-8", "ignore").isascii()
    if given is not None or partly_utf8 or _NOT_WESTERN.search(content):
        raise InputError(
            f"{name}, line {line}: the text is not in the encoding {given or 'UTF-8'}. Save it as "
            f"UTF-8, or name its code page, as in {flag('encoding', 'cp1251')}; others are cp1252 "
            "(Western), cp1250 (Central European), gbk, cp932 (Japanese) and cp949 (Korean)."
        )
    reading.alert(
        f"{name} is not UTF-8 (line {line}) and was read as cp1252, the Western code page; "
        f"if names look wrong, set {flag('encoding')}."
    )
    return "cp1252"


def _first_bad_byte(content: bytes, encoding: str) -> int | None:
    try:
        content.decode(encoding)
    except UnicodeError as error:
        return getattr(error, "start", 0)
    return None


def _separator(head: list[str]) -> str:
    """The mark that splits most lines into the same number of cells."""
    head = [line[:100_000] for line in head if line.strip()]
    head = [line for line in head if not line.startswith("#")] or head
    agreeing = {}
    for mark in _SEPARATORS:
        lines = (re.sub(r'"[^"]*"', "q", line) for line in head)
        widths = Counter(len(line.split() if mark == " " else line.split(mark)) for line in lines)
        del widths[1]
        # Lines that split at all break a tie, and carry a table whose rows are ragged.
        agreeing[mark] = (max(widths.values(), default=0), widths.total())
    best = max("\t;|,", key=lambda mark: agreeing[mark][0])
    # In columns that are lined up with spaces, a few names may hold a comma.
    is_lined_up = all("  " in line or RULE.fullmatch(line) for line in head[1:-1])
    if is_lined_up and len(head) > 2 and best not in head[0] and agreeing[best][1] < len(head) / 2:
        return " "
    return " " if agreeing[" "][0] > 2 * agreeing[best][1] else best


def _rows(lines: Iterable[str], separator: str, name: str) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for row in reader:
            # A stray quote swallows the rows after it into one cell.
            if reader.line_num > start and any(_holds_rows(cell, separator) for cell in row):
                raise csv.Error("a quote is not closed")
            yield start, row
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, line {start}: {error}. Check its quotation marks.") from None


def _holds_rows(cell: str, separator: str) -> bool:
    mark = re.escape(separator)
    return re.search(rf"\n.*{mark} *-?\d[\d.,]* *({mark}|$)", cell, re.MULTILINE) is not None
