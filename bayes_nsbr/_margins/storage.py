"""Margins as a tree of NetCDF-safe arrays. This layout is part of the result file's format.

The root holds `maxima` and `frechet`, and one variable `coordinate_<n>` for each coordinate.
Names, types and attributes are kept as JSON, so that no reader's decoding can change them.
GEV margins add the group `gev`, and Max-and-Smooth the group `smoothing`. Version 2 adds the group
`pooling` and the variables `gev/dry` and `gev/threshold`, all optional. Version 3 adds the group
`events` and the variable `gev/influence`, for margins of a series. Others are still saved as 2.
The attribute `covariate_means` of `gev` is optional in every version.
"""

import json
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from bayes_nsbr._errors import InputError
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._margins.parametric.design import Design
from bayes_nsbr._margins.parametric.model import GevModel, Smoothing
from bayes_nsbr._margins.series.events import SeriesEvents, SiteTails
from bayes_nsbr._margins.series.packing import pack_values, unpack_values
from bayes_nsbr._margins.spatial.covariance import Covariance, ErrorCorrelation
from bayes_nsbr._margins.spatial.shape_field import OwnShapes, Pooling

VERSION = 3
_VERSION_OF_MAXIMA = 2
_DATA = ("time", "site")
_VECTORS = ("site", "coefficient")
_MATRICES = ("site", "coefficient", "other_coefficient")
_FIELD = ("sd", "range", "nugget", "smoothness")
_TAILS = ("level", "exceedances", "extremal_index", "years")
_ERROR = ("far", "near", "range")


def _json(value: Any) -> str:
    return json.dumps(value, default=lambda v: v.tolist() if hasattr(v, "tolist") else str(v))


def _encode(name: str, coordinate: xr.DataArray) -> xr.Variable:
    values = coordinate.values
    about = {"name": name, "dtype": values.dtype.str, "attrs": coordinate.attrs}
    if values.dtype.kind in "mM":
        stored = values.view("int64")
    elif values.dtype.kind == "b":
        stored = values.astype("int8")
    elif values.dtype.kind in "iuf":
        stored = values
    else:
        items = values.ravel().tolist()
        if items and all(isinstance(item, cftime.datetime) for item in items):
            about |= {"calendar": items[0].calendar, "year_zero": items[0].has_year_zero}
            items = [[*item.timetuple()[:6], item.microsecond] for item in items]
        elif values.dtype.kind == "S":
            items = [item.decode("latin-1") for item in items]
        items = [None if item is pd.NA else item for item in items]
        stored = np.array([_json(item) for item in items], dtype=object).reshape(values.shape)
    return xr.Variable(coordinate.dims, stored, {"about": _json(about)})


def _decode(variable: xr.DataArray) -> tuple[str, xr.Variable]:
    about = json.loads(variable.attrs["about"])
    dtype = np.dtype(about["dtype"])
    stored = variable.values
    if dtype.kind in "mMbiuf":
        values = stored.astype(dtype)
    else:
        items = [json.loads(item) for item in stored.ravel().tolist()]
        if "calendar" in about:
            # num2date gives the calendar's own subclass, which xarray's time index needs.
            calendar = {"calendar": about["calendar"], "has_year_zero": about["year_zero"]}
            date_type = type(cftime.num2date(0, "days since 2000-01-01", **calendar))
            items = [date_type(*item, has_year_zero=about["year_zero"]) for item in items]
        elif dtype.kind == "S":
            items = [item.encode("latin-1") for item in items]
        values = np.array(items, dtype=dtype).reshape(stored.shape)
    return about["name"], xr.Variable(variable.dims, values, about["attrs"])


