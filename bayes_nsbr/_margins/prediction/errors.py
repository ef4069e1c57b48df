"""What left-out sites show about the errors of interpolation."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from bayes_nsbr._types import Floats

_NEIGHBOURS = 16  # whose errors decide how rough the ground is around a place
_PRIOR_SITES = 5  # what the whole network counts for beside them


@dataclass(frozen=True, eq=False)
class ErrorPattern:
    """Corrections to the kriging errors, which treat each coordinate alone and all ground alike."""

    points: Floats  # (site, axis)
    squares: Floats  # (site, coordinate): of the standardised errors
    real: Floats  # (coordinate,): the share of their variance that is not the records' noise
    root: Floats  # of the coordinates' joint covariance, for errors of variance 1

    @classmethod
    def of(
        cls, points: Floats, errors: Floats, kriging_sd: Floats, site_root: Floats, freedom: int
    ) -> "ErrorPattern":
        """From the `errors` (site, coordinate) at left-out sites.

        Real differences go together as the errors do: a wet place has a high location and a high
        scale. Noise goes together as in a site's own fit, whose covariance has `site_root`. Few
        degrees of `freedom` widen everything, as in Student's t.
        """
        own_sd = np.linalg.norm(site_root, axis=2)
        scaled = errors / np.hypot(kriging_sd, own_sd)
        count, size = errors.shape
        real = np.clip(1 - (own_sd**2).mean(axis=0) / ((errors**2).mean(axis=0) + 1e-300), 0, 1)
        unit = scaled / (np.sqrt(np.mean(scaled**2, axis=0)) + 1e-300)
        seen = (unit.T @ unit + 2 * size * np.eye(size)) / (count + 2 * size)
        rows = site_root / own_sd[:, :, None]
        noise = np.einsum("sik,sjk->ij", rows, rows) / count
        joint = seen * np.sqrt(np.outer(real, real)) + noise * np.sqrt(np.outer(1 - real, 1 - real))
        root = np.linalg.cholesky(joint + 1e-12 * np.eye(size)) * np.sqrt(freedom / (freedom - 2))
        return cls(points, scaled**2, real, root)

    def roughness(self, places: Floats, without_own: bool = False) -> Floats:
        """A factor on the variance, (place, coordinate): above 1 in mountains, below on plains."""
        tree = KDTree(self.points)
        count = len(self.points)
        reach = np.median(tree.query(self.points, min(_NEIGHBOURS + 1, count))[0][:, -1]) or 1.0
        distance, near = tree.query(places, min(4 * _NEIGHBOURS, count))
        weights = np.exp(-((distance / reach) ** 2))
        if without_own:
            weights[distance == 0] = 0
        total = np.einsum("pn,pnk->pk", weights, self.squares[near]) + _PRIOR_SITES
        return (total / (weights.sum(axis=1, keepdims=True) + _PRIOR_SITES)) ** self.real
