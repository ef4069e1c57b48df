"""`bayes-nsbr study`: the paper's simulation study, which can be stopped and continued."""

import argparse
import sys
from pathlib import Path

_SETTINGS = (
    "parts",
    "truths",
    "cases",
    "estimate",
    "tau",
    "merge_rule",
    "side",
    "replicates",
    "seed",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments to `parser`."""
    add = parser.add_argument
    add(
        "--out",
        metavar="DIR",
        type=Path,
        required=True,
        help="folder for the tables; a rerun continues from it",
    )
    add(
        "--datasets",
        metavar="N",
        type=int,
        default=20,
        help="data sets a cell (default: 20; the paper has 100)",
    )
    add("--seed", metavar="N", type=int, help="of the whole study (default: 0)")
    add = parser.add_argument_group(
        "what to run (default: all of it, at the paper's size)"
    ).add_argument
    add(
        "--parts",
        nargs="+",
        metavar="PART",
        help="merge (the default search), paper (Algorithm 1), pairs (fractions and schemes)",
    )
    add("--truths", nargs="+", metavar="TRUTH", help="square, triangular, disc, band")
    add("--cases", nargs="+", metavar="CASE", help="C1 (the sill varies), C2 (the range varies)")
    add(
        "--side",
        metavar="N",
        type=int,
        help="sites along a side of the grid: 16, 24, 32, ... (default: 40)",
    )
    add("--replicates", metavar="N", type=int, help="in each data set (default: 100)")
    add("--estimate", metavar="KIND", help="map (default) or posterior-mean")
    add("--tau", type=float, help="a fixed tau for Algorithm 1 (default: adaptive)")
    add("--merge-rule", metavar="RULE", help="for Algorithm 1: neighbours (default) or group")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    where = parser.add_mutually_exclusive_group().add_argument
    where("--workers", metavar="N", type=int, help="local processes (default: one per core)")
    where("--scheduler", metavar="ADDRESS", help="run the tasks on this Dask scheduler")


def run(args: argparse.Namespace) -> None:
    """Run the tasks that are left, write the tables and print the main ones."""
    from bayes_nsbr._errors import require_count
    from bayes_nsbr._study.study import describe, plan_tasks, run_study

    given = {name: getattr(args, name) for name in _SETTINGS if getattr(args, name) is not None}
    tasks = plan_tasks(datasets=args.datasets, **given)
    if args.workers is not None:
        require_count("--workers", args.workers)

    def report(done: int, total: int) -> None:
        end = "\r" if sys.stderr.isatty() and done < total else "\n"
        print(f"{done} of {total} tasks done", end=end, file=sys.stderr, flush=True)

    executor = args.workers if args.scheduler is None else args.scheduler
    made = run_study(tasks, args.out, executor, None if args.quiet else report)
    print(f"Simulated data, {args.datasets} data sets a cell: mean (Monte Carlo error).\n")
    print(f"{describe(made)}\n\nWrote {', '.join(f'{name}.csv' for name in made)} in {args.out}")
