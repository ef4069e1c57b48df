"""The same mathematics, written the obvious way."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.spatial.distance import cdist


def model(z, regions, pairs, edges, lam):
    """The unadjusted L2 model, with the pairwise likelihood as a PyTensor expression."""
    i, j = pairs.T
    h = np.hypot(z.x.values[i] - z.x.values[j], z.y.values[i] - z.y.values[j])
    z1, z2 = z.values[:, i], z.values[:, j]
    with pm.Model() as plain:
        fields = [pm.Flat(name, shape=int(regions.max()) + 1) for name in ("log_sill", "log_range")]
        for k, field in enumerate(fields):
            pm.Potential(
                f"smooth_{k}", -lam * pt.sum((field[edges[:, 0]] - field[edges[:, 1]]) ** 2)
            )
        s, r = (pt.exp(field)[regions] for field in fields)
        m = (r[i] ** 2 + r[j] ** 2) / 2
        rho = r[i] * r[j] / m * pt.exp(-h / pt.sqrt(m))
        a = pt.sqrt(s[i] + s[j] - 2 * pt.sqrt(s[i] * s[j]) * rho)
        u1 = a / 2 + np.log(z2 / z1) / a
        u2 = a - u1
        p1, p2 = (0.5 * pt.erfc(-u / np.sqrt(2)) for u in (u1, u2))
        density = pt.exp(-(u1**2) / 2) / np.sqrt(2 * np.pi)
        terms = pt.log(p1 * p2 + density * z2 / a) - 2 * np.log(z1 * z2) - p1 / z1 - p2 / z2
        pm.Potential("pairwise", terms.sum())
    return plain


def simulate(x, y, sill, range_, n, rng):
    """Extremal functions, with a whole Gaussian field for every proposal.

    The replicates advance together, so that matrix products do the work.
    """
    points, m = np.column_stack([x, y]), (range_[:, None] ** 2 + range_**2) / 2
    rho = np.outer(range_, range_) / m * np.exp(-cdist(points, points) / np.sqrt(m))
    covariance = np.sqrt(np.outer(sill, sill)) * rho
    root, log_z = np.linalg.cholesky(covariance), np.full((n, len(x)), -np.inf)
    for k in range(len(x)):
        drift, clock = (sill + sill[k]) / 2 - covariance[k], rng.standard_exponential(n)
        while len(active := np.flatnonzero(-np.log(clock) > log_z[:, k])):
            field = rng.standard_normal((len(active), len(x))) @ root.T
            field += -field[:, [k]] - drift - np.log(clock[active, None])
            valid = (field[:, :k] < log_z[active, :k]).all(axis=1)
            log_z[active[valid]] = np.maximum(log_z[active[valid]], field[valid])
            clock[active] += rng.standard_exponential(len(active))
    return np.exp(log_z)
