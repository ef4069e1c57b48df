"""Values over time and sites as a reader found them, before blocks are formed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_nsbr._errors import InputError
from bayes_nsbr._files import limits
from bayes_nsbr._files.gaps import CodeWatch, Mask, report_masks, user_masks
from bayes_nsbr._files.options import Reading, flag
from bayes_nsbr._types import Bools, Floats

TILE_VALUES = 4_000_000


@dataclass(frozen=True)
class Part:
    """One file's `values`, along the dimensions `axis` of time and `space`, perhaps on disk.

    In an ensemble, they are those of one `member`.
    """

    source: str
    values: xr.Variable
    axis: Any = "time"
    space: tuple[Any, ...] = ("site",)
    masks: tuple[Mask, ...] = ()
    member: str = ""

    def windows(self, share: float = 1) -> Iterator[tuple[slice, slice]]:
        """Ranges of time and of the first dimension of space that follow the file's chunks.

        They hold about `share` of the usual number of values, if the chunks are that small.
        """
        size = int(share * TILE_VALUES)
        steps, rows = self.values.sizes[self.axis], self.values.sizes[self.space[0]]
        per_row = self.values.size // (steps * rows)
        chunks = dict(self.values.encoding.get("preferred_chunks", {}))
        chunks |= {dim: sizes[0] for dim, sizes in self.values.chunksizes.items()}
        # A tile that cut across the file's chunks would unpack each of them many times.
        n_times = _multiple(size // (rows * per_row), chunks.get(self.axis, 1))
        n_times = min(n_times, steps)
        n_rows = _multiple(size // (n_times * per_row), chunks.get(self.space[0], 1))
        n_rows = min(n_rows, rows)
        n_times = max(1, min(n_times, 8 * TILE_VALUES // (n_rows * per_row)))
        for row in range(0, rows, n_rows):
            for start in range(0, steps, n_times):
                yield slice(start, min(start + n_times, steps)), slice(row, row + n_rows)

    def read(self, times: slice, rows: slice, variable: xr.Variable) -> Floats:
        """A window of the values, or of a variable like them, as (time, site)."""
        piece = variable.isel({self.axis: times, self.space[0]: rows})
        try:
            piece = piece.compute()
        except (OSError, RuntimeError, ValueError) as error:
            raise InputError(f"{self.source} is damaged: {error}") from error
        values = piece.transpose(self.axis, *self.space, ...).values
        tile = np.array(values, dtype=float, order="C").reshape(len(values), -1)
        tile[np.isnan(tile)] = np.nan  # R's NA is a NaN that makes arithmetic warn.
        return tile


def _multiple(size: int, chunk: int) -> int:
    return max(1, size // chunk) * chunk


@dataclass(frozen=True)
class Series:
    """The `parts` follow each other along `time`, and each has all the `sites`.

    `sites` has a row for each cell of a part's space in C order, indexed by id. `tabular` says
    that the sites need not share their time stamps. `name` is that of the file's variable, and
    `statistic` what it says each value is over its interval, such as "mean". `tile_share` makes the
    tiles smaller, for a caller that needs the memory for what it keeps of them.

    A table `omits_rows` if it leaves out, not blank, what it has no value for. If it also marks
    gaps, `written` (time, site) says where it has a value or such a mark.
    """

    source: str
    parts: tuple[Part, ...]
    time: Any
    sites: pd.DataFrame
    attrs: dict[str, Any] = field(default_factory=dict)
    tabular: bool = False
    name: str | None = None
    statistic: str | None = None
    tile_share: float = 1
    omits_rows: bool = False
    written: Bools | None = None

    @classmethod
    def of_matrix(
        cls, source: str, values: Floats, time: Any, sites: pd.DataFrame, units: str | None = None
    ) -> "Series":
        """A series from a (time, site) array in memory."""
        part = Part(source, xr.Variable(("time", "site"), values))
        return cls(source, (part,), time, sites, {"units": units} if units else {}, tabular=True)

    @property
    def size(self) -> int:
        return len(self.time) * len(self.sites)

    @property
    def member_labels(self) -> Any:
        """The member of the ensemble that each time belongs to."""
        lengths = [part.values.sizes[part.axis] for part in self.parts]
        return np.repeat([part.member for part in self.parts], lengths)

    def tiles(self, reading: Reading) -> Iterator[tuple[slice, slice, Floats]]:
        """Pieces of the (time, site) array, with gaps as NaN, that follow the files' chunks."""
        watch = CodeWatch()
        found = []
        first = 0
        for part in self.parts:
            masks = [*user_masks(reading), *part.masks]
            per_row = len(self.sites) // part.values.sizes[part.space[0]]
            for steps, rows in part.windows(self.tile_share):
                times = slice(first + steps.start, first + steps.stop)
                sites = slice(rows.start * per_row, rows.stop * per_row)
                read = partial(part.read, steps, rows)
                tile = read(part.values)
                found += [(mask, mask.apply(tile, read)) for mask in masks]
                if np.isinf(tile).any():
                    row, column = np.argwhere(np.isinf(tile))[0]
                    raise InputError(
                        f"{part.source}: site {self.sites.index[sites][column]} is infinite at "
                        f"time {self.time[times][row]}. Correct it, or use "
                        f"{flag('missing', 'inf')}."
                    )
                watch.see(tile)
                yield times, sites, tile
            first += part.values.sizes[part.axis]
        report_masks(found, self.source, reading)
        watch.check(self.source, reading)

    def load(self, reading: Reading) -> Floats:
        """The whole (time, site) array."""
        limits.require_within(self.source, self.size, limits.VALUES_IN_MEMORY, "maxima")
        values = np.empty((len(self.time), len(self.sites)))
        for times, sites, tile in self.tiles(reading):
            values[times, sites] = tile
        return values


