from dataclasses import replace

import numpy as np
import pytest

import bayes_nsbr as nsbr
from bayes_nsbr._margins.jackknife import refits
from bayes_nsbr._margins.spatial.covariance import ErrorCorrelation
from bayes_nsbr._margins.spatial.shape_field import OwnShapes


def leave_out(margins, groups):
    return (refit() for refit in refits(margins, groups))


def test_known_margins_have_no_jackknife(make):
    assert refits(nsbr.fit_margins(make(40, 5, 1, 1, 1.0), "frechet"), np.arange(40)) is None


@pytest.mark.parametrize("ties", ["average", "conditional"])
def test_ranks_match_ranking_again(make, ties):
    maxima = make().round()
    maxima[2:7, 1] = np.nan
    margins, groups = nsbr.fit_margins(maxima, "rank", ties=ties, seed=1), np.arange(40) % 7
    found = list(leave_out(margins, groups))
    assert len(found) == 7
    for label, z in enumerate(found):
        again = nsbr.fit_margins(margins.frechet[groups != label], "rank", ties="average")
        np.testing.assert_allclose(z[groups != label], again.frechet)
        assert np.isnan(z[groups == label]).all()


@pytest.mark.parametrize("regularise", [True, False])
def test_gev_matches_fitting_again(seasonal, regularise):
    maxima, groups = seasonal.copy(), np.arange(240) // 24
    maxima[20:50, 1] = np.nan
    options = {"kind": "gev", "harmonics": 1, "regularise": regularise}
    margins = nsbr.fit_margins(maxima, **options)
    for label, z in zip(range(3), leave_out(margins, groups), strict=False):
        kept = groups != label
        again = nsbr.fit_margins(maxima[kept], **options).frechet.values
        error = np.nanmean(abs(np.log(z[kept] / again)))
        change = np.nanmean(abs(np.log(margins.frechet.values[kept] / again)))
        assert error < 0.005 * change
        assert np.isnan(z[~kept]).all()


def test_pooled_margins_match_pooling_again_with_the_same_hyperparameters(make, monkeypatch):
    maxima, groups = make(60, 30, shape=lambda x, y: 0.3 * x, reach=0.5), np.arange(60) % 20
    maxima[[0, 1, 7], 3] = 0
    margins = nsbr.fit_margins(maxima, seed=1)
    pooling, refits = margins._model.pooling, list(leave_out(margins, groups))
    monkeypatch.setattr(OwnShapes, "infer_covariance", lambda *_: pooling.covariance)
    monkeypatch.setattr(ErrorCorrelation, "of", lambda *_: pooling.own.correlation)
    error_sd = pooling.own.error_sd * np.sqrt(60 / 57)
    monkeypatch.setattr(
        "bayes_nsbr._margins.parametric.pooling._shape_error_sd", lambda *_: error_sd
    )
    for label in range(3):
        kept = groups != label
        wet = maxima.values[kept] > 0
        again = nsbr.fit_margins(maxima[kept], seed=1).frechet.values
        error, change = (
            abs(np.log(z[kept] / again))[wet] for z in (refits[label], margins.frechet.values)
        )
        assert error.mean() < 0.05 * change.mean()


def test_smoothed_margins_match_smoothing_again_with_the_same_hyperparameters(make):
    maxima, groups = make(40, 40, lambda x, y: 20 + 5 * x, reach=1), np.arange(40) % 4
    margins = nsbr.fit_margins(maxima, "max-and-smooth")
    z, kept = next(leave_out(margins, groups)), groups != 0
    smoothing = margins._model.smoothing
    mode, covariance = nsbr.fit_margins(maxima[kept], "gev")._model.sitewise
    mean = replace(smoothing, mode=mode, covariance=covariance).smoother(maxima).mean
    again = margins._model.frechet(mean - smoothing.bias * 40 / 30)[kept]
    change = abs(np.log(margins.frechet.values[kept] / again)).mean()
    assert abs(np.log(z[kept] / again)).mean() < 0.03 * change


@pytest.mark.parametrize("kind", ["rank", "pooled", "gev", "max-and-smooth"])
def test_a_site_left_with_few_values_or_none(make, kind):
    maxima, groups = make().round(), np.arange(40) // 10
    maxima[10:, 0] = maxima[11:, 1] = maxima[15:, 2] = np.nan
    for label, z in enumerate(leave_out(nsbr.fit_margins(maxima, kind, seed=1), groups)):
        expected = maxima.notnull().values & (groups != label)[:, None]
        np.testing.assert_array_equal(np.isfinite(np.log(z)), expected)
