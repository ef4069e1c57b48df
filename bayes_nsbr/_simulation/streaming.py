"""A CF NetCDF file that is filled a part at a time, and the array that reads it back."""

import errno
import io
import math
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayes_nsbr._atomic import as_path, replacing
from bayes_nsbr._errors import InputError
from bayes_nsbr._files.netcdf.lazy import lazy_like
from bayes_nsbr._simulation.conventions import cf_variables, file_attributes, in_32_bits

_CHUNK = 65_536  # values that are compressed together
_COMPRESSED = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
_LOADED = 4_000_000  # values, up to which a set is read back at once

_Rows = Mapping[str, NDArray[Any]]


def stream_netcdf(
    path: str | os.PathLike[str], title: str, template: xr.DataArray, parts: Iterable[_Rows]
) -> None:
    """Write an array like `template`, whose values are not read. A failure leaves no file.

    Each part holds the next rows of the array, and of any coordinates, under their names. If the
    template has no rows, their number is open: the file then grows, and is compressed.
    """
    with replacing(path) as draft:
        _require_space(draft.parent, template.nbytes)
        with _Sink(draft) as sink, _Writer.on(sink) as writer:
            writer.run(writer.begin, title, template)
            for part in parts:
                writer.run(writer.append, part)
                sink.raise_failure()
        sink.raise_failure()


def _require_space(folder: Path, size: int) -> None:
    usage = shutil.disk_usage(folder)
    if usage.total and size > usage.free:  # Some network drives report no size.
        cause = f"No space left on device for its {size / 1e6:,.1f} MB"
        raise OSError(errno.ENOSPC, cause)


class _Sink(io.FileIO):
    """A file whose writes never fail, since HDF5 crashes the process after one that does.

    From the first failure on they are kept in memory, so that HDF5 can close the file in order.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def raise_failure(self) -> None:
        if self._failure is not None:
            raise self._failure

    def write(self, data: Any) -> int:
        content = memoryview(data).cast("B")
        start = self.tell()
        done = 0
        try:
            while self._failure is None and done < len(content):
                done += super().write(content[done:])
        except OSError as error:
            self._failure = error.with_traceback(None)
        if self._failure is not None:
            self._unwritten.append((start, bytes(content)))
            self.seek(start + len(content))
        return len(content)

    def readinto(self, buffer: Any) -> int:
        content = memoryview(buffer).cast("B")
        start = self.tell()
        content[:] = super().read(len(content)).ljust(len(content), b"\0")
        for offset, kept in self._unwritten:
            first = max(start, offset)
            last = min(start + len(content), offset + len(kept))
            if first < last:
                content[first - start : last - start] = kept[first - offset : last - offset]
        return len(content)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = self._failure or error
            return 0


class _Writer:
    """HDF5's side of the file. It has a thread of its own, where Ctrl-C cannot break a write."""

    def __init__(self, sink: _Sink, thread: ThreadPoolExecutor) -> None:
        self._sink = sink
        self._thread = thread
        self._file: Any = None
        self._done = 0

    @classmethod
    @contextmanager
    def on(cls, sink: _Sink) -> Iterator["_Writer"]:
        with ThreadPoolExecutor(1) as thread:
            writer = cls(sink, thread)
            try:
                yield writer
            finally:
                writer.run(writer._close)

    def run(self, step: Any, *arguments: Any) -> None:
        self._thread.submit(step, *arguments).result()

    def begin(self, title: str, template: xr.DataArray) -> None:
        import h5netcdf

        self._file = file = h5netcdf.File(self._sink, "w")
        self._name = str(template.name)
        self._axis = template.dims[0]
        self._grows = len(template) == 0
        file.attrs.update(file_attributes(title))
        variables = cf_variables(template)
        sizes = {dim: size for own in variables.values() for dim, size in own.sizes.items()}
        file.dimensions = sizes | {self._axis: None}  # CF's record dimension
        file.resize_dimension(self._axis, len(template))
        for name, own in variables.items():
            storage: dict[str, Any] = {}
            if self._axis in own.dims:
                rows = max(1, _CHUNK // max(16, math.prod(own.shape[1:])))
                storage["chunks"] = (min(rows, len(template) or rows), *own.shape[1:])
                storage |= _COMPRESSED if self._grows else {}
            variable = file.create_variable(name, own.dims, own.dtype, **storage)
            variable.attrs.update(own.attrs)
            if name != self._name and own.size:
                variable[...] = own.values

    def append(self, part: _Rows) -> None:
        rows = slice(self._done, self._done + len(part[self._name]))
        if rows.stop == rows.start:
            return
        if self._grows:
            self._file.resize_dimension(self._axis, rows.stop)
        for name, values in part.items():
            self._file[name][rows] = (
                in_32_bits(values, name) if values.dtype.kind == "i" else values
            )
        self._done = rows.stop

    def _close(self) -> None:
        if self._file is not None:
            self._file.close()


def stored_values(path: str | os.PathLike[str], like: xr.DataArray) -> xr.DataArray:
    """`like` with the values that were streamed to `path`. The file is open only while it is read.

    Windows could not replace or delete it otherwise.
    """
    source = as_path(path).absolute()
    values = lazy_like(like.variable, partial(_fetch, source, _identity(source), str(like.name)))
    array = xr.DataArray(values, like.coords, name=like.name)
    return array.load() if array.size <= _LOADED else array


def _identity(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_size, path.stat().st_mtime_ns) if path.is_file() else None


def _fetch(path: Path, identity: tuple[int, int] | None, name: str, key: tuple[Any, ...]) -> Any:
    import h5py

    if _identity(path) != identity:
        raise InputError(
            f"{path} was replaced or removed after this set was written to it. Give each set its "
            "own path, or first call the array's load()."
        )
    with h5py.File(path) as file:
        return np.asarray(file[name][key])
