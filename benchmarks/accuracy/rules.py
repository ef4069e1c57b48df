"""What each rule of `bayes_nsbr/_rules.py` is worth: the tables of docs/rules.md.

python -m benchmarks.accuracy.rules FOLDER [PART ...]     adjustment, smooth, terms, search,
                                                          partitions, structure

All data are simulated. Each data set is analysed with all rules, and then without each in turn, so
the differences are paired. The row "nothing" of each part's first design is the control, and must
show no difference. Finished data sets are kept in FOLDER, so a rerun goes on where it stopped.
"""

import math
import sys
import warnings
from contextlib import nullcontext
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from scipy.special import ndtri

import bayes_nsbr as nsbr
from bayes_nsbr import _rules as rules
from bayes_nsbr._inference.adjust.posterior import make_posterior
from bayes_nsbr._inference.adjust.score_variance import score_variance
from bayes_nsbr._inference.data import prepare
from bayes_nsbr._inference.optimise.modes import best_mode
from bayes_nsbr._inference.problem import likelihood_of, pose
from bayes_nsbr._inference.sampling.checked import Chains, draw_checked
from bayes_nsbr._model.basis import Basis
from bayes_nsbr._model.prior import PILOT_LAMBDA
from bayes_nsbr._search.structure import STRUCTURES, smooth_posterior, structure_weights
from bayes_nsbr._study.runner import run_resumable

# For each part of the fit: what a rule becomes when it is off, and the designs that it is tried on.
STUDIES = {
    "adjustment": {
        "margin_bias": (lambda shift, groups: 0 * shift, "mixture 0.5", "no sill", "ranks"),
        "student_factor": (lambda groups: 1.0, "quadrants, 12 blocks, known"),
        "WIDER_WEIGHT": (0.0, "mixture 0.5"),
        "WIDER_INVERTED": (0.0, "mixture 0.5", "inverted"),
        "SHRUNK_CORRELATIONS": (False, "36 regions"),
        "NO_SILL": (math.inf, "no sill"),
        "OWN_STRENGTH": (False, "smoothness 1.9"),
        "BOUND_BEND": (False, "smoothness 1.9"),
    },
    "smooth": {"LOOSE_CENTRE": (False, "waves, high sill", "gradient", "constant")},
    "terms": {
        "TERM_LEVELS": ({1: 0.0, 2: 0.0}, "weight 0.3"),
        "WEIGHT_LEVEL": (2.58, "weight 0.3"),
        "WEIGHT_CURVATURE": (False, "weight 0.3", "inverted, weak"),
    },
    "search": {
        "RANK_APART": (False, "constant"),
        "BOUNDARY_COST": (0.0, "constant"),
        "REGION_COST": (0.0, "constant", "odd gauges"),
        "WALD_FACTOR": (0.0, "disc"),
        "KNOWN_MARGINS_IN_GAIN": (False, "step, 60 sites"),
        "FINER": (0, "disc"),
        "UNCONFIRMED": (0.0, "constant"),
        "MERGING_WEIGHT": (1.0, "odd gauges", "disc"),
        "SMALLEST_REGION": (1, "odd gauges"),
    },
    "partitions": {
        "boundary_doubt": (lambda rng: 0.0 * rng.logistic(), "weak step, known"),
        "REPRESENTATIVE": (False, "weak step, known"),
    },
    "structure": {
        "SPREAD": (1.0, "constant", "weak step"),
        "SPREAD_OVER_REGIONS": (2.0, "weak step"),
        "HANDICAP": (0.0, "constant"),
    },
}
ALL_RULES, CONTROL = "all rules", "nothing"
CHOSEN = dict.fromkeys(("family", "smoothness", "nugget", "anisotropy"), "auto")
SHORT = {"estimate": "map", "partition_searches": 8, "compare": False, "progress": False}
SHORT |= {"sampler": "gaussian", "executor": 1}


def step(low, high):
    return lambda x, y: np.where(x > 0.5, high, low)


def quadrants(x, y):
    return np.array([0.5, 2, 2.01, 8])[(x > 0.5) + 2 * (y > 0.5)]


def disc(x, y):
    return np.where(np.hypot(x - 0.5, y - 0.5) < 0.25, 3.0, 1.0)


def waves(x, y):
    return np.exp(2.5 + np.sin(5 * x) * np.cos(4 * y))


