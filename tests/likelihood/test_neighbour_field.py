"""Nearest-neighbour Gaussian fields, against the exact covariance and exact kriging."""

import numpy as np
import pytest

from bayes_nsbr._model.neighbour_field import NeighbourField

POINTS = np.random.default_rng(0).random((600, 2))
DISTANCE = np.linalg.norm(POINTS[:, None] - POINTS, axis=2)
VARIOGRAMS = {
    "sill and nugget": 0.2 * (DISTANCE > 0) + 1 - np.exp(-DISTANCE / 0.2),
    "no sill": (DISTANCE / 0.2) ** 1.5,
}


@pytest.mark.parametrize("name", VARIOGRAMS)
def test_differences_have_their_variance_at_every_distance(name):
    gamma = VARIOGRAMS[name]
    rng = np.random.default_rng(1)
    fields = NeighbourField.of(POINTS, lambda i, j: gamma[i, j], rng).draw(4000, rng)
    covariance = np.cov(fields)
    found = (np.diag(covariance)[:, None] + np.diag(covariance)) / 2 - covariance
    for low, high in ((0, 0.05), (0.05, 0.3), (0.3, 2)):
        pairs = (low < DISTANCE) & (high >= DISTANCE)
        assert np.abs(found[pairs] / gamma[pairs] - 1).mean() < 0.05


def test_given_values_are_kept_and_the_rest_follow_ordinary_kriging():
    gamma = VARIOGRAMS["sill and nugget"]
    rng = np.random.default_rng(2)
    known = np.sin(6 * POINTS[:40, 0])
    field = NeighbourField.of(POINTS, lambda i, j: gamma[i, j], rng, given=40)
    fields = field.draw(2000, rng, known[:, None])
    system = np.block([[gamma[:40, :40], np.ones((40, 1))], [np.ones((1, 40)), 0]])
    sides = np.vstack([gamma[:40, 40:], np.ones(560)])
    weights = np.linalg.solve(system, sides)
    np.testing.assert_allclose(fields[:40, 7], known, rtol=1e-6)
    assert np.abs(fields[40:].mean(axis=1) - known @ weights[:40]).mean() < 0.05 < known.std() / 10
    assert np.abs(fields[40:].var(axis=1) / (weights * sides).sum(axis=0) - 1).mean() < 0.06


def test_places_that_coincide_get_one_value():
    points = POINTS[:50].repeat(3, axis=0)
    rng = np.random.default_rng(3)
    field = NeighbourField.of(points, lambda i, j: DISTANCE[i // 3, j // 3], rng)
    fields = field.draw(20, rng).reshape(50, 3, 20)
    assert np.ptp(fields, axis=1).max() < 1e-3 < 0.1 < fields.std()
