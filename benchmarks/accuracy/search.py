"""The studies behind the figures in docs/model.md and docs/search.md. All data are simulated.

python benchmarks/accuracy/search.py [STUDY ...]     modes, stationary
"""

import sys
import warnings

import numpy as np

import bayes_nsbr as nsbr
from bayes_nsbr._inference.data import prepare
from bayes_nsbr._inference.optimise.modes import stationary_start
from bayes_nsbr._inference.optimise.newton import climb
from bayes_nsbr._inference.problem import likelihood_of, pose


def quadrants(side, sill, range_, n, seed):
    row, column = np.divmod(np.arange(side * side), side)
    regions = (2 * column >= side) + 2 * (2 * row >= side)
    sill, range_ = (np.broadcast_to(v, 4)[regions] for v in (sill, range_))
    x, y = column / (side - 1), row / (side - 1)
    return nsbr.simulate(x=x, y=y, sill=sill, range=range_, n=n, seed=seed), regions


def modes(count=100):
    """How often a fit is within 0.05 of one started at the truth: 196 sites, 80 replicates."""
    truth = np.array([[1, 3, 0.6, 4], [0.3, 0.15, 0.2, 0.4]])
    reached = {("near-far", "l2", 0): [], ("random", "l2", 0): [], ("near-far", "l1", 2): []}
    for seed in range(count):
        z, regions = quadrants(14, *truth, 80, seed)
        for (pairs, penalty, lam), outcomes in reached.items():
            data, options = prepare(z), {"penalty": penalty, "lam": lam}
            likelihood = likelihood_of(data, pairs, "brown-resnick", {})
            problem = pose(data, likelihood, regions, bayesian=False, **options)
            flat = stationary_start(likelihood, 4)
            goal, single = (
                climb(problem.surface, problem.prior, start).value
                for start in (np.log(truth).ravel(), flat)
            )
            best = nsbr.fit_map(z, regions, pairs=pairs, **options).objective
            outcomes.append(np.array([best, single]) > goal - 0.05)
    for key, outcomes in reached.items():
        print(*key, "fit_map, one start:", np.sum(outcomes, axis=0), "of", count)


def stationary(count=100):
    """How often the MAP search ends with one region: 400 sites, 100 replicates."""
    single = {"frechet": 0, "rank": 0, "gev": 0}
    for seed in range(count):
        z, _ = quadrants(20, 2, 0.2, 100, seed)
        for kind in single:
            margins = nsbr.fit_margins(
                30 + 80 * (z**0.1 - 1) if kind == "gev" else z, kind, seed=seed
            )
            single[kind] += nsbr.find_partition(margins, estimate="map", seed=seed).n_regions == 1
    print("by margins:", single, "of", count)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    studies = {study.__name__: study for study in (modes, stationary)}
    for name in sys.argv[1:] or studies:
        print(f"\n{name}: {studies[name].__doc__}")
        studies[name]()
