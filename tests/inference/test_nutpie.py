"""What is assumed of nutpie. `.ci/run` tests the oldest and newest versions that the pin allows."""

import numpy as np
import pytest

from bayes_nsbr._inference.sampling import nuts

COVARIANCE = np.array([[1.0, 0.995], [0.995, 1.0]])


@pytest.mark.filterwarnings("error")
def test_a_plain_function_is_sampled_under_either_mass_matrix_with_no_warning():
    precision = np.linalg.inv(COVARIANCE)

    def density(x):
        return float(-x @ precision @ x / 2), -precision @ x

    steps = {}
    for low_rank in (False, True):
        options = {"draws": 1500, "tune": 400, "chains": 2, "cores": 1, "seed": 0}
        options |= nuts._adaptation(low_rank)
        draws, statistics = nuts._chains(lambda: density, size=2, report=None, **options)
        np.testing.assert_allclose(np.cov(np.vstack(draws).T), COVARIANCE, atol=0.25)
        assert {values.shape for values in statistics.values()} == {(2, 1500)}
        steps[low_rank] = statistics["n_steps"].mean()
    assert steps[True] < steps[False] / 2  # so the keyword had its effect
