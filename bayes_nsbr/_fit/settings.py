"""A fit's settings, checked before any long work starts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_nsbr._errors import InputError, as_count, require_choice
from bayes_nsbr._geometry.pairs import SCHEMES, resolve_pairs
from bayes_nsbr._geometry.partitions import BASES, encode
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._inference.adjust.adjustment import ADJUSTMENTS
from bayes_nsbr._inference.covariates import VariesWith, wishes
from bayes_nsbr._inference.sampling.checked import Chains
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._model.families.base import FAMILIES
from bayes_nsbr._model.prior import PENALTIES, parse_lambda
from bayes_nsbr._result.specification import GIVEN, Model, Specification, specify
from bayes_nsbr._search.estimators import ESTIMATES

PARTITION_SEARCHES = 32
_FEWEST_PATCHES = 30
PAPER_KEYS = ("tau", "merge_rule", "validation", "folds", "lam_grid")
_SEARCH_KEYS = (
    "method",
    "estimate",
    "search_lam",
    "holdout",
    "move_sites",
    "boundary_cost",
    "repeats",
    *PAPER_KEYS,
)
_MARGIN_KEYS = ("harmonics", "trend", "covariates", "ties", "threshold", "window", "doubtful")


@dataclass(frozen=True)
class Plan:
    """What a fit is asked to do. `given` are the settings that are data, such as labels."""

    spec: Specification
    given: dict[str, Any]
    seed: int

    @property
    def chains(self) -> Chains:
        return _chains(self.spec)

    @property
    def varies_with(self) -> VariesWith:
        return self.given.get("varies_with", self.spec.varies_with)

    @property
    def margins(self) -> Margins | None:
        """Those that were fitted beforehand, if any."""
        return self.given.get("margins")

    @property
    def allows_patches(self) -> bool:
        return _allows_patches(self.spec)

    def for_sites_of(self, margins: Margins, values: xr.DataArray) -> "Plan":
        """With what was given for the sites of `values` cut down to those that have `margins`."""
        kept = np.isin(values["site"].values, margins.maxima["site"].values)
        if kept.all():
            return self
        sites = Sites.of(values)
        given = dict(self.given)
        for key in given.keys() & {"regions", "base"}:
            codes, names = encode(given[key], sites, key)
            given[key] = names[codes[kept]]
        if "pairs" in given:
            pairs = resolve_pairs(given["pairs"], sites, twins=True)
            given["pairs"] = (np.cumsum(kept) - 1)[pairs[kept[pairs].all(axis=1)]]
        return replace(self, given=given)


def resolve(
    model: Model, settings: dict[str, Any], events: bool = False
) -> tuple[Specification, dict[str, Any]]:
    """The specification, and the settings that are data and so cannot be written into it.

    `events` says that the data are a series.
    """
    optional = ("regions", "base", "pairs", "margins")
    settings = {k: v for k, v in settings.items() if v is not None or k not in optional}
    given = {}
    if isinstance(settings.get("base"), int | np.integer):
        settings |= {"base": "kmeans", "base_regions": settings["base"]}
    for key in optional:
        if not isinstance(settings.get(key, ""), str):
            given[key] = settings[key]
    if isinstance(settings.get("covariates"), dict):
        given["covariates"] = settings["covariates"]
    written: dict[str, Any] = dict.fromkeys(given, GIVEN)
    if any(values is not None for values in wishes(settings.get("varies_with")).values()):
        given["varies_with"] = settings["varies_with"]
        written["varies_with"] = list(wishes(settings["varies_with"]))
    spec = specify(model, settings | written)
    spec = _for_events(spec, settings.get("margins")) if events else _for_maxima(spec)

    for key in ("regions", "base", "pairs", "margins", "covariates"):
        if getattr(spec, key) == GIVEN and key not in given:
            raise InputError(f"This model was first fitted with its own {key}. Pass {key}= again.")
    choices = {
        "family": [*FAMILIES, "auto"],
        "structure": ("auto", "smooth", "regions"),
        "penalty": PENALTIES,
        "pairs": SCHEMES,
        "adjustment": ADJUSTMENTS,
        "regions": ("search", "base", "one"),
        "base": BASES,
        "estimate": ESTIMATES,
    }
    for key, options in choices.items():
        if key not in given:
            require_choice(key, getattr(spec, key), options)
    require_choice("doubtful", spec.doubtful or "keep", ("keep", "drop"))
    parse_lambda(spec.lam)
    _chains(spec)  # which checks them

    if spec.regions != "search":
        if "regions" in settings:  # which then overrides the search of the model
            inherited = set(_SEARCH_KEYS) - set(settings)
            spec = replace(spec, **{key: getattr(Specification, key) for key in inherited})
        _refuse(spec, _SEARCH_KEYS, 'applies only to regions="search"')
        if spec.regions != "base" and not spec.compare and {"base", "base_regions"} & set(settings):
            raise InputError("With these regions and compare=False no base is used. Leave it out.")
    elif parse_lambda(spec.lam) == (np.inf, np.inf):
        raise InputError('lam=inf makes all regions alike. Use regions="one" for that model.')
    for key, unused in (
        ("pairs", ("pair_fraction",)),
        ("base", ("base_regions",)),
        ("margins", _MARGIN_KEYS),
    ):
        if key in given:
            _refuse(spec, unused, f"cannot be combined with your own {key}")
    if spec.patches:
        as_count("patches", spec.patches, _FEWEST_PATCHES, maximum=None)
        if not _allows_patches(spec):
            raise InputError(
                "patches applies only with the default pairs, and with one region or the default "
                "search from a base that it makes itself. Leave it out."
            )
    repeatable = spec.regions == "search" and spec.method == "merge"
    searches = (
        PARTITION_SEARCHES * repeatable
        if spec.partition_searches is None
        else spec.partition_searches
    )
    searches = as_count("partition_searches", searches, 0)
    if searches and not repeatable:
        if "partition_searches" in settings:
            raise InputError(
                'partition_searches applies only to regions="search" with method="merge".'
            )
        searches = 0
    if spec.structure == "regions" or (spec.structure == "auto" and not repeatable):
        reason = 'drives a smooth field, which this fit does not have without structure="smooth"'
        _refuse(spec, ("sill_covariates", "range_covariates"), reason)
    return replace(spec, partition_searches=searches), given


def _allows_patches(spec: Specification) -> bool:
    """Pairs, regions and bases that users chose are used as they are."""
    is_default_search = spec.regions == "search" and spec.method == "merge"
    is_free = spec.pairs == "near-far" and spec.base != GIVEN and spec.move_sites is not False
    return is_free and (is_default_search or spec.regions == "one")


def _for_events(spec: Specification, margins: Any) -> Specification:
    """A series has one kind of margins, whatever a model that was written for maxima says."""
    if isinstance(margins, str) and margins not in ("auto", "pareto"):
        raise InputError(
            f'margins={margins!r} is for block maxima. A series has "pareto" margins, so leave '
            "it out."
        )
    return spec if spec.margins == GIVEN else replace(spec, margins="pareto")


def _for_maxima(spec: Specification) -> Specification:
    if spec.margins == "pareto" or spec.threshold is not None or spec.window is not None:
        raise InputError(
            'threshold, window and "pareto" margins are for a series. Use fit_events, or --events '
            "on the command line."
        )
    return spec


def _chains(spec: Specification) -> Chains:
    return Chains(spec.chains, spec.draws, spec.tune, spec.target_accept, spec.sampler)


def _refuse(spec: Specification, keys: tuple[str, ...], reason: str) -> None:
    for key in keys:
        if getattr(spec, key) != getattr(Specification, key):
            raise InputError(f"The setting {key} {reason}. Leave it out.")
