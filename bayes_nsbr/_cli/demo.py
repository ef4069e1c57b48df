"""`bayes-nsbr demo`: a whole fit on simulated data, whose truth is known."""

import argparse

from bayes_nsbr._cli import running
from bayes_nsbr._cli.fit import fit_into_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    running.add_arguments(parser, out="demo", seed=1)


def run(args: argparse.Namespace) -> None:
    from bayes_nsbr._diagnostics.recovery import rand_index
    from bayes_nsbr._study.example import simulate_example

    maxima = simulate_example(seed=args.seed)
    years, stations = maxima.shape
    print(f"Simulated {years} years of rain maxima at {stations} stations.", flush=True)
    result = fit_into_folder(maxima, args, None, {})
    print("\nThe simulated truth:")
    for name, sites in maxima.groupby("true_region"):
        sill, range_ = float(sites["true_sill"][0]), float(sites["true_range"][0])
        print(f"  {name:<10}{sites.sizes['site']:4} sites, sill {sill:g}, range {range_:g} km")
    agreement = rand_index(result.sites["region"], maxima["true_region"])
    print(f"Rand index of the regions found: {agreement:.3f} (1 is exact)")
