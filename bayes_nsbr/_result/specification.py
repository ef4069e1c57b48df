"""Model specifications: every setting of a fit, from a TOML file and from keywords."""

from __future__ import annotations

import json
import math
import os
import tomllib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from bayes_nsbr._errors import InputError, suggest
from bayes_nsbr._model.terms import keywords

FORMAT = 3
# What a specification of format 1 meant by leaving these out: the paper's model.
PAPER = {"family": "brown-resnick", "structure": "regions", "margins": "gev"} | dict.fromkeys(
    ("smoothness", "nugget", "anisotropy", "elevation_range"), False
)
GIVEN = "given"  # stands for an array that was passed to `fit`, and is stored beside the settings
Model = str | os.PathLike[str] | Mapping[str, Any] | None


@dataclass(frozen=True)
class Specification:
    """The keys of a specification. None leaves a value to be chosen from the data or the method."""

    margins: str = "auto"
    harmonics: int | None = None
    trend: bool | str = False
    covariates: list | str | None = None
    ties: str | None = None
    threshold: float | None = None
    window: int | None = None
    doubtful: str | None = None

    family: str = "auto"
    mixture_weight: float | str | None = None
    smoothness: float | bool | str = "auto"
    nugget: float | bool | str = "auto"
    anisotropy: float | list | bool | str = "auto"
    elevation_range: float | bool | str = "auto"
    elevation: bool | str | None = None
    variogram: str | None = None
    other_terms: dict = field(default_factory=dict)  # of a variogram that a user has defined

    varies_with: list | str | None = None
    structure: str = "auto"
    sill_covariates: list | str | None = None
    range_covariates: list | str | None = None
    penalty: str = "l2"
    lam: float | str | list = "learn"
    priors: dict | None = None
    pairs: str = "near-far"
    pair_fraction: float | None = None
    patches: int | None = None
    adjustment: str = "curvature"
    run_length: int | None = None

    regions: str = "search"
    base: str = "kmeans"
    base_regions: int | None = None
    method: str = "merge"
    estimate: str = "posterior-mean"
    search_lam: float | list | None = None
    holdout: float | None = None
    move_sites: bool | None = None
    boundary_cost: float | None = None
    repeats: int = 1
    tau: float | str | None = None
    merge_rule: str | None = None
    validation: float | None = None
    folds: int | None = None
    lam_grid: list | None = None
    partition_searches: int | None = None

    sampler: str = "compiled"
    draws: int = 1000
    tune: int = 500
    chains: int = 4
    target_accept: float | None = None
    compare: bool = True

    def settings(self) -> dict[str, Any]:
        """Every key that has a value, defaults too, as a later release may change them."""
        own = {k: v for k, v in asdict(self).items() if v is not None and k != "other_terms"}
        return {"format": FORMAT} | own | self.other_terms

    def terms(self) -> dict[str, Any]:
        """The keywords that describe the shared terms."""
        return {key: value for key, value in self.settings().items() if key in keywords()}


_FIT_ARGUMENTS = ("model", "seed", "progress", "executor", "checkpoint")  # that are no settings
_KINDS = {
    "str": "text",
    "int": "a whole number",
    "float": "a number",
    "bool": "true or false",
    "list": "a list",
    "dict": "a table of intervals",
}
_ALLOWED = {f.name: str(f.type).split(" | ") for f in fields(Specification) if f.type != "dict"}


def to_toml(settings: Mapping[str, Any], notes: Mapping[str, str] | None = None) -> str:
    """Settings as the text of a model file, with `notes` as comments beside their keys."""
    comments = {key: f"  # {note}" for key, note in (notes or {}).items()}

    def text(value: Any) -> str:
        if isinstance(value, Mapping):
            return f"{{{', '.join(f'{key} = {text(own)}' for key, own in value.items())}}}"
        if isinstance(value, list):
            return f"[{', '.join(map(text, value))}]"
        return "inf" if value == math.inf else json.dumps(value, ensure_ascii=False)

    return "".join(
        f"{key} = {text(value)}{comments.get(key, '')}\n" for key, value in settings.items()
    )


def shipped_models() -> dict[str, Path]:
    """The named specifications, which a wheel holds inside the package and a checkout beside it."""
    package = Path(__file__).parent.parent
    folder = package / "_models" if (package / "_models").is_dir() else package.parent / "models"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def specify(model: Model, overrides: Mapping[str, Any]) -> Specification:
    """The specification `model` (a name, a file or a mapping), with `overrides` on top."""
    if model is None or isinstance(model, Mapping):
        source = "model"
        written = model or {}
    else:
        source = str(model)
        written = _read(model)
    settings = _checked(written, source) | _checked(overrides, "fit")
    if 1 in (written.get("format"), overrides.get("format")):
        settings = PAPER | {"patches": 0} | settings
    if (
        settings.get("elevation")
        and settings.get("elevation_range") is False
        and "elevation_range" not in overrides
    ):
        settings["elevation_range"] = "auto"  # Naming a column asks for it.
    others = {key: settings.pop(key) for key in list(settings) if key not in _ALLOWED}
    return Specification(**settings, other_terms=others)


def _read(model: str | os.PathLike[str]) -> dict[str, Any]:
    named = shipped_models()
    path = named.get(str(model), Path(str(model)).expanduser())
    if not path.is_file():
        raise InputError(
            f"The model {str(model)!r} is neither a file nor a known name. {suggest(model, named)}"
        )
    try:
        raw = path.read_bytes()
        return tomllib.loads(
            raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        )
    except (OSError, UnicodeDecodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"{path} cannot be read as UTF-8 TOML: {error}") from None


def _checked(settings: Mapping[str, Any], source: str) -> dict[str, Any]:
    checked: dict[str, Any] = {}
    for key, value in settings.items():
        if key == "format":
            if value not in (1, 2, FORMAT):
                raise InputError(
                    f"{source} has format {value!r}, and this release reads up to {FORMAT}. "
                    "Upgrade bayes-nsbr."
                )
            continue
        if isinstance(value, dict) and (key == "sampler" or key not in _ALLOWED):
            raise InputError(f"{source}: [{key}] is a table, but keys stand at the top level.")
        if key not in _ALLOWED and key not in keywords():
            known = [*_ALLOWED, *keywords(), "format", *(_FIT_ARGUMENTS if source == "fit" else ())]
            hint = "Did you mean 'lam'?" if key == "lambda" else suggest(key, known)
            raise InputError(f"{source}: unknown key {key!r}. {hint}")
        value = _plain(value)
        allowed = _ALLOWED.get(key, _ALLOWED["anisotropy"])
        if "int" in allowed and "float" not in allowed and isinstance(value, float):
            value = int(value) if value.is_integer() else value  # as in draws=1e3
        kind = "None" if value is None else type(value).__name__
        if kind not in allowed and not (kind == "int" and "float" in allowed):
            wanted = " or ".join(_KINDS[k] for k in allowed if k != "None")
            raise InputError(f"{source}: {key} must be {wanted}, not {value!r}.")
        checked[key] = value
    if settings.get("format") == 1 and checked.get("margins") == "auto":
        checked["margins"] = "gev"  # which is what "auto" chose
    return checked


def _plain(value: Any) -> Any:
    """Tuples and NumPy values as what TOML can hold."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value
