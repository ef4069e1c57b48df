import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import genextreme

from bayes_nsbr._margins.parametric import gev
from bayes_nsbr._margins.parametric.design import build_design
from bayes_nsbr._margins.parametric.likelihood import SiteRecords, block_scores, log_likelihood
from bayes_nsbr._margins.parametric.sitewise import Objective

shapes = st.one_of(st.floats(-0.6, 1.2), st.sampled_from([0.0, 1e-300, -1e-12]))


@given(shapes, st.floats(-2, 8))
def test_transforms_are_inverse_and_match_scipy(shape, log_z):
    x = gev.standard_value(np.array([log_z]), np.array(shape))
    assert gev.log_frechet(x, np.array(shape)) == pytest.approx(log_z, abs=1e-10)
    reference = genextreme.cdf(x, -shape if abs(shape) > 1e-100 else 0)
    assert reference == pytest.approx(np.exp(-np.exp(-log_z)))


@given(shapes, st.integers(8, 2000))
def test_values_outside_the_support_stay_finite_and_in_order(shape, n):
    x = np.sinh(np.linspace(-14, 14, 401))
    log_z = gev.bounded_log_frechet(x, np.array(shape), n)
    assert np.isfinite(log_z).all() and (np.diff(log_z) > 0).all()
    exact = gev.log_frechet(x, np.array(shape))
    low, high = gev.plausible_range(n)
    usual = (low < exact) & (exact < high)
    assert usual.any() and (log_z[usual] == exact[usual]).all()


@pytest.mark.parametrize("shape", [-0.1, 0.0, 3e-6, 2e-5, 0.1])
def test_likelihood_matches_scipy_and_its_own_differences(seasonal, shape):
    design = build_design(seasonal, 1, "location-scale", {})
    values = seasonal.values[:, :1].copy()
    values[5:9] = np.nan
    records = SiteRecords.of(values, design, censor=-9.0)
    point = np.array([[-3, 5.5, -2, 0.01, 0.9, 0.05, 0.2, 0.003, shape]])

    location, scale, _ = design.evaluate(point)
    law = genextreme(-shape, location, scale)
    assert (values < -9).any()
    expected = np.nansum(np.where(values < -9, law.logcdf(-9), law.logpdf(values)))
    found = log_likelihood(records, point)
    assert found.value[0] == pytest.approx(expected, rel=1e-11)
    assert block_scores(records, point).sum(axis=1) == pytest.approx(found.gradient)

    objective = Objective.of(records, 0.0)
    centre = objective(point)
    for k, step in enumerate(1e-6 * np.eye(9)):
        up, down = objective(point + step), objective(point - step)
        slope, curve = (up.value - down.value) / 2e-6, (down.gradient - up.gradient) / 2e-6
        assert centre.gradient[0, k] == pytest.approx(slope[0], rel=1e-5, abs=1e-5)
        assert centre.information[0, k] == pytest.approx(curve[0], rel=1e-4, abs=1e-2)
