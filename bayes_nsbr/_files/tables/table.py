"""A table of text cells, found among the titles, notes and totals that surround it."""

import re
import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._files import limits
from bayes_nsbr._files.names import TIME_ROLES, key, named_roles, role_of, unit_of
from bayes_nsbr._files.options import Reading
from bayes_nsbr._types import Ints

Rows = Iterable[tuple[int, Sequence[str]]]  # Each row's number in the file, and its cells.

GAP_WORDS = frozenset({
    "", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "nil", "missing", "nd", "n.d.", "m",
    "no data", "nodata", "<na>", "#n/a", "#na", "\\n", ".", "..", "...", "?", "*", "**", "***",
    "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", "\N{MINUS SIGN}", "unknown",
})  # fmt: skip
_SUMMARIES = frozenset({
    "total", "totals", "grandtotal", "sum", "mean", "average", "avg", "median", "max", "min",
    "maximum", "minimum", "count", "sd", "std", "stdev", "summe", "gesamt",
})  # fmt: skip
_NUMERIC = re.compile(r"[-+\N{MINUS SIGN}(]?[.,]?\d[\d\s.,:/+\-eETZ)]*")
_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\0\x1a\ufeff\u200b]")


@dataclass(frozen=True)
class Table:
    """Cells as `codes` (row, column) into `words`, so each distinct text is parsed only once.

    Code 0 is the empty cell. `lines` holds each row's number in the file, and `files` that file's
    name if there are several. A known format may say which column holds the `values`, and which
    `months` its years run over. `first_month` is that of a row's year, if the headings showed it.
    `above` has the filled cells of the rows above the header.
    """

    source: str
    names: list[str]
    codes: Ints
    words: Any
    lines: Ints
    units: list[str | None]
    separator: str | None = None
    files: Any = None
    values: str | None = None
    months: str | None = None
    first_month: int | None = None
    above: Sequence[Sequence[str]] = ()

    def distinct(self, column: int) -> tuple[list[str], Ints]:
        """A column's texts in order of appearance, and each row's position among them."""
        inverse, codes = pd.factorize(self.codes[:, column])
        return list(self.words[codes]), inverse

    def rows(self, keep: Any) -> "Table":
        """The table with only these rows."""
        files = None if self.files is None else self.files[keep]
        return replace(self, codes=self.codes[keep], lines=self.lines[keep], files=files)

    def without(self, columns: Sequence[int]) -> "Table":
        """The table without these columns."""
        keep = [i for i in range(len(self.names)) if i not in columns]
        names, units = [self.names[i] for i in keep], [self.units[i] for i in keep]
        return replace(self, names=names, units=units, codes=self.codes[:, keep])

    def with_column(self, column: int, name: str, words: list[str], inverse: Ints) -> "Table":
        """The table with `words[inverse]` as a `column`, which may be one after the last."""
        merged, known = pd.factorize(np.array([*self.words, *words], dtype=object))
        cells = merged[len(self.words) + inverse].astype(np.int32)
        return replace(
            self,
            names=[*self.names[:column], name, *self.names[column + 1 :]],
            units=[*self.units[:column], None, *self.units[column + 1 :]],
            codes=np.column_stack([self.codes[:, :column], cells, self.codes[:, column + 1 :]]),
            words=known,
        )

    def with_constant(self, name: str, word: str) -> "Table":
        """The table with one more column, which holds `word` in every row."""
        return self.with_column(len(self.names), name, [word], np.zeros(len(self.codes), int))

    def with_unit(self, column: int, unit: str | None) -> "Table":
        """The table with a `unit` for a column that states none."""
        units = [own or unit if i == column else own for i, own in enumerate(self.units)]
        return replace(self, units=units)

    def where(self, row: int, column: int | None = None) -> str:
        """A place in the table, for a message."""
        source = self.source if self.files is None else self.files[row]
        place = f"{source}, {'line' if self.separator else 'row'} {self.lines[row]}"
        return place if column is None else f"{place}, column {self.names[column]!r}"

    def is_numeric(self, column: int) -> bool:
        """Whether at least half of what the column holds, gaps aside, starts like a number."""
        words, inverse = self.distinct(column)
        filled = [(n, word) for n, word in zip(np.bincount(inverse), words, strict=True)]
        filled = [(n, word) for n, word in filled if word.casefold() not in GAP_WORDS][:1000]
        return sum(n if _NUMERIC.match(word) else -n for n, word in filled) >= 0 < len(filled)


