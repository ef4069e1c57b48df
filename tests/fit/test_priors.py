"""The priors that users set. All data are simulated."""

import numpy as np
import pytest

import bayes_nsbr as nsbr
from bayes_nsbr._checks.sensitivity import decided_by_priors
from bayes_nsbr._inference.data import prepare
from bayes_nsbr._inference.problem import likelihood_of, pose
from bayes_nsbr._model.prior_draws import draw_prior

pytestmark = pytest.mark.filterwarnings("ignore::bayes_nsbr.FitWarning")
X, Y = np.random.default_rng(0).random((2, 60))
ONE = np.zeros(60, int)
QUICK = {"model": {"format": 1}, "margins": "frechet", "compare": False, "progress": False}
INTERVALS = {
    "sill": (1, 3),
    "range": (0.1, 0.5),
    "smoothness": (0.8, 1.6),
    "nugget": (0.01, 0.3),
    "anisotropy": (1.2, 3),
    "mixture_weight": (0.3, 0.9),
}
LEARNED = dict.fromkeys(("smoothness", "nugget", "anisotropy"), "learn")


def record(sill=2.0, n=40):
    return nsbr.simulate(x=X, y=Y, sill=sill, range=0.25, n=n, seed=0)


def ends(values, name):
    draws = np.exp(values[f"log_{name}"]) if name in ("sill", "range") else values[name]
    return np.quantile(draws, [0.025, 0.975])


def test_draws_of_the_prior_have_the_intervals_that_were_asked_for():
    data = prepare(record())
    likelihood = likelihood_of(data, "near-far", "mixture", LEARNED, priors=INTERVALS)
    prior = pose(data, likelihood, ONE, penalty="l2", lam="learn").prior
    values = draw_prior(prior, 20000, np.random.default_rng(0))
    for name, interval in INTERVALS.items():
        assert ends(values, name) == pytest.approx(interval, rel=0.06), name


@pytest.mark.usefixtures("uncompiled")
def test_pymc_draws_the_same_prior_and_computes_its_density():
    import pymc as pm

    model = nsbr.build_model(record(), ONE, family="mixture", priors=INTERVALS, **LEARNED)
    drawn = pm.sample_prior_predictive(4000, model=model, random_seed=0)
    for name, interval in INTERVALS.items():
        assert ends(drawn["prior"], name) == pytest.approx(interval, rel=0.12), name


@pytest.mark.parametrize("name", ["sill", "range", "nugget"])
def test_a_tight_prior_holds_its_parameter_and_a_vague_one_does_not(name):
    tight = {"sill": (2.9, 3.1), "range": (0.39, 0.41), "nugget": (0.195, 0.205)}[name]

    def median(priors):
        idata = nsbr.sample(record(), ONE, nugget="learn", priors=priors, chains=2, seed=0)
        return np.mean(ends(idata["posterior"], name))

    assert tight[0] < median({name: tight}) < tight[1]
    assert median({name: (1e-3, 1e2)}) < 0.9 * tight[0]


def test_a_small_smoothing_scale_draws_regions_together():
    z = record(np.where(X < 0.5, 1, 3))

    def step(priors):
        sills = nsbr.sample(z, X < 0.5, priors=priors, chains=2, seed=0)["posterior"]["log_sill"]
        return abs(float(sills.diff("region").mean()))

    assert step({"sill_scale": (0.001, 0.002)}) < 0.05 < 0.5 < step(None)


def test_the_cost_of_a_boundary_and_the_priors_act_in_the_search():
    z = record(np.where(X < 0.5, 0.5, 4), n=80)

    def count(**settings):
        return nsbr.find_partition(z, estimate="map", seed=0, **settings).regions.values.max() + 1

    assert count() == 2
    assert count(boundary_cost=100) == 1
    assert count(priors={"sill_scale": (1e-4, 2e-4), "range_scale": (1e-4, 2e-4)}) == 1


def test_priors_are_saved_and_the_verdict_says_when_one_decides(tmp_path):
    vague = nsbr.fit(record(), regions=ONE, seed=0, **QUICK)
    tight = nsbr.fit(record(), regions=ONE, priors={"sill": (1.95, 2.05)}, seed=0, **QUICK)
    assert decided_by_priors(vague._draws, 0.2) == []
    assert "the sill" in decided_by_priors(tight._draws, 0.2)
    tight.save(tmp_path / "result.nc")
    again = nsbr.load(tmp_path / "result.nc")
    assert list(again.specification["priors"]["sill"]) == [1.95, 2.05]
    for result, expected in ((vague, False), (again, True)):
        assert any("prior" in sentence.lower() for sentence in result.warnings) == expected


@pytest.mark.filterwarnings("ignore::bayes_nsbr.DataWarning")
@pytest.mark.usefixtures("unchecked")
def test_a_mild_prior_on_the_range_leaves_the_mixture_weight_known(data_dir):
    result = nsbr.fit(
        nsbr.datasets.swiss_rain(),
        regions="one",
        priors={"range": (20, 500)},
        compare=False,
        progress=False,
        seed=1,
    )
    assert (
        result.terms.loc["mixture_weight", "lower"] > 0.25
    )  # It is 0.54 under the default priors.


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"rnage": (1, 2)}, "range"),
        ({"sill": (2, 1)}, "95% interval"),
        ({"sill": 2}, "95% interval"),
        ({"mixture_weight": (0, 1)}, "strictly between 0 and 1"),
        ([1, 2], "table of intervals"),
    ],
)
def test_a_bad_prior_is_refused_with_its_cause(priors, message):
    with pytest.raises(nsbr.InputError, match=message):
        nsbr.fit(record(), priors=priors, progress=False)
