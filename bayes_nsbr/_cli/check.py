"""`bayes-nsbr check`: how a file is understood, without fitting."""

import argparse
import sys
import warnings
from typing import TYPE_CHECKING

from bayes_nsbr._cli import reading
from bayes_nsbr._errors import DataWarning, InputError

if TYPE_CHECKING:
    import xarray as xr

_NAMED_SITES = 100
# Maxima are read in pieces at any size. A check of them holds no larger series than this.
_UNASKED_VALUES = 50_000_000
_DAYS = {"year": 365, "season": 91, "month": 30}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments to `parser`."""
    reading.add_arguments(parser)
    parser.add_argument(
        "--events",
        action="store_true",
        help="describe the series itself, as `fit --events` reads it, in place of its maxima",
    )


def run(args: argparse.Namespace) -> None:
    """Read the data and describe them."""
    from bayes_nsbr._files import summary
    from bayes_nsbr._files.dating import dating_concerns
    from bayes_nsbr._margins.screening.cycles import cycle_warnings
    from bayes_nsbr._margins.screening.screen import screen

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # The account below says all that it would.
        if args.events:
            data = reading.read_steps(args)
            overview = summary.series_overview(data)
            concerns = summary.series_concerns(data) + dating_concerns(data, _NAMED_SITES)
        else:
            data = reading.read(args)
            overview = summary.overview(data)
            concerns = summary.concerns(data) + _dating_behind(data, args)
    concerns += screen(data, args.events).warnings(_NAMED_SITES) + cycle_warnings(data, args.events)
    sections = {
        "How it was read": data.attrs["reading"].splitlines(),
        "What was read": [f"{name:<14}{text}" for name, text in overview.items()],
        "Before fitting": concerns or ["No site is constant, short of values or repeated."],
    }
    text = "\n\n".join("\n  ".join([title, *lines]) for title, lines in sections.items())
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def _dating_behind(maxima: "xr.DataArray", args: argparse.Namespace) -> list[str]:
    """The concerns about the dates of the series that `maxima` were taken from, if there is one."""
    from bayes_nsbr._files.blocks.calendars import step_days
    from bayes_nsbr._files.dating import dating_concerns

    if args.block != "none":
        step = step_days(maxima.attrs.get("step", ""))
        if step > 25:
            return []
        if maxima.size * _DAYS[maxima.attrs["block"]] / step > _UNASKED_VALUES:
            return ["The series is large, so the sites' dates are compared only with --events."]
    whole = argparse.Namespace(**vars(args))
    whole.block = whole.months = whole.completeness = whole.duration = whole.running = None
    try:
        return dating_concerns(reading.read_steps(whole), _NAMED_SITES)
    except InputError:
        return []  # Maxima can be taken from what is no regular series.