# A design is the number of sites and of blocks, and what differs from a sill of 2, a range of 0.2
# and the default margins. Its terms are learned. "base" is a number of regions to fit, and "odd"
# the number of gauges that have noise of their own.
NO_SILL = {"sill": 1e4, "range": 0.15 * 1e4 ** (2 / 3), "smoothness": 1.5}
DESIGNS = {
    "adjustment": {
        "quadrants, 12 blocks, known": (200, 12, {"sill": quadrants, "margins": "frechet"}),
        "36 regions": (200, 40, {"sill": quadrants, "base": 36, "margins": "frechet"}),
        "ranks": (200, 40, {"margins": "rank"}),
        "mixture 0.5": (120, 60, {"family": "mixture", "mixture_weight": 0.5}),
        "inverted": (120, 60, {"family": "inverted"}),
        "no sill": (120, 60, NO_SILL),
        "smoothness 1.9": (120, 60, {"smoothness": 1.9}),
    },
    "smooth": {
        "waves, high sill": (120, 60, {"sill": waves, "range": 3.0}),
        "gradient": (120, 60, {"sill": lambda x, y: 0.7 * 6**x}),
        "constant": (120, 60, {}),
    },
    "terms": {
        "weight 0.3": (150, 60, {"family": "mixture", "mixture_weight": 0.3}),
        "inverted, weak": (100, 40, {"family": "inverted", "sill": 6.0, "range": 0.15}),
    },
    "search": {
        "constant": (200, 50, {}),
        "odd gauges": (150, 50, {"odd": 8}),
        "step, 60 sites": (60, 40, {"sill": step(1.0, 4.0)}),
        "disc": (200, 50, {"sill": disc}),
    },
    "partitions": {"weak step, known": (100, 40, {"sill": step(1.8, 3.0), "margins": "frechet"})},
    "structure": {"constant": (200, 60, {}), "weak step": (200, 60, {"sill": step(1.5, 3.0)})},
}
DATA_SETS = {"adjustment": 80, "terms": 40, "search": 100, "partitions": 50, "structure": 40}
DATA_SETS |= {"smooth": 30}


class Case:
    """One simulated data set, with its truth."""

    def __init__(self, part, design, dataset):
        sites, blocks, changes = DESIGNS[part][design]
        self.seed = dataset
        rng = np.random.default_rng([dataset, *f"{part}: {design}".encode()])
        x, y = rng.random((2, sites))
        self.truth = {"sill": 2.0, "range": 0.2} | changes
        kind = self.truth.pop("margins", "auto")
        self.base = self.truth.pop("base", None)
        odd = self.truth.pop("odd", 0)
        if callable(self.truth["sill"]):
            self.truth["sill"] = self.truth["sill"](x, y)
        self.sill = np.broadcast_to(self.truth["sill"], sites)
        self.regions = np.unique(self.sill, return_inverse=True)[1]
        self.z = nsbr.simulate(x=x, y=y, n=blocks, seed=rng, **self.truth)
        noise = 1 / rng.standard_exponential((blocks, odd))
        self.z[:, :odd] = np.maximum(0.7 * self.z[:, :odd], 0.3 * noise)
        maxima = self.z if kind == "frechet" else 30 + 80 * (self.z**0.1 - 1)
        self.margins = nsbr.fit_margins(maxima, kind, seed=dataset)


def intervals(name, draws, truth):
    """The coverage of 95% intervals, and their interval score, for which lower is better."""
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)
    miss = np.maximum(low - truth, 0) + np.maximum(truth - high, 0)
    return {f"{name} covered": np.mean(miss == 0), f"{name} score": np.mean(high - low + 40 * miss)}


def adjustment(case):
    """Intervals on given regions, for log a of near and far pairs and for each shared term."""
    family = case.truth.get("family", "brown-resnick")
    terms = {k: v for k, v in case.truth.items() if k not in ("sill", "range", "family")}
    data = prepare(case.margins)
    likelihood = likelihood_of(data, "near-far", family, dict.fromkeys(terms, "learn"))
    regions = case.regions
    if case.base:
        regions = nsbr.base_partition(case.z, "grid", count=case.base).values
    problem = pose(data, likelihood, regions, penalty="l2", lam="learn")
    rows = slice(None, None, 10)
    true = {k: v for k, v in case.truth.items() if k not in ("family", "mixture_weight")}
    theta = nsbr.extremal_coefficient(case.z, pairs=likelihood.pairs[rows], **true).values
    surface = problem.surface
    start = best_mode(surface, problem.prior.at((PILOT_LAMBDA,) * 2), rough=True).theta

    @cache
    def noise(bias_rule):
        """The jackknife takes most of the time, and only this rule changes it."""
        return score_variance(surface, start)

    def measure():
        posterior = make_posterior(
            surface,
            problem.prior,
            "curvature",
            noise_at=lambda *_: noise(rules.margin_bias),
            start=start,
        )
        draws = posterior.gaussian.draw(400, np.random.default_rng(case.seed))
        log_a = [posterior.surface.log_a(draw)[rows] for draw in draws]
        found = intervals("log a", log_a, np.log(2 * ndtri(theta / 2)))
        shown = posterior.process.decode(draws)
        for name, value in terms.items():
            found |= intervals(name, shown[name], value)
        return found

    return measure


