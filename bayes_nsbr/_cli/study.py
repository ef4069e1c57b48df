"""`bayes-nsbr study`: the paper's simulation study, which can be stopped and continued."""

import argparse

from bayes_nsbr._cli import running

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
        "--datasets",
        metavar="N",
        type=int,
        default=20,
        help="data sets a cell (default: 20; the paper has 100)",
    )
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
    running.add_arguments(parser, seed=0)


def run(args: argparse.Namespace) -> None:
    """Run the tasks that are left, write the tables and print the main ones."""
    from bayes_nsbr._study.study import plan_tasks, run_study, study_text

    given = {name: getattr(args, name) for name in _SETTINGS if getattr(args, name) is not None}
    tasks = plan_tasks(datasets=args.datasets, **given)
    made = run_study(tasks, args.out, running.executor(args), running.counter(args))
    print(f"Simulated data, {args.datasets} data sets a cell: mean (Monte Carlo error).\n")
    print(f"{study_text(made)}\n\nWrote {', '.join(f'{name}.csv' for name in made)} in {args.out}")
