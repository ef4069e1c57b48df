"""What fitted margins show of themselves: their parameters, and the lines that they print."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_nsbr._margins.effects import Effect
from bayes_nsbr._margins.parametric.design import Design, term_of
from bayes_nsbr._margins.parametric.likelihood import log_likelihood
from bayes_nsbr._margins.parametric.model import GevModel
from bayes_nsbr._margins.series.events import SeriesEvents, SiteTails


def parameter_columns(
    model: GevModel, tails: SiteTails | None, maxima: xr.DataArray, sign: int
) -> dict[str, Any]:
    """The variables of `Margins.parameters` that run over the sites."""
    sds = np.sqrt(np.diagonal(model.covariance, axis1=1, axis2=2))
    columns: dict[str, Any] = {}
    for name, value, sd in zip(model.design.names, model.coefficients.T, sds.T, strict=True):
        if name == "log_scale":
            name, value, sd = "scale", np.exp(value), np.exp(value) * sd
        own_sign = sign if name.startswith("location") else 1
        columns |= {name: own_sign * value, f"{name}_sd": sd}
    if model.dry is not None:
        columns["dry_probability"] = model.dry.copy()
    if model.threshold is not None:
        columns["nearly_dry_below"] = model.threshold.copy()
    if tails is not None:
        columns["threshold"] = sign * tails.level
        columns["exceedances"] = tails.exceedances.copy()
        columns["extremal_index"] = tails.extremal_index.copy()
    elif model.smoothing is None:
        records = model.objective(maxima).records
        columns["log_likelihood"] = log_likelihood(records, model.coefficients).value
    return columns


def event_lines(events: SeriesEvents, tails: SiteTails) -> list[str]:
    length = f" of up to {events.window} steps" if events.window > 1 else ""
    tail = f"  tail     above each site's {tails.threshold:.4g} quantile"
    if tails.threshold > events.threshold:
        tail += f", since its shape still drifts above {events.threshold:.4g}"
    return [
        f"  events   {events.series.sizes['time']:,}{length}, worth "
        f"{events.per_year:,.0f} independent ones a year",
        tail,
    ]


def parameter_lines(table: xr.Dataset, design: Design, effects: list[Effect]) -> list[str]:
    """For a `table` from `Margins.parameters`."""
    lines = []
    for name in ("location", "scale", "shape"):
        low, median, high = np.quantile(table[name], [0, 0.5, 1])
        lines.append(f"  {name:<9}median {median:.4g}, from {low:.4g} to {high:.4g}")
    if waves := [n for n in design.names if term_of(n) and n not in design.changes()]:
        lines.append(f"  season   {', '.join(waves)}")
    for effect in effects:
        mean, low, high = effect.mean
        lines.append(
            f"  slope    {effect.name}: mean {mean:.3g} ({low:.3g} to {high:.3g}) {effect.per}"
        )
    return lines
