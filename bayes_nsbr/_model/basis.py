"""Continuous fields: weighted means of their values at knots, plus any covariates' effects.

Knot k has the weight exp(-d_k^2 / 2 w_k^2) at a distance d_k, and the weights are scaled to sum to
1. Its width w_k follows the spacing of the knots, which follows that of the sites.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist
from scipy.special import softmax

from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._geometry.cells import Cells
from bayes_nsbr._geometry.graphs import region_edges
from bayes_nsbr._geometry.partitions import default_count, make_base
from bayes_nsbr._model.prior import Prior
from bayes_nsbr._model.process import Process
from bayes_nsbr._types import Bools, Floats, Ints

# A first fit of nearly constant fields keeps to the mode without false steps in the sill.
STIFF_LAMBDA = 64.0
_MOST_KNOTS = 36
_WIDTH = 0.7  # of the distance to the nearest few knots


def bumps(points: Floats, knots: Floats, widths: Floats) -> Floats:
    """Each knot's weight at the `points`, (point, knot)."""
    return softmax(-0.5 * (cdist(points, knots) / widths) ** 2, axis=1)


@dataclass(frozen=True)
class Basis:
    """`covariates` (site, covariate) are standardised, and `slopes` is as in `Prior`."""

    knots: Floats
    widths: Floats
    edges: Ints
    matrix: Floats
    names: list[str]
    slopes: Bools

    @classmethod
    def of(
        cls, cells: Cells, columns: Mapping[str, Any], by_field: Sequence[Sequence[str]]
    ) -> Basis:
        """The same knots for the same sites, and the covariates that drive each field."""
        sites = cells.sites
        count = min(_MOST_KNOTS, max(2, default_count(len(np.unique(sites.location)))))
        labels = make_base(cells, "kmeans", count, np.random.default_rng(0))
        sums = np.column_stack([np.bincount(labels, axis) for axis in sites.points.T])
        knots = sums / np.bincount(labels)[:, None]
        nearest = np.sort(cdist(knots, knots))[:, 1:4]
        widths = _WIDTH * nearest.mean(axis=1) if nearest.size else np.ones(1)
        names = list(dict.fromkeys(name for own in by_field for name in own))
        matrix = np.column_stack(
            [bumps(sites.points, knots, widths), *(_standard(columns, name) for name in names)]
        )
        slopes = np.array([[name in own for name in names] for own in by_field], bool)
        return cls(knots, widths, region_edges(labels, cells.links), matrix, names, slopes)

    def prior(self, process: Process, penalty: str, lam: tuple[float, float]) -> Prior:
        return Prior(process, self.matrix.shape[1], self.edges, penalty, lam, slopes=self.slopes)

    def constant(self, levels: Floats) -> Floats:
        """The coefficients (2, column) of fields that are `levels` (2, 1) everywhere."""
        return levels * (np.arange(self.matrix.shape[1]) < len(self.knots))

    def table(self, process: Process, theta: Floats) -> xr.Dataset:
        """Draws of theta (sample, parameter) as a result keeps them."""
        count = len(self.knots)
        values = process.decode(theta)
        origin = theta.copy()
        origin[:, : 2 * self.matrix.shape[1]] = 0
        zero = process.decode(origin)
        table: dict[str, Any] = {}
        for name, draws in values.items():
            if draws.ndim == 1:
                table[name] = (("sample",), draws)
            else:
                table[name] = (("sample", "knot"), draws[:, :count])
                table[f"{name}_slope"] = (("sample", "covariate"), (draws - zero[name])[:, count:])
        table["position"], table["width"] = (("knot", "axis"), self.knots), (("knot",), self.widths)
        table["standardised"] = (("site", "covariate"), self.matrix[:, count:])
        found = xr.Dataset(table, {"covariate": np.array(self.names, str)})
        return found if self.names else found.drop_dims("covariate")


def _standard(columns: Mapping[str, Any], name: str) -> Floats:
    if name not in columns:
        raise InputError(f"The sites have no column {name!r}. They have {list_some(columns, 12)}.")
    values = np.asarray(columns[name])
    if values.dtype.kind not in "biuf" or not np.isfinite(values).all() or not values.std() > 0:
        raise InputError(f"The column {name!r} must hold a number for every site, and must vary.")
    return (values - values.mean()) / values.std()
