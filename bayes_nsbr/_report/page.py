"""report.html: one file that needs no network."""

import os
import warnings
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from bayes_nsbr import plots
from bayes_nsbr._atomic import as_path, replacing
from bayes_nsbr._checks.verdict import Finding, checks_of, findings, tested_levels
from bayes_nsbr._errors import FitWarning, InputError
from bayes_nsbr._inference.doubts import is_about_sampler
from bayes_nsbr._model.families.max_mixture import MaxMixture
from bayes_nsbr._report import figures, risk
from bayes_nsbr._report.examples import choose
from bayes_nsbr._report.figures import picture
from bayes_nsbr._report.opening import key_findings
from bayes_nsbr._report.table import mapped_period
from bayes_nsbr._report.widespread import widest_events
from bayes_nsbr._result import scope, text
from bayes_nsbr._result.access import draws_of, require_result, sites_of
from bayes_nsbr._result.effects import effect_lines
from bayes_nsbr._result.intervals import PERIOD
from bayes_nsbr._result.methods import model_toml
from bayes_nsbr._result.reach import reach_title
from bayes_nsbr._result.records.simulated import RECORDS
from bayes_nsbr._result.result import Result
from bayes_nsbr._result.specification import GIVEN
from bayes_nsbr._threads import serial_blas
from bayes_nsbr.plots._canvas import MOST_DOTS, canvas_of
from bayes_nsbr.plots._levels import interpolates
from bayes_nsbr.plots._maps import region_colours
from bayes_nsbr.plots._outlines import AddedLines

_MODEL_NAMES = {
    "stationary": "Stationary",
    "power variogram": "Stationary, power variogram",
    "base": "All base regions",
    "merged": "Merged regions",
}


def write_report(
    result: Result,
    path: str | os.PathLike[str],
    *,
    outlines: str | os.PathLike[str] | None = None,
    crs: Any = None,
) -> None:
    """Write the report as one HTML file, which needs no network and holds no scripts.

    A check that fails and is not among the result's `warnings`, as may be for a result from
    `as_result` or from an earlier release, is also issued as a `FitWarning`.

    Parameters
    ----------
    result
        What `fit` or `load` returned.
    path
        The file to write. An existing one is replaced only on success.
    outlines
        A GIS file of polygons or lines to draw on every map, as in `plots.outlines`.
    crs
        For sites with x and y, their coordinate system. The maps then get coastlines and borders.
    """
    require_result(result)
    if as_path(path).suffix.lower() == ".nc":
        raise InputError(f"{path} is the name of a NetCDF file. Give one such as report.html.")
    added = AddedLines.read(outlines, crs, sites_of(result).spherical)
    with replacing(path) as draft:
        draft.write_bytes(report_html(result, added).encode())
    for finding in findings(result):
        if not finding.sound and finding.sentence not in result.warnings:
            warnings.warn(finding.sentence, FitWarning, stacklevel=2)


def report_html(result: Result, added: AddedLines | None = None) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    with serial_blas():
        contents = _contents(result, added or AddedLines())
    return environment.get_template("report.html.jinja").render(contents)


def _findings(result: Result) -> list[Finding]:
    """The verdict with its doubts first, and the sampler's health if that is sound."""
    found = findings(result)
    # Only NUTS behind the answers earns the tick, which results of the first releases lack.
    is_sampled = "constant" in result.diagnostics.index
    is_sampled &= result.specification.get("sampler") != "gaussian"
    if is_sampled and not any(map(is_about_sampler, result.warnings)):
        found.append(Finding(True, text.health_line(result)))
    return sorted(found, key=lambda finding: finding.sound)