def spread(
    source: str,
    values: Floats,
    time: Any,
    site: Any,
    ids: Any,
    where: Any,
    reading: Reading,
    apart: Callable[[int, int], dict[str, str]] | None = None,
) -> tuple[Floats, Any]:
    """Observations as a (time, site) array, and its times.

    `values`, `time` and `site` hold one entry per observation, the last as positions in `ids`.
    `where(i)` says where observation i stands in the file, and `apart(i, j)` may give a column
    that tells it from observation j, with its cell.
    """
    row, times = pd.factorize(time, sort=time.dtype.kind != "U")
    size = len(times) * len(ids)
    limits.require_within(source, size, limits.VALUES_IN_MEMORY, "combinations of time and site")
    matrix = np.full(size, np.nan)
    values = values.copy()
    report_masks([(mask, mask.apply(values)) for mask in user_masks(reading)], source, reading)
    known = np.flatnonzero(~np.isnan(values))
    cell, values = (row * len(ids) + site)[known], values[known]
    matrix[cell] = values
    repeats = len(cell) - int((~np.isnan(matrix)).sum())
    clash = np.flatnonzero(matrix[cell] != values)
    if len(clash) > _clock_changes(times, len(cell)):
        first = clash[0]
        last = np.flatnonzero(cell == cell[first])[-1]
        peaks = " If they are peaks of one year, add their dates." * (time.dtype.kind == "i")
        choice = (apart and apart(known[first], known[last])) or {"column": "value"}
        raise InputError(
            f"Site {ids[site[known[first]]]} has two values for {time_label(time[known[first]])}: "
            f"{values[first]:g} ({where(known[first])}) and {values[last]:g} "
            f"({where(known[last])}). Remove one, or if another column tells them apart, choose "
            f"with {flag('select', choice)} or {flag('columns', {'time': 'column'})}.{peaks}"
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


def time_label(time: Any) -> str:
    """A time as short text."""
    text = str(time.astype("datetime64[s]") if isinstance(time, np.datetime64) else time)
    return text.removesuffix("T00:00:00").removesuffix(" 00:00:00")
