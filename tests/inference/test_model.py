import copy

import arviz
import cloudpickle
import numpy as np
import oracle
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.model.transform.optimization import freeze_dims_and_data
from scipy import integrate

import bayes_nsbr as nsbr
from bayes_nsbr._inference.data import prepare
from bayes_nsbr._inference.problem import likelihood_of, pose
from bayes_nsbr._inference.sampling import density


@pytest.fixture(scope="module")
def small():
    z, regions = oracle.quadrants(side=8, n=50)
    return z, regions, nsbr.select_pairs(z, seed=0)


def posed(z, regions, *, pairs, penalty, lam, run_length, family="brown-resnick", **terms):
    likelihood = likelihood_of(data := prepare(z, run_length=run_length), pairs, family, terms)
    return pose(data, likelihood, regions, penalty=penalty, lam=lam)


@pytest.mark.parametrize("penalty", ["l1", "l2"])
@pytest.mark.usefixtures("uncompiled")
def test_log_density_is_the_penalised_likelihood_and_the_level_prior(small, penalty):
    z, regions, pairs = small
    logp = nsbr.build_model(
        z, regions, penalty=penalty, lam=(32, 16), pairs=pairs, adjustment="none"
    ).compile_logp()
    centre = np.log([2, np.sqrt(6 * (z.x.values.var() + z.y.values.var())) / 4])
    offsets = []
    for fields in np.random.default_rng(0).normal([[1], [-1.5]], 0.6, (4, 2, 4)):
        gaps = np.abs(np.diff(fields[:, oracle.QUADRANT_EDGES], axis=2)) ** int(penalty[1])
        expected = oracle.loglik(z, *np.exp(fields)[:, regions], pairs) - gaps.sum(axis=(1, 2)) @ [
            32,
            16,
        ]
        expected -= 0.5 * np.sum(((fields.mean(axis=1) - centre) / 2) ** 2)
        offsets.append(logp({"log_sill": fields[0], "log_range": fields[1]}) - expected)
    assert np.ptp(offsets) < 1e-5


@pytest.mark.usefixtures("uncompiled")
def test_find_map_agrees_with_fit_map(small):
    z, regions, pairs = small
    fit = nsbr.fit_map(z, regions, lam=(32, 16), pairs=pairs)
    with nsbr.build_model(z, regions, lam=(32, 16), pairs=pairs, adjustment="none"):
        start = {"log_sill": np.log([0.7, 1.5, 1.5, 4]), "log_range": np.full(4, -1.0)}
        point = pm.find_MAP(start=start, progressbar=False, options={"ftol": 1e-14})
    np.testing.assert_allclose(np.exp(point["log_sill"])[regions], fit.sill, rtol=2e-3)
    np.testing.assert_allclose(np.exp(point["log_range"])[regions], fit.range, rtol=2e-3)


EVERY_TERM = dict.fromkeys(("smoothness", "nugget", "anisotropy", "elevation_range"), "learn")


