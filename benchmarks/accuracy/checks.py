"""How often the checks against the record warn. All data are simulated.

python benchmarks/accuracy/checks.py [DATA_SETS]           for docs/risk.md
python benchmarks/accuracy/checks.py extent [DATA_SETS]    for docs/report.md
"""

import sys
import warnings

import numpy as np
import pandas as pd

import bayes_nsbr as nsbr

# The true mixture weight, the blocks, and the family that is fitted.
DESIGNS = [
    (0.2, 200, "brown-resnick"),
    (0.2, 200, "mixture"),
    (1.0, 200, "brown-resnick"),
    (1.0, 50, "brown-resnick"),
]
# The data, the true mixture weight, and the family that is fitted.
EXTENT_DESIGNS = [
    ("maxima", 1.0, "brown-resnick"),
    ("maxima", 0.0, "brown-resnick"),
    ("independent days", 1.0, "brown-resnick"),
    ("independent days", 0.0, "inverted"),
    ("clustered days", 1.0, "brown-resnick"),
    ("independent days", 0.0, "brown-resnick"),
]
TOPICS = ("Joint extremes:", "Dependence by distance:", "Extent:")
QUICK = {"regions": "one", "compare": False, "draws": 100, "tune": 100, "chains": 1, "executor": 1}
PLAIN = dict.fromkeys(("smoothness", "nugget", "anisotropy"), False)


def simulated(weight, sites, count, rng):
    """Unit Fréchet values at scattered sites. The sill and the range differ between data sets."""
    x, y = rng.uniform(0, 100, (2, sites))
    truth = {"sill": rng.uniform(1, 5), "range": rng.uniform(15, 60), "mixture_weight": weight}
    return nsbr.simulate(x=x, y=y, n=count, family="mixture", seed=rng, **truth)


def fitted(weight, blocks, family, seed, sites=150):
    """Maxima with GEV margins."""
    z = simulated(weight, sites, blocks, np.random.default_rng([seed, blocks]))
    return nsbr.fit(30 + 80 * (z**0.1 - 1), family=family, seed=seed, **QUICK, **PLAIN)


def fitted_to(data, weight, family, seed):
    """60 maxima at 40 sites, or 30 summers of daily rain at 20."""
    if data == "maxima":
        return fitted(weight, 60, family, seed, sites=40)
    days = pd.date_range("1991-01-01", "2020-12-31")
    days = days[days.month.isin([6, 7, 8])]
    z = simulated(weight, 20, len(days), np.random.default_rng([seed, len(days)]))
    if data == "clustered days":  # Half of each day carries over: an extremal index of 0.5.
        for day in range(1, len(days)):
            z.values[day] = np.maximum(z.values[day - 1], z.values[day]) / 2
    rain = (80 * (z**0.1 - 1)).clip(0).assign_coords(time=days)
    return nsbr.fit_events(rain, family=family, seed=seed, **QUICK, **PLAIN)


def main(designs, fit, count=25):
    print("design: data sets that warn of the tail, of distance, of extent, of any")
    for design in designs:
        notes = [fit(*design, seed).warnings for seed in range(count)]
        warned = np.array([[any(n.startswith(t) for n in own) for t in TOPICS] for own in notes])
        print(*design, ":", *warned.sum(axis=0), warned.any(axis=1).sum(), "of", count, flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["extent"]:
        main(EXTENT_DESIGNS, fitted_to, *map(int, sys.argv[2:]))
    else:
        main(DESIGNS, fitted, *map(int, sys.argv[1:]))
