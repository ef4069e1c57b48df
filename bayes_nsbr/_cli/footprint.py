"""`bayes-nsbr footprint`: fields between the gauges in one event or block, in a NetCDF file."""

import argparse
from pathlib import Path

from bayes_nsbr._cli import saved
from bayes_nsbr._errors import InputError, require_count


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("result", metavar="RESULT", type=Path, help="a result.nc, or the folder that holds it")
    add(
        "--observed", metavar="TIME", required=True, help="a time of the record, such as 2013-09-12"
    )
    add("--out", metavar="FILE", type=Path, required=True, help="the NetCDF file to write")
    add("--fields", metavar="N", type=int, default=100, help="how many fields (default: 100)")
    saved.add_places(parser.add_mutually_exclusive_group().add_argument)
    saved.add_covariates(parser)
    saved.add_crs(parser)
    add("--seed", metavar="N", type=int, help="makes the run repeatable")
    parser.set_defaults(time=None)  # An event of the record has its own margins.


def run(args: argparse.Namespace) -> None:
    from bayes_nsbr._result.text import plural
    from bayes_nsbr._simulation.footprints.simulate import simulate_footprint
    from bayes_nsbr._simulation.streaming import stream_netcdf

    require_count("--fields", args.fields)
    if args.covariates and not args.places:
        raise InputError("--covariates names columns of --places. Give that too.")
    if args.crs and not args.places:
        raise InputError("--crs converts the points of --places. Give that too.")
    result = saved.load(args, args.places, "NetCDF")
    places = saved.chosen_places(args, result)
    fields = simulate_footprint(result, args.observed, args.fields, seed=args.seed, **places)
    title = f"Simulated footprints of {fields.attrs['observed']}"
    stream_netcdf(args.out, title, fields, [{str(fields.name): fields.values}])
    what = f"{plural(args.fields, 'field')} of {fields.attrs['observed']}"
    where = plural(fields[0].size, "place" if places else "site")
    print(f"Wrote {what} at {where} to {args.out}; seed {fields.attrs['seed']}.")
    saved.recall_warnings(result)
