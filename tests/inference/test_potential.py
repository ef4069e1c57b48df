"""The likelihood in a user's own model. All data are simulated."""

import numpy as np
import oracle
import pymc as pm
import pytensor
import pytest
from scipy.special import expit

import bayes_nsbr as nsbr
from bayes_nsbr._likelihood.pairwise import LAYER_STEP

pytestmark = pytest.mark.usefixtures("uncompiled")


@pytest.fixture(scope="module")
def small():
    z, regions = oracle.quadrants(side=8, n=50)
    return z, regions, nsbr.select_pairs(z, seed=0)


def test_a_site_level_potential(small):
    z, _, pairs = small
    with pm.Model() as model:
        slope = pm.Flat("slope")
        nsbr.pairwise_potential(
            z, slope * z.x.values, np.log(0.2), pairs=pairs, weight=0.1, adjustment="none"
        )
        with pytest.raises(nsbr.InputError, match="64 values"):
            nsbr.pairwise_potential(z, np.zeros(3), 0.0, adjustment="none")

    def slow(slope):
        return 0.1 * oracle.loglik(z, np.exp(slope * z.x.values), 0.2, pairs)

    assert model.compile_logp()({"slope": 0.7}) == pytest.approx(slow(0.7), rel=1e-8)
    assert model.compile_dlogp()({"slope": 0.7})[0] == pytest.approx(
        (slow(0.7001) - slow(0.6999)) / 2e-4, rel=1e-5
    )


def test_terms_are_numbers_or_tensors(small):
    z, _, pairs = small
    z = z.assign_coords(elevation=z.x**2)
    point = {"smoothness": 1.4, "nugget": 0.2, "ratio": 2.0, "height": 0.7}

    def terms(v):
        own = {"anisotropy": (v["ratio"], 70), "elevation_range": v["height"]}
        return own | {"smoothness": v["smoothness"], "nugget": v["nugget"]}

    def slow(v):
        a = oracle.extended_a(z, 2.0, 0.3, pairs, **terms(v))
        return oracle.log_density(*z.values[:, pairs].transpose(2, 0, 1), a).sum()

    with pm.Model() as model:
        free, fields = {name: pm.Flat(name) for name in point}, np.log([2, 0.3])
        nsbr.pairwise_potential(z, *fields, pairs=pairs, adjustment="none", **terms(free))
    logp = model.compile_logp()
    assert logp(point) == pytest.approx(slow(point), rel=1e-8)
    numeric = [slow(point | {k: v + 1e-5}) - slow(point | {k: v - 1e-5}) for k, v in point.items()]
    np.testing.assert_allclose(model.compile_dlogp()(point), np.divide(numeric, 2e-5), rtol=1e-5)
    with np.errstate(invalid="ignore"):
        assert logp(point | {"smoothness": 2.5}) == logp(point | {"nugget": -1.0}) == -np.inf


def laplace(model, start):
    """The mode and the standard deviations of a model's variables, by Newton's method."""
    dlogp, x = model.compile_dlogp(), np.hstack(list(start.values()))
    ends = np.cumsum([np.size(value) for value in start.values()])

    def slope(x):
        parts = zip(start, np.split(x, ends[:-1]), strict=True)
        return dlogp({name: part.reshape(np.shape(start[name])) for name, part in parts})

    for _ in range(5):
        bend = np.array([slope(x - s) - slope(x + s) for s in 1e-4 * np.eye(len(x))]) / 2e-4
        x = x + np.linalg.solve(bend, slope(x))
    return x, np.sqrt(np.diag(np.linalg.inv(bend)))


def test_the_mixture_weight_as_a_tensor():
    (x, y, _), share = oracle.grid(8), expit(-3 * LAYER_STEP)
    truth = {"sill": 2, "range": 0.3, "family": "mixture", "mixture_weight": share}
    z = nsbr.simulate(x=x, y=y, n=200, seed=0, **truth)

    def build(adjustment):
        with pm.Model() as model:
            terms = {"family": "mixture", "mixture_weight": pm.Flat("shift") + 0.5}
            nsbr.pairwise_potential(z, *np.log([2, 0.3]), adjustment=adjustment, **terms)
        return model

    # It is exact only at the table's layers, which must therefore lie around the truth.
    point = {"shift": share - 0.5}
    exact = nsbr.pairwise_loglik(z, **truth)
    assert build("none").compile_logp()(point) == pytest.approx(exact, rel=1e-8)
    mode, spread = laplace(build("curvature"), point)
    assert abs(mode - point["shift"]) < 3 * spread < 0.3