@pytest.mark.parametrize(
    ("penalty", "lam", "adjustment", "terms"),
    [
        ("l2", (3, np.inf), "curvature", {}),
        ("l1", (3, np.inf), "magnitude", {}),
        ("l1", (0, 2), "curvature", {}),
        ("l2", (np.inf, np.inf), "magnitude", {}),
        ("l2", "learn", "curvature", {}),
        ("l1", "learn", "none", {}),
        ("l1", (np.inf, "learn"), "curvature", {"smoothness": 1.4, "family": "inverted"}),
        ("l2", (2, "learn"), "none", {"family": "mixture"}),
        ("l2", ("learn", np.inf), "curvature", EVERY_TERM | {"family": "mixture"}),
        ("l1", 3, "magnitude", EVERY_TERM),
    ],
)
def test_the_samplers_kernel_is_the_pymc_model(small, penalty, lam, adjustment, terms):
    (z, regions, pairs), rng = small, np.random.default_rng(0)
    z = nsbr.fit_margins(z.assign_coords(elevation=("site", rng.random(64))), "rank")
    settings = {"penalty": penalty, "lam": lam, "pairs": pairs, "run_length": 2} | terms
    model = nsbr.build_model(z, regions, adjustment=adjustment, **settings)
    posterior = posed(z, regions, **settings).posterior(adjustment)
    coordinates, target, table = density.density_inputs(posterior)

    # What the kernel takes, as a function of the model's own variables.
    names = [f"{k}_coded" if f"{k}_coded" in model else k for k in ("log_sill", "log_range")]
    parts = [model[k][:1] if f"{k}_shared" in model else model[k] for k in names]
    parts += [model[f"{p.name}_free"][None] for p in posterior.process.free]
    parts += [pt.log(model[k])[None] for k in ("sill_scale", "range_scale") if k in model]
    start = model.initial_point()
    options = {"inputs": model.value_vars, "mode": "FAST_COMPILE"}
    moved = model.compile_fn(model.replace_rvs_by_values([pt.concatenate(parts)])[0], **options)
    logp = model.compile_fn(model.logp(), **options)

    def point(x):
        pieces = np.split(x, np.cumsum([v.size for v in start.values()]))
        return {k: v + p.reshape(v.shape) for (k, v), p in zip(start.items(), pieces, strict=False)}

    size, offsets, values = len(target.centre) + len(coordinates.learned), [], []
    for x in rng.normal(size=(4, size)) * [[0.05], [0.05], [0.3], [1.5]]:  # and the tails
        phi, scales = np.split(moved(point(x)), [len(target.centre)])
        log_scale = np.zeros(2)
        log_scale[coordinates.learned] = scales
        ours = density.log_posterior(phi, log_scale, coordinates.learned, target, table)[0]
        jacobian = [(moved(point(x + s)) - moved(point(x - s))) / 2e-5 for s in 1e-5 * np.eye(size)]
        values.append(logp(point(x)))
        offsets.append(values[-1] - ours - np.linalg.slogdet(jacobian)[1])
    assert np.ptp(offsets) < 1e-6 and np.ptp(values) > 1


def test_the_model_keeps_its_names_and_survives_pymcs_transformations(small):
    z, regions, pairs = small
    model = nsbr.build_model(z, regions, pairs=pairs, lam=("learn", 4))
    assert {v.name for v in model.free_RVs} == {"sill_scale", "sill_scores", "log_range"}
    assert {"log_sill", "log_lam_sill", "pairwise"} <= set(model.named_vars)
    start = model.initial_point()
    np.testing.assert_allclose(np.exp(start["log_range"]), 0.2, rtol=0.5)
    expected = model.compile_logp(mode="FAST_COMPILE")(start)
    for other in (
        model.copy(),
        copy.deepcopy(model),
        freeze_dims_and_data(model),
        cloudpickle.loads(cloudpickle.dumps(model)),
    ):
        logp = other.compile_logp(mode="FAST_COMPILE")
        assert logp(other.initial_point()) == pytest.approx(expected, abs=1e-8)
    # A variable that is set loses its prior, and nothing else.
    own = model.compile_logp([model["log_range"]], mode="FAST_COMPILE")(start)
    fixed = pm.do(model, {"log_range": start["log_range"]})
    logp = fixed.compile_logp(mode="FAST_COMPILE")
    assert logp(fixed.initial_point()) == pytest.approx(expected - own, abs=1e-8)


@pytest.mark.parametrize("penalty", ["l1", "l2"])
def test_a_learned_lambda_has_the_right_normalising_power(small, penalty):
    """Without data, tau must keep its half-normal prior, on a graph with a cycle too."""
    z, _, pairs = small
    triangle = np.where(z.y > 0.5, 2, z.x > 0.5)
    problem = posed(
        z,
        triangle,
        penalty=penalty,
        lam=("learn", 0),
        pairs=pairs[:2],
        run_length=1,
    )
    assert (len(problem.prior.edges), problem.prior.rank) == (3, 2)
    coordinates, target, table = density.density_inputs(problem.posterior("none"))
    target = target._replace(
        weight=0.0, levels=target.levels._replace(precision=0 * target.levels.precision)
    )

    def mass(tau):
        steps = np.linspace(-6, 6, 41) * tau
        values = [
            [
                density.log_posterior(
                    np.array([0, a, b, 0, 0, 0]),
                    np.log([tau, 1]),
                    coordinates.learned,
                    target,
                    table,
                )[0]
                for a in steps
            ]
            for b in steps
        ]
        return integrate.trapezoid(integrate.trapezoid(np.exp(values), steps), steps) / tau

    assert mass(0.2) / mass(1.5) == pytest.approx(np.exp((1.5**2 - 0.2**2) / 2), rel=1e-6)


