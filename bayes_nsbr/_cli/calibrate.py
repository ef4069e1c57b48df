"""`bayes-nsbr calibrate`: the calibration study, which can be stopped and continued."""

import argparse

from bayes_nsbr._cli import running


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--datasets", metavar="N", type=int, default=100, help="data sets a row (default: 100)")
    add(
        "--parts",
        nargs="+",
        metavar="PART",
        help="known, weak, weak-gev, strong, stationary (default: all)",
    )
    add("--side", metavar="N", type=int, help="sites along a side of the grid (default: 20)")
    add(
        "--searches",
        metavar="N",
        type=int,
        help="repeated searches in each fit (default: as in fit)",
    )
    running.add_arguments(parser, seed=0)


def run(args: argparse.Namespace) -> None:
    from bayes_nsbr._study.calibration import run_calibration

    given = {
        k: getattr(args, k) for k in ("parts", "side", "searches") if getattr(args, k) is not None
    }
    tables = run_calibration(
        args.out,
        datasets=args.datasets,
        seed=args.seed,
        executor=running.executor(args),
        report=running.counter(args),
        **given,
    )
    print("Simulated data. Coverage is of 95% intervals, and widths are on the log scale.")
    for name, table in tables.items():
        text = table.to_string(index=False, float_format="{:.3f}".format, na_rep="")
        print(f"\n{args.out / name}.csv\n{text}")
