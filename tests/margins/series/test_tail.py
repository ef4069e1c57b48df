"""The tail of a series, against SciPy and known truths."""

import numpy as np
import pytest
import xarray as xr
from scipy import signal, stats

import bayes_nsbr as nsbr
from bayes_nsbr import _rules as rules
from bayes_nsbr._margins.series import clustering, drift, pareto, peaks, shapes

pytestmark = pytest.mark.filterwarnings("error", "ignore::bayes_nsbr.DataWarning")


def fit(series, **options):
    return nsbr.fit_margins(series, "pareto", seed=1, **options)


def true_level(period, shape=0.1, index=1.0):
    return stats.genpareto.ppf((1 - 1 / period) ** (1 / (365.25 * index)), shape, scale=10)


@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.4])
def test_the_estimates_are_scipys(shape):
    excess = np.sort(stats.genpareto.rvs(shape, scale=3, size=2000, random_state=0))[::-1]
    padded, count = np.append(excess, [0, 0])[None], np.array([2000])
    best = stats.genpareto.fit(excess, floc=0)[0]
    assert pareto.own_shape(padded, count)[0] == pytest.approx(best, abs=0.01)
    scale = stats.genpareto.fit(excess, fc=best, floc=0)[2]
    found = pareto.scale_given_shape(padded, count, np.array([best]))
    assert found[0] == pytest.approx(scale, rel=1e-3)
    exponential = pareto.exponential_values(excess[None], found, np.array([best]))
    np.testing.assert_allclose(-exponential[0], stats.genpareto.logsf(excess, best, scale=found))


def test_the_influence_has_the_textbook_variances():
    exponential = stats.expon.ppf((np.arange(400_000) + 0.5) / 400_000)[None]
    on_scale, on_shape = pareto.pareto_influence(exponential, np.array([0.2]))
    np.testing.assert_allclose([on_scale.var(), on_shape.var()], [1.4, 1.2**2], rtol=0.01)
    assert abs(np.mean(on_scale * on_shape)) < 0.01


@pytest.mark.parametrize(
    ("events", "passing"), [(30, 3), (92, 5), (365, 10.95), (8760, 24)], ids=str
)
def test_the_default_threshold(events, passing):
    assert (1 - rules.default_threshold(events)) * events == pytest.approx(passing)


@pytest.mark.parametrize("index", [1.0, 0.25])
def test_levels_are_in_years_and_allow_for_clusters(days, index):
    margins = fit(days(sites=30, memory=1 - index))
    table = margins.parameters
    assert table["extremal_index"].median() == pytest.approx(index, rel=0.15)
    assert table["extremal_index"].max() <= 1
    assert margins._events.per_year == pytest.approx(365 * index, rel=0.15)
    assert (table["exceedances"] == 329).all()
    assert table["threshold"].mean() == pytest.approx(stats.genpareto.ppf(0.97, 0.1, 0, 10), 0.03)
    level = margins.return_level(5)["level"].mean()
    assert level == pytest.approx(true_level(5, index=index), rel=0.05)
    assert level != pytest.approx(true_level(5, index=1.25 - index), rel=0.15)


def test_intervals_cover_and_clusters_widen_them(days):
    widths = []
    for memory in (0.0, 0.75):
        found = [fit(days(memory=memory, seed=seed)).return_level(100) for seed in range(10)]
        lower, upper = (np.array([table[name] for table in found]) for name in ("lower", "upper"))
        truth = true_level(100, index=1 - memory)
        assert np.mean((lower < truth) & (truth < upper)) >= 0.88
        widths.append(np.log(upper / lower).mean())
    assert widths[0] < 0.6 and widths[1] > 1.15 * widths[0]


def test_repeated_days_tell_no_more_than_single_ones(days, label):
    series = label(np.repeat(days(6, 300).values, 5, axis=0))
    own = fit(series, threshold=0.97, ties="random")._model.pooling.own
    assert abs(own.values.mean() - 0.1) < 0.025
    assert np.mean(own.error_sd) == pytest.approx(own.values.std(), rel=0.15)


def test_clusters_do_not_make_the_tail_seem_much_lighter(days, monkeypatch):
    series = days(sites=200, memory=0.75)
    shortfall = 0.1 - fit(series, threshold=0.97).parameters["shape"].mean()
    monkeypatch.setattr(shapes, "_BIAS", 0.0)
    assert abs(shortfall) < 0.04 < 0.1 - fit(series, threshold=0.97).parameters["shape"].mean()


