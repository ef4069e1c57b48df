"""Tables from typed cells: pandas frames, Parquet files and Excel workbooks."""

import datetime
import io
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._files import limits
from bayes_nsbr._files.names import TIME_ROLES, find, key, named_roles, pair_in, role_of, unit_of
from bayes_nsbr._files.options import Reading, flag
from bayes_nsbr._files.tables.table import Table, clean, find_table, is_figure

# openpyxl also warns of styles, drawings and rules that it would lose in saving a workbook.
_HARMLESS = "(?i)style|extension|formatting|validation|header or footer|print|drawing|image|shapes"


def cell_text(value: Any) -> str:
    """A typed cell as text that reads back to the same value."""
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace")
    if isinstance(value, str):
        return str(value)
    if value is None or value is pd.NA or value != value:
        return ""
    if isinstance(value, float | np.floating):
        text = repr(float(value)).removesuffix(".0")
        # A fourth decimal keeps 1.234 from being taken for thousands.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, pd.Period):
        value = value.start_time
    if isinstance(value, datetime.date):
        return value.isoformat()
    return str(value)


def frame_table(frame: pd.DataFrame, source: str) -> Table:
    """`frame` as a table. Its index becomes a column unless it only numbers the rows."""
    if frame.empty:
        raise InputError(f"{source} has no rows of data.")
    index = frame.index
    columns = [(name, frame.iloc[:, i]) for i, name in enumerate(frame.columns)]
    roles = {role_of(name) for name in frame.columns}
    if any(name is not None for name in index.names) or not (
        (isinstance(index, pd.RangeIndex) and index.start < 100 and index.step == 1)
        or (index.dtype.kind in "iu" and roles & {"site", *TIME_ROLES})
    ):
        unnamed = "date" if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) else ""
        levels = [index.get_level_values(i) for i in range(index.nlevels)]
        levels = [level for level in levels if level.name not in list(frame.columns)]
        columns = [(level.name or unnamed, level) for level in levels] + columns
    vocabulary = {"": 0}
    codes = np.zeros((len(frame), len(columns)), dtype=np.int32)
    for position, (_, column) in enumerate(columns):
        inverse, values = pd.factorize(column)
        known = [vocabulary.setdefault(clean(cell_text(v)), len(vocabulary)) for v in values]
        codes[:, position] = np.array([*known, 0])[inverse]
    names = [clean(cell_text(name)) for name, _ in columns]
    words = np.array(list(vocabulary), dtype=object)
    return Table(source, names, codes, words, np.arange(len(frame)), [unit_of(n) for n in names])


def read_parquet(content: bytes, name: str, reading: Reading) -> Table:
    """The table in a Parquet file, without its columns of lists or geometries."""
    import pyarrow as pa
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
        cells = file.metadata.num_rows * file.metadata.num_columns
        limits.require_within(name, cells, limits.VALUES_IN_MEMORY, "cells")
        unread = [
            column.name
            for column in file.schema_arrow
            if pa.types.is_nested(column.type) or column.name == "geometry"
        ]
        wanted = [column for column in file.schema_arrow.names if column not in unread]
        frame = file.read(wanted, use_threads=False).to_pandas(use_threads=False)
    except InputError:
        raise
    except Exception as error:  # Damage may show in Arrow, in Thrift, or in pandas' own metadata.
        raise InputError(f"{name} is not a readable Parquet file: {error}") from error
    reading.note(f"{name}: Parquet{f', without {list_some(unread)}' if unread else ''}.")
    return frame_table(frame, name)


