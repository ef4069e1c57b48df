"""The vectors, matrices and data frames of an R file, wherever in its lists they are."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_nsbr._errors import DataWarning, InputError
from bayes_nsbr._files.names import pair_in, role_of
from bayes_nsbr._files.options import Reading, recorded_warnings
from bayes_nsbr._files.tables.frames import cell_text

_ATOMIC = ("LGL", "INT", "REAL", "STR")
_PLAIN_CLASSES = (
    "matrix",
    "array",
    "numeric",
    "AsIs",
    "table",
    "ts",
    "mts",
    "zoo",
    "xts",
    "zooreg",
)


@dataclass(frozen=True)
class Item:
    """A vector as a Series, or a matrix or data frame as a DataFrame, called "list$member".

    An axis with no names has a RangeIndex. `is_timed` says that the rows are times by the
    object's class, and `has_roles` that the user has named its columns.
    `warnings` are about what was lost in converting it.
    """

    name: str
    value: Any
    is_frame: bool = False
    is_timed: bool = False
    has_roles: bool = False
    warnings: tuple[str, ...] = ()

    @property
    def own_name(self) -> str:
        return self.name.rpartition("$")[2]

    @property
    def parent(self) -> str:
        return self.name.rpartition("$")[0]

    def use(self, source: str, reading: Reading) -> Any:
        """The value. Its warnings matter only now that it is used."""
        for message in self.warnings:
            reading.alert(f"{source}, {self.name!r}: {message}")
        return self.value


def read_items(content: bytes, source: str, reading: Reading) -> tuple[list[Item], dict[str, str]]:
    """The items in an R file, and by name the reason why any other data could not be converted."""
    from bayes_nsbr._files.r.parsing import parse

    with reading.relaying(source, harmless="Tag not implemented"):
        parsed = parse(content, source)
    converter = _Converter(parsed.extra.encoding or "utf-8")
    items = []
    failures = {}
    for name, node in converter.leaves("", parsed.object):
        try:
            with recorded_warnings() as messages:
                item = converter.item(name or "value", node)
        except (ValueError, TypeError, LookupError, NotImplementedError, OverflowError) as error:
            failures[name or "value"] = str(error).rstrip(".")
        else:
            items.append(replace(item, warnings=tuple(messages)))
    return items, failures


@dataclass(frozen=True)
class _Converter:
    """rdata converts each flat vector. Its arrays and frames would lose names and indices."""

    encoding: str

    def plain(self, node: Any) -> Any:
        """A vector or a symbol, without its attributes."""
        from rdata.conversion import convert

        node = node.referenced_object or node
        bare = replace(node, attributes=None, info=replace(node.info, object=False))
        return convert(bare, default_encoding=self.encoding)

    def members(self, pairs: Any) -> dict[str, Any]:
        """The nodes in a pairlist, such as a workspace or an object's attributes, by name."""
        found: dict[str, Any] = {}
        while pairs is not None and pairs.info.type.name == "LIST":
            found[str(self.plain(pairs.tag)) if pairs.tag else str(len(found) + 1)] = pairs.value[0]
            pairs = pairs.value[1]
        return found

    def attribute(self, node: Any, name: str) -> list[Any]:
        found = self.members(node.attributes).get(name)
        is_plain = found is not None and found.info.type.name in _ATOMIC
        return self.plain(found).tolist() if is_plain else []

    def leaves(self, name: str, node: Any) -> Iterator[tuple[str, Any]]:
        kind = node.info.type.name
        members = []
        if kind in _ATOMIC or {"data.frame", "POSIXlt"} & {*self.attribute(node, "class")}:
            yield name, node
        elif kind == "PROM":  # It has a value if it has been evaluated.
            yield from self.leaves(name, node.value[0])
        elif kind == "LIST":
            members = list(self.members(node).items())
        elif kind == "VEC":
            names = self.attribute(node, "names") or [""] * len(node.value)
            for i, (own, member) in enumerate(zip(names, node.value, strict=True)):
                members.append((own if own and names.index(own) == i else str(i + 1), member))
        for own, member in members:
            if not own.startswith("."):
                yield from self.leaves(f"{name}${own}" if name else own, member)

    def item(self, name: str, node: Any) -> Item:
        if "data.frame" in self.attribute(node, "class"):
            return Item(name, self.frame(node), is_frame=True)
        values = self.vector(node)
        shape = self.attribute(node, "dim")
        attributes = self.members(node.attributes)
        time = self.time_index(node)
        if len(shape) > 2:
            raise ValueError(f"it has {len(shape)} dimensions, and needs to be times x sites")
        if len(shape) < 2:
            own = node.info.type.name in _ATOMIC and self.attribute(node, "names")
            labels = time if time is not None else own or None
            return Item(name, pd.Series(values, index=labels), is_timed=time is not None)
        names = attributes["dimnames"].value if "dimnames" in attributes else []
        rows, columns = [self.plain(labels) for labels in names] or [None, None]
        cells = np.asarray(values).reshape(shape, order="F")
        frame = pd.DataFrame(cells, rows if time is None else time, columns)
        # Axes that have names of their own, as tapply and xtabs give them, say which is time.
        axes = self.attribute(attributes["dimnames"], "names") if names else []
        timed = [role_of(axis) in ("date", "time", "year") for axis in axes]
        if time is None and sum(timed) == 1 and (rows, columns)[timed[1]] is not None:
            return Item(name, frame.T if timed[1] else frame, is_timed=True)
        return Item(name, frame, is_timed=time is not None)

    def frame(self, node: Any) -> pd.DataFrame:
        names, columns = [], []
        roles = {role_of(name) for name in self.attribute(node, "names")}
        if "sf" in self.attribute(node, "class") and pair_in(roles) is None:
            raise ValueError("an sf geometry is not read; add columns by sf::st_coordinates")
        for name, column in zip(self.attribute(node, "names"), node.value, strict=True):
            if column.info.type.name not in _ATOMIC and "POSIXlt" not in self.attribute(
                column, "class"
            ):
                warnings.warn(
                    f"the list in column {name!r} was left out", DataWarning, stacklevel=1
                )
                continue
            value = self.item(name, column).value
            parts = list(value.items()) if value.ndim == 2 else [(name, value)]
            for label, part in parts:
                is_named = len(parts) > 1 and isinstance(label, str)
                names.append(
                    label if is_named else name if len(parts) == 1 else f"{name}.{label + 1}"
                )
                columns.append(part.reset_index(drop=True))
        frame = pd.concat(columns, axis=1).set_axis(names, axis=1)
        rows = self.attribute(node, "row.names")
        # R stores the row names 1 to n as NA and n.
        is_counted = rows[:1] == [None] or any(rows == [*range(k, k + len(frame))] for k in (0, 1))
        return frame if is_counted else frame.set_axis(rows)

    def vector(self, node: Any) -> Any:
        """The values as their class means them."""
        classes = self.attribute(node, "class")
        if "POSIXlt" in classes:
            fields = dict(zip(self.attribute(node, "names"), node.value, strict=True))
            own = {"year": "year", "month": "mon", "day": "mday", "hour": "hour", "minute": "min"}
            parts = pd.DataFrame(
                {new: _floats(self.plain(fields[old])) for new, old in own.items()}
            )
            return pd.to_datetime(parts + np.array([1900, 1, 0, 0, 0])).to_numpy()
        values = self.plain(node)
        if "factor" in classes:
            levels = np.array([None, *self.attribute(node, "levels")], dtype=object)
            return levels[np.ma.filled(values, 0)]
        if "integer64" in classes:
            whole = values.view(np.int64)
            return np.where(whole == np.iinfo(np.int64).min, None, whole.astype(object))
        if "Date" in classes:
            return _after_1970(np.floor(_floats(values)) * 86400)
        if "POSIXct" in classes:
            return _local(_floats(values), self.attribute(node, "tzone"))
        if {"yearmon", "yearqtr"} & {*classes}:
            return _months(_floats(values))
        if unknown := [name for name in classes if name not in _PLAIN_CLASSES]:
            message = f"the class {unknown[0]!r} is not known, so its bare values are used"
            warnings.warn(message, DataWarning, stacklevel=1)
        return _floats(values) if np.ma.is_masked(values) else np.asarray(values)

    def time_index(self, node: Any) -> Any:
        """The times of a ts, zoo or xts series."""
        classes = self.attribute(node, "class")
        index = self.members(node.attributes).get("index")
        if "xts" in classes:
            kinds = self.attribute(index, "tclass") or self.attribute(node, ".indexCLASS")
            zone = self.attribute(index, "tzone") or self.attribute(node, ".indexTZ")
            return _local(_floats(self.plain(index)), zone if "POSIXct" in kinds else ["UTC"])
        if "zoo" in classes:
            return self.vector(index)
        if not (span := self.attribute(node, "tsp")):
            return None
        start, end, frequency = span
        years = start + np.arange(round((end - start) * frequency) + 1) / frequency
        if frequency not in (1, 2, 3, 4, 6, 12):
            raise ValueError(
                f"a ts of frequency {frequency:g} has no dates; make it a zoo series that has"
            )
        return years if frequency == 1 else _months(years)


