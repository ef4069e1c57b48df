"""Where blocks are simulated: at some of the sites, or at new places."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._margins.draws import (
    Transform,
    best_transform,
    draw_margins,
    draw_margins_at,
    margins_at,
)
from bayes_nsbr._margins.prediction.places import Places
from bayes_nsbr._places.predict import locate
from bayes_nsbr._result.access import draws_of, sites_of
from bayes_nsbr._result.draws import Draws
from bayes_nsbr._result.result import Result
from bayes_nsbr._types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Targets:
    """The sites at `index`; or else `places`, and `index` holds the site whose cell each is in."""

    result: Result
    index: Ints
    places: Places | None = None

    @classmethod
    def at(cls, result: Result, places: Places) -> Targets:
        return cls(result, locate(result, _as_sites(result, places))[0], places)

    @property
    def layout(self) -> xr.DataArray:
        """An array with the targets' dimensions and coordinates."""
        if self.places is not None:
            return self.places.layout
        return self.result.sites["region"].isel(site=self.index)

    @property
    def sites(self) -> Sites:
        if self.places is None:
            return sites_of(self.result).take(self.index)
        return _as_sites(self.result, self.places)

    @property
    def positions(self) -> Ints:
        """What the `transforms` take as their sites."""
        return self.index if self.places is None else np.arange(len(self.index))

    def draws(self, model: str = "fitted", also: int | Ints | None = None) -> Draws:
        """The dependence at the targets, and then at the site or sites `also`."""
        draws = draws_of(self.result, model)
        extra = np.array([] if also is None else also, int).ravel()
        index = np.append(self.index, extra)
        if self.places is None:
            return draws.at(index)
        coords = np.vstack([self.sites.coords, draws.sites.coords[extra]])
        known: dict[str | None, Floats] = dict(
            zip(self.places.covariate_names, self.places.covariates.T, strict=True)
        )
        elevation = known.get(draws.sites.elevation_name)
        if elevation is not None and draws.sites.elevation is not None:
            elevation = np.append(elevation, draws.sites.elevation[extra])
        places = replace(self.sites, ids=np.arange(len(index)), coords=coords)
        return draws.at_places(places, index, elevation)

    def position_of(self, site: int) -> int | None:
        """The first target that is this site, or a place at its very spot."""
        same = self.index == site
        if self.places is not None:
            where = sites_of(self.result)
            gap = np.linalg.norm(self.sites.points - where.points[site], axis=1)
            same = gap <= 1e-9 * where.extent
        return int(same.argmax()) if same.any() else None

    def transforms(self, n: int, rng: np.random.Generator) -> Iterator[Transform]:
        """Draws of the margins, as from `draw_margins`."""
        if self.places is None:
            return draw_margins(self.result.margins, n, rng)
        return draw_margins_at(self.result.margins, self.places, n, rng)

    def best_transform(self) -> Transform:
        margins = self.result.margins
        return best_transform(margins) if self.places is None else margins_at(margins, self.places)


def _as_sites(result: Result, places: Places) -> Sites:
    layout = places.layout
    flat = {
        name: layout[name].variable.set_dims(layout.sizes).values.ravel()
        for name in sites_of(result).axes
    }
    return Sites.at(**flat)
