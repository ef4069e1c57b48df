"""The folder that `fit` and `demo` write."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from bayes_nsbr._atomic import replacing
from bayes_nsbr._errors import FitWarning, InputError
from bayes_nsbr._gis.geojson import regions_geojson
from bayes_nsbr._report.table import levels_csv, sites_csv
from bayes_nsbr._result.result import Result
from bayes_nsbr._result.specification import to_toml

NAMES = (
    "result.nc",
    "sites.csv",
    "return_levels.csv",
    "regions.geojson",
    "model.toml",
    "report.html",
)


def write_outputs(result: Result, folder: str | os.PathLike[str]) -> list[Path]:
    """Write the result and what is made from it, and return the paths.

    Nothing is replaced until all is drafted. If the shapes or the report cannot be drawn, there is
    a warning, the rest is written, and an earlier fit's file of that name is removed.
    """
    folder = Path(folder)
    for name in NAMES:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name} is a folder. Move it, or write elsewhere.")
    texts = {"sites.csv": sites_csv(result), "model.toml": to_toml(result.specification)}
    failures = []
    makers = {
        "return_levels.csv": levels_csv,
        "regions.geojson": regions_geojson,
        "report.html": _report,
    }
    for name, make in makers.items():
        try:
            if (made := make(result)) is not None:
                texts[name] = made
        except Exception as error:
            failures.append(f"{name} could not be made ({type(error).__name__}: {error}).")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".draft-", dir=folder) as drafts:
            result.save(Path(drafts, "result.nc"))
            for name, text in texts.items():
                with replacing(Path(drafts, name)) as draft:
                    draft.write_bytes(text.encode(errors="backslashreplace"))
            _exchange(Path(drafts), folder, NAMES)
    except OSError as error:
        raise InputError(
            f"Cannot write {error.filename or folder}: {error.strerror or error}. If another "
            "program has it open, close that and try again."
        ) from error
    for failure in failures:
        warnings.warn(f"{failure} The fit is safe in {folder / 'result.nc'}.", FitWarning, 2)
    return [folder / name for name in NAMES if name in texts or name == "result.nc"]


def _report(result: Result) -> str:
    from bayes_nsbr._report.page import report_html  # A broken matplotlib must not lose the fit.

    return report_html(result)


def _exchange(drafts: Path, folder: Path, names: Sequence[str]) -> None:
    """Move the old files out and the drafts in, and undo it all if one move fails."""
    moves = [(folder / name, drafts / f"old-{name}") for name in names]
    moves += [(drafts / name, folder / name) for name in names]
    done = []
    try:
        for source, target in moves:
            if source.exists():
                source.replace(target)
                done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.replace(source)
        raise