@pytest.mark.study
@pytest.mark.samplers
@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
def test_pm_sample_agrees_with_sample_when_lambda_is_learned(small, sampler):
    z, regions, _ = small
    # Log lambda has a long tail, so its spread takes many draws to settle.
    ours = nsbr.sample(z, regions, chains=2, draws=10_000, seed=0)["posterior"]
    with nsbr.build_model(z, regions):
        theirs = pm.sample(
            3000,
            tune=500,
            chains=2,
            cores=2,
            mp_ctx="spawn",  # which pickles the model
            nuts_sampler=sampler,
            target_accept=0.9,
            random_seed=0,
            progressbar=False,
            compute_convergence_checks=False,
        ).posterior
    pairs = [(ours[name], theirs[name]) for name in ("log_sill", "log_range")]
    for one, other in [*pairs, (ours["log_lam_range"], theirs["log_lam_range"])]:
        one, other = np.concatenate(one.values), np.concatenate(other.values)
        assert (np.abs(one.mean(axis=0) - other.mean(axis=0)) < 0.35 * one.std(axis=0)).all()
        np.testing.assert_allclose(other.std(axis=0), one.std(axis=0), rtol=0.25)


def fits_by_each_sampler(z, **chain):
    names = np.where(z.x > 0.5, "east", "west")
    model = {"format": 1, "margins": "rank", "smoothness": "learn", "lam": 2, "compare": False}
    return [
        nsbr.fit(z, model=model, regions=names, sampler=name, chains=1, seed=0, **chain)
        for name in ("compiled", "pymc")
    ]


@pytest.mark.study
@pytest.mark.samplers
@pytest.mark.filterwarnings("ignore::bayes_nsbr.FitWarning")
@pytest.mark.usefixtures("unchecked")
def test_a_fit_has_the_same_posterior_under_pymcs_sampler(small):
    ours, theirs = fits_by_each_sampler(small[0], draws=1200)
    # The range has so long a tail, at low smoothness, that one chain cannot measure its variance.
    for name in ("log_sill", "log_range", "smoothness"):
        one, other = (
            np.quantile(result.idata["posterior"][name][0], [0.25, 0.5, 0.75], axis=0)
            for result in (ours, theirs)
        )
        spread = [(q[2] - q[0]) / 1.349 for q in (one, other)]  # the sd, were they normal
        assert (abs(one - other) < 0.35 * spread[0]).all()
        np.testing.assert_allclose(spread[1], spread[0], rtol=0.25)


@pytest.mark.filterwarnings("ignore::bayes_nsbr.FitWarning")
@pytest.mark.usefixtures("unchecked", "uncompiled")
def test_a_result_gives_its_model_and_can_be_sampled_by_pymc(small, tmp_path):
    z = small[0]
    ours, theirs = fits_by_each_sampler(z, draws=20, tune=30)
    assert theirs.idata["posterior"].attrs["inference_library"] == "pymc"
    theirs.save(tmp_path / "result.nc")
    saved = nsbr.load(tmp_path)
    assert len(arviz.summary(saved.to_arviz())) == len(arviz.summary(ours.to_arviz())) == 5
    # The sampler's own log densities are those of the model, up to a constant.
    again = saved.to_pymc()
    assert again.coords["region"] == ("east", "west")
    draws, logp = saved.idata["posterior"], again.compile_logp(mode="FAST_COMPILE")
    smoothness, middle = draws["smoothness"].values[0], np.log(np.sqrt(12 * z.x.values.var()) / 4)
    values = [
        logp(
            {
                "log_sill_coded": draws["log_sill"].values[0, k],
                "log_range_coded": middle
                + smoothness[k] * (draws["log_range"].values[0, k] - middle),
                "smoothness_free": np.log(smoothness[k] / (2 - smoothness[k])),
            }
        )
        for k in range(20)
    ]
    assert np.ptp(values - saved.idata["sample_stats"]["lp"].values[0, :20]) < 1e-6 < np.ptp(values)
