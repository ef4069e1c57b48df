"""The entry point. Commands import the heavy libraries only when they run."""

import argparse
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

from bayes_nsbr._atomic import NO_SPACE, write_refusal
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


def whole_number(text: str) -> int:
    """What every option of the type `int` takes: 1000, or 1e3."""
    with suppress(ValueError):
        return int(text)
    if not float(text).is_integer():
        raise ValueError(text)
    return int(float(text))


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
        command.register("type", int, whole_number)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


class _Terminated(KeyboardInterrupt):
    """Raised with the number of a signal, so that a command tidies up as it does after Ctrl-C."""


@contextmanager
def _stopping_in_order() -> Iterator[None]:
    """Catch the signals that a scheduler or a closed terminal sends, unless they are ignored."""
    names = ("SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    numbers = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]

    def stop(number: int, _: Any) -> None:
        raise _Terminated(number)

    for number in numbers:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 when it is done, 2 for a refusal and 130 after Ctrl-C.

    After another signal it is 128 and that signal's number.
    """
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
            with _stopping_in_order():
                args.run(args)
        except InputError as error:
            print(f"error: {error}", file=sys.stderr)
            return 2
        except OSError as error:  # Libraries write too, as when they keep compiled code.
            if error.errno not in NO_SPACE:
                raise
            print(f"error: {write_refusal(error.filename or 'a file', error)}", file=sys.stderr)
            return 2
        except MemoryError:
            print("error: There is not enough memory. Ask for less at a time.", file=sys.stderr)
            return 2
        except KeyboardInterrupt as stop:
            resumes = (
                "" if "result" in args else " The same command goes on from any finished stages."
            )
            print(f"Stopped.{resumes}", file=sys.stderr)
            return 128 + (stop.args[0] if isinstance(stop, _Terminated) else signal.SIGINT)
    return 0
