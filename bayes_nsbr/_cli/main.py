"""The entry point. Commands import the heavy libraries only when they run."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from bayes_nsbr._errors import DataWarning, FitWarning, InputError
from bayes_nsbr._version import __version__

_COMMANDS = {
    "demo": "simulate a data set with three regions, and fit it",
    "check": "show how a file is read, without fitting",
    "fit": "find the regions, their parameters and the uncertainty of both",
    "report": "rebuild the HTML report from a saved result",
    "risk": "give the joint risk of named sites, or return levels over polygons",
    "rarity": "give the return period of an observed event or block",
    "predict": "give return levels and the dependence at a table of places",
    "simulate": "simulate blocks, or years of events, from a saved result into a NetCDF file",
    "footprint": "simulate fields between the gauges, given one event or block of the record",
    "compare": "compare the stationary, base and merged models in a table",
    "study": "rerun the paper's simulation study",
    "calibrate": "measure the coverage of the intervals on simulated data",
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bayes-nsbr",
        description="Where does the dependence between extremes change, and how sure is that?",
    )
    parser.add_argument("--version", action="version", version=f"bayes-nsbr {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, purpose in _COMMANDS.items():
        module = import_module(f"bayes_nsbr._cli.{name}")
        # No abbreviations, so that a new flag cannot change what an old command line means.
        command = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.",
            allow_abbrev=False,
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 when it is done, 2 for a refusal and 130 after Ctrl-C."""
    args = _parser().parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        show = warnings.showwarning

        def plainly(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
            if category in (DataWarning, FitWarning):
                print(f"warning: {message}", file=sys.stderr)
            else:
                show(message, category, *place, **more)

        warnings.showwarning = plainly  # type: ignore[assignment]
        try:
            args.run(args)
        except InputError as error:
            print(f"error: {error}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            resumes = (
                "" if "result" in args else " The same command goes on from any finished stages."
            )
            print(f"Stopped.{resumes}", file=sys.stderr)
            return 130
    return 0
