"""A family with a parameter of its own, added through public names alone. All data are simulated.

It is Z = max(s X, (1 - s) E), with X Brown-Resnick and E independent noise. That is no max-mixture
with an inverted part, so the built-in families' risks are wrong for it.
"""

import math

import numpy as np
import oracle
import pytest
from scipy.special import ndtr

import bayes_nsbr as nsbr

pytestmark = pytest.mark.filterwarnings("ignore::bayes_nsbr.FitWarning")
SIGNAL = nsbr.Parameter("signal", off=1.0, centre=0.5, spread=1.5, low=0.0, high=1.0)
PLAIN = dict.fromkeys(("smoothness", "nugget", "anisotropy"), False)
QUICK = PLAIN | {"estimate": "map", "partition_searches": 2, "draws": 200, "tune": 200, "chains": 2}
ONE = PLAIN | {"regions": "one", "compare": False, "draws": 100, "tune": 100, "chains": 1}


class Noisy(nsbr.Family):
    name = "noisy"
    title = "noisy Brown-Resnick"
    parameters = (SIGNAL,)

    @staticmethod
    def log_density(z1, z2, a, signal):
        u = a / 2 + math.log(z2 / z1) / a
        first = signal * math.erfc(-u / math.sqrt(2)) / 2 + 1 - signal
        second = signal * math.erfc((u - a) / math.sqrt(2)) / 2 + 1 - signal
        peak = signal * math.exp(-u * u / 2) / math.sqrt(2 * math.pi) * z2 / a
        return math.log(first * second + peak) - first / z1 - second / z2 - 2 * math.log(z1 * z2)

    def joint_exceedance(self, a, chance, signal):
        return 2 * chance - 1 + (1 - chance) ** coefficient(a, signal)

    def simulate(self, brown_resnick, rng, signal):
        storms = brown_resnick()
        return np.maximum(signal * storms, (1 - signal) / rng.standard_exponential(storms.shape))


def coefficient(a, signal):
    return signal * 2 * ndtr(a / 2) + 2 * (1 - signal)


@pytest.fixture(scope="module")
def z():
    x, y, _ = oracle.grid(8)
    sill = np.where(x > 0.5, 4, 0.5)
    return nsbr.simulate(x=x, y=y, sill=sill, range=0.5, n=150, family="noisy", signal=0.7, seed=0)


@pytest.fixture(scope="module")
def result(z, tmp_path_factory):
    folder = tmp_path_factory.mktemp("noisy")
    settings = QUICK | {"structure": "regions", "compare": False}
    fitted = nsbr.fit(z, margins="frechet", family="noisy", seed=0, executor=1, **settings)
    fitted.save(folder / "result.nc")
    return nsbr.load(folder)


def test_its_density_is_brown_resnick_at_a_full_signal(z):
    own = nsbr.pairwise_loglik(z, 2, 0.3, family="noisy", signal=1.0)
    assert own == pytest.approx(nsbr.pairwise_loglik(z, 2, 0.3), rel=1e-10)
    assert abs(nsbr.pairwise_loglik(z, 2, 0.3, family="noisy", signal=0.9) - own) > 100


def test_the_map_fit_is_the_maximum_of_its_own_likelihood(z):
    fit = nsbr.fit_map(z, z.x > 0.5, lam=0, family="noisy")
    signal = fit.terms["signal"]
    assert abs(signal - 0.7) < 3 * float(fit.standard_errors["signal"]) < 0.15
    for other in (signal - 0.01, signal + 0.01):
        there = nsbr.pairwise_loglik(z, fit.sill, fit.range, family="noisy", signal=other)
        assert there < fit.loglik


def test_a_fit_finds_the_regions_and_the_parameter(z, result):
    assert result.family == "noisy" and "The family has signal 0." in repr(result)
    assert nsbr.rand_index(result.sites["region"], z.x > 0.5) > 0.9
    assert result.terms.loc["signal", "lower"] < 0.7 < result.terms.loc["signal", "upper"]
    assert not [note for note in result.warnings if note.startswith("Joint extremes")]


