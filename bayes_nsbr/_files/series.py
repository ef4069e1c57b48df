"""Values over time and sites as a reader found them, before blocks are formed."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_nsbr._errors import InputError
from bayes_nsbr._files import limits
from bayes_nsbr._files.options import Reading, flag
from bayes_nsbr._types import Floats

TILE_VALUES = 4_000_000
_GAP_CODES = (
    -99, -99.9, -99.99, -888, -999, -999.9, -999.99, -8888, -9998, -9999, -9999.9, -9999.99, -32767,
    -32768, -99999, -999999, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 32767, 65535, 99999, 999999,
)  # fmt: skip


@dataclass(frozen=True)
class Series:
    """`values` has the dimension "time" and those of `space`, and may still be on disk.

    `sites` has a row for each cell of `space` in C order, indexed by id. Values outside
    `valid` are gaps. `tabular` says that the sites need not share their time stamps.
    """

    source: str
    values: xr.Variable
    space: tuple[Any, ...]
    time: Any
    sites: pd.DataFrame
    attrs: dict[str, Any] = field(default_factory=dict)
    valid: tuple[float, float] | None = None
    tabular: bool = False

    @classmethod
    def of_matrix(
        cls, source: str, values: Floats, time: Any, sites: pd.DataFrame, units: str | None = None
    ) -> "Series":
        """A series from a (time, site) array in memory."""
        variable = xr.Variable(("time", "site"), values)
        attrs = {"units": units} if units else {}
        return cls(source, variable, ("site",), time, sites, attrs, tabular=True)

    def tiles(self, reading: Reading) -> Iterator[tuple[slice, slice, Floats]]:
        """Pieces of the (time, site) array, with gaps as NaN, that follow the file's chunks."""
        codes, _ = reading.missing()
        edges = np.array([])
        for times, sites, tile in self._raw_tiles():
            tile[np.isnan(tile)] = np.nan  # R's NA is a NaN that makes arithmetic warn.
            for code in codes:
                # Single precision, because that is how -999.9 is stored in most NetCDF files.
                tile[np.isclose(tile, code, rtol=5e-7, atol=0)] = np.nan
            if self.valid:
                tile[(tile < self.valid[0]) | (tile > self.valid[1])] = np.nan
            if np.isinf(tile).any():
                row, column = np.argwhere(np.isinf(tile))[0]
                raise InputError(
                    f"{self.source}: site {self.sites.index[sites][column]} is infinite at time "
                    f"{self.time[times][row]}. Correct it, or use {flag('missing', 'inf')}."
                )
            edges = _edges(np.concatenate([edges, _edges(tile)]))
            yield times, sites, tile
        _check_gap_codes(edges, self.source, reading)

    def load(self, reading: Reading) -> Floats:
        """The whole (time, site) array."""
        limits.require_within(self.source, self.values.size, limits.VALUES_IN_MEMORY, "maxima")
        values = np.empty((len(self.time), len(self.sites)))
        for times, sites, tile in self.tiles(reading):
            values[times, sites] = tile
        return values

    def _raw_tiles(self) -> Iterator[tuple[slice, slice, Floats]]:
        rows = self.values.sizes[self.space[0]]
        per_row = len(self.sites) // rows
        chunks = dict(self.values.encoding.get("preferred_chunks", {}))
        chunks |= {dim: sizes[0] for dim, sizes in self.values.chunksizes.items()}
        # A tile that cut across the file's chunks would unpack each of them many times.
        n_times = _multiple(TILE_VALUES // len(self.sites), chunks.get("time", 1))
        n_times = min(n_times, len(self.time))
        n_rows = _multiple(TILE_VALUES // (n_times * per_row), chunks.get(self.space[0], 1))
        n_rows = min(n_rows, rows)
        n_times = max(1, min(n_times, 8 * TILE_VALUES // (n_rows * per_row)))
        for row in range(0, rows, n_rows):
            for start in range(0, len(self.time), n_times):
                times = slice(start, start + n_times)
                piece = self.values.isel({"time": times, self.space[0]: slice(row, row + n_rows)})
                try:
                    piece = piece.compute().transpose("time", *self.space)
                except (OSError, RuntimeError) as error:
                    raise InputError(f"{self.source} is damaged: {error}") from error
                tile = np.array(piece.values, dtype=float, order="C").reshape(piece.shape[0], -1)
                yield times, slice(row * per_row, (row + n_rows) * per_row), tile


def _multiple(size: int, chunk: int) -> int:
    return max(1, size // chunk) * chunk


def _edges(values: Floats) -> Floats:
    """The two lowest and the two highest distinct values."""
    values = values[~np.isnan(values)]
    if not values.size:
        return values
    low, high = values.min(), values.max()
    inner = values[(values > low) & (values < high)]
    return np.unique([low, high, inner.min(initial=high), inner.max(initial=low)])


def _check_gap_codes(edges: Floats, source: str, reading: Reading) -> None:
    """Refuse a value such as -9999 that stands apart from all others, unless told what it is."""
    if len(edges) < 2 or reading.options.get("missing") == []:
        return
    for value, nearest in ((edges[0], edges[1]), (edges[-1], edges[-2])):
        is_code = np.isclose(value, _GAP_CODES, rtol=1e-7, atol=0).any() or abs(value) >= 9e19
        if is_code and nearest / value < (0.75 if abs(value) < 9000 else 1):
            found = f"{value:.7g} is among the values, and the nearest other is {nearest:.7g}"
            if "missing" in reading.options:
                reading.alert(f"{found}; it was kept as a value.")
            else:
                code = int(value) if abs(value) < 1e9 and value % 1 == 0 else float(f"{value:.7g}")
                raise InputError(
                    f"{source}: {found}. If it marks a gap, use {flag('missing', code)}; "
                    "if it is real, missing=[] (--missing none)."
                )


def spread(
    source: str, values: Floats, time: Any, site: Any, ids: Any, where: Any, reading: Reading
) -> tuple[Floats, Any]:
    """Observations as a (time, site) array, and its times.

    `values`, `time` and `site` hold one entry per observation, the last as positions in `ids`.
    `where(i)` says where observation i stands in the file.
    """
    row, times = pd.factorize(time, sort=time.dtype.kind != "U")
    size = len(times) * len(ids)
    limits.require_within(source, size, limits.VALUES_IN_MEMORY, "combinations of time and site")
    matrix = np.full(size, np.nan)
    codes, _ = reading.missing()
    known = np.flatnonzero(~np.isnan(values) & ~np.isin(values, codes))
    cell, values = (row * len(ids) + site)[known], values[known]
    matrix[cell] = values
    repeats = len(cell) - int((~np.isnan(matrix)).sum())
    clash = np.flatnonzero(matrix[cell] != values)
    if len(clash) > _clock_changes(times, len(cell)):
        first = clash[0]
        last = np.flatnonzero(cell == cell[first])[-1]
        raise InputError(
            f"Site {ids[site[known[first]]]} has two values for {label(time[known[first]])}: "
            f"{values[first]:g} ({where(known[first])}) and {values[last]:g} "
            f"({where(known[last])}). Remove one, or if another column tells them apart, choose "
            f"with {flag('select', {'column': 'value'})} or {flag('columns', {'time': 'column'})}."
        )
    if len(clash):
        (np.fmin if reading.options.get("extreme") == "min" else np.fmax).at(matrix, cell, values)
        reading.alert(
            f"Time stamps that occur twice, as when clocks go back, keep their more extreme value "
            f"({len(clash)} of them, the first at {where(known[clash[0]])})."
        )
    elif repeats:
        reading.alert(f"Exact repeats of other values were dropped ({repeats:,} of them).")
    return matrix.reshape(len(times), len(ids)), np.asarray(times, dtype=time.dtype)


def _clock_changes(times: Any, n_values: int) -> int:
    """How many clashes daylight saving can explain: an hour a year, in hourly or finer data."""
    if times.dtype.kind != "M" or len(times) < 2:
        return 0
    return n_values // 4000 if np.median(np.diff(times)) <= np.timedelta64(1, "h") else 0


def label(time: Any) -> str:
    """A time as short text."""
    text = str(time.astype("datetime64[s]") if isinstance(time, np.datetime64) else time)
    return text.removesuffix("T00:00:00").removesuffix(" 00:00:00")