def smooth(case):
    """The smooth fields' NUTS draws of log a, for near and far pairs."""
    data = prepare(case.margins)
    likelihood = likelihood_of(data, "near-far", "brown-resnick", {})
    basis = Basis.of(data.cells, data.columns, [[], []])
    fields = np.log([case.sill, np.full(len(case.sill), case.truth["range"])])
    true = likelihood.log_a(fields.ravel())

    def measure():
        posterior = smooth_posterior(likelihood, basis, "l2", "curvature")
        draws = draw_checked(posterior, Chains(1, 200, 100, 0.85), case.seed).theta[0]
        log_a = [posterior.surface.log_a(draw) for draw in draws]
        error = np.sqrt(np.mean((np.median(log_a, axis=0) - true) ** 2))
        return intervals("log a", log_a, true) | {"log a error": error}

    return measure


def terms(case):
    """Whether the terms and the family that the search chose are the true ones."""

    def measure():
        found = nsbr.find_partition(case.margins, estimate="map", seed=case.seed, **CHOSEN)
        return {
            "right family": found.family == case.truth.get("family", "brown-resnick"),
            "false term": bool(found.terms.keys() - {"mixture_weight"}),
            "Rand index": nsbr.rand_index(found.regions, case.regions),
        }

    return measure


def search(case):
    """The regions of one search with MAP estimates."""

    def measure():
        found = nsbr.find_partition(case.margins, estimate="map", seed=case.seed)
        return {
            "Rand index": nsbr.rand_index(found.regions, case.regions),
            "right number": found.n_regions == case.regions.max() + 1,
        }

    return measure


def partitions(case):
    """The same-region probabilities of a fit of the paper's model, and its one partition."""
    i, j = np.triu_indices(len(case.regions), 1)
    same = case.regions[i] == case.regions[j]

    def measure():
        result = nsbr.fit(case.margins, format=1, seed=case.seed, **SHORT)
        counts = result.n_regions_probability.to_series()
        return {
            "Brier score": np.mean((result.same_region_probability(i, j) - same) ** 2),
            "true number ruled out": case.regions.max() + 1 not in counts.index,
            "Rand index": nsbr.rand_index(result.sites["region"], case.regions),
        }

    return measure


def structure(case):
    """The weight of the true structure. The scores on unseen blocks serve every variant."""
    plain = dict.fromkeys(CHOSEN, False) | {"family": "brown-resnick"}
    result = nsbr.fit(case.margins, seed=case.seed, **plain, **SHORT)
    leads = np.array(list(result.structure_weights.attrs["leads"].values()))
    one_region = result.n_regions_probability.to_series().get(1, 0.0)
    name = {1: "constant", 2: "regions"}.get(case.regions.max() + 1, "smooth")
    true = np.array(STRUCTURES) == name

    def measure():
        weights = structure_weights(leads, one_region)
        return {
            "Brier score": np.sum((weights - true) ** 2),
            "surely wrong": weights[~true].max() >= 0.85,
            "surely right": weights[true].max() >= 0.85,
        }

    return measure


def with_and_without(task):
    """One data set's measures, with all rules and without each."""
    warnings.simplefilter("ignore")
    part = task["part"]
    measure = globals()[part](Case(part, task["design"], task["dataset"]))
    found = {}
    off = {name: own[0] for name, own in STUDIES[part].items() if task["design"] in own[1:]}
    is_first = task["design"] == next(iter(DESIGNS[part]))
    for name in (ALL_RULES, *off, *([CONTROL] if is_first else [])):
        with mock.patch.object(rules, name, off[name]) if name in off else nullcontext():
            found[name] = measure()
    return found


def table(outcomes):
    """The means with all rules, and each rule's change in them, with its standard error."""
    frames = {name: pd.DataFrame([o[name] for o in outcomes], dtype=float) for name in outcomes[0]}
    every = frames.pop(ALL_RULES)
    rows = {ALL_RULES: every.mean().map("{:.3f}".format)}
    for name, frame in frames.items():
        change = frame - every
        rows[f"without {name}"] = {
            key: f"{column.mean():+.3f} ({column.sem():.3f})" if column.any() else "0"
            for key, column in change.items()
        }
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    from benchmarks.accuracy.rules import with_and_without as work  # a name that workers can import

    for part in sys.argv[2:] or STUDIES:
        for design in DESIGNS[part]:
            tasks = [{"part": part, "design": design, "dataset": k} for k in range(DATA_SETS[part])]
            outcomes = run_resumable(work, tasks, Path(sys.argv[1]))
            print(f"\n{part}: {design}\n{table(outcomes).to_string()}", flush=True)
