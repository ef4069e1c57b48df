"""What the GEV parameters depend on: season, trend and covariates."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._types import Floats, Ints

Covariates = str | Sequence[str] | Mapping[str, Any]
Columns = dict[str, Floats]
BLOCKS_A_YEAR = {"month": 12, "season": 4}
_WAVE = re.compile(r"(sin|cos)\d+")


@dataclass(frozen=True, eq=False)
class Design:
    """Regressors of the location and the log scale, each (time, term) with ones first.

    A site's coefficients are those of the location, then of the log scale, then the shape.
    """

    location: Floats
    log_scale: Floats
    names: tuple[str, ...]
    centres: Mapping[str, float] = field(default_factory=dict)  # the covariates' means

    @property
    def size(self) -> int:
        return len(self.names)

    @property
    def parts(self) -> tuple[slice, slice]:
        """Where the coefficients of the location and of the log scale lie."""
        first = self.location.shape[1]
        return slice(0, first), slice(first, self.size - 1)

    @property
    def intercepts(self) -> Ints:
        """The positions of the location, the log scale and the shape."""
        return np.array([0, self.location.shape[1], self.size - 1])

    @property
    def varies(self) -> bool:
        """Whether the distribution changes from block to block."""
        return self.size > 3

    @property
    def seasonal(self) -> bool:
        return any(name.startswith(("log_scale_sin", "log_scale_cos")) for name in self.names)

    def options(self) -> dict[str, Any]:
        """Arguments of `fit_margins` that give these terms."""
        first, second = self.parts
        scaled = [name.removeprefix("log_scale_") for name in self.names[second][1:]]
        waves = [name for name in scaled if name != "trend"]
        names = [name.removeprefix("location_") for name in self.names[first][1:]]
        others = {n: c for n, c in zip(names, self.location.T[1:], strict=True) if n not in scaled}
        return {
            "harmonics": max((int(name[3:]) for name in waves), default=0),
            "trend": "trend" in scaled and "location-scale",
            "covariates": others,
        }

    def take(self, rows: Any) -> "Design":
        return replace(self, location=self.location[rows], log_scale=self.log_scale[rows])

    def changes(self) -> dict[str, int]:
        """The positions of the slopes in the trend and the covariates, by name."""
        waves = [name for name in self.names if self.seasonal and _WAVE.fullmatch(term_of(name))]
        return {name: k for k, name in enumerate(self.names) if term_of(name) and name not in waves}

    def covariates(self) -> Columns:
        """The covariates as they were given. They are NaN if a file lacks their means."""
        terms = {term_of(name): k for name, k in self.changes().items() if k < self.parts[0].stop}
        return {
            term: self.location[:, k] + self.centres.get(term, np.nan)
            for term, k in terms.items()
            if term != "trend" or term in self.centres
        }

    def changed(self, rows: Ints, moved: Floats, covariates: Mapping[str, float]) -> "Design":
        """The blocks at `rows`, `moved` in time, and with these values of the covariates."""
        terms = np.hstack([self.location[rows], self.log_scale[rows]])
        for name, k in self.changes().items():
            term = term_of(name)
            if term in covariates:
                terms[:, k] = covariates[term] - self.centres[term]
            elif term == "trend":
                terms[:, k] += moved
        first, second = self.parts
        return replace(self, location=terms[:, first], log_scale=terms[:, second])

    def distinct(self) -> tuple[Ints, Floats]:
        """The positions of the distinct rows, and the share of the blocks that each stands for."""
        terms = np.hstack([self.location, self.log_scale])
        _, rows, counts = np.unique(terms, axis=0, return_index=True, return_counts=True)
        return rows, counts / counts.sum()

    def average(self) -> "Design":
        """One block with the terms' means."""
        means = (terms.mean(axis=0, keepdims=True) for terms in (self.location, self.log_scale))
        return Design(next(means), next(means), self.names)

    def evaluate(self, coefficients: Floats) -> tuple[Floats, Floats, Floats]:
        """Location, scale and shape, each (time, site) or, if constant, (1, site)."""
        location, log_scale = (
            coefficients[:, part].T if terms.shape[1] == 1 else terms @ coefficients[:, part].T
            for terms, part in zip((self.location, self.log_scale), self.parts, strict=True)
        )
        return location, np.exp(log_scale), np.ascontiguousarray(coefficients[:, -1:].T)


def term_of(name: str) -> str:
    """What a slope multiplies, such as "trend" for "location_trend". Empty for other names."""
    slope = re.fullmatch("(?:location|log_scale)_(.*)", name, re.DOTALL)
    return slope[1] if slope else ""


def is_dated(maxima: xr.DataArray) -> bool:
    return _dates(maxima) is not None


def _dates(maxima: xr.DataArray) -> Any:
    """The date accessor of the time axis, or None if it holds no dates."""
    time = maxima["time"]
    dated = time.dtype.kind == "M" or isinstance(maxima.indexes.get("time"), xr.CFTimeIndex)
    return time.dt if dated else None


def elapsed(maxima: xr.DataArray) -> Floats:
    """Time in years for dates, as given for numbers, and in blocks for text labels."""
    dates = _dates(maxima)
    time = maxima["time"].values
    if dates is not None:
        return (dates.year + (dates.month - 1 + (dates.day - 1) / dates.days_in_month) / 12).values
    return time.astype(float) if time.dtype.kind in "iuf" else np.arange(len(time), dtype=float)