@pytest.mark.study
def test_the_adjustment_gives_errors_of_the_stated_size_and_its_absence_does_not():
    x, y, _ = oracle.grid(8)
    truth, errors = {"level": 0.5, "slope": 1.0, "log_range": np.log(30)}, {}
    for seed in range(12):
        sill = np.exp(0.5 + x - 0.5)
        z = nsbr.simulate(x=100 * x, y=100 * y, sill=sill, range=30, n=80, seed=seed)
        for adjustment in ("curvature", "none"):
            with pm.Model() as model:
                level, slope, log_range = (pm.Normal(name, 0, 5) for name in truth)
                log_sill = level + slope * (x - 0.5)
                nsbr.pairwise_potential(z, log_sill, log_range, adjustment=adjustment)
            mode, spread = laplace(model, truth)
            errors.setdefault(adjustment, []).extend((mode - list(truth.values())) / spread)
    size = {name: np.sqrt(np.mean(np.square(values))) for name, values in errors.items()}
    assert 0.6 < size["curvature"] < 1.4 and size["none"] > 2


@pytest.mark.parametrize("adjustment", ["curvature", "magnitude"])
def test_a_model_of_regions_is_adjusted_as_the_library_adjusts_it(small, adjustment):
    z, regions, _ = small
    levels = np.log([2, np.sqrt(12 * z.x.values.var()) / 4])
    z, options = nsbr.fit_margins(z, "rank"), {"regions": regions, "adjustment": adjustment}
    library = nsbr.build_model(z, lam=(0, np.inf), **options)
    with pm.Model() as own:
        log_sill = pm.Normal("log_sill", levels[0], 2, shape=4)
        nsbr.pairwise_potential(z, log_sill, pm.Normal("log_range_shared", levels[1], 2), **options)
    ours, theirs = (laplace(model, library.initial_point()) for model in (own, library))
    assert (np.abs(ours[0] - theirs[0]) < 0.2 * theirs[1]).all()
    np.testing.assert_allclose(ours[1], theirs[1], rtol=0.1)


def test_a_flexible_field_takes_the_weight_of_the_directions_that_the_data_fix(small):
    z, _, pairs = small
    plain = [nsbr.pairwise_loglik(z, sill, 0.2, pairs=pairs) for sill in (np.exp(-3), np.exp(4))]

    def weight(spread):
        with pm.Model() as model, pytest.warns(nsbr.FitWarning, match="64 directions") as notes:
            field = pm.Flat("level") + spread * pm.Normal("field", shape=64)
            nsbr.pairwise_potential(z, field, np.log(0.2), pairs=pairs, adjustment="curvature")
        logp = model.compile_logp()
        values = [logp({"level": level, "field": np.zeros(64)}) for level in (-3.0, 4.0)]
        found = np.diff(values)[0] / np.diff(plain)[0]
        assert f"{found:.3g}" in str(notes[0].message)
        return found

    with pm.Model() as model:
        nsbr.pairwise_potential(z, pm.Flat("level"), np.log(0.2), adjustment="magnitude")
    values = [model.compile_logp()({"level": level}) for level in (-3.0, 4.0)]
    assert weight(0.001) == pytest.approx(np.diff(values)[0] / np.diff(plain)[0], rel=0.05)
    assert weight(1.0) > 2 * weight(0.001)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weight": "high"}, "weight must be positive"),
        ({"weight": 0.1, "adjustment": "curvature"}, "its own weight"),
        ({"run_length": 3}, "applies only"),
        ({"adjustment": "curvatur"}, "Did you mean"),
        ({"adjustment": "curvature"}, "No variable"),
        ({"log_sill": "high"}, "log_sill must be a tensor"),
        ({"log_range": np.nan}, "log_range must be finite"),
        ({"name": 3}, "name"),
        ({"nugget": "learn"}, "Give a number"),
        ({"nugget": pytensor.tensor.vector()}, "Give a scalar"),
        ({"family": "mixture"}, "needs a mixture_weight"),
    ],
)
def test_bad_arguments(small, change, message):
    with pm.Model(), pytest.raises(nsbr.InputError, match=message):
        pm.Normal("unused")
        nsbr.pairwise_potential(
            **{"z": small[0], "log_sill": 0, "log_range": 0, "adjustment": "none"} | change
        )


def test_it_needs_a_model_that_starts_within_the_bounds(small):
    with pm.Model(), pytest.raises(nsbr.InputError, match="initial point"):
        nugget = pm.Normal("nugget", -1)
        nsbr.pairwise_potential(small[0], 0, 0, nugget=nugget, adjustment="curvature")
    with pytest.raises(nsbr.InputError, match="inside"):
        nsbr.pairwise_potential(small[0], 0, 0)


def test_leaving_the_adjustment_out_warns(small):
    with pm.Model(), pytest.warns(nsbr.FitWarning, match="adjustment"):
        nsbr.pairwise_potential(small[0], 0, 0)