def is_figure(word: str) -> bool:
    """Whether `word` looks like a number or a date in figures."""
    return _NUMERIC.fullmatch(word) is not None


def clean(word: str) -> str:
    """`word` without invisible marks or extra spaces, and with its accents composed."""
    if word.isascii() and word.isprintable():
        word = word.strip()
    else:
        word = " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", word)).split())
    # Excel is told to keep leading zeros with ="013816".
    return word[2:-1] if word.startswith('="') and word.endswith('"') else word


def find_table(
    rows: Rows,
    source: str,
    reading: Reading,
    *,
    separator: str | None = None,
) -> Table:
    """The table among numbered `rows`. Only rows of text, with a `separator`, have a length."""
    codes, words, lines, widths = _encode(rows, source)
    filled = (codes != 0).sum(axis=1)
    if not (filled >= 2).any():
        raise InputError(
            f"{source} has no table. Expected columns separated by commas, semicolons or tabs."
        )
    keep = filled > 0
    codes, lines, widths, filled = codes[keep], lines[keep], widths[keep], filled[keep]
    top = _header_row(codes[:300], words, source)
    top = _later_header(codes[:300], words, lines, top, reading)
    names = [word.removeprefix("# ") for word in words[codes[top]]]
    skipped = dict.fromkeys(lines[:top], "above the header")

    body = np.arange(len(codes)) > top
    comments = [code for code in np.unique(codes[:, 0]) if re.match(r"#( |$)|```", words[code])]
    for row in np.flatnonzero(body & np.isin(codes[:, 0], comments)):
        body[row], skipped[lines[row]] = False, "a comment"
    for row in np.flatnonzero(body & (codes == codes[top]).all(axis=1)):
        body[row], skipped[lines[row]] = False, "the header again"
    blanks = [code for code in np.unique(codes[:, 0]) if words[code].casefold() in GAP_WORDS]
    for row in np.flatnonzero(body & np.isin(codes[:, 0], blanks)):
        if all(word.casefold() in GAP_WORDS for word in words[codes[row]]):
            body[row], skipped[lines[row]] = False, "nothing but marks for gaps"
    for row in np.flatnonzero(body)[:0:-1]:
        if (what := _footer(codes, words, row, widths[row])) is None:
            break
        body[row] = False
        reading.alert(f"Line {lines[row]} of {source} was left out as {what}.")

    units = [unit_of(name) for name in names]
    first = np.flatnonzero(body)[:20]
    if len(first) > 1 and _is_units_row(words[codes[first]]):
        units = [word.strip("()[]") or None for word in words[codes[first[0]]]]
        body[first[0]], skipped[lines[first[0]]] = False, "units"
    if not body.any():
        raise InputError(f"{source} has a header but no rows of data.")
    _note_skipped(skipped, source, reading)

    table = Table(source, names, codes[body], words, lines[body], units, separator)
    table = replace(table, above=[list(words[row[row != 0]]) for row in codes[:top]])
    if separator is not None:
        table = _aligned(table, widths[body], int(widths[top]), reading)
    is_void = (table.codes == 0).all(axis=0) & (np.array(table.names) == "")
    return table.without(np.flatnonzero(is_void).tolist())


def _encode(rows: Rows, source: str) -> tuple[Ints, Any, Ints, Ints]:
    vocabulary: dict[str, int] = defaultdict(count().__next__)
    code_of = vocabulary.__getitem__
    code_of("")
    flat, lines, lengths = array("i"), array("i"), array("i")
    for line, row in rows:
        if row:
            flat.extend(map(code_of, row))
            lines.append(line)
            lengths.append(len(row))
            if len(flat) > limits.VALUES_IN_MEMORY:
                break
    widths = np.asarray(lengths)
    width = int(widths.max(initial=1))
    limits.require_within(source, len(widths) * width, limits.VALUES_IN_MEMORY, "cells")
    merged, words = pd.factorize(np.array([clean(word) for word in vocabulary], dtype=object))
    codes = np.zeros((len(widths), width), dtype=np.int32)
    codes[np.arange(width) < widths[:, None]] = merged.astype(np.int32)[np.asarray(flat)]
    return codes, np.asarray(words, dtype=object), np.asarray(lines), widths


