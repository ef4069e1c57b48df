"""The lines that fitted margins print."""

import numpy as np
import xarray as xr

from bayes_nsbr._margins.effects import Effect
from bayes_nsbr._margins.parametric.design import Design, term_of
from bayes_nsbr._margins.series.events import SeriesEvents, SiteTails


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
