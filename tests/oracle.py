"""Slow, obvious versions of the mathematics, and small simulated designs."""

import numpy as np
from scipy.stats import norm

import bayes_nsbr as nsbr


def a_between(sill_i, range_i, sill_j, range_j, h):
    m = (range_i**2 + range_j**2) / 2
    rho = range_i * range_j / m * np.exp(-h / np.sqrt(m))
    return np.sqrt(sill_i + sill_j - 2 * np.sqrt(sill_i * sill_j) * rho)


def log_density(z1, z2, a):
    u1 = a / 2 + np.log(z2 / z1) / a
    u2 = a - u1
    bracket = np.logaddexp(norm.logcdf(u1) + norm.logcdf(u2), norm.logpdf(u1) + np.log(z2 / a))
    return bracket - 2 * np.log(z1 * z2) - norm.cdf(u1) / z1 - norm.cdf(u2) / z2


def loglik(z, sill, range_, pairs):
    sill, range_ = (np.broadcast_to(v, z.sizes["site"]) for v in (sill, range_))
    i, j = np.transpose(pairs)
    h = np.hypot(z.x.values[i] - z.x.values[j], z.y.values[i] - z.y.values[j])
    a = a_between(sill[i], range_[i], sill[j], range_[j], h)
    with np.errstate(invalid="ignore"):
        return np.nansum(log_density(z.values[:, i], z.values[:, j], a))


def grid(side):
    """x, y and the quadrant of a grid on the unit square."""
    row, column = np.divmod(np.arange(side * side), side)
    return column / (side - 1), row / (side - 1), (2 * column >= side) + 2 * (2 * row >= side)


QUADRANT_EDGES = np.array([[0, 1], [0, 2], [1, 3], [2, 3]])


def quadrants(side=10, sill=(0.5, 2, 2, 8), range_=0.2, n=60, seed=0):
    """Simulated data, and each site's quadrant."""
    x, y, regions = grid(side)
    sill, range_ = (np.broadcast_to(v, 4)[regions] for v in (sill, range_))
    return nsbr.simulate(x=x, y=y, sill=sill, range=range_, n=n, seed=seed), regions
