"""This package against plain code, side by side. All data are simulated."""

import time
from functools import partial
from itertools import product

import numpy as np

import bayes_nsbr as nsbr
from benchmarks.speed.designs import quadrants


def _evaluator(model, values=None):
    """The compiled log density and gradient that PyMC's samplers call, near the mode."""
    point = model.initial_point() | (values or {})
    function = model.logp_dlogp_function(ravel_inputs=True, initial_point=point)
    function.set_extra_values({})
    flat = np.concatenate([np.ravel(point[v.name]) for v in model.continuous_value_vars])
    return lambda: function(flat)


def _seconds(calls, rounds=15):
    """Each call's median time. They take turns, so that all meet the same conditions."""
    times = {name: [] for name in calls}
    for _ in range(rounds):
        for name, call in calls.items():
            call()
            count, started = 0, time.perf_counter()
            while (spent := time.perf_counter() - started) < 0.1:
                call()
                count += 1
            times[name].append(spent / count)
    return {name: np.median(values) for name, values in times.items()}


def density(meter, folder):
    """the PyMC model's log density and gradient, at 1,600 sites and 100 regions"""
    from benchmarks.speed import plain

    for layout, jitter in (("grid", 0.0), ("scattered", 0.3)):
        z = nsbr.simulate(**quadrants(40, jitter=jitter), n=1000, seed=0)
        regions = nsbr.base_partition(z, "grid", count=100).values
        pairs = nsbr.select_pairs(z, seed=0)
        fixed = nsbr.build_model(z[:100], regions, pairs=pairs, lam=4, adjustment="none")
        obvious = plain.model(z[:100], regions, pairs, nsbr.region_neighbours(z, regions), 4)
        calls = {
            "plain PyTensor": _evaluator(obvious, fixed.initial_point()),
            "the same model": _evaluator(fixed),
        }
        ours, theirs = calls["the same model"]()[0], calls["plain PyTensor"]()[0]
        assert abs(ours - theirs) < 1, (ours, theirs)  # they differ by the weak level prior
        for n in (100, 1000):
            with meter.measure(f"{layout}: build_model, {n} replicates"):
                model = nsbr.build_model(z[:n], regions, pairs=pairs)
            calls[f"default model, {n} replicates"] = _evaluator(model)
        seconds = _seconds(calls)
        for name, value in seconds.items():
            meter.record(f"{layout}: {name}", value)
        slow, same, short, long = seconds.values()
        print(
            f"  {len(pairs):,} pairs: {slow / same:.0f} times faster ({slow / short:.0f} "
            f"for the default model); 1,000 replicates take {long / short:.2f} times as long"
        )


def sampler(meter, folder):
    """the log density and gradient that `fit` itself calls, at 1,600 scattered sites"""
    from bayes_nsbr._inference.data import prepare
    from bayes_nsbr._inference.problem import likelihood_of, pose
    from bayes_nsbr._inference.sampling.coarse import coarse_inputs, tolerance_for
    from bayes_nsbr._inference.sampling.density import bind_density, density_inputs

    z = nsbr.simulate(**quadrants(40, jitter=0.3), n=100, seed=0)
    data, pairs = prepare(z), nsbr.select_pairs(z, seed=0)
    richer = {"family": "mixture", "terms": {"nugget": "learn", "anisotropy": "learn"}}
    models = {"the paper's": {"family": "brown-resnick", "terms": {}}, "richer": richer}
    calls = {}
    for (name, model), count in product(models.items(), (100, 4)):
        regions = nsbr.base_partition(z, "grid", count=count).values
        likelihood = likelihood_of(data, pairs, **model)
        posed = pose(data, likelihood, regions, penalty="l2", lam="learn")
        posterior = posed.posterior("curvature")
        pooled = coarse_inputs(posterior, np.random.default_rng(0), tolerance_for(4000))
        for kind, parts in (("every pair", density_inputs(posterior)), ("pooled", pooled)):
            if parts is not None:
                x = np.zeros(len(parts[1].centre) + len(parts[0].learned))
                label = f"{name}, {count} regions, {kind} ({len(parts[1].rows.ends):,})"
                calls[label] = partial(bind_density(*parts), x)
    for name, value in _seconds(calls).items():
        meter.record(name, value)


def simulation(meter, folder):
    """exact simulation of 100 replicates at 1,600 sites"""
    from benchmarks.speed import plain

    design = quadrants(40)
    nsbr.simulate(**quadrants(4), seed=0)
    with meter.measure("simulate") as ours:
        fast = nsbr.simulate(**design, n=100, seed=0).values
    with meter.measure("plain NumPy") as theirs:
        slow = plain.simulate(*design.values(), 100, np.random.default_rng(0))
    means = " and ".join(f"{np.exp(-1 / z).mean():.2f}" for z in (fast, slow))
    print(f"  {theirs.seconds / ours.seconds:.1f} times faster; means as uniforms: {means}")
