"""How one quantity, estimated at each site, varies in space.

The estimate at a site is  X b + u + e + error:  fixed effects, a Matérn field, an independent
nugget, and the error of estimation. Sites see the same storms, so their errors are correlated.
A model without that would take a smooth pattern of errors for a real one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, lapack
from scipy.optimize import minimize, nnls
from scipy.spatial.distance import cdist, pdist

from bayes_nsbr._margins.parametric.sitewise import sample_of_sites
from bayes_nsbr._types import Floats, Ints

_MOST_SHARED = 0.95  # Estimates are not linear in the data, so some error is always a site's own.
_DISTANCE_BINS = 24


def matern(distance: Floats, smoothness: float) -> Floats:
    """The correlation at `distance`, in ranges, for a smoothness of 0.5 or 1.5."""
    decay = np.exp(-distance)
    return decay if smoothness == 0.5 else (1 + distance) * decay


@dataclass(frozen=True, eq=False)
class ErrorCorrelation:
    """Two sites' errors have the correlation  far + near exp(-distance / range)."""

    far: float = 0.0
    near: float = 0.0
    range: float = 1.0

    @classmethod
    def of(cls, points: Floats, influence: Floats) -> "ErrorCorrelation":
        """From each block's `influence` on each site's estimate, (site, time)."""
        sites = sample_of_sites(len(points), 300)
        distance = pdist(points[sites])
        influence = influence[sites]
        if not distance.size:
            return cls()
        influence = influence / (np.linalg.norm(influence, axis=1, keepdims=True) + 1e-300)
        order = np.argsort(distance, kind="stable")
        pairs = np.column_stack(
            [distance, (influence @ influence.T)[np.triu_indices(len(sites), 1)]]
        )
        # Near pairs are few and matter most, so the bins grow with distance.
        edges = np.unique(np.rint(np.linspace(0, 1, _DISTANCE_BINS + 1) ** 3 * len(order)))
        counts = np.diff(edges)
        lag, found = np.add.reduceat(pairs[order], edges[:-1].astype(int)).T / counts
        weight = np.sqrt(np.minimum(counts, len(sites)))
        fits = []
        for reach in np.geomspace(0.003, 1, 24) * (lag[-1] or 1.0):
            curves = np.column_stack([np.ones(len(lag)), np.exp(-lag / reach)])
            shares = nnls(curves * weight[:, None], found * weight)[0]
            shares *= _MOST_SHARED / max(shares.sum(), _MOST_SHARED)
            fits.append((np.linalg.norm((curves @ shares - found) * weight), *shares, reach))
        return cls(*map(float, min(fits)[1:]))


@dataclass(frozen=True, eq=False)
class Network:
    """The sites at which the quantity is estimated, and how well."""

    points: Floats  # (site, axis)
    terms: Floats  # (site, effect): ones, then standardised covariates
    error_sd: Floats  # (site,)
    correlation: ErrorCorrelation
    shared_sd: Floats  # (site,): the part of `error_sd` that the correlation applies to

    @classmethod
    def of(
        cls, points: Floats, terms: Floats, error_sd: Floats, correlation: ErrorCorrelation
    ) -> "Network":
        """A short record shares no more error with its neighbours than a usual one does."""
        return cls(points, terms, error_sd, correlation, np.minimum(error_sd, np.median(error_sd)))

    def take(self, sites: Ints) -> "Network":
        return Network(
            self.points[sites],
            self.terms[sites],
            self.error_sd[sites],
            self.correlation,
            self.shared_sd[sites],
        )

    def error_covariance(self, distance: Floats) -> Floats:
        shared = self.correlation
        correlation = shared.far + shared.near * np.exp(-distance / shared.range)
        covariance = correlation * np.outer(self.shared_sd, self.shared_sd)
        np.fill_diagonal(covariance, self.error_sd**2)
        return covariance


@dataclass(frozen=True, eq=False)
class Covariance:
    """The prior of the fixed effects, the field and the nugget."""

    effect_sd: Floats  # (effect,)
    sd: float
    range: float
    nugget: float
    smoothness: float

    def between(self, distance: Floats, terms: Floats, other_terms: Floats) -> Floats:
        """The covariance of X b + u."""
        field = self.sd**2 * matern(distance / self.range, self.smoothness)
        return field + (terms * self.effect_sd**2) @ other_terms.T

    def of_estimates(self, network: Network) -> Floats:
        distance = cdist(network.points, network.points)
        total = self.between(distance, network.terms, network.terms)
        return total + network.error_covariance(distance) + self.nugget**2 * np.eye(len(total))


def infer_covariance(
    network: Network,
    values: Floats,
    effect_sd: Floats,
    typical: float,
    smoothness: tuple[float, ...],
    most_sites: int,
) -> Covariance:
    """The posterior mode of the log sd, range and nugget, at the best `smoothness`.

    The priors penalise complexity (Fuglstad and others 2019): exponential on the sd, with mean
    `typical`, on the nugget, with half that, and on the inverse of the range.
    """
    sites = sample_of_sites(len(values), most_sites)
    network = network.take(sites)
    values = values[sites] / typical
    distance = cdist(network.points, network.points)
    diameter = distance.max() or 1.0
    known = network.error_covariance(distance) + (network.terms * effect_sd**2) @ network.terms.T
    known = known / typical**2
    distance = distance / diameter

    def cost(logs: Floats, order: float) -> tuple[float, Floats]:
        sd, reach, nugget = np.exp(logs)
        lag = distance / reach
        field = sd**2 * matern(lag, order)
        total = known + field
        total[np.diag_indices_from(total)] += nugget**2
        root = cho_factor(total, lower=True, overwrite_a=True, check_finite=False)[0]
        half = np.tril(lapack.dpotri(root, lower=True)[0], 0)
        precision = half + np.tril(half, -1).T
        weights = precision @ values
        slope = precision - np.outer(weights, weights)
        by_range = field * (lag if order == 0.5 else lag**2 / (1 + lag))
        gradient = [np.vdot(slope, field), np.vdot(slope, by_range) / 2, nugget**2 * slope.trace()]
        rates = np.array([sd, 0.1 / reach, 2 * nugget])
        value = np.log(root.diagonal()).sum() + values @ weights / 2
        return value + (rates - np.log(rates)).sum(), gradient + (rates - 1) * [1, -1, 1]

    search = {"jac": True, "method": "L-BFGS-B", "options": {"ftol": 1e-7, "gtol": 0.02}}
    bounds = np.log([(1e-2, 30), (2e-3, 10), (3e-3, 10)])
    fits = {
        order: minimize(cost, np.log([0.7, 0.2, 0.3]), (order,), bounds=bounds, **search)
        for order in smoothness
    }
    order = min(fits, key=lambda order: fits[order].fun)
    sd, reach, nugget = np.exp(fits[order].x) * [typical, diameter, typical]
    return Covariance(effect_sd, float(sd), float(reach), float(nugget), order)


def standard_terms(covariates: Floats, at_sites: Floats) -> Floats:
    """Ones, and the (place, covariate) values standardised by those `at_sites`."""
    scaled = (covariates - at_sites.mean(axis=0)) / at_sites.std(axis=0)
    return np.column_stack([np.ones(len(covariates)), scaled])
