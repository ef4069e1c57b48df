"""`bayes-nsbr simulate`: simulated blocks, or years of events, in a NetCDF file."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from bayes_nsbr._cli import running, saved
from bayes_nsbr._errors import InputError, require_count

if TYPE_CHECKING:
    from bayes_nsbr._result.result import Result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    saved.add_arguments(parser)
    length = parser.add_mutually_exclusive_group(required=True).add_argument
    length("--blocks", metavar="N", type=int, help="how many blocks, for a fit to maxima")
    length("--years", metavar="N", type=int, help="how many years of events, for a fit to events")
    add = parser.add_argument
    add("--out", metavar="FILE", type=Path, required=True, help="the NetCDF file to write")
    where = parser.add_mutually_exclusive_group().add_argument
    where("--sites", nargs="+", metavar="ID", help="some of the sites (default: all)")
    saved.add_places(where)
    saved.add_covariates(parser)
    saved.add_crs(parser)
    add(
        "--scale",
        choices=("data", "frechet"),
        default="data",
        help="the data's units (default), or unit Fréchet",
    )
    how = parser.add_mutually_exclusive_group().add_argument
    how("--draws", metavar="N", type=int, help="posterior draws that share the blocks or years")
    how("--no-uncertainty", action="store_true", help="keep the parameters at one estimate")
    add(
        "--exact",
        action=argparse.BooleanOptionalAction,
        help="simulate exactly, or from a stock of storms (default: the stock for many places)",
    )
    add("--given", metavar="ID", help="a site that passes its --period level in every block")
    add(
        "--period",
        metavar="T",
        type=saved.period,
        help="that level's return period, in blocks; with --years, keep only the events that pass "
        "it somewhere",
    )
    add("--seed", metavar="N", type=int, help="makes the run repeatable")
    add("--quiet", action="store_true", help="show no progress")
    add = parser.add_argument_group("with --years").add_argument
    add("--oasis", metavar="DIR", type=Path, help="also write the set as Oasis model files")
    add(
        "--bins",
        nargs="+",
        type=float,
        metavar="EDGE",
        help="the edges of their intensity bins (default: up to about 200 of one width)",
    )


def run(args: argparse.Namespace) -> None:
    if args.years is None:
        require_count("--blocks", args.blocks)
    else:
        require_count("--years", args.years)
    if args.covariates and not args.places:
        raise InputError("--covariates names columns of --places. Give that too.")
    if args.crs and not args.places:
        raise InputError("--crs converts the points of --places. Give that too.")
    if args.bins and not args.oasis:
        raise InputError("--bins are those of --oasis. Give that too.")
    if args.oasis and args.years is None:
        raise InputError("--oasis goes with --years, not with --blocks.")
    result = saved.load(args, args.places, "NetCDF")
    (_blocks if args.years is None else _events)(result, args)
    saved.recall_warnings(result)


def _noun(args: argparse.Namespace) -> str:
    return "cell" if args.grid else "place" if args.places else "site"


def _events(result: "Result", args: argparse.Namespace) -> None:
    from bayes_nsbr._result.access import require_events
    from bayes_nsbr._result.text import plural
    from bayes_nsbr._simulation.events import plan_events
    from bayes_nsbr._simulation.oasis import bin_edges, oasis_folder, write_oasis

    require_events(result, "--years", "--blocks")
    if args.given is not None:
        raise InputError("--given goes with --blocks, not with --years.")
    # Refuse now, and not after the simulation.
    if args.oasis and oasis_folder(args.oasis).resolve() == args.out.expanduser().resolve():
        raise InputError("--oasis is a folder and --out is a file. Give them different names.")
    if args.bins:
        bin_edges(args.bins)
    simulation = plan_events(
        result,
        args.years,
        args.period,
        args.scale,
        args.sites,
        saved.chosen_places(args, result),
        not args.no_uncertainty,
        args.draws,
        args.time,
        args.seed,
        args.exact,
    )
    report = running.counter(args, "years")
    if report is not None:
        report(0, args.years)
    events = simulation.write(args.out, None if report is None else lambda n: report(n, args.years))
    where = plural(len(simulation.targets.index), _noun(args))
    count = f"{plural(events, 'event')} of {plural(args.years, 'year')}"
    print(f"Wrote {count} at {where} to {args.out}; seed {simulation.seed}.", flush=True)
    if args.oasis:
        write_oasis(args.out, args.oasis, bins=args.bins)
        print(f"Wrote the Oasis files to {args.oasis}.")


def _blocks(result: "Result", args: argparse.Namespace) -> None:
    from bayes_nsbr._result.text import plural
    from bayes_nsbr._simulation.blocks import plan_blocks

    simulation = plan_blocks(
        result,
        args.blocks,
        args.scale,
        args.sites,
        saved.chosen_places(args, result),
        not args.no_uncertainty,
        args.draws,
        args.given,
        args.period,
        args.time,
        args.seed,
        args.exact,
    )
    report = running.counter(args, "blocks")
    if report is not None:
        report(0, args.blocks)
    simulation.write(args.out, None if report is None else lambda done: report(done, args.blocks))
    where = plural(len(simulation.targets.index), _noun(args))
    print(f"Wrote {plural(args.blocks, 'block')} at {where} to {args.out}; seed {simulation.seed}.")