def _pooling_group(pooling: Pooling) -> xr.Dataset:
    own, prior = pooling.own, pooling.covariance
    group = xr.Dataset(
        {
            "anchors": ("anchor", own.anchors),
            "pilot": (("anchor", "coefficient"), pooling.pilot),
            "own_shape": ("anchor", own.values),
            "own_shape_sd": ("anchor", own.error_sd),
            "prior_mode": ("site", pooling.prior_mode),
            "own_weight": ("site", pooling.own_weight),
            "effect_sd": ("effect", prior.effect_sd),
            **{f"field_{name}": getattr(prior, name) for name in _FIELD},
            **{f"error_{name}": getattr(own.correlation, name) for name in _ERROR},
        },
        attrs={"covariate_names": _json(pooling.covariate_names)},
    )
    if pooling.covariate_names:
        group["covariates"] = (("site", "covariate"), pooling.covariates)
    return group


def _read_pooling(group: xr.Dataset) -> Pooling:
    names = tuple(json.loads(group.attrs["covariate_names"]))
    shared = ErrorCorrelation(*(float(group[f"error_{name}"]) for name in _ERROR))
    anchors, values, sd = (group[name].values for name in ("anchors", "own_shape", "own_shape_sd"))
    field = (float(group[f"field_{name}"]) for name in _FIELD)
    return Pooling(
        pilot=group["pilot"].values,
        own=OwnShapes(anchors, values, sd, shared),
        covariance=Covariance(group["effect_sd"].values, *field),
        prior_mode=group["prior_mode"].values,
        own_weight=group["own_weight"].values,
        covariates=group["covariates"].values if names else np.empty((group.sizes["site"], 0)),
        covariate_names=names,
    )


def _events_group(events: SeriesEvents, tails: SiteTails) -> xr.Dataset:
    """Its rows run along `event`, since `time` is that of the yearly maxima."""
    series = events.series
    stored, decimals = pack_values(series.values)
    about = _json({"name": series.name, "attrs": series.attrs})
    group = xr.Dataset(
        {
            "series": (_DATA, stored, {"about": about, "decimals": decimals}),
            "top": (("site", "rank"), events.top),
            "threshold": events.threshold,
            "window": events.window,
            "per_year": events.per_year,
            "tail_threshold": tails.threshold,
            **{name: ("site", getattr(tails, name)) for name in _TAILS},
        },
        attrs={"coordinate_count": len(series.coords)},
    )
    for number, (name, coordinate) in enumerate(series.coords.items()):
        group[f"coordinate_{number}"] = _encode(str(name), coordinate)
    return group.rename_dims(time="event")


def _read_events(group: xr.Dataset) -> tuple[SeriesEvents, SiteTails]:
    group = group.rename_dims(event="time")
    coords = dict(_decode(group[f"coordinate_{n}"]) for n in range(group.attrs["coordinate_count"]))
    stored = group["series"]
    values = unpack_values(stored.values, int(stored.attrs["decimals"]))
    events = SeriesEvents(
        series=xr.DataArray(values, coords, _DATA, **json.loads(stored.attrs["about"])),
        threshold=float(group["threshold"]),
        window=int(group["window"]),
        per_year=float(group["per_year"]),
        top=group["top"].values,
    )
    return events, SiteTails(
        float(group["tail_threshold"]), *(group[name].values for name in _TAILS)
    )


