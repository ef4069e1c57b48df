import numpy as np
import pytest
from scipy import stats

import bayes_nsbr as nsbr
from bayes_nsbr._margins.empirical.ties import truncated_normal


@pytest.mark.parametrize("kind", ["rank", "pooled", "gev"])
def test_ties_are_broken_repeatably_and_keep_the_order(make, kind):
    maxima = make(60, reach=0.5).round()
    first, again, other = (nsbr.fit_margins(maxima, kind, seed=s).frechet for s in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)
    order = np.argsort(first.values, axis=0)
    assert (np.diff(np.take_along_axis(first.values, order, 0), axis=0) > 0).all()
    assert (np.diff(np.take_along_axis(maxima.values, order, 0), axis=0) >= 0).all()


def test_values_stay_in_their_rounding_interval_in_any_unit(make):
    maxima = (make(60).round() - 32) / 1.8
    margins = nsbr.fit_margins(maxima, seed=1)
    assert margins.diagnostics()["resolution"].values == pytest.approx(1 / 1.8)
    assert 0.45 / 1.8 < abs(margins.to_data(margins.frechet) - maxima).max() <= 0.5 / 1.8 + 1e-9


@pytest.mark.parametrize("kind", ["rank", "pooled", "gev"])
def test_conditional_draws_keep_the_dependence_that_jitter_weakens(kind):
    x, y = np.random.default_rng(0).random((2, 120))
    z = nsbr.simulate(x=x, y=y, sill=1, range=0.6, n=80, seed=0)
    maxima = 95 + 5 * x + 3.2 * (z**-0.18 - 1) / -0.18
    distance = np.hypot(x - x[:, None], y - y[:, None]) + np.eye(120)

    def roughness(data, **options):
        log_z = np.log(nsbr.fit_margins(data, kind, **options).frechet.values)
        return np.abs(log_z - log_z[:, distance.argmin(axis=1)]).mean()

    exact = roughness(maxima)
    assert roughness(maxima.round(), seed=1) / exact == pytest.approx(1, abs=0.04)
    assert roughness(maxima.round(), ties="random", seed=1) / exact > 1.1


def test_zeros_are_censored(make):
    latent = make(200, 30, 3, 5, 0.1)
    rain = latent.clip(min=0)
    assert 0.1 < (rain == 0).mean() < 0.2
    margins = nsbr.fit_margins(rain, "gev", seed=1)
    fitted = margins.parameters[["location", "scale", "shape"]].mean().to_dataarray().values
    assert (abs(fitted - [3, 5, 0.1]) < [0.2, 0.2, 0.04]).all()
    assert stats.kstest(np.exp(-1 / margins.frechet.values.ravel()), "uniform").pvalue > 0.05
    assert margins.to_data(margins.frechet).values == pytest.approx(rain.values, rel=0.1)
    assert (margins.diagnostics()["zeros"] == (rain == 0).sum("time")).all()


def test_mostly_dry_sites_draw_a_warning(make):
    with pytest.warns(nsbr.DataWarning, match="zero at"):
        margins = nsbr.fit_margins(make(100, 8, 0, 5).clip(min=0).round(1), seed=1)
    assert np.isfinite(np.log(margins.frechet)).all()


def test_very_coarse_rounding_keeps_a_sane_scale(make):
    maxima = make(120, 10, 5, 0.4, 0.0, monthly=True).round()
    with pytest.warns(nsbr.DataWarning, match="fewer than 5 levels"):
        margins = nsbr.fit_margins(maxima, seed=1)
    assert margins.parameters["scale"].values == pytest.approx(0.4, abs=0.2)
    levels = margins.return_level([1.5, 100])
    assert ((levels["lower"] < levels["level"]) & (levels["level"] < levels["upper"])).all()


@pytest.mark.parametrize("bounds", [(-1, 0.5), (6, 7), (-9, -8.5)])
def test_truncated_normal(bounds):
    low, high = (np.full(2000, float(bound)) for bound in bounds)
    drawn = truncated_normal(low, high, np.random.default_rng(0))
    assert stats.kstest(drawn, stats.truncnorm(*bounds).cdf).pvalue > 0.01
