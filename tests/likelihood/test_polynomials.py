"""The table's polynomials, which are written out in SIMD, against NumPy's."""

import numba
import numpy as np
import pytest
from numpy.polynomial import Polynomial

from bayes_nsbr._likelihood.polynomials import evaluator


@pytest.mark.parametrize("count", [9, 12, 14])
def test_a_polynomial_and_its_derivatives_match_numpy(count):
    polynomial_at = evaluator(count)
    at = numba.njit(lambda array, first, x: polynomial_at(array, first, x))
    rng = np.random.default_rng(0)
    table = np.full((3, count), np.nan)  # A read beyond the middle row would show.
    table[1] = rng.normal(size=count)
    plain = Polynomial(table[1])
    for x in (-1.0, 0.0, 1.0, *rng.uniform(-1, 1, 20)):
        expected = [plain.deriv(order)(x) for order in range(3)]
        np.testing.assert_allclose(at(table, count, x), expected, rtol=1e-12, atol=1e-12)