def read_workbook(
    content: bytes, name: str, reading: Reading, *, for_sites: bool = False
) -> tuple[Table, Table | None]:
    """The sheet of data (or of sites) in an xlsx file, and a sheet of sites beside it."""
    with reading.relaying(name, _HARMLESS):
        sheets, from_1904 = _sheets(content, name)
    if not for_sites:
        if reading.options.get("dates") == "excel" and reading.excel_1904 not in (None, from_1904):
            raise InputError(
                f"{name} counts its serial dates from another year than the workbooks before it. "
                "Format them as dates."
            )
        reading.excel_1904 = from_1904
    wanted = None if for_sites else reading.get("sheet")
    titles = list(sheets)
    if wanted is not None:
        position = find(wanted, titles)
        if position is None:
            raise InputError(f"{name} has no sheet {wanted!r}. It has {list_some(titles, 20)}.")
        wanted = titles[position]
    kinds = {title: _kind_of_sheet(rows, reading) for title, rows in sheets.items()}
    of_sites = [title for title in titles if kinds[title] == "sites" and title != wanted]
    of_data = [title for title in titles if kinds[title] == "data"]
    filled = [title for title in titles if kinds[title] != "empty"]
    others = [title for title in filled if title not in of_sites]
    choice = [wanted] if wanted else (of_sites if for_sites else of_data or others) or filled
    if not choice:
        raise InputError(f"{name} is empty.")
    if len(choice) > 1:
        cure = "Save the sites' sheet alone" if for_sites else f"Choose with {flag('sheet')}"
        raise InputError(f"{name} has several sheets: {list_some(choice, 20)}. {cure}.")

    def table(title: str) -> Table:
        return find_table(sheets[title], f"{name}, sheet {title!r}", reading)

    reading.note(f"{name}: Excel workbook, sheet {choice[0]!r} of {len(titles)}.")
    beside = not for_sites and len(of_sites) == 1 and of_sites != choice
    return table(choice[0]), table(of_sites[0]) if beside else None


def _kind_of_sheet(rows: list[tuple[int, list[str]]], reading: Reading) -> str:
    if not any(any(row) for _, row in rows):
        return "empty"
    try:
        table = find_table(rows[:300], "", Reading())
    except InputError:
        return "other"
    roles = named_roles(table.names, reading)
    numeric = sum(table.is_numeric(column) for column in range(min(len(table.names), 50)))
    dated = sum(is_figure(key(name).lstrip("xy")) for name in table.names) > 1
    if numeric and (roles & set(TIME_ROLES) or dated):
        return "data"
    return "sites" if pair_in(roles) else "other"


def _sheets(content: bytes, name: str) -> tuple[dict[str, list[tuple[int, list[str]]]], bool]:
    """Each sheet's numbered rows, and whether serial dates count from 1904."""
    try:
        book = _book(content, values=True)
        sheets: dict[str, list[tuple[int, list[str]]]] = {}
        unsaved = set()
        for title, number, row in _rows(book):
            sheets.setdefault(title, []).append((number, [_excel_text(cell) for cell in row]))
            unsaved |= {
                (title, cell.coordinate)
                for cell in row
                if cell.value is None and cell.data_type == "n" and hasattr(cell, "coordinate")
            }
        # A formula that Excel never calculated has no value, and would pass for a gap.
        for title, _, row in _rows(_book(content, values=False)) if unsaved else ():
            for cell in row:
                if cell.data_type == "f" and (title, cell.coordinate) in unsaved:
                    raise InputError(
                        f"{name}, sheet {title!r}, cell {cell.coordinate}: the formula has no "
                        "saved value. Open the workbook in a spreadsheet program and save it."
                    )
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise.
        raise InputError(f"{name} is not a readable xlsx workbook: {error}") from error
    return sheets, book.epoch.year == 1904


def _book(content: bytes, *, values: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)


def _rows(book: Any) -> Iterator[tuple[str, int, Any]]:
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some programs write a wrong size, which would cut rows off.
        for number, row in enumerate(sheet.iter_rows(), start=1):
            yield sheet.title, number, row


def _excel_text(cell: Any) -> str:
    text = cell_text(cell.value)
    if text.isdigit() and re.fullmatch("00+", cell.number_format or ""):
        return text.zfill(len(cell.number_format))
    return text
