"""What a variogram is, and how its compiled kernel is laid out.

A variogram has two fields, which may differ from site to site, and any shared `parameters`. Its
`_pairs` kernel works on CHUNK pairs at a time, through `get` and `put` on the rows named here.
"""

from __future__ import annotations

import math
from typing import Any, ClassVar

import numpy as np
from numba import float64, int64, void

from bayes_nsbr._errors import InputError
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._model.callbacks import caller
from bayes_nsbr._model.parameters import Parameter
from bayes_nsbr._model.registry import Registry
from bayes_nsbr._model.special import inline, kernel
from bayes_nsbr._types import Floats, Ints

# Inputs: up to three values of each site, and up to five features of the pair.
FIRST, SECOND, FEATURES = 0, 3, 6
# Outputs: log a, then its derivatives in the first field at each site, in the second field at each
# site, and in up to eight shared parameters.
LOG_A, BY_FIELDS, BY_SHARED = 11, 12, 16
MOST_FEATURES = LOG_A - FEATURES
MOST_PARAMETERS = 8
# The effects of `variation.py` are shared parameters too. Theirs are the places from EFFECTS on,
# after any variogram's parameters and constants.
EFFECTS, MOST_EFFECTS = 12, 6
ROWS = BY_SHARED + EFFECTS + MOST_EFFECTS
CHUNK = 248  # small enough for the first-level cache; a power of two would collide in it

SITES = void(float64[:, ::1], float64[::1], float64[:, ::1])
PAIRS = void(float64[::1], int64, float64[::1])
call_sites, call_pairs = caller(SITES), caller(PAIRS)

VARIOGRAMS: Registry[Variogram] = Registry("variogram")
Values = dict[str, Any]
# The first releases' guide had subclasses define these without the underscore, which still works.
_HOOKS = "fields width sites pairs features constants levels variance encode decode"


@inline
def get(work: Floats, row: int, p: int) -> float:
    return work[row * CHUNK + p]


@inline
def put(work: Floats, row: int, p: int, value: float) -> None:
    work[row * CHUNK + p] = value


@kernel
def _root_and_range(fields: Floats, shared: Floats, out: Floats) -> None:
    for r in range(len(out)):
        out[r, 0] = math.exp(0.5 * min(max(fields[0, r], -60.0), 60.0))
        out[r, 1] = math.exp(min(max(fields[1, r], -150.0), 150.0))


class Variogram:
    """How dependence fades with distance. Subclass it to add your own.

    A subclass sets a `name` and defines `correlation`. It can then be asked for as
    ``variogram=name`` wherever the shared terms are taken. Two sites a distance h apart, with sills
    s and ranges r, then have ::

        m   = (r_i^2 + r_j^2) / 2
        a^2 = s_i + s_j - 2 sqrt(s_i s_j) r_i r_j / m correlation(h / sqrt(m))

    Attributes
    ----------
    name
        The value of `variogram` that asks for it.
    parameters
        A tuple of up to eight `Parameter`, which the whole domain shares. Each becomes a keyword
        that takes a number, "learn" or "auto".

    Examples
    --------
    >>> class Cauchy(nsbr.Variogram):
    ...     name = "cauchy"
    ...     parameters = (nsbr.Parameter("decay", off=1.0, centre=1.0, spread=1.0, low=0.0),)
    ...
    ...     @staticmethod
    ...     def correlation(distance, decay):
    ...         return (1 + distance**2) ** -decay
    >>> x, y = np.random.default_rng(0).random((2, 80))
    >>> z = nsbr.simulate(x=x, y=y, sill=2, range=0.2, variogram="cauchy", decay=0.5, seed=0)
    >>> list(nsbr.fit_map(z, np.zeros(80), variogram="cauchy", decay="learn").terms)
    ['decay', 'variogram']
    """

    name: ClassVar[str] = ""
    parameters: ClassVar[tuple[Parameter, ...]] = ()

    # The built-in variograms replace `correlation` by kernels with exact derivatives.
    # `_sites(fields, shared, out)` fills `_width` values per region, and `_pairs(work, count,
    # shared)` the outputs for `count` pairs. `shared` holds the parameters, and then the
    # `_constants`.
    _fields: ClassVar[tuple[str, str]] = ("log_sill", "log_range")
    _width: ClassVar[int] = 2
    _sites: Any = staticmethod(_root_and_range)

    def __init_subclass__(cls) -> None:
        for hook in set(_HOOKS.split()) & set(vars(cls)):
            setattr(cls, f"_{hook}", vars(cls)[hook])
        if "name" in vars(cls):  # A subclass with no name of its own is only a step on the way.
            if len(np.atleast_1d(cls.parameters)) > MOST_PARAMETERS:  # type: ignore[arg-type]
                raise InputError(f"A variogram has at most {MOST_PARAMETERS} parameters.")
            VARIOGRAMS.add(cls())

    def __eq__(self, other: object) -> bool:
        return type(self) is type(other)

    def __hash__(self) -> int:
        return hash(type(self))

    @staticmethod
    def correlation(distance: float, *values: float) -> float:
        """The correlation of the Gaussian field behind the storms, which is 1 at no distance.

        It must be valid in every dimension, as the exponential, Matérn and Cauchy ones are.
        Numba compiles it, so write it for single numbers, with `math` and plain arithmetic. Its
        derivatives are taken numerically.

        Parameters
        ----------
        distance
            In ranges.
        *values
            Those of the `parameters`, in their order.

        Returns
        -------
        float
            The correlation.
        """
        raise NotImplementedError

    @property
    def _pairs(self) -> Any:
        from bayes_nsbr._model.variograms.correlation import derived_kernel  # It imports this file.

        if self.correlation is None or self.correlation is Variogram.correlation:
            raise InputError(f"The variogram {self.name!r} has no correlation. Define that method.")
        own: Any = type(self)
        return derived_kernel(own)

    def _features(self, sites: Sites, i: Ints, j: Ints, active: frozenset[str]) -> Floats:
        """What `_pairs` reads of the displacements, (feature, pair), given the `active` terms."""
        return sites.distance(i, j)[None]

    def _constants(self, sites: Sites) -> tuple[float, ...]:
        """By default, half the dimension of the space that the sites lie in."""
        return (1.5 if sites.domain.worldwide else 1.0,)

    def _levels(self, sites: Sites) -> Floats:
        """The centres of the fields' priors: a sill of 2, and a quarter of the extent."""
        return np.log([2.0, sites.domain.extent / 4])

    def _variance(self, values: Values) -> Floats | None:
        """The Gaussian field's variance at the sites, if it is known."""
        return None

    def _encode(self, values: Values, sites: Sites, xp: Any = np) -> Values:
        """From the values that users see to those that the kernels take."""
        return values

    def _decode(self, values: Values, sites: Sites, near: Values, xp: Any = np) -> Values:
        """The inverse of `_encode`. Where there are several, the one closest to `near`."""
        return values
