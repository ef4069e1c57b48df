"""`bayes-nsbr fit`: from a file to a folder of results."""

import argparse
import sys
import tomllib
from typing import TYPE_CHECKING, Any

from bayes_nsbr._cli import reading, report, running
from bayes_nsbr._errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from bayes_nsbr._result.result import Result
    from bayes_nsbr.plots._outlines import AddedLines


def add_arguments(parser: argparse.ArgumentParser) -> None:
    reading.add_arguments(parser)
    add = parser.add_argument_group("model").add_argument
    add(
        "--model", metavar="NAME_OR_FILE", help="a shipped model such as paper-m-l2, or a TOML file"
    )
    add(
        "--margins",
        metavar="KIND",
        help="auto (default), gev, max-and-smooth, rank, or frechet if the data are already",
    )
    add(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change one key of the model, such as penalty=l1 or trend=true; may be repeated",
    )
    add(
        "--doubtful",
        choices=("keep", "drop"),
        help="what to do with sites that seem in other units, stepped or misplaced (default: keep)",
    )
    add(
        "--varies-with",
        nargs="+",
        metavar="NAME",
        help="let the strength of the dependence change with time, season, or both",
    )
    for key in ("regions", "base"):
        add(
            f"--{key}-column",
            metavar="NAME",
            help=f"take the {'fixed' if key == 'regions' else key} regions from this site column",
        )
    add = parser.add_argument_group("single events").add_argument
    add(
        "--events",
        action="store_true",
        help='fit a daily or hourly series itself, so that "together" means in one event',
    )
    add(
        "--threshold",
        type=float,
        metavar="P",
        help="probability at which each site's tail starts (default for daily data: 0.97)",
    )
    add(
        "--window",
        type=int,
        metavar="STEPS",
        help="the most steps in one event, so that nearby peaks count as one (default: 1)",
    )
    report.add_map_arguments(parser)
    running.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from bayes_nsbr._report.outputs import NAMES

    for source in filter(None, [*reading.inputs(args), args.outlines]):
        if source.resolve() in [(args.out / name).resolve() for name in NAMES]:
            raise InputError(
                f"--out {args.out} would replace the input {source}. Name another folder."
            )
    settings = dict(map(_setting, args.set))
    for key in ("margins", "doubtful", "varies_with", "threshold", "window"):
        if getattr(args, key) is not None:
            settings[key] = getattr(args, key)
    events = _fits_events(args, settings)
    values = reading.read_steps(args) if events else reading.read(args)
    if not args.quiet:  # Indented lines are details, which `check` and the report show.
        lines = values.attrs.get("reading", "").splitlines()
        print("\n".join(line for line in lines if not line.startswith(" ")), file=sys.stderr)
    for key, column in (("regions", args.regions_column), ("base", args.base_column)):
        if column is not None:
            columns = [
                str(name) for name, values in values.coords.items() if values.dims == ("site",)
            ]
            if column not in columns:
                raise InputError(
                    f"The sites have no column {column!r}. They have {', '.join(columns)}."
                )
            settings[key] = values[column].values
    fit_into_folder(values, args, args.model, settings, events, added=_added_lines(args, values))


def _added_lines(args: argparse.Namespace, values: "xr.DataArray") -> "AddedLines | None":
    if args.outlines is None and args.crs is None:
        return None
    from bayes_nsbr.plots._outlines import AddedLines

    return AddedLines.read(args.outlines, args.crs, spherical="lon" in values.coords)


def _fits_events(args: argparse.Namespace, settings: dict[str, Any]) -> bool:
    """Whether the series itself is to be fitted. A model with "pareto" margins says so too."""
    from bayes_nsbr._result.specification import specify

    if args.events:
        return True
    own = {key: settings[key] for key in settings.keys() & {"margins"}}
    if specify(args.model, own).margins == "pareto":
        return True
    for key in ("threshold", "window"):
        if getattr(args, key) is not None:
            raise InputError(f"--{key} is for a fit to single events. Add --events.")
    return False


def _setting(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    value = {"True": "true", "False": "false"}.get(value.strip(), value)
    if not equals:
        raise InputError(f"--set {text} has no value. Write KEY=VALUE.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:  # a bare word
        return key.strip(), value.strip()


def fit_into_folder(
    values: "xr.DataArray",
    args: argparse.Namespace,
    model: str | None,
    settings: dict[str, Any],
    events: bool = False,
    added: "AddedLines | None" = None,
) -> "Result":
    """Fit, write the outputs and print the summary."""
    from bayes_nsbr._fit.fit import run_fit
    from bayes_nsbr._fit.progress import Progress
    from bayes_nsbr._report.outputs import write_outputs

    if args.out.exists() and not args.out.is_dir():
        raise InputError(f"--out {args.out} is a file. Name a folder.")
    progress = Progress(not args.quiet)
    fresh = not args.out.exists()
    executor = running.executor(args)
    try:
        result, checkpoints, _ = run_fit(
            values, model, args.seed, progress, executor, args.out / ".stages", settings, events
        )
    except InputError:
        if fresh and args.out.is_dir() and not any(args.out.iterdir()):
            args.out.rmdir()
        raise
    with progress.stage("Writing the report"):
        written = write_outputs(result, args.out, added)
    checkpoints.clear()
    print(f"{result}\n\nWrote {', '.join(path.name for path in written)} in {args.out}")
    return result
