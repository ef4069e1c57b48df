"""`bayes-nsbr demo`: a whole fit on simulated data, whose truth is known."""

import argparse

from bayes_nsbr._cli.fit import add_run_arguments, fit_into_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_arguments(parser, out="demo", seed=1)


def run(args: argparse.Namespace) -> None:
    from bayes_nsbr._diagnostics.recovery import rand_index
    from bayes_nsbr._study.example import simulate_example

    maxima = simulate_example(seed=args.seed)
    print(
        f"Simulated {maxima.sizes['time']} years of rain maxima at {maxima.sizes['site']} stations.",
        flush=True,
    )
    result = fit_into_folder(maxima, args, None, {})
    truth = maxima.coords.to_dataset()[["true_region", "true_sill", "true_range"]].to_dataframe()
    print("\nThe simulated truth:")
    for name, rows in truth.groupby("true_region"):
        print(
            f"  {name:<9}{len(rows):4} sites, sill {rows.true_sill.iloc[0]:g}, range {rows.true_range.iloc[0]:g} km"
        )
    print(
        f"Rand index of the regions found: {rand_index(result.sites['region'], maxima['true_region']):.3f} (1 is exact)"
    )
