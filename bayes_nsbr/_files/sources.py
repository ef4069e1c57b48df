"""From what the user names, be it files, a folder or an object, to one series with its sites."""

import os
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd
import xarray as xr

from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._files import limits
from bayes_nsbr._files.formats import File, input_path, is_lazy, open_file
from bayes_nsbr._files.members import table_members
from bayes_nsbr._files.merging import have_same_sites, merged
from bayes_nsbr._files.names import lists_sites, role_of
from bayes_nsbr._files.netcdf.layouts import cf_series
from bayes_nsbr._files.netcdf.opening import open_dataset
from bayes_nsbr._files.netcdf.times import plain_times
from bayes_nsbr._files.options import Reading, count, flag
from bayes_nsbr._files.paths import data_files, partition_of
from bayes_nsbr._files.r.layouts import r_series
from bayes_nsbr._files.r.sites import r_sites
from bayes_nsbr._files.series import Series
from bayes_nsbr._files.tables.frames import cell_text, frame_table, read_parquet, read_workbook
from bayes_nsbr._files.tables.identity import as_long, with_id_column
from bayes_nsbr._files.tables.layouts import table_series
from bayes_nsbr._files.tables.preamble import without_stated_gaps
from bayes_nsbr._files.tables.sites import join_sites, read_sites
from bayes_nsbr._files.tables.stacking import stacked
from bayes_nsbr._files.tables.table import Table
from bayes_nsbr._files.tables.text import read_text


def open_series(data: Any, sites: Any, reading: Reading, open_files: ExitStack) -> Series:
    """The series in `data`, joined with `sites`. Files that stay open go into `open_files`."""
    in_memory = isinstance(data, xr.DataArray | xr.Dataset | pd.DataFrame | pd.Series)
    paths, source = ([], "") if in_memory else _paths(data, sites, reading)
    files, listing = _opened(paths, source, reading)
    if sites is not None:
        listing = sites_table(sites, reading)
    frame = None
    if isinstance(data, pd.DataFrame | pd.Series):
        frame = _from_frame(pd.DataFrame(data), reading)
    if listing is not None:
        tables = [table for _, table in [*files, (None, frame)] if isinstance(table, Table)]
        listing = with_id_column(listing, tables, reading)
    listed = None if listing is None else read_sites(listing, reading)
    ids = [] if listed is None or isinstance(listed.index, pd.RangeIndex) else list(listed.index)

    if frame is not None:
        series = frame if isinstance(frame, Series) else _lone_series(frame, "", ids, reading)
    elif in_memory:
        series = cf_series(data, f"the {type(data).__name__}", reading)
    elif len(files) == 1 and files[0][1] is not None:
        series = _lone_series(files[0][1], files[0][0].stem, ids, reading)
    elif len(files) == 1:
        series = _file_series(*files[0], ids, reading, open_files)
    else:
        series = _several_series(files, source, ids, reading, open_files)
    if listing is None or listed is None:
        return series
    joined = join_sites(series.sites, listed, series.source, listing.source, reading)
    return replace(series, sites=joined)


def _paths(data: Any, sites: Any, reading: Reading) -> tuple[list[Path], str]:
    """The files that `data` names, and one name for them all."""
    is_several = isinstance(data, Iterable) and not isinstance(data, str | bytes | dict)
    is_stream = hasattr(data, "read") or getattr(data, "ndim", 1) != 1
    named = [input_path(item) for item in (data if is_several and not is_stream else [data])]
    if not named:
        raise InputError("The list of files is empty. Name at least one.")
    paths = data_files(sorted(named) if isinstance(data, set) else named, reading)
    distinct = {os.path.realpath(path): path for path in paths}
    if len(distinct) > 1 and isinstance(sites, str | os.PathLike):
        distinct.pop(os.path.realpath(input_path(sites)), None)
    paths = list(distinct.values())
    source = (
        Path(os.path.abspath(named[0])).name if len(named) == 1 else f"{paths[0].name} and others"
    )
    limits.require_within(source, len(paths), limits.FILES, "files")
    size = sum(path.stat().st_size for path in paths if os.path.isfile(path) and not is_lazy(path))
    limits.require_within(source, size, limits.UNPACKED_BYTES, "bytes when unpacked")
    return paths, source


