"""The pairwise likelihood as a potential in a user's own PyMC model."""

import math
import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.graph.basic import Variable

from bayes_nsbr._errors import FitWarning, InputError, require_choice
from bayes_nsbr._geometry.partitions import encode
from bayes_nsbr._inference.adjust.adjustment import ADJUSTMENTS
from bayes_nsbr._inference.data import Frechet, prepare
from bayes_nsbr._inference.problem import likelihood_of
from bayes_nsbr._inference.pymc.adjust import adjust_to_model
from bayes_nsbr._inference.pymc.op import loglik_tensor
from bayes_nsbr._inference.selection import choose_terms
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._model.process import Process
from bayes_nsbr._model.terms import check_keywords, part_terms
from bayes_nsbr._model.variograms.base import Values
from bayes_nsbr._threads import serial_blas


class _LeftOut(str):
    """A default that can be told from the same word passed on purpose."""


_LEFT_OUT = _LeftOut("none")


def pairwise_potential(
    z: Frechet,
    log_sill: Any,
    log_range: Any,
    *,
    regions: ArrayLike | None = None,
    pairs: ArrayLike | str = "near-far",
    family: str = "brown-resnick",
    weight: float = 1.0,
    name: str = "pairwise",
    adjustment: str = _LEFT_OUT,
    run_length: int | None = None,
    threshold: float | None = None,
    **terms: Any,
) -> Any:
    """Add the pairwise log-likelihood to the current PyMC model, as a potential.

    Unadjusted, it gives a posterior that is far too narrow. So pass `adjustment="curvature"`, and
    call this after the priors: it then finds the model's mode, and calibrates the likelihood there.

    Parameters
    ----------
    z
        Unit Fréchet data (time, site). Pass the result of `fit_margins`, for the adjustment to
        include the margins' uncertainty.
    log_sill, log_range
        Tensors or numbers: scalars, or a value per site.
    regions
        A label per site. The two fields then hold a value per region, in the labels' sorted order.
    pairs
        An (n, 2) array of site positions, or "near-far", "random", "stratified" or "all".
    family
        "brown-resnick", "inverted", or "mixture" with a `mixture_weight`.
    weight
        A factor on the unadjusted log-likelihood.
    name
        The potential's name in the model.
    adjustment
        "curvature" widens each direction as much as it needs, and "magnitude" all alike. If the
        model has too many directions for the record, the first gives way to the second.
        Leaving it out means "none", and gives a `FitWarning`.
    run_length
        The adjustment takes runs of so many blocks as independent. By default the length follows
        the data's autocorrelation.
    threshold
        A probability, such as 0.95. The rows of `z` are then the steps of a series, each value is
        censored at that probability, and years are the blocks. Margins of a series bring their own.
    **terms
        `smoothness`, `nugget`, `anisotropy`, `elevation_range` and `mixture_weight`, each a number
        or a scalar tensor, and `elevation`, as in `simulate`. An anisotropy is (ratio, angle).

    Returns
    -------
    pytensor.tensor.TensorVariable
        The potential.

    Examples
    --------
    A log-sill that is linear in x.

    >>> import pymc as pm
    >>> x = np.linspace(0, 1, 20)
    >>> z = nsbr.simulate(x=x, y=np.zeros(20), sill=np.exp(x), range=0.3, seed=0)
    >>> with pm.Model() as model:
    ...     log_sill = pm.Normal("intercept", 0, 2) + pm.Normal("slope", 0, 1) * x
    ...     log_range = pm.Normal("log_range", -1, 2)
    ...     potential = nsbr.pairwise_potential(z, log_sill, log_range, adjustment="curvature")
    >>> model.potentials
    [pairwise]
    """
    require_choice("adjustment", adjustment, ADJUSTMENTS)
    if pm.Model.get_context(error_if_none=False) is None:
        raise InputError("pairwise_potential adds to a model. Call it inside `with pm.Model():`.")
    if not (isinstance(weight, Real) and 0 < float(weight) < math.inf):
        raise InputError(f"weight must be positive, not {weight!r}.")
    if not isinstance(name, str):
        raise InputError(f"name must be text, not {name!r}.")
    if adjustment != "none" and weight != 1:
        raise InputError(f"adjustment={adjustment!r} finds its own weight. Leave weight out.")
    if adjustment == "none" and run_length is not None:
        raise InputError("run_length applies only to an adjustment. Ask for one, or leave it out.")
    check_keywords(terms, pairwise_potential)
    if adjustment is _LEFT_OUT:
        warnings.warn(
            "With no adjustment the pairwise likelihood gives intervals that are far too narrow. "
            'Pass adjustment="curvature", or adjustment="none" if that is what you want.',
            FitWarning,
            stacklevel=2,
        )
    data = prepare(
        z, blocks=1 if adjustment == "none" else 5, run_length=run_length, threshold=threshold
    )
    labels = np.arange(len(data.sites)) if regions is None else encode(regions, data.sites)[0]
    asked, tensors = part_terms(terms, lambda value: isinstance(value, Variable))
    likelihood = likelihood_of(data, pairs, family, asked, fits=False)
    unit = "site" if regions is None else "region"
    fields = [
        _field(label, value, int(labels.max()) + 1, unit)
        for label, value in (("log_sill", log_sill), ("log_range", log_range))
    ]
    theta = _theta(likelihood.process, fields, tensors)
    if likelihood.process.layered is not None:  # The table is built around an estimate of it.
        estimated = choose_terms(likelihood, np.zeros_like(labels), data.cells.edges)
        likelihood = likelihood.under(estimated)
    surface = Surface(likelihood, labels)
    if adjustment == "none":
        value = weight * loglik_tensor(surface, theta)
    else:
        with serial_blas():
            value = adjust_to_model(surface, theta, adjustment)
    if tensors:  # A term beyond its bounds has no density.
        value = pt.switch(pt.isnan(theta.sum()), -np.inf, value)
    return pm.Potential(name, value)


def _tensor(label: str, value: Any) -> Any:
    try:
        return pt.cast(value if isinstance(value, Variable) else np.array(value, float), "float64")
    except (TypeError, ValueError):
        if isinstance(value, list | tuple) and any(isinstance(v, Variable) for v in value):
            return pt.stack([_tensor(label, v) for v in value])
        raise InputError(f"{label} must be a tensor or numbers, not {value!r}.") from None


def _field(label: str, value: Any, count: int, unit: str) -> Any:
    value = _tensor(label, value)
    if value.type.shape not in ((), (None,), (count,)):
        raise InputError(
            f"{label} has shape {value.type.shape}. Give a scalar, or {count} values: "
            f"one per {unit}."
        )
    if not np.isfinite(getattr(value, "data", 0.0)).all():
        raise InputError(f"{label} must be finite.")
    return pt.specify_shape(value, count) if value.ndim else pt.full(count, value)


def _theta(process: Process, fields: list[Any], tensors: Mapping[str, Any]) -> Any:
    """`Process.encode` for tensors."""
    values: Values = process.values | dict(zip(process.fields, fields, strict=True))
    for name, value in tensors.items():
        values[name] = _tensor(name, value)
        if values[name].ndim:
            raise InputError(f"The whole domain shares {name}. Give a scalar.")
    coded = process.variogram._encode(values, process.sites, pt)
    shared = [pt.atleast_1d(p._free(coded[p.name], pt)) for p in process.free]
    return pt.concatenate([*(coded[name] for name in process.fields), *shared])