def _floats(values: Any) -> Any:
    floats = np.ma.filled(np.ma.asarray(values).astype(float), np.nan)
    return np.where(np.isnan(floats), np.nan, floats)  # R's NA makes arithmetic warn.


def _after_1970(seconds: Any) -> Any:
    return np.datetime64("1970-01-01", "s") + np.round(seconds).astype("timedelta64[s]")


def _months(years: Any) -> Any:
    months = np.round(12 * (years - 1970)).astype("timedelta64[M]")
    return (np.datetime64("1970-01") + months).astype("datetime64[s]")


def _local(seconds: Any, zone: list[str]) -> Any:
    """Instants as the clocks in `zone` showed them."""
    stamps = pd.DatetimeIndex(_after_1970(seconds))
    if name := cell_text(zone[0] if zone else ""):
        try:
            return stamps.tz_localize("UTC").tz_convert(name).tz_localize(None).to_numpy()
        except (LookupError, ValueError):
            pass
    if (seconds % 86400 > 0).any():
        warnings.warn(
            f"the time zone {f'{name!r} ' if name else ''}is unknown, so times are read in UTC, "
            "and local midnight may fall on the day or in the year before. In R, make them "
            "dates with as.Date(format(x)), or set attr(x, 'tzone') to the zone's name",
            DataWarning,
            stacklevel=1,
        )
    return stamps.to_numpy()


def require_converted(name: str, failures: dict[str, str], source: str) -> None:
    """Refuse the object `name` if it could not be converted."""
    if name in failures:
        raise InputError(f"{source}: {name!r} cannot be read: {failures[name]}.")
