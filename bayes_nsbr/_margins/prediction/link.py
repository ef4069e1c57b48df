"""The scale on which GEV coefficients are interpolated."""

from dataclasses import dataclass

import numpy as np

from bayes_nsbr._margins.parametric import gev
from bayes_nsbr._margins.parametric.design import Design
from bayes_nsbr._types import Floats


def _standard_median(shape: Floats) -> Floats:
    return gev.standard_value(gev.log_level(2), shape)


@dataclass(frozen=True)
class InterpolationScale:
    """The coefficients as they are, or relative to the median.

    Where sites differ by a factor, as rain and flows do, the coordinates are the log median, the
    location's slopes over the median, and the log of the scale over the median. Levels then stay
    positive, and their errors are factors.
    """

    relative: bool
    log_scale: int  # its position among the coefficients

    @classmethod
    def of(cls, design: Design, coefficients: Floats) -> "InterpolationScale":
        """Relative if all medians are positive, and the scale grows with them."""
        position = design.parts[1].start
        median = cls(False, position).median(coefficients)
        log_scale = coefficients[:, position]
        relative = (median > 0).all() and np.var(log_scale - np.log(median)) < log_scale.var()
        return cls(bool(relative), position)

    def median(self, coefficients: Floats) -> Floats:
        """Without the terms in time."""
        scale = np.exp(coefficients[:, self.log_scale])
        return coefficients[:, 0] + scale * _standard_median(coefficients[:, -1])

    def admissible(self, coefficients: Floats) -> Floats:
        """With any median that this scale cannot hold raised, as a doubtful site's may need."""
        raised = coefficients.copy()
        if self.relative:
            median = self.median(coefficients)
            least = 0.1 * np.exp(coefficients[:, self.log_scale])
            raised[:, 0] += np.where(median > 0, 0, least - median)
        return raised

    def point(self, coefficients: Floats) -> Floats:
        point = coefficients.copy()
        if self.relative:
            median = self.median(coefficients)
            point[:, 0] = np.log(median)
            point[:, 1 : self.log_scale] /= median[:, None]
            point[:, self.log_scale] -= point[:, 0]
        return point

    def coefficients(self, point: Floats) -> Floats:
        coefficients = point.copy()
        if self.relative:
            median, share = np.exp(point[:, 0]), np.exp(point[:, self.log_scale])
            coefficients[:, 0] = median * (1 - share * _standard_median(point[:, -1]))
            coefficients[:, 1 : self.log_scale] *= median[:, None]
            coefficients[:, self.log_scale] += point[:, 0]
        return coefficients

    def jacobian(self, point: Floats) -> Floats:
        """Of the coefficients in the coordinates, (place, coefficient, coordinate)."""
        jacobian = np.tile(np.eye(point.shape[1]), (len(point), 1, 1))
        if self.relative:
            coefficients = self.coefficients(point)
            shape = point[:, -1]
            k = self.log_scale
            scale = np.exp(coefficients[:, k])
            by_shape = (_standard_median(shape + 1e-5) - _standard_median(shape - 1e-5)) / 2e-5
            jacobian[:, :k] *= np.exp(point[:, :1, None])
            jacobian[:, :k, 0] = coefficients[:, :k]
            jacobian[:, 0, k] = -scale * _standard_median(shape)
            jacobian[:, 0, -1] = -scale * by_shape
            jacobian[:, k, 0] = 1
        return jacobian

    def gradient(self, point: Floats, by_coefficients: Floats) -> Floats:
        return np.einsum("si,sij->sj", by_coefficients, self.jacobian(point))
