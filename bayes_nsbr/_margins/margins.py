"""Fitted margins, as users see them."""

import copy
import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayes_nsbr._errors import DataWarning, InputError
from bayes_nsbr._margins import diagnostics
from bayes_nsbr._margins.arguments import (
    as_periods,
    flat_labels,
    labelled_frechet,
    require_probability,
    site_positions,
)
from bayes_nsbr._margins.climate import Climate, rows_in_record, unknown_times
from bayes_nsbr._margins.description import event_lines, parameter_columns, parameter_lines
from bayes_nsbr._margins.effects import Effect, fitted_effects
from bayes_nsbr._margins.parametric.design import Columns, Design
from bayes_nsbr._margins.parametric.limits import Limits, limits_of
from bayes_nsbr._margins.parametric.model import GevModel
from bayes_nsbr._margins.series.events import SeriesEvents, SiteTails
from bayes_nsbr._margins.series.shift import has_true_zero, steady_events
from bayes_nsbr._margins.series.stability import stability_table
from bayes_nsbr._margins.spatial.field import HYPERPARAMETERS
from bayes_nsbr._margins.transform import bounded_levels, data_values
from bayes_nsbr._memo import Memo
from bayes_nsbr._types import Floats, Ints


@dataclass(frozen=True, eq=False, repr=False)
class Margins:
    """The distribution of the maxima at each site, from `fit_margins`.

    Attributes
    ----------
    kind
        "frechet", "rank", "pooled", "gev" or "max-and-smooth"; or "pareto" for a series, whose
        blocks are its years.
    maxima
        The input, (time, site). For a series, its yearly maxima, NaN where a year is incomplete.
    frechet
        The maxima on the unit Fréchet scale, (time, site): finite and positive, NaN at gaps.
    warnings
        Sentences on what deserves a look, and what to do about it.
    """

    kind: str
    maxima: xr.DataArray
    frechet: xr.DataArray
    warnings: tuple[str, ...]
    _ties: str = field(kw_only=True)
    _model: GevModel | None = field(default=None, kw_only=True)
    _events: SeriesEvents | None = field(default=None, kw_only=True)
    _tails: SiteTails | None = field(default=None, kw_only=True)
    _asked: Climate | None = field(default=None, init=False)  # see `_seen_in`
    _memo: Memo = field(default_factory=Memo, init=False)  # what interpolation has learned

    def __post_init__(self) -> None:
        # The limits follow from the record, so margins that were saved without them have them too.
        if self._model is not None:
            object.__setattr__(self, "_model", replace(self._model, limits=self._limits))

    @property
    def series(self) -> xr.DataArray | None:
        """The events of "pareto" margins, (time, site), negated for minima; None for maxima.

        They are the steps of the series, or with `window` the maxima of its stretches.
        """
        return None if self._events is None else self._events.series

    @property
    def threshold(self) -> float | None:
        """The probability above which an event counts as extreme at a site; None for maxima.

        The tail starts there too, unless this is the default and the shape still drifts above it.
        """
        return None if self._events is None else self._events.threshold

    @property
    def parameters(self) -> xr.Dataset:
        """The GEV parameters over `site`; no variables for "rank" and "frechet".

        `location`, `scale` and `shape` (positive for a heavy tail) are followed by slopes such
        as `location_sin1`, `log_scale_cos1` and `location_trend`. Each has its uncertainty in
        `<name>_sd`. For minima, the location and its slopes are in the data's own sign.
        Where zeros are a point mass, `dry_probability` is its size, and the GEV is that of the
        other blocks. Values under `nearly_dry_below` count in the fit only as being under it.

        For a series the GEV is that of the yearly maximum. Each site's `threshold`, in the data's
        units and sign, its number of `exceedances` and its `extremal_index` follow.
        """
        model = self._model
        if model is None:
            return self._over_sites({})
        columns = parameter_columns(model, self._tails, self.maxima, self._sign)
        table = self._over_sites(columns)
        for name in columns.keys() & {"location", "scale", "threshold"}:
            table[name].attrs = self._units
        if model.smoothing is not None:
            table = table.assign_coords(coefficient=list(model.design.names))
            for name, value in zip(HYPERPARAMETERS, model.smoothing.hyperparameters.T, strict=True):
                table[name] = ("coefficient", value.copy())
        return table

    def to_data(self, z: Any, *, sites: Any = None, time: Any = None) -> xr.DataArray:
        """Unit Fréchet values in the data's units and sign.

        Rank margins interpolate the record, and never leave its range. For a series, `z` and the
        values are those of yearly maxima.

        Parameters
        ----------
        z
            A DataArray with a `site` dimension, whose labels may be any of the sites, or an
            array (..., site).
        sites
            The ids or positions of the sites along the site axis, in place of its labels.
        time
            For margins that change with time, the block whose margin is used: one time label,
            or one for each step of the first axis (of `time`, in a DataArray). The default is
            the time labels of `z`. It may lie beyond the record, or hold covariates' values, as
            in `return_level`.

        Returns
        -------
        xarray.DataArray
            Of the shape of `z`, with the sites' coordinates.
        """
        z = labelled_frechet(z)
        if sites is None and "site" in z.coords:
            sites = z["site"].values.astype(str)
        positions = site_positions(self.maxima, sites)
        if len(positions) != z.sizes["site"]:
            raise InputError(
                f"z has {z.sizes['site']} sites where {len(positions)} are expected. "
                "Say which they are with sites=."
            )
        if (z.values <= 0).any():
            raise InputError("z must be positive, as unit Fréchet values are.")
        if time is None and self._varies:
            if "time" not in z.coords:
                raise InputError("These margins change with time. Name a block with time=.")
            time = z["time"].values
            # Simulated blocks are numbered from 0, and those numbers are no years.
            if rows_in_record(self.maxima, flat_labels("time", time)) is None:
                raise unknown_times(self.maxima, time)
        seen = self._at(time)
        climate = seen._climate
        rows = None if time is None else np.arange(len(climate))
        if climate.covariates and not seen._is_mixed:
            rows = np.zeros(1, int)
        ordered = z.transpose(..., *(["time"] if "time" in z.dims else []), "site")
        if rows is not None and len(rows) not in (1, z.sizes.get("time")):
            raise InputError(f"time has {len(rows)} labels. Give one, or one for each row of z.")
        values = data_values(seen, ordered.values, positions, rows)
        result = ordered.copy(data=values).transpose(*z.dims).rename(self.maxima.name)
        result.attrs = self._units
        return result.assign_coords(self._over_sites({}).isel(site=positions).coords)

    def return_level(
        self, period: Any, *, time: Any = None, probability: float = 0.95
    ) -> xr.Dataset:
        """The level exceeded once in `period` blocks on average, in the data's units and sign.

        Parameters
        ----------
        period
            In blocks, so 100 years of monthly maxima are 1200. A list adds a `period` dimension.
        time
            For margins that change with time, the climate: one or more times, also beyond the
            record, or covariates' values such as ``{"warming": 1.5}``. The chance is averaged
            over its blocks; by default, over the whole record.
        probability
            Of the interval.

        Returns
        -------
        xarray.Dataset
            `level`, `lower` and `upper` over `site`. For minima, the level is the one that the data
            fall below. Rank margins give NaN for a level beyond the record. The attribute
            `climate` says which climate the levels are for.

        Examples
        --------
        >>> import bayes_nsbr as nsbr
        >>> margins = nsbr.fit_margins(nsbr.simulate_example(seed=1), seed=1)
        >>> margins.return_level([10, 100])["level"].dims
        ('period', 'site')
        """
        require_probability(probability)
        periods = as_periods(period)
        seen = self._at(time)
        levels = np.stack([bounded_levels(seen, p, probability) for p in periods.flat], axis=1)
        if np.isnan(levels[0]).any():
            warnings.warn(
                "Rank margins cannot give a level beyond the length of a site's record, so "
                'those levels are NaN. Use "auto" margins to extrapolate.',
                DataWarning,
                stacklevel=2,
            )
        table = self._over_sites({}).assign_coords(period=periods.ravel())
        for name, value in zip(self._bound_names, self._sign * levels + 0.0, strict=True):
            table[name] = (("period", "site"), value, self._units)
        table = table[["level", "lower", "upper"]]
        table.attrs = {"probability": probability, "climate": seen._climate_words}
        return table if periods.ndim else table.isel(period=0)

    def diagnostics(self) -> xr.Dataset:
        """Checks of each site's margin, on the Fréchet values unless they describe the record.

        Returns
        -------
        xarray.Dataset
            Over `site`: `count`, `distinct`, `resolution` (the rounding step, 0 without ties) and
            `zeros`; `ks_distance` and `ks_pvalue`, except for ranks; `trend_correlation` and
            `trend_pvalue`; and `season_pvalue` when there are several blocks a year.
        """
        table = diagnostics.margin_columns(self.kind, self.maxima, self.frechet, self._model)
        if self._sign < 0:
            table["trend_correlation"] = -table["trend_correlation"]
        return self._over_sites(table)

    def qq(self, *, probability: float = 0.95) -> xr.Dataset:
        """Each site's quantiles on the Gumbel scale (log z), for a QQ plot.

        Parameters
        ----------
        probability
            Of the band.

        Returns
        -------
        xarray.Dataset
            Over (rank, site), padded with NaN. Plot `observed` against `expected`. `lower` and
            `upper` are a pointwise band.
        """
        require_probability(probability)
        columns = diagnostics.qq_table(self.frechet.values, probability)
        table = self._over_sites({}).assign({k: (("rank", "site"), v) for k, v in columns.items()})
        return table.assign_coords(rank=np.arange(1, table.sizes["rank"] + 1))

    def stability(self, period: float = 100, *, probability: float = 0.95) -> xr.Dataset:
        """The tail of "pareto" margins, fitted again at lower and higher thresholds.

        Above a threshold that is high enough, the shape and the level stay about the same.

        Parameters
        ----------
        period
            Of the return level, in years.
        probability
            Of the intervals, which take whole years as independent.

        Returns
        -------
        xarray.Dataset
            Over `threshold`, as means over at most 200 sites: the pooled `shape` with
            `shape_lower` and `shape_upper`, and the return `level` with `lower` and `upper`. Also
            `exceedances_per_year` and the network's `extremal_index`. The attribute
            `tail_threshold` is where the margins' own tail starts.
        """
        if self._events is None or self._tails is None:
            raise InputError(
                f'"{self.kind}" margins have no threshold. Fit a series with "pareto" margins.'
            )
        require_probability(probability)
        if as_periods(period).ndim:
            raise InputError(f"period must be one number of years, not {period!r}.")
        table = stability_table(self._steady_events(), period, probability)
        levels = table[["level", "lower", "upper"]].to_dataarray().values
        levels = self._sign * np.clip(levels, *self._limits) + 0.0
        for name, values in zip(self._bound_names, levels, strict=True):
            table[name] = ("threshold", values, self._units)
        return table.assign_attrs(tail_threshold=self._tails.threshold)

    def __repr__(self) -> str:
        n_blocks, n_sites = self.maxima.shape
        noun = "blocks" if self._events is None else "years"
        lines = [f"Margins({self.kind!r}): {n_blocks:,} {noun} at {n_sites:,} sites"]
        if self._events is not None and self._tails is not None:
            lines += event_lines(self._events, self._tails)
        if self._model is not None:
            lines += parameter_lines(self.parameters, self._model.design, self._effects)
        if self.kind not in ("frechet", "pareto"):
            tied = (np.diff(np.sort(self.maxima.values, axis=0), axis=0) == 0).any(axis=0).sum()
            lines += [f"  ties     at {tied:,} sites, treated as {self._ties!r}"] if tied else []
        return "\n".join([*lines, *(f"  warning  {text}" for text in self.warnings)])

    @property
    def _sign(self) -> int:
        return -1 if self.maxima.attrs.get("extreme") == "min" else 1

    @property
    def _limits(self) -> Limits:
        return limits_of(self.maxima if self.series is None else self.series)

    @property
    def _bound_names(self) -> tuple[str, str, str]:
        """What a level and its two bounds are called once they have the data's sign."""
        return ("level", "lower", "upper") if self._sign > 0 else ("level", "upper", "lower")

    @property
    def _units(self) -> dict[str, Any]:
        return {k: v for k, v in self.maxima.attrs.items() if k == "units"}

    @property
    def _varies(self) -> bool:
        return self._model is not None and self._model.design.varies

    @property
    def _covariates(self) -> Columns:
        """The covariates over time, by block of the record."""
        return {} if self._model is None else self._model.design.covariates()

    @property
    def _effects(self) -> list[Effect]:
        return self._memo.get("effects", lambda: fitted_effects(self._model, self.maxima))

    @cached_property
    def _climate(self) -> Climate:
        return self._asked or Climate.of_record(self.maxima)

    @cached_property
    def _design(self) -> Design:
        """The GEV's terms in the blocks of the climate."""
        assert self._model is not None
        climate = self._climate
        return self._model.design.changed(climate.rows, climate.moved, climate.covariates)

    @property
    def _distinct_blocks(self) -> tuple[Ints, Floats]:
        """Positions in the climate of the blocks whose margins differ, and each one's share."""
        return self._design.distinct() if self._varies else (np.zeros(1, int), np.ones(1))

    @property
    def _is_mixed(self) -> bool:
        return len(self._distinct_blocks[0]) > 1

    @property
    def _climate_words(self) -> str:
        """Which climate a level is for."""
        label = self._climate.label
        if not self._varies:
            return f"{label}, taken as steady" if self._asked is None else label
        return f"{label}, on average" if self._is_mixed else label

    def _seen_in(self, climate: Climate) -> "Margins":
        """A copy whose levels and transforms are for the `climate`. It shares the memo."""
        seen = copy.copy(self)
        vars(seen).pop("_climate", None)
        vars(seen).pop("_design", None)
        object.__setattr__(seen, "_asked", climate)
        return seen

    def _at(self, time: Any) -> "Margins":
        """In the climate that a public function's `time` names, with any warning."""
        if time is None:
            return self
        climate = Climate.named(self.maxima, time, self._covariates, self._varies)
        climate.warn(stacklevel=3)
        return self._seen_in(climate)

    @cached_property
    def _true_zero(self) -> bool:
        return self.series is not None and has_true_zero(self.series, self.maxima)

    def _steady_events(self) -> SeriesEvents:
        assert self._events is not None and self._tails is not None and self._model is not None
        return steady_events(self._events, self._tails, self._model, self._true_zero)

    def _over_sites(self, columns: dict[str, Floats]) -> xr.Dataset:
        coords = {k: v.variable for k, v in self.maxima.coords.items() if v.dims == ("site",)}
        return xr.Dataset({name: ("site", value) for name, value in columns.items()}, coords)