def _contents(result: Result, added: AddedLines) -> dict[str, Any]:
    examples = choose(result)
    maxima = result.margins.maxima
    of_events = result.margins.series is not None
    block = text.block_noun(maxima.attrs.get("block"))
    ids = sites_of(result).ids
    checks = checks_of(result)
    gradual = result.structure == "smooth"
    check = checks.by_distance
    tail = checks.tail
    several = result.n_regions > 1
    counted = several and not gradual and result.n_regions_probability.max().item() < text.DECIDED
    searched = several and result.search is not None
    pairs = risk.pair_rows(result, examples)
    paragraph, _, *references = result.methods().split("\n")
    charts = {
        "n_regions": counted and (lambda ax: plots.n_regions(result, ax=ax)),
        "search": searched and (lambda ax: plots.search_path(result, ax=ax)),
        "check": check is not None and (lambda ax: plots.madogram_check(check, ax=ax)),
        "qq": result.margins.kind != "rank" and (lambda ax: plots.margins_qq(result, ax=ax)),
    }
    pictures = figures.maps(result, examples, added.layers(canvas_of(result)))
    pictures |= {name: picture(draw) for name, draw in charts.items() if draw}
    weights = result.structure_weights
    heading, *rows = text.region_rows(result)
    boundary = result.sites["boundary_probability"].values
    lower, upper = (result.sites[f"half_distance_{end}"].values for end in ("lower", "upper"))
    minima = result.margins._sign < 0
    comparison = result.comparison
    many_sites = isinstance(
        draws_of(result).process.family, MaxMixture
    )  # Others have pair risks alone.
    return {
        "result": result,
        "name": text.printable(maxima.name or ""),
        "title": reach_title(result),
        "key_findings": key_findings(result, pairs),
        "methods": paragraph,
        "references": references,
        "data_line": scope.data_line(result),
        "scope_lines": scope.scope_lines(result),
        "of_events": of_events,
        "occasion": "event" if of_events else block,
        "independent": risk.independent_chance(result),
        "count_line": text.count_line(result),
        "health_line": text.health_line(result),
        "findings": _findings(result),
        "model_lines": text.term_lines(result),
        "table_lines": text.table_lines(result),
        "weights": weights.items() if "leads" in weights.attrs else [],
        "percent": lambda weight: text.percent(min(max(weight, 1e-9), 1 - 1e-9)),
        "gradual": gradual,
        "own_model": "adjustment" not in result.specification,
        "shared_period": PERIOD,
        "shared_distance": f"{result.sites['shared_chance'].attrs['distance']:g}",
        "endless": bool(np.isinf(result.sites["half_distance"]).any()),
        "open_ended": bool(((lower == 0) | np.isinf(upper)).any()),
        "chance_span": text.chance_span(result),
        "resampled": text.is_resampled(result),
        "unsure": int(np.sum((boundary > 0.1) & (boundary < 0.9))),
        "heading": heading,
        "regions": list(zip(region_colours(canvas_of(result)), rows, strict=True)),
        "pictures": pictures,
        "tails": [] if tail is None else figures.tails(tail),
        "tested_levels": "" if tail is None else tested_levels(tail),
        "dotted": len(ids) <= MOST_DOTS,
        "interpolates": interpolates(result) if len(ids) <= MOST_DOTS else None,
        "elevations": "elevation" in maxima.coords,
        "stability": figures.stability(result) if of_events else None,
        "fits": [] if of_events else figures.fit_by_region(result),
        "block": block,
        "passes": "falls below" if minima else "exceeds",
        "pass": "fall below" if minima else "exceed",
        "extremes": "minima" if minima else "maxima",
        "units": text.printable(maxima.attrs.get("units", "")),
        "varies": result.margins._varies,
        "climate": text.printable(result.margins._climate_words),
        "slopes": [text.printable(effect.name) for effect in result.margins._effects],
        "effect_lines": effect_lines(result.margins),
        "distance_unit": text.distance_unit(result),
        "mapped_period": mapped_period(result),
        "period": risk.PERIOD,
        "centre": text.site_name(sites_of(result), examples.centre),
        "pairs": pairs,
        "group": [text.site_name(sites_of(result), site) for site in examples.group],
        "group_code": repr(ids[examples.group].tolist()),
        "events": risk.set_rows(result, examples) if many_sites else [],
        "axes": sites_of(result).axes,
        "box": [f"{edge + 0.0:.12g}" for edge in examples.box],
        "area": risk.area_levels(result, examples) if many_sites else {},
        "widest": widest_events(result) if many_sites else {},
        "comparison": [] if comparison is None else list(comparison.itertuples()),
        "model_names": _MODEL_NAMES,
        "replicates": RECORDS,
        "checked_sites": 0 if check is None else len(check.attrs["sites"]),
        "margins": repr(result.margins).split("\n  warning")[0],
        "reading": maxima.attrs.get("reading", ""),
        "toml": model_toml(result),
        "given": [key for key, value in result.specification.items() if value == GIVEN],
    }