def _header_row(codes: Ints, words: Any, source: str) -> int:
    """Of the rows before the data, the one with most known names, and then the fullest."""
    filled = (codes != 0).sum(axis=1)
    scores: dict[int, tuple[int, bool, int]] = {}
    for row in np.flatnonzero(filled >= max(2, filled.max() / 2)):
        cells = words[codes[row][codes[row] != 0]]
        roles = {role_of(cell) for cell in cells if not cell.endswith(":")} - {None}
        figures = [is_figure(cell) for cell in cells]
        if roles & {"lon", "lat", "x", "y"} and all(figures[1:]):
            continue
        is_data = not roles and codes[row, 0] != 0 and figures[0]
        if is_data and scores:
            break
        is_timed = bool(roles & set(TIME_ROLES)) and len(set(cells)) == len(cells)
        scores[int(row)] = (len(roles), is_timed, int((codes[row, 1:] != 0).sum()))
        if is_data or (len(scores) > 50 and any(score[0] for score in scores.values())):
            break
    if not scores:
        raise InputError(f"{source} has no header. Add a first row that names the columns.")
    return max(scores, key=scores.__getitem__)


def _later_header(codes: Ints, words: Any, lines: Ints, top: int, reading: Reading) -> int:
    """The header of a table with times, if that at `top` only heads a short one above it."""

    def is_timed(row: Any) -> bool:
        return bool(named_roles(list(words[codes[row]]), reading) & {*TIME_ROLES})

    if not is_timed(top):
        for row in 1 + top + np.flatnonzero(np.diff(lines[top : len(codes) - 1][:30]) > 1):
            cells, below = words[codes[row]], words[codes[row + 1]]
            if is_timed(row) and not any(map(is_figure, cells)) and any(map(is_figure, below)):
                return int(row) if len(codes) - row >= row - top else top
    return top


def _footer(codes: Ints, words: Any, row: Any, width: int) -> str | None:
    """What the last `row` is, if it is not data."""
    column, *others = np.flatnonzero(codes[row])
    label = words[codes[row, column]]
    # A site that happens to be called Max has other rows too.
    if is_figure(label) or (codes[:, column] == codes[row, column]).sum() > 1:
        return None
    rest = [word for word in words[codes[row, others]] if word.casefold() not in GAP_WORDS]
    if key(label) in _SUMMARIES and all(map(is_figure, rest)):
        return f"a summary ({label!r})"
    return "a note below the table" if not others and (" " in label or width == 1) else None


def _is_units_row(rows: Any) -> bool:
    """Whether the first of `rows` has words, and only where the others have figures."""
    words = [i for i, cell in enumerate(rows[0]) if cell == "m" or cell.casefold() not in GAP_WORDS]
    return bool(words) and all(
        not is_figure(rows[0, i]) and (rows[0, i][0] in "([" or any(map(is_figure, rows[1:, i])))
        for i in words
    )


def _note_skipped(skipped: dict[Any, str], source: str, reading: Reading) -> None:
    by_reason = defaultdict(list)
    for line, reason in sorted(skipped.items()):
        by_reason[reason].append(line)
    for reason, lines in by_reason.items():
        noun = "line" if len(lines) == 1 else "lines"
        reading.note(f"{source}: skipped {noun} {list_some(lines)} ({reason}).")


def _start_of_notes(table: Table) -> int | None:
    """An empty column beyond which there is only text, so that it ends the table."""
    for column, name in enumerate(table.names):
        if column > 1 and not name and not table.codes[:, column].any():
            notes = table.words[np.unique(table.codes[:, column:])]
            return None if any(map(is_figure, notes)) else column
    return None


def _aligned(table: Table, widths: Ints, header_width: int, reading: Reading) -> Table:
    """Refuse rows whose cells cannot be matched with the header's."""
    beyond = (table.codes[:, header_width:] != 0).any(axis=1)
    row_names = len(np.unique(table.codes[:, 0])) == len(widths)
    if (widths == header_width + 1).all() and beyond.any() and row_names:
        # R's write.table gives the column of row names no name.
        return replace(table, names=["", *table.names[:-1]], units=[None, *table.units[:-1]])
    named = max(i for i, name in enumerate(table.names) if name) + 1
    wrong = np.flatnonzero(beyond | (widths < named))
    if len(wrong) and (edge := _start_of_notes(table)) and widths.min() >= edge:
        reading.note(f"{table.source}: skipped the notes beside the table.")
        return table.without(range(edge, len(table.names)))
    if len(wrong):
        row = int(wrong[0])
        cure = (
            "Put quotes around a cell that holds the separator, such as a decimal comma"
            if beyond[row]
            else "Give every row all its cells, with NA for a gap"
        )
        raise InputError(
            f"{table.where(row)} has {widths[row]} cells, but the header has {named}. {cure}."
        )
    return table
