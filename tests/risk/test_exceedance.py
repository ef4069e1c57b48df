import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm
from variants import brute_force, knowing

import bayes_nsbr as nsbr
from bayes_nsbr._result.access import sites_of
from bayes_nsbr._risk import storms

pytestmark = pytest.mark.filterwarnings("ignore:The Monte Carlo error")  # no spread to compare with


def near_the_boundary(result, count):
    return np.argsort(np.hypot(result.sites["x"].values - 50, result.sites["y"].values - 50))[
        :count
    ]


@pytest.mark.parametrize("weight", [1, 0.7, 0.2, 0])
def test_pair_agrees_with_the_formula_in_the_extremal_coefficient(small_result, weight):
    known = knowing(small_result, weight=weight)[0]
    theta, p = known.extremal_coefficient(3, 7)["extremal_coefficient"].item(), 1 / 50
    u, v = (1 - p) ** weight, (1 - p) ** (1 - weight)  # The copula is the two families' product.
    both = 2 * p - 1 + u**theta * (2 * v - 1 + (1 - v) ** theta)
    for options, expected in [
        ({}, both),
        ({"event": "any"}, 2 * p - both),
        ({"given": 3}, both / p),
    ]:
        table = nsbr.exceedance_probability(known, [3, 7], 50, **options).sel(model="fitted")
        assert table["probability"].item() == pytest.approx(expected, rel=1e-8)
        assert table["mc_error"] == 0


@pytest.mark.parametrize("size", [2, 5, 14])
def test_the_weight_of_each_draw_enters_the_interval(small_result, size):
    def chance(weight):
        known = knowing(small_result, weight=weight)[0]
        index = near_the_boundary(known, size)
        table = nsbr.exceedance_probability(
            known, index, 200, event=size // 2 + 1, draws=10, seed=0
        )
        return table.sel(model="fitted")

    either, low, high = chance([0.2, 0.7]), chance(0.2)["probability"], chance(0.7)["probability"]
    assert high > 1.5 * low
    np.testing.assert_allclose([either["lower"], either["upper"]], [low, high], rtol=0.1)


def test_bounds_are_the_posterior_quantiles_over_partitions_and_parameters(small_result):
    assert small_result.terms.empty  # The formulas below are those of the paper's model.
    theta = small_result.extremal_coefficient(3, 7)
    table = nsbr.exceedance_probability(small_result, ["3", "7"], 20, event="any")
    for own, other in [
        ("probability", "extremal_coefficient"),
        ("lower", "lower"),
        ("upper", "upper"),
    ]:
        assert table[own].sel(model="fitted") == pytest.approx(
            1 - 0.95 ** theta[other].item(), 1e-4
        )
    sill, range_ = (np.exp(small_result.stationary[k].values) for k in ("log_sill", "log_range"))
    a = np.sqrt(2 * sill * (1 - np.exp(-sites_of(small_result).distance(3, 7) / range_)))
    expected = np.median(1 - 0.95 ** (2 * norm.cdf(a / 2)))
    assert table["probability"].sel(model="stationary") == pytest.approx(expected)
    assert table["independent"] == pytest.approx(1 - 0.95**2)


def test_three_sites_agree_with_the_normal_integrals():
    root = np.random.default_rng(0).normal(size=(3, 3))
    covariance = root @ root.T
    gamma = np.diag(covariance)[:, None] + np.diag(covariance) - 2 * covariance
    total = 0
    for k in range(3):
        rest = np.delete(np.arange(3), k)
        steps = (gamma[k, rest][:, None] + gamma[k, rest] - gamma[np.ix_(rest, rest)]) / 2
        total += multivariate_normal(cov=steps).cdf(gamma[k, rest] / 2)
    assert storms.closed_theta(covariance[None])[0, 7] == pytest.approx(total, abs=1e-4)


def test_sites_at_one_place_count_as_one():
    twins = np.array([[1, 1, 0.5], [1, 1, 0.5], [0.5, 0.5, 1.0]])
    theta = storms.closed_theta(twins[None])[0]
    assert theta[3] == pytest.approx(1) and theta[7] == pytest.approx(2 * norm.cdf(0.5), abs=1e-6)


@pytest.mark.parametrize("weight", [1, 0.7, 0.2, 0])
@pytest.mark.parametrize("size", [3, 6, 16])
def test_events_agree_with_brute_force(small_result, weight, size):
    known, sill, range_ = knowing(small_result, weight=weight)
    index, period = near_the_boundary(known, size), 8
    over = brute_force(known, index, sill, range_, 60_000) > -1 / np.log(1 - 1 / period)
    for given in (None, int(index[0])):
        counts = over.sum(axis=1) if given is None else over[over[:, 0], 1:].sum(axis=1)
        for event, least in [("any", 1), (2, 2), ("all", size - (given is not None))]:
            expected = np.mean(counts >= least)
            table = nsbr.exceedance_probability(
                known, index, period, event=event, given=given, draws=20, seed=1
            ).sel(model="fitted")
            noise = np.hypot(
                np.sqrt(expected * (1 - expected) / len(counts)), table["mc_error"] / 3
            )
            assert abs(table["probability"] - expected) < 4 * noise, (given, event)
            if event == "all":  # The comparison can tell dependence from none.
                assert abs(table["independent"] - expected) > 4 * noise


def test_reported_error_is_the_spread_of_repeats(small_result):
    known = knowing(small_result)[0]
    table = nsbr.exceedance_probability(known, near_the_boundary(known, 5), 50, seed=0)
    table = table.sel(model="fitted")
    assert (table["upper"] - table["lower"]) / 3.92 == pytest.approx(table["mc_error"].item(), 0.25)


def test_error_is_small_by_default_and_warned_of_otherwise(small_result):
    index = near_the_boundary(small_result, 5)
    table = nsbr.exceedance_probability(small_result, index, [10, 100], seed=0)
    assert table["probability"].dims == ("model", "period")
    assert (table["mc_error"] < (table["upper"] - table["lower"]) / 12).all()
    assert table.identical(nsbr.exceedance_probability(small_result, index, [10, 100], seed=0))
    with pytest.warns(nsbr.FitWarning, match="Raise simulations"):
        nsbr.exceedance_probability(small_result, index, 100, simulations=100, seed=0)


def test_an_event_too_rare_to_resolve_is_said_to_be(small_result):
    known = knowing(small_result, sill=(50.0, 50.0), range_=(1.0, 1.0))[0]
    with pytest.warns(nsbr.FitWarning, match="too rare"):
        nsbr.exceedance_probability(known, range(20), 100, draws=10, seed=0)


@pytest.mark.parametrize(
    ("sites", "period", "options", "message"),
    [
        ([1, 1], 10, {}, "more than once"),
        (["nowhere"], 10, {}, "no site"),
        ([], 10, {}, "at least one"),
        ([1], 10, {"given": 1}, "at least one"),
        ([1, 2], 10, {"given": [3, 4]}, "one site"),
        ([1, 2], 1, {}, "above 1"),
        ([1, 2], 10, {"event": 3}, "from 1 to 2"),
        ([1, 2], 10, {"event": "both"}, "event must"),
    ],
)
def test_refusals(small_result, sites, period, options, message):
    with pytest.raises(nsbr.InputError, match=message):
        nsbr.exceedance_probability(small_result, sites, period, **options)