def season(maxima: xr.DataArray) -> Floats | None:
    """Each block's place in the year (month / 12 for months), or None without several a year."""
    dates = _dates(maxima)
    if dates is None:
        per_year = BLOCKS_A_YEAR.get(maxima.attrs.get("block", ""))
        if per_year is None:
            return None
        steps = elapsed(maxima)
        return ((steps - steps.min()) % per_year + 1) / per_year
    years, months = dates.year.values, dates.month.values
    if len(years) < 1.5 * len(np.unique(years)):
        return None
    if len(np.unique(12 * years + months)) == len(years):
        phase = months / 12
    else:
        phase = elapsed(maxima) % 1 + 1 / 24
    return phase if np.ptp(phase) > 0 else None


def _adds_something(column: Floats, others: Columns) -> bool:
    """Whether `column` is more than a constant plus a combination of `others`."""
    centred = column - column.mean()
    if np.abs(centred).max() <= 1e-9 * np.abs(column).max():
        return False
    stack = np.column_stack([*others.values(), centred])
    stack = stack - stack.mean(axis=0)
    return np.linalg.matrix_rank(stack / np.linalg.norm(stack, axis=0), tol=1e-7) > len(others)


def _harmonic_columns(phase: Floats, harmonics: int) -> Columns:
    """Sines and cosines, without those that the seasons in the data cannot tell apart."""
    columns: Columns = {}
    for k in range(1, harmonics + 1):
        for wave in (np.sin, np.cos):
            column = np.round(wave(2 * np.pi * k * phase), 14)
            if _adds_something(column, columns):
                columns[f"{wave.__name__}{k}"] = column
    return columns


def most_harmonics(phase: Floats) -> int:
    return len(np.unique(phase.round(6))) // 2


def build_design(
    maxima: xr.DataArray,
    harmonics: int,
    trend: str | None,
    covariates: Columns,
    scaled: bool = False,
) -> Design:
    """Harmonics enter the location and the log scale, and if `scaled` all terms do.

    The trend and covariates are centred.
    """
    waves: Columns = {}
    if harmonics:
        phase = season(maxima)
        if phase is None:
            raise InputError(
                f"harmonics={harmonics} needs several dated blocks a year, such as monthly "
                "maxima. Give the blocks' dates as the time coordinate, or leave harmonics out."
            )
        if harmonics > most_harmonics(phase):
            raise InputError(
                f"harmonics={harmonics} is more than the seasons in the data can tell apart. "
                f"Use at most {most_harmonics(phase)}."
            )
        waves = _harmonic_columns(phase, harmonics)
    location, log_scale = dict(waves), dict(waves)
    extra = [("trend", elapsed(maxima))] if trend else []
    for name, column in [*extra, *covariates.items()]:
        if name in location:
            raise InputError(f"The covariate name {name!r} is taken by another term. Rename it.")
        if not _adds_something(column, location):
            raise InputError(f"The term {name!r} is constant or repeats other terms. Leave it out.")
        location[name] = column - column.mean()
    if trend == "location-scale":
        log_scale["trend"] = location["trend"]
    if scaled:
        log_scale = location
    ones = np.ones(maxima.sizes["time"])
    names = ["location", *(f"location_{name}" for name in location)]
    names += ["log_scale", *(f"log_scale_{name}" for name in log_scale), "shape"]
    return Design(
        np.column_stack([ones, *location.values()]),
        np.column_stack([ones, *log_scale.values()]),
        tuple(names),
        {name: float(column.mean()) for name, column in covariates.items()},
    )


def split_covariates(
    maxima: xr.DataArray, covariates: Covariates | None
) -> tuple[Columns, Columns]:
    """The covariates over time, and those over sites."""
    if covariates is None:
        return {}, {}
    if isinstance(covariates, str):
        covariates = [covariates]
    if isinstance(covariates, pd.DataFrame):
        covariates = dict(covariates.items())
    if not isinstance(covariates, Mapping):
        known = [str(name) for name in maxima.coords if name not in ("time", "site")]
        names = list(covariates) if np.iterable(covariates) else [covariates]
        if not all(isinstance(name, str) and name in known for name in names):
            raise InputError(
                f"covariates must name coordinates of the maxima ({list_some(known, 10)}), "
                "or be a dict from names to values."
            )
        covariates = {name: maxima[name] for name in covariates}
    found: dict[str, Columns] = {"time": {}, "site": {}}
    for name, given in covariates.items():
        dim, column = _covariate(maxima, str(name), given)
        if dim == "site" and not _adds_something(column, found["site"]):
            raise InputError(f"The covariate {name!r} is constant or repeats others. Leave it out.")
        found[dim][str(name)] = column
    return found["time"], found["site"]


def _covariate(maxima: xr.DataArray, name: str, given: Any) -> tuple[str, Floats]:
    dim = "time"
    if isinstance(given, pd.Series) and given.index.name in ("time", "site"):
        given = given.to_xarray()
    if isinstance(given, xr.DataArray):
        if given.dims not in (("time",), ("site",)):
            raise InputError(
                f"The covariate {name!r} has dimensions {given.dims}. It must run over 'time' "
                "alone or over 'site' alone."
            )
        dim = str(given.dims[0])
        if dim in given.indexes and not given.indexes[dim].equals(maxima.indexes[dim]):
            given = given.reindex({dim: maxima[dim].values})
    try:
        column = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"The covariate {name!r} must hold numbers.") from None
    if column.shape != (maxima.sizes[dim],):
        raise InputError(
            f"The covariate {name!r} has shape {column.shape}, but there are "
            f"{maxima.sizes[dim]} blocks. Give one value a block, or a DataArray over 'site'."
        )
    if not np.isfinite(column).all():
        labels = maxima[dim].values[~np.isfinite(column)]
        raise InputError(f"The covariate {name!r} has no value at {dim} {list_some(labels)}.")
    return dim, column
