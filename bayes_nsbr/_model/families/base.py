"""What a family is, and what the rest of the package may ask of one."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from bayes_nsbr._errors import InputError
from bayes_nsbr._model.families.kernels import PairKernels, derived_kernels
from bayes_nsbr._model.parameters import Parameter
from bayes_nsbr._model.registry import Registry
from bayes_nsbr._types import Floats

LANES = 8  # blocks are padded to whole SIMD vectors
_PACKED_AT_ONCE = 8000  # values, whose temporaries stay in the cache

FAMILIES: Registry[Family] = Registry("family")


class Family:
    """How two sites' extremes depend on each other, given a. Subclass it to add your own.

    The variogram gives each pair of sites a number a, from 0 for complete dependence upwards. A
    family turns that into a density. A subclass that sets a `name` can then be asked for as
    ``family=name`` in every function that takes a family.

    `log_density` is enough for `fit_map`, `sample` and `find_partition`. `fit` needs
    `joint_exceedance` too. Without `simulate` a fit is not checked against its record. The joint
    risk of three or more sites and areal return levels exist for the built-in families alone.
    What a family cannot do raises an `InputError`.

    Attributes
    ----------
    name
        The value of `family` that asks for it.
    title
        Its name in a sentence. By default, `name`.
    parameters
        A tuple of `Parameter`. Each becomes a keyword, and the methods get their values in this
        order. The first is learned unless it is given, and needs a lower bound. Any others are
        fixed.

    Examples
    --------
    A logistic family whose dependence fades as a grows, at a rate of its own:

    >>> import math
    >>> class Logistic(nsbr.Family):
    ...     name = "logistic"
    ...     parameters = (nsbr.Parameter("fading", off=1.0, centre=1.0, spread=1.0, low=0.0),)
    ...
    ...     @staticmethod
    ...     def log_density(z1, z2, a, fading):
    ...         alpha = (a / (1 + a)) ** fading
    ...         low, high = min(z1, z2), max(z1, z2)
    ...         log_sum = math.log1p((low / high) ** (1 / alpha)) - math.log(low) / alpha
    ...         v = math.exp(alpha * log_sum)
    ...         jacobian = -(1 + 1 / alpha) * math.log(z1 * z2)
    ...         return jacobian - v + (alpha - 2) * log_sum + math.log(v + 1 / alpha - 1)
    ...
    ...     def joint_exceedance(self, a, chance, fading):
    ...         return 2 * chance - 1 + (1 - chance) ** (2 ** ((a / (1 + a)) ** fading))
    >>> z = nsbr.simulate(x=np.arange(20), y=np.zeros(20), sill=2, range=3, seed=0)
    >>> list(nsbr.fit_map(z, np.zeros(20), family="logistic").terms)
    ['fading']
    """

    name: ClassVar[str] = ""
    title: ClassVar[str] = ""
    parameters: ClassVar[tuple[Parameter, ...]] = ()
    # Values of the first parameter at which this family is a simpler one, with that one's name.
    _limits: ClassVar[dict[float, str]] = {}

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):  # A subclass with no name of its own is only a step on the way.
            if "title" not in vars(cls):
                cls.title = cls.name
            FAMILIES.add(cls())

    def __eq__(self, other: object) -> bool:
        return type(self) is type(other)

    def __hash__(self) -> int:
        return hash(type(self))

    @staticmethod
    def log_density(z1: float, z2: float, a: float, *values: float) -> float:
        """The log density of one pair of values.

        Numba compiles it, so write it for single numbers, with `math` and plain arithmetic. Its
        derivatives are taken numerically.

        Parameters
        ----------
        z1, z2
            The two sites' values, on unit Fréchet margins.
        a
            The pair's a.
        *values
            Those of the `parameters`.

        Returns
        -------
        float
            The log of the joint density, the margins' own included.
        """
        raise NotImplementedError

    def joint_exceedance(self, a: Floats, chance: Floats, *values: Any) -> Floats:
        """The chance that two sites both pass levels that each passes with the given `chance`.

        Every risk of a pair comes from here, and so do the half distance and the shared chance.

        Parameters
        ----------
        a, chance
            Arrays that broadcast.
        *values
            Those of the `parameters`, which broadcast too.

        Returns
        -------
        numpy.ndarray
            The joint chance.
        """
        raise NotImplementedError

    def simulate(
        self, brown_resnick: Callable[[], Floats], rng: np.random.Generator, *values: float
    ) -> Floats:
        """Independent blocks of the process, made from Brown-Resnick ones.

        Parameters
        ----------
        brown_resnick
            Each call gives fresh unit Fréchet blocks (block, site) of the Brown-Resnick process
            with the same a.
        rng
            For any other random numbers.
        *values
            Those of the `parameters`.

        Returns
        -------
        numpy.ndarray
            Unit Fréchet values of that same shape.
        """
        raise NotImplementedError

    @property
    def _kernels(self) -> PairKernels:
        """The compiled log density. The built-in families have quicker ones, written by hand."""
        require_method(self, "log_density", "a likelihood")
        own: Any = type(self)
        return derived_kernels(own)


def has_method(family: Family, method: str) -> bool:
    """Whether the family defines one of the three public methods."""
    own = getattr(family, method)
    return own is not None and getattr(own, "__func__", own) is not getattr(Family, method)


def require_method(family: Family, method: str, purpose: str) -> None:
    if not has_method(family, method):
        raise InputError(
            f"The family {family.name!r} has no {method}, which {purpose} needs. Define it."
        )


def pack(family: Family, z: Floats, values: tuple[float, ...]) -> tuple[Floats, Floats]:
    """z (time, site) as the family's kernels read it, and each value's own term of the density.

    The first is (site, column, padded time). Its last column is 1 where there is a value.
    """
    padded = np.full((z.shape[1], -(-len(z) // LANES) * LANES), np.nan)
    padded[:, : len(z)] = z.T
    data = np.empty(0)
    step = 1 + _PACKED_AT_ONCE // padded.shape[1]
    for first in range(0, len(padded), step):
        batch = padded[first : first + step]
        present = ~np.isnan(batch)
        columns, own = family._kernels.columns(np.where(present, batch, 1.0), *values)
        if not first:
            data = np.empty((len(padded), len(columns) + 1, padded.shape[1]))
        np.stack([*columns, present], axis=1, out=data[first : first + step])
        batch[:] = own * present  # The values are no longer needed.
    return data, padded[:, : len(z)].T
