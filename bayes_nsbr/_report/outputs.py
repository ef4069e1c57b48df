"""The folder that `fit` and `demo` write."""

import os
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from bayes_nsbr._atomic import replacing_together
from bayes_nsbr._errors import FitWarning, InputError
from bayes_nsbr._gis.geojson import regions_geojson
from bayes_nsbr._report.table import levels_csv, sites_csv
from bayes_nsbr._result.methods import model_toml
from bayes_nsbr._result.result import Result

if TYPE_CHECKING:
    from bayes_nsbr.plots._outlines import AddedLines

NAMES = (
    "result.nc",
    "sites.csv",
    "return_levels.csv",
    "regions.geojson",
    "model.toml",
    "report.html",
)


def write_outputs(
    result: Result, folder: str | os.PathLike[str], added: "AddedLines | None" = None
) -> list[Path]:
    """Write the result and what is made from it, and return the paths.

    Nothing is replaced until all is drafted. If the shapes or the report cannot be drawn, there is
    a warning, the rest is written, and an earlier fit's file of that name is removed.
    With the sites' system among what is `added`, the shapes are in longitude and latitude.
    """
    folder = Path(folder)
    texts = {"sites.csv": sites_csv(result), "model.toml": model_toml(result)}
    failures = []
    makers: dict[str, Callable[[Result], str | None]] = {
        "return_levels.csv": levels_csv,
        "regions.geojson": partial(regions_geojson, crs=None if added is None else added.system),
        "report.html": lambda result: _report(result, added),
    }
    for name, make in makers.items():
        try:
            if (made := make(result)) is not None:
                texts[name] = made
        except Exception as error:
            failures.append(f"{name} could not be made ({type(error).__name__}: {error}).")
    with replacing_together(folder, NAMES) as drafts:
        try:
            result.save(drafts / "result.nc")
        except InputError as error:
            raise error.__cause__ or error from None  # The refusal is to name no draft.
        for name, text in texts.items():
            (drafts / name).write_bytes(text.encode(errors="backslashreplace"))
    for failure in failures:
        warnings.warn(f"{failure} The fit is safe in {folder / 'result.nc'}.", FitWarning, 2)
    return [folder / name for name in NAMES if name in texts or name == "result.nc"]


def _report(result: Result, added: "AddedLines | None") -> str:
    from bayes_nsbr._report.page import report_html  # A broken matplotlib must not lose the fit.

    return report_html(result, added)
