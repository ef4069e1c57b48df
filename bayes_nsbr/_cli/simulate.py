"""`bayes-nsbr simulate`: simulated blocks in a NetCDF file."""

import argparse
from pathlib import Path

from bayes_nsbr._cli import running, saved
from bayes_nsbr._errors import InputError, require_count


def add_arguments(parser: argparse.ArgumentParser) -> None:
    saved.add_arguments(parser)
    add = parser.add_argument
    add("--blocks", metavar="N", type=int, required=True, help="how many blocks, such as years")
    add("--out", metavar="FILE", type=Path, required=True, help="the NetCDF file to write")
    where = parser.add_mutually_exclusive_group().add_argument
    where("--sites", nargs="+", metavar="ID", help="some of the sites (default: all)")
    where("--places", metavar="FILE", type=Path, help=saved.PLACES_HELP)
    saved.add_covariates(parser)
    add(
        "--scale",
        choices=("data", "frechet"),
        default="data",
        help="the data's units (default), or unit Fréchet",
    )
    how = parser.add_mutually_exclusive_group().add_argument
    how("--draws", metavar="N", type=int, help="posterior draws that share the blocks")
    how("--no-uncertainty", action="store_true", help="keep the parameters at one estimate")
    add("--given", metavar="ID", help="a site that passes its --period level in every block")
    add("--period", metavar="T", type=saved.period, help="that level's return period, in blocks")
    add("--seed", metavar="N", type=int, help="makes the run repeatable")
    add("--quiet", action="store_true", help="show no progress")


def run(args: argparse.Namespace) -> None:
    from bayes_nsbr._result.text import plural
    from bayes_nsbr._simulation.blocks import plan_blocks

    require_count("--blocks", args.blocks)
    if args.covariates and not args.places:
        raise InputError("--covariates names columns of --places. Give that too.")
    result = saved.load(args, args.places, "NetCDF")
    simulation = plan_blocks(
        result,
        args.blocks,
        args.scale,
        args.sites,
        saved.read_places(args, result) if args.places else {},
        not args.no_uncertainty,
        args.draws,
        args.given,
        args.period,
        args.time,
        args.seed,
    )
    report = running.counter(args, "blocks")
    if report is not None:
        report(0, args.blocks)
    simulation.write(args.out, None if report is None else lambda done: report(done, args.blocks))
    where = plural(len(simulation.targets.index), "place" if args.places else "site")
    print(f"Wrote {plural(args.blocks, 'block')} at {where} to {args.out}; seed {simulation.seed}.")
    saved.recall_warnings(result)