def test_the_error_of_the_shape_is_at_least_that_of_the_clusters(days, monkeypatch):
    series = days(sites=100, memory=0.75)
    own = fit(series, threshold=0.97)._model.pooling.own
    assert own.error_sd.mean() > 0.85 * own.values.std()
    monkeypatch.setattr(shapes, "index_from_ranks", lambda peaks: 1.0)
    assert fit(series, threshold=0.97)._model.pooling.own.error_sd.mean() < 0.85 * own.values.std()


def test_the_index_is_that_of_the_higher_years(label, monkeypatch):
    """A Gaussian autoregression clusters less the higher it is."""
    noise = np.random.default_rng(0).standard_normal((10958, 100))
    series = label(signal.lfilter([1], [1, -0.95], noise, axis=0))

    def error_in_the_worst_years():
        margins = fit(series, threshold=0.97)
        level = margins.return_level(10)["level"].mean().item()
        return abs(level / np.quantile(margins.maxima, 0.9) - 1)

    error = error_in_the_worst_years()
    monkeypatch.setattr(clustering, "_MILD", 10.0)
    assert error < 0.035 < error_in_the_worst_years()


def test_a_shape_that_varies_in_space_is_found(days):
    x = days(sites=30)["x"].values
    shape = fit(days(sites=30, shape=0.4 * x)).parameters["shape"]
    assert np.sqrt(np.mean((shape - 0.4 * x) ** 2)) < 0.04


def test_coarse_rounding_leaves_the_tail_where_it_was(days, monkeypatch):
    series = days(sites=20, shape=0.0)
    rounded = (series / 8).round() * 8
    exact = fit(series).parameters
    found = fit(rounded).parameters
    assert abs((found["shape"] - exact["shape"]).mean()) < 0.015
    assert abs((found["threshold"] - exact["threshold"]).mean()) < 0.2
    monkeypatch.setattr(peaks, "resolution", lambda values: [0.0])
    assert abs((fit(rounded).parameters["threshold"] - exact["threshold"]).mean()) > 1


def test_a_shape_that_drifts_moves_the_default_tail_up(label, monkeypatch):
    """Steady rain with rare showers: the shape seems heavy until the showers take over."""
    rng = np.random.default_rng(0)
    values = rng.exponential(size=(10958, 30))
    series = label(values * np.where(rng.random(values.shape) < 0.015, 6, 1))
    truth = 6 * np.log(100 * 0.015 * 365.25)
    margins = fit(series)
    assert margins.threshold == 0.97 and margins.parameters["exceedances"].max() < 120
    assert "drifts" in repr(margins)

    def error(margins):
        return abs(margins.return_level(100)["level"].mean() - truth)

    assert error(margins) < error(fit(series, threshold=0.97)) / 2
    monkeypatch.setattr(drift, "_CLUSTERS_A_YEAR", 7)
    assert error(margins) < error(fit(series)) / 2


def test_a_gauge_that_is_shut_in_winter_misses_no_heatwave(days):
    series = days(sites=10, shape=-0.1)
    series = series - 40 * np.cos(2 * np.pi * series["time"].dt.month / 12)
    shut = series.copy()
    winter = ~series["time"].dt.month.isin(range(4, 11)) & (series["time"].dt.year > 1991)
    shut.values[winter.values, 0] = np.nan
    margins = fit(shut)
    assert margins.maxima[:, 0].count() == 1
    assert margins._tails.years[0] == pytest.approx(30, rel=0.03)
    whole, found = (m.return_level(10)["level"][0].item() for m in (fit(series), margins))
    assert found == pytest.approx(whole, rel=0.03)


def test_stability_is_flat_for_a_true_tail(days):
    series = days(sites=10)
    table = fit(series).stability()
    assert table.sizes["threshold"] == 10 and table.attrs["tail_threshold"] == 0.97
    many = xr.concat([fit(days(seed=seed)).stability() for seed in range(8)], "record")
    assert ((many["shape_lower"] < 0.1) & (many["shape_upper"] > 0.1)).mean() >= 0.85
    assert ((many["lower"] < true_level(100)) & (many["upper"] > true_level(100))).mean() >= 0.85
    at_fit = fit(series).return_level(100)["level"].mean()
    assert table["level"].sel(threshold=0.97) == pytest.approx(at_fit)
    minima = fit(series.assign_attrs(extreme="min")).stability()
    np.testing.assert_allclose(minima["lower"], -table["upper"])