def to_tree(margins: Margins) -> xr.DataTree:
    """Everything that `from_tree` needs to rebuild `margins`."""
    root = xr.Dataset(
        attrs={
            "margins_version": _VERSION_OF_MAXIMA if margins._events is None else VERSION,
            "kind": margins.kind,
            "ties": margins._ties,
            "warnings": _json(margins.warnings),
        }
    )
    for key, array in (("maxima", margins.maxima), ("frechet", margins.frechet)):
        root[key] = (
            _DATA,
            array.values,
            {"about": _json({"name": array.name, "attrs": array.attrs})},
        )
    for number, (name, coordinate) in enumerate(margins.maxima.coords.items()):
        root[f"coordinate_{number}"] = _encode(str(name), coordinate)
    root.attrs["coordinate_count"] = len(margins.maxima.coords)
    groups = {"/": root}
    model = margins._model
    if model is not None:
        groups["gev"] = xr.Dataset(
            {
                "coefficients": (_VECTORS, model.coefficients),
                "covariance": (_MATRICES, model.covariance),
                "location_terms": (("time", "location_term"), model.design.location),
                "log_scale_terms": (("time", "log_scale_term"), model.design.log_scale),
                "untied": (_DATA, model.untied),
                "shape_centre": model.shape_centre,
                "censor": model.censor,
            },
            attrs={"coefficient_names": _json(model.design.names)},
        )
        if model.design.centres:
            groups["gev"].attrs["covariate_means"] = _json(model.design.centres)
        for name, values in (("dry", model.dry), ("threshold", model.threshold)):
            if values is not None:
                groups["gev"][name] = ("site", values)
        if model.influence is not None:
            groups["gev"]["influence"] = (("site", "time", "coefficient"), model.influence)
        if model.pooling is not None:
            groups["pooling"] = _pooling_group(model.pooling)
    if margins._events is not None and margins._tails is not None:
        groups["events"] = _events_group(margins._events, margins._tails)
    if model is not None and (smoothing := model.smoothing) is not None:
        groups["smoothing"] = xr.Dataset(
            {
                "mode": (_VECTORS, smoothing.mode),
                "bias": (_VECTORS, smoothing.bias),
                "covariance": (_MATRICES, smoothing.covariance),
                "hyperparameters": (("coefficient", "hyperparameter"), smoothing.hyperparameters),
            },
            attrs={"covariate_names": _json(smoothing.covariate_names)},
        )
        if smoothing.trusted is not None:
            groups["smoothing"]["trusted"] = ("site", smoothing.trusted.astype("int8"))
        if smoothing.covariate_names:
            groups["smoothing"]["covariates"] = (("site", "covariate"), smoothing.covariates)
    return xr.DataTree.from_dict(groups)


def from_tree(tree: xr.DataTree) -> Margins:
    """The margins that `to_tree` stored."""
    if tree.attrs["margins_version"] > VERSION:
        raise InputError("These margins were saved by a later bayes-nsbr. Upgrade to read them.")
    root = tree.to_dataset()
    coords = dict(_decode(root[f"coordinate_{n}"]) for n in range(root.attrs["coordinate_count"]))
    maxima, frechet = (
        xr.DataArray(root[key].values, coords, _DATA, **json.loads(root[key].attrs["about"]))
        for key in ("maxima", "frechet")
    )
    model = smoothing = None
    if "smoothing" in tree.children:
        group = tree["smoothing"].to_dataset()
        names = tuple(json.loads(group.attrs["covariate_names"]))
        smoothing = Smoothing(
            mode=group["mode"].values,
            bias=group["bias"].values,
            covariance=group["covariance"].values,
            hyperparameters=group["hyperparameters"].values,
            covariates=group["covariates"].values if names else np.empty((maxima.shape[1], 0)),
            covariate_names=names,
            trusted=group["trusted"].values > 0 if "trusted" in group else None,
        )
    if "gev" in tree.children:
        group = tree["gev"].to_dataset()
        names = tuple(json.loads(group.attrs["coefficient_names"]))
        terms = group["location_terms"].values, group["log_scale_terms"].values
        model = GevModel(
            design=Design(*terms, names, json.loads(group.attrs.get("covariate_means", "{}"))),
            coefficients=group["coefficients"].values,
            covariance=group["covariance"].values,
            shape_centre=float(group["shape_centre"]),
            censor=float(group["censor"]),
            untied=group["untied"].values,
            smoothing=smoothing,
            pooling=_read_pooling(tree["pooling"].to_dataset())
            if "pooling" in tree.children
            else None,
            dry=group["dry"].values if "dry" in group else None,
            threshold=group["threshold"].values if "threshold" in group else None,
            influence=group["influence"].values if "influence" in group else None,
        )
    events = tails = None
    if "events" in tree.children:
        events, tails = _read_events(tree["events"].to_dataset())
    notes = tuple(json.loads(root.attrs["warnings"]))
    return Margins(
        root.attrs["kind"],
        maxima,
        frechet,
        notes,
        _ties=root.attrs["ties"],
        _model=model,
        _events=events,
        _tails=tails,
    )