def _opened(
    paths: list[Path], source: str, reading: Reading
) -> tuple[list[tuple[File, Table | None]], Table | None]:
    """The files of data, each with its table if it is one, and a table of sites among them."""
    files: list[tuple[File, Table | None]] = []
    listings = []
    size = 0
    for path in paths:
        with reading.briefly(len(files) > 0):
            file = open_file(path)
            table = None
            listing = None
            size += len(file.content)
            limits.require_within(source, size, limits.UNPACKED_BYTES, "bytes when unpacked")
            if file.kind == "text":
                table = read_text(file.content, file.name, reading)
            elif file.kind == "workbook":
                table, listing = read_workbook(file.content, file.name, reading)
            elif file.kind == "parquet":
                table = read_parquet(file.content, file.name, reading)
                for name, value in partition_of(path).items():
                    if name not in table.names:
                        table = table.with_constant(name, unquote(value))
            table = table and without_stated_gaps(table, reading)
        if len(paths) > 1 and table is not None and lists_sites(table.names, reading):
            listings.append(table)
            continue
        files.append((file if table is None else replace(file, content=b""), table))
        listings += [listing] if listing else []
    if paths and not files:
        raise InputError(f"{source} has only lists of sites, and no values with times.")
    if len(listings) > 1:
        reading.alert(
            f"Of the lists of sites ({list_some(table.source for table in listings)}), the first "
            f"is used unless {flag('sites')} names another."
        )
    return files, listings[0] if listings else None


def _lone_series(table: Table, stem: str, ids: list[str], reading: Reading) -> Series:
    def read(own: Table) -> Series:
        return table_series(as_long(own, stem, ids, reading, is_alone=True) or own, ids, reading)

    return table_members(table, read, reading) or read(table)


def _file_series(
    file: File, table: Table | None, ids: list[str], reading: Reading, open_files: ExitStack
) -> Series:
    if table is not None:
        return table_series(table, ids, reading)
    if file.kind == "r":
        return r_series(file.content, file.name, ids, reading)
    return cf_series(open_files.enter_context(open_dataset(file, reading)), file.name, reading)


def _several_series(
    files: list[tuple[File, Table | None]],
    source: str,
    ids: list[str],
    reading: Reading,
    open_files: ExitStack,
) -> Series:
    names = list_some(file.name for file, _ in files)
    reading.note(f"Read {count(len(files), 'file')} as one series: {names}.")
    # xarray would keep 128 files open, some of them twice, and macOS allows a process 256.
    open_files.enter_context(xr.set_options(file_cache_maxsize=8))
    several: list[Series] = []
    long = []
    stems = []
    size = 0
    for file, table in files:
        if table is not None and (rows := as_long(table, file.stem, ids, reading)) is not None:
            long.append(rows)
            continue
        with reading.briefly(len(several) > 0):
            series = _file_series(file, table, ids, reading, open_files)
        limits.require_within(source, size := size + series.size, limits.VALUES_IN_CHUNKS, "values")
        if several and not series.tabular and have_same_sites(several[0], series):
            series = replace(series, sites=several[0].sites)  # One copy of a large grid will do.
        several.append(series)
        stems.append(file.stem)
    is_unnamed = all(list(series.sites.index[:2]) == ["0"] for series in several)
    if is_unnamed and not all(have_same_sites(several[0], series) for series in several):
        reading.note("A file with no site id is named after its site.")
        several = [
            replace(series, sites=series.sites.set_axis(pd.Index([stem], dtype=object)))
            for series, stem in zip(several, stems, strict=True)
        ]
    if long:
        several.append(table_series(stacked(long, source), ids, reading))
    return several[0] if len(several) == 1 else merged(several, source, reading)


def sites_table(sites: Any, reading: Reading) -> Table:
    if isinstance(sites, pd.DataFrame):
        return frame_table(sites, "the sites table")
    if not isinstance(sites, str | os.PathLike):
        raise InputError(f"sites must be a file's path or a DataFrame, not {type(sites).__name__}.")
    file = open_file(input_path(sites))
    if file.kind == "workbook":
        return read_workbook(file.content, file.name, reading, for_sites=True)[0]
    if file.kind == "r":
        return r_sites(file.content, file.name, reading)
    if file.kind == "parquet":
        return read_parquet(file.content, file.name, reading)
    if file.kind != "text":
        raise InputError(
            f"{file.name}: {flag('sites')} must be a CSV, TSV, xlsx, Parquet or R file."
        )
    return read_text(file.content, file.name, reading)


def _from_frame(frame: pd.DataFrame, reading: Reading) -> Series | Table:
    source = "the DataFrame"
    ids = pd.Index([cell_text(name) for name in frame.columns], dtype=object)
    is_matrix = (
        isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex | xr.CFTimeIndex)
        and all(dtype.kind in "fiu" for dtype in frame.dtypes)
        and not any(role_of(name) for name in ids)
        and not (frame.empty or ids.has_duplicates or frame.index.hasnans)
    )
    # Going through text would only be slower for a plain matrix of numbers.
    if is_matrix and len(pd.unique(time := plain_times(frame.index))) == len(frame):
        reading.note(f"{source}: a column for each site; time from the index.")
        values = frame.to_numpy(dtype=float, na_value=np.nan)
        return Series.of_matrix(source, values, time, pd.DataFrame(index=ids))
    return frame_table(frame, source)
