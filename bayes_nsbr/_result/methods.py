"""How a result was made: a paragraph for a publication, and what each "auto" came to."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bayes_nsbr._model.families.base import FAMILIES
from bayes_nsbr._model.variation import variables_of
from bayes_nsbr._result.scope import event_words, record_words
from bayes_nsbr._result.specification import to_toml
from bayes_nsbr._result.text import TIE, is_resampled, percent, plural, printable, term_value
from bayes_nsbr._result.works import cited_in

if TYPE_CHECKING:
    from bayes_nsbr._result.result import Result

_MARGINS = {
    "frechet": "The data were taken to be on the unit Fréchet scale",
    "rank": "Each site's values were transformed to the unit Fréchet scale by their ranks",
    "gev": "A generalised extreme-value (GEV) distribution was fitted at each site",
    "pooled": "Generalised extreme-value (GEV) margins were fitted with a pooled shape",
    "max-and-smooth": (
        "Generalised extreme-value (GEV) margins were smoothed in space by Max-and-Smooth "
        "(Hrafnkelsson et al. 2021)"
    ),
    "pareto": "Each site's tail was fitted by a generalised Pareto distribution",
}
_BROWN_RESNICK = "Brown-Resnick process (Brown and Resnick 1977; Kabluchko et al. 2009)"
_FAMILIES = {
    "brown-resnick": f"a {_BROWN_RESNICK}",
    "inverted": f"the inverted form (Wadsworth and Tawn 2012) of a {_BROWN_RESNICK}",
    "mixture": f"a max-mixture (Wadsworth and Tawn 2012) of a {_BROWN_RESNICK} and its inverse",
}
_ADJUSTMENTS = {
    "curvature": "with a curvature adjustment (Chandler and Bate 2007; Ribatet et al. 2012)",
    "magnitude": "with a magnitude adjustment (Ribatet et al. 2012)",
    "none": "with no adjustment, so that the intervals are too narrow",
}


def _paragraph(result: Result) -> str:
    """What was fitted and chosen, with the works that it rests on."""
    sentences = [
        f"We analysed {record_words(result)}, at {plural(result.sites.sizes['site'], 'site')}, "
        f"with the model of Shao et al. (2022) as extended in bayes-nsbr {result.version}.",
        _margins(result),
        _dependence(result),
    ]
    if "adjustment" in result.specification:
        sentences += [_chosen(result), _structure(result), _inference(result)]
    else:
        sentences.append("The posterior draws came from a model of our own.")
    return " ".join(filter(None, sentences)).replace(TIE, " ")


def methods_text(result: Result) -> str:
    """The paragraph, a blank line, and a line for each reference."""
    paragraph = _paragraph(result)
    return "\n".join([paragraph, "", *cited_in(paragraph, result.version)])


def _margins(result: Result) -> str:
    margins = result.margins
    line = _MARGINS.get(margins.kind, f"The margins were of the kind {margins.kind}")
    if margins._model is not None and margins._model.design.varies:
        design = margins._model.design
        slopes = [name for k, name in enumerate(design.names) if k not in design.intercepts]
        line += f", with the further terms {', '.join(map(printable, slopes))}"
    if (events := margins._events) is None:
        return f"{line}."
    is_low = margins._sign < 0
    if margins._tails is not None:
        start = margins._tails.threshold
        line += f", beyond its {1 - start if is_low else start:.4g} quantile"
    return (
        f"{line}. Extremes counted as joint if they fell within {event_words(events)}, and values "
        f"{'above' if is_low else 'below'} each site's "
        f"{1 - events.threshold if is_low else events.threshold:.4g} quantile were censored "
        "in the likelihood of the dependence."
    )


def _dependence(result: Result) -> str:
    family = _FAMILIES.get(result.family, f"the {FAMILIES[result.family].title} family")
    line = f"The dependence was modelled by {family}"
    if result.n_regions > 1 or result.search is not None or result.smooth is not None:
        line += ", whose sill and range could vary in space (Huser and Genton 2016)"
    effects = result._process.effects
    shifts = {effect.name for effect in effects}
    terms = [
        f"{printable(name).replace('_', ' ')} {term_value(result, name)}"
        + " degrees anticlockwise from east" * (name == "anisotropy_angle")
        for name in result.terms.index
        if name not in shifts
    ]
    if terms:
        line += f". Its shared terms (posterior medians and 95% intervals) were {', '.join(terms)}"
    if effects:
        names = " and ".join(map(printable, variables_of(effects)))
        line += f". The variogram was scaled by a factor that varied with {names}"
    return f"{line}."


def _chosen(result: Result) -> str:
    tested = [
        key.replace("_", " ") + " (left out)" * (key != "family" and not _has(result, key))
        for key, value in result.specification.items()
        if value == "auto" and key not in ("margins", "structure")
        if key != "elevation_range" or "elevation" in result.sites.coords or _has(result, key)
    ]
    line = f"These parts were chosen automatically: {', '.join(tested)}." * bool(tested)
    if tail := result._model.get("tail"):
        line += f" {printable(tail)}"
    for name, share in result.family_weights.drop(result.family).items():
        line += f" The {FAMILIES[str(name)].title} family kept {percent(share)} of the draws."
    return line.strip()


def _structure(result: Result) -> str:
    spec = result.specification
    weights = result.structure_weights
    regions = plural(result.n_regions, "region")
    if result.structure == "smooth" and "leads" not in weights.attrs:
        return "The sill and the range were specified as smooth fields."
    if result.search is None:
        return f"The sites were assigned in advance to {regions}."
    how = "the paper's Algorithm 1" if spec.get("method") == "paper" else "merging small ones"
    penalty = "LASSO" if spec.get("penalty") == "l1" else "ridge"
    line = f"Regions were found by {how}, under a fused {penalty} penalty"
    if is_resampled(result):
        line += (
            f". The search was repeated {spec['partition_searches']} times for their uncertainty, "
            f"and the representative partition had {regions}."
        )
    else:
        line += f", which gave {regions}. The intervals take that partition as known."
    if "leads" in weights.attrs:
        shares = (percent(min(max(weight, 1e-9), 1 - 1e-9)) for weight in weights)
        line += (
            " Estimates average over constant, smooth and regional dependence, with weights of "
            "{}, {} and {} from their scores on held-out data.".format(*shares)
        )
    return line


def _inference(result: Result) -> str:
    spec = result.specification
    line = (
        f"Inference used the pairwise likelihood (Padoan et al. 2010) of "
        f"{plural(len(result.pairs), 'pair')} of sites, {_ADJUSTMENTS[spec['adjustment']]}."
    )
    if patches := result._model.get("patches"):
        line += " Those were a random sample of each site's near and far pairs"
        if spec["regions"] == "search":
            line += (
                f", and regions were sought among {patches:,} patches of neighbouring sites, whose "
                "boundaries were then redrawn site by site with all those pairs"
            )
        line += "."
    if spec.get("priors"):
        listed = (f"{name} {low:g} to {high:g}" for name, (low, high) in spec["priors"].items())
        line += f" Priors were set to the 95% intervals {', '.join(listed)}."
    if spec.get("sampler") == "gaussian":
        return f"{line} Draws came from a Gaussian approximation (seed {result.seed})."
    main = result.diagnostics.iloc[0]
    # The first releases sampled only the representative regions.
    others = "shorter chains" if "constant" in result.diagnostics.index else "an approximation"
    return (
        f"{line} The posterior was sampled by the No-U-Turn sampler (Hoffman and Gelman 2014), "
        f"with {plural(int(main['chains']), 'chain')} of {int(main['draws']):,} draws on the "
        f"representative partition and {others} for the other posteriors (seed {result.seed})."
    )


def _has(result: Result, term: str) -> bool:
    return term in result.terms.index


def model_toml(result: Result) -> str:
    """The settings, which repeat the fit, with a comment on what each "auto" came to."""
    chosen = {"margins": result.margins.kind, "family": result.family}
    chosen["structure"] = result.structure
    if "leads" in result.structure_weights.attrs:
        weight = min(result.structure_weights[result.structure], 1 - 1e-9)
        chosen["structure"] += f", with a weight of {percent(weight)}"
    notes = {}
    for key, value in result.specification.items():
        if value == "auto":
            term = term_value(result, key).replace(TIE, " ") if _has(result, key) else "left out"
            notes[key] = f"chosen: {printable(chosen.get(key, term))}"
    return to_toml(result.specification, notes)