def test_the_risk_of_a_pair_is_its_own(result):
    draws = result.site_draws([0, 1])
    (s1, s2), (r1, r2) = draws["sill"].values.T, draws["range"].values.T
    a = oracle.a_between(s1, r1, s2, r2, 1 / 7)
    signal = draws["signal"].values
    both = Noisy().joint_exceedance(a, 0.1, signal)
    for options, expected in (
        ({}, both),
        ({"event": "any"}, 0.2 - both),
        ({"given": 0}, 10 * both),
    ):
        risk = nsbr.exceedance_probability(result, [0, 1], 10, **options).sel(model="fitted")
        assert risk["probability"] == pytest.approx(np.median(expected))
    level = -1 / np.log(0.9)
    mixtures = oracle.distribution(level, level, np.median(a), np.median(signal)) - 0.8
    assert abs(mixtures / np.median(both) - 1) > 0.1
    found = result.extremal_coefficient(0, 1)["extremal_coefficient"]
    assert found == pytest.approx(np.median(coefficient(a, signal)), abs=1e-3)


def test_what_only_a_max_mixture_can_do_is_refused(result, tmp_path):
    import shapely

    for ask in (
        lambda: nsbr.exceedance_probability(result, [0, 1, 2], 10),
        lambda: nsbr.areal_return_level(result, shapely.box(0, 0, 0.5, 0.5), 10),
        lambda: nsbr.simulate_blocks(result, 5, given=0, period=10),
    ):
        with pytest.raises(nsbr.InputError, match="'noisy' cannot give"):
            ask()
    assert nsbr.simulate_blocks(result, 5, seed=0).shape == (5, 64)
    nsbr.write_report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "noisy Brown-Resnick" in page and "A set of sites" not in page


def test_a_missing_method_is_refused_by_name(z, result, small_result, monkeypatch):
    monkeypatch.setattr(Noisy, "simulate", None)
    with pytest.raises(nsbr.InputError, match="has no simulate"):
        nsbr.simulate_blocks(result, 5)
    unchecked = nsbr.fit(z[:30, :16], margins="frechet", family="noisy", seed=0, **QUICK)
    assert unchecked.smooth is not None and unchecked.comparison is not None  # Every stage ran.
    assert any(note.startswith("Not checked") for note in unchecked.warnings)

    monkeypatch.setattr(Noisy, "joint_exceedance", None)
    with pytest.raises(nsbr.InputError, match="has no joint_exceedance"):
        nsbr.fit(z, margins="frechet", family="noisy", **ONE)
    monkeypatch.setattr(type(small_result._process.family), "joint_exceedance", None)
    for fitted in (result, small_result):
        with pytest.raises(nsbr.InputError, match="has no joint_exceedance"):
            nsbr.exceedance_probability(fitted, [0, 1], 10)


def test_an_unnamed_subclass_replaces_nothing(z, small_result):
    def likelihoods():
        noisy = nsbr.pairwise_loglik(z, 2, 0.3, family="noisy", signal=0.5)
        return noisy, nsbr.pairwise_loglik(z, 2, 0.3)

    before = likelihoods()
    built_in = type(small_result._process.family)
    for parent in (Noisy, built_in):

        class Broken(parent):
            _kernels = None

    assert likelihoods() == before
    with pytest.raises(nsbr.InputError, match="built-in family"):
        type("Impostor", (nsbr.Family,), {"name": "brown-resnick"})


def test_mistakes_in_a_family_are_named(z):
    class Uncompilable(nsbr.Family):
        name = "uncompilable"

        def log_density(self, z1, z2, a):
            return 0.0

    class TwoParameters(Noisy):
        name = "two parameters"
        parameters = (SIGNAL, nsbr.Parameter("second", off=1.0, centre=1.0, spread=1.0, low=0.0))

    for options, message in (
        ({"family": "uncompilable"}, r"static method of \(z1, z2, a\)"),
        ({"family": "two parameters", "second": "learn"}, "first parameter can be learned"),
        ({"signal": 0.5}, 'applies only to family="noisy"'),
        ({"family": "noisy", "signal": 2}, "from 0 to 1"),
    ):
        with pytest.raises(nsbr.InputError, match=message):
            nsbr.fit_map(z, np.zeros(64), **options)
    with pytest.raises(nsbr.InputError, match="centre within its bounds"):
        nsbr.Parameter("signal", off=1.0, centre=2.0, spread=1.0, low=0.0, high=1.0)
