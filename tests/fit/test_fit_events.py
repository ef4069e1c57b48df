"""Whole fits of simulated daily series."""

import numpy as np
import pandas as pd
import pytest
from oracle import a_between
from scipy.stats import norm

import bayes_nsbr as nsbr
from bayes_nsbr._inference.data import prepare

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayes_nsbr.FitWarning", "ignore::bayes_nsbr.DataWarning"
)
ROUGH = {"model": "paper-s", "sampler": "gaussian", "compare": False, "seed": 0, "executor": 1}


def summers(z):
    days = pd.date_range("1991-01-01", "2020-12-31")
    return np.log(z).assign_coords(time=days[days.month.isin([6, 7, 8])][: len(z)])


def test_the_truth_lies_within_the_intervals(event_series, event_result):
    assert event_result.margins.kind == "pareto" == event_result.specification["margins"]
    x, y = event_series["x"].values, event_series["y"].values
    i, j = np.triu_indices(12, 1)
    truth = 2 * norm.cdf(a_between(2, 60, 2, 60, np.hypot(x[i] - x[j], y[i] - y[j])) / 2)
    found = event_result.extremal_coefficient(i, j)
    assert ((found["lower"] < truth) & (truth < found["upper"])).mean() > 0.8
    assert (found["upper"] - found["lower"]).max() < 0.2


@pytest.mark.usefixtures("unchecked")
def test_the_search_finds_a_step_in_the_sill():
    x, y = np.random.default_rng(1).random((2, 40))
    z = nsbr.simulate(x=x, y=y, sill=np.where(x > 0.5, 4, 1), range=0.4, n=92 * 20, seed=1)
    quick = {"format": 1, "estimate": "map", "partition_searches": 2, "sampler": "gaussian"}
    result = nsbr.fit_events(summers(z), seed=1, executor=1, **quick)
    assert nsbr.rand_index(result.sites["region"], x > 0.5) > 0.94
    assert result.search["held_out"].size == 20  # Years are held out, and not days.
    assert result.comparison["validation_pl"].idxmax() in ("base", "merged")


@pytest.mark.usefixtures("unchecked")
def test_repeated_days_add_neither_certainty_nor_risk(event_series):
    """Each day of the first 46 of a summer stands twice. The control has 92 independent days."""
    place = np.arange(len(event_series)) % 92
    half = event_series[place < 46]
    doubled = event_series.copy(data=half.values.repeat(2, axis=0))
    plain, clustered = (nsbr.fit_events(own, **ROUGH) for own in (event_series, doubled))
    assert clustered._process.per_block / plain._process.per_block == pytest.approx(0.5, abs=0.12)
    widths = [float(np.log(r.site_draws([0])["sill"]).std()) for r in (plain, clustered)]
    assert widths[1] > 1.15 * widths[0]


@pytest.mark.usefixtures("unchecked")
def test_a_window_joins_peaks_that_arrive_a_day_apart(event_series):
    late = event_series.copy()
    late[:, ::2] = np.roll(event_series.values[:, ::2], 1, axis=0)

    def shared(series, **settings):
        result = nsbr.fit_events(series, **ROUGH, **settings)
        return float(result.extremal_coefficient(0, 1)["extremal_coefficient"])

    truth = shared(event_series)
    assert shared(late) > truth + 0.12
    assert shared(late, window=3) == pytest.approx(truth, abs=0.08)


@pytest.mark.usefixtures("unchecked")
def test_a_saved_fit_opens_whole_and_its_specification_repeats_it(event_series, tmp_path):
    result = nsbr.fit_events(event_series, threshold=0.92, window=2, **ROUGH)
    result.save(tmp_path / "result.nc")
    saved = nsbr.load(tmp_path / "result.nc")
    assert saved.margins.series.identical(result.margins.series)
    assert (saved.specification["threshold"], saved.specification["window"]) == (0.92, 2)
    years = [nsbr.simulate_events(own, 5, seed=0) for own in (result, saved)]
    assert years[0].identical(years[1])
    again = nsbr.fit_events(event_series, model=saved.specification, seed=saved.seed)
    from_margins = nsbr.fit_events(saved.margins, **ROUGH)
    for other in (again, from_margins):
        np.testing.assert_allclose(other.sites["sill"], result.sites["sill"])


@pytest.mark.usefixtures("uncompiled")
def test_the_pymc_potential_is_the_censored_likelihood(event_result):
    import pymc as pm

    margins = event_result.margins
    with pm.Model() as model:
        log_sill = pm.Flat("log_sill")
        terms = {"family": "mixture", "mixture_weight": 0.4}
        nsbr.pairwise_potential(margins, log_sill, np.log(50), adjustment="none", **terms)
    direct = [nsbr.pairwise_loglik(margins, np.exp(v), 50, **terms) for v in (0.5, 0.5001, 0.4999)]
    assert model.compile_logp()({"log_sill": 0.5}) == pytest.approx(direct[0], abs=1e-3)
    slope = (direct[1] - direct[2]) / 2e-4
    assert model.compile_dlogp()({"log_sill": 0.5})[0] == pytest.approx(slope, abs=0.01)


def test_a_gradient_reads_the_same_table_whatever_the_number_of_days(event_series):
    from bayes_nsbr._inference.problem import likelihood_of

    shapes = []
    for series in (event_series, event_series[: 92 * 10]):
        data = prepare(nsbr.fit_margins(series, "pareto", seed=0))
        table = likelihood_of(data, "all", "inverted", {}).complete_table()
        shapes.append(table.coefficients.shape)
        assert table.built.all()
    assert shapes[0] == shapes[1]


def test_series_and_maxima_each_point_to_their_own_fit(event_series):
    series = nsbr.read_series(event_series)
    maxima = nsbr.block_maxima(event_series)
    with pytest.raises(nsbr.InputError, match="fit_events"):
        nsbr.fit(series)
    with pytest.raises(nsbr.InputError, match="fit_events"):
        nsbr.fit(maxima, threshold=0.9)
    with pytest.raises(nsbr.InputError, match="fit_events"):
        nsbr.fit(nsbr.fit_margins(series, "pareto", seed=0))
    with pytest.raises(nsbr.InputError, match="maxima"):
        nsbr.fit_events(maxima)
    with pytest.raises(nsbr.InputError, match="not those of a series"):
        nsbr.fit_events(nsbr.fit_margins(maxima, seed=0))


@pytest.mark.parametrize(
    ("change", "settings", "words"),
    [
        (lambda series: series[: 92 * 6], {}, "years"),
        (lambda series: series[:, :3], {}, "Too few sites"),
        (lambda series: series, {"threshold": 0.999}, "threshold"),
        (lambda series: series, {"threshold": 97}, "probability"),
        (lambda series: series, {"window": 0}, "window"),
        (lambda series: series, {"margins": "gev"}, "for block maxima"),
        (lambda series: series.to_pandas(), {}, "read_series"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_cause(event_series, change, settings, words):
    with pytest.raises(nsbr.InputError, match=words):
        nsbr.fit_events(change(event_series), **settings)
