"""Large simulated sets, written to a file, from quick fits to real data with one region."""

import numpy as np
import pandas as pd

import bayes_nsbr as nsbr
from benchmarks.speed.designs import data_folder

QUICK = {"regions": "one", "compare": False, "draws": 250, "tune": 200, "chains": 2, "seed": 1}


def _colorado():
    source = data_folder("colorado_daily")
    result = nsbr.fit_events(
        nsbr.read_series(source / "daily.csv.gz", sites=source / "sites.csv"), **QUICK
    )
    print(f"  {result.family}, with {', '.join(result.terms.index)}")
    for exact in (True, False):
        nsbr.simulate_events(result, 2, exact=exact, seed=0)
    return result


def event_sets(meter, folder):
    """years of events at Colorado's gauges, and on a grid over them"""
    result = _colorado()
    with meter.measure("10,000 years at 64 gauges"):
        events = nsbr.simulate_events(result, 10_000, path=folder / "gauges.nc", seed=1)
    print(f"    {events.sizes['event']:,} events")
    axes = {k: np.linspace(*np.quantile(result.sites[k], [0, 1]), 50) for k in ("lon", "lat")}
    with meter.measure("1,000 years past a 2-year level, 2,500 cells"):
        events = nsbr.simulate_events(
            result, 1000, period=2, grid=True, path=folder / "grid.nc", seed=1, **axes
        )
    print(f"    {events.sizes['event']:,} events")


def block_sets(meter, folder):
    """1,000 years of maxima at the 10,000 cells of the UK rain grid"""
    result = nsbr.fit(nsbr.read_maxima(data_folder("ukcp_rain") / "maxima.nc"), **QUICK)
    print(f"  {result.family}, with {', '.join(result.terms.index)}")
    nsbr.simulate_blocks(result, 2, sites=range(20), exact=False, seed=0)
    with meter.measure("1,000 blocks"):
        blocks = nsbr.simulate_blocks(result, 1000, path=folder / "blocks.nc", seed=1)

    # The levels are by rank, which keeps the margins' draws out of the comparison.
    values = pd.DataFrame(blocks.values).groupby(blocks["draw"].values).rank(pct=True).values
    above = values > 0.9
    pairs = result.pairs
    draws = result._draws.take(20)
    distance = draws.sites.distance(*pairs.T)
    closed = draws.joint_exceedance(draws.a(*pairs.T), 0.1).mean(axis=0)
    found = (above[:, pairs[:, 0]] & above[:, pairs[:, 1]]).mean(axis=0)
    classes = pd.cut(distance, [0, 10, 30, 100, 300, np.inf])
    table = pd.DataFrame({"found": found, "closed": closed}).groupby(classes, observed=True).mean()
    print("  Two cells pass their 10-year levels together, simulated over closed form, by km:")
    print((table["found"] / table["closed"]).round(3).to_string())
