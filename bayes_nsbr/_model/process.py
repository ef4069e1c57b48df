"""One description of the dependence, from which every fit, sampler, search and result works.

theta is the first field on each column of a design, then the second field, then the learned shared
parameters on their free scales. Only this module packs and unpacks it.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._model.callbacks import address
from bayes_nsbr._model.families.base import FAMILIES, Family
from bayes_nsbr._model.families.mixture import WEIGHT
from bayes_nsbr._model.parameters import Parameter
from bayes_nsbr._model.user_priors import LEVELS, Interval, normal_between, ring_normal
from bayes_nsbr._model.variation import TimeEffect
from bayes_nsbr._model.variograms import base
from bayes_nsbr._model.variograms.base import VARIOGRAMS, Values, Variogram
from bayes_nsbr._types import Floats, Ints

LEVEL_SD = 2.0  # of the default prior on a field's level
Normals = Sequence[tuple[float, float]]  # means and standard deviations


class Rival(NamedTuple):
    """A second family that the data cannot rule out, with the `share` of the draws that it gets.

    One of the two is the mixture, and the other one of its ends. `weight` is the rival's.
    """

    family: str
    weight: float
    share: float


class Compiled(NamedTuple):
    """A variogram as the kernels take it. `learned` are places in `shared`, with their bounds."""

    sites: int
    pairs: int
    width: int
    shared: Floats
    learned: Ints
    low: Floats
    high: Floats


@dataclass(frozen=True, eq=False)
class Process:
    """A variogram and a family at some sites.

    `given` holds shared parameters as users see them; the others are off. Those whose keyword is
    `learned` only start there. The `optional` ones are kept only if the data ask for them.

    A return period counts blocks. A block of maxima is one replicate of the process, and a year of
    a series holds `per_block` independent ones. Any `effects` make the dependence vary in time.
    """

    sites: Sites
    variogram: Variogram = VARIOGRAMS["exponential"]
    family: Family = FAMILIES["brown-resnick"]
    given: Mapping[str, float] = field(default_factory=dict)
    learned: frozenset[str] = frozenset()
    optional: frozenset[str] = frozenset()
    priors: Mapping[str, Interval] = field(default_factory=dict)  # those that the user has set
    rival: Rival | None = None
    per_block: float = 1.0
    tail: str = ""  # why the family is not the likelihood's own choice, if it is not
    effects: tuple[TimeEffect, ...] = ()
    # For a series with seasons: log a of its extremes over the whole year, less its seasons' mean.
    whole_year: float = 0.0

    def chance(self, period: Any) -> Any:
        """The chance that one replicate passes a site's level of this return period."""
        if self.per_block == 1:
            return 1 / period
        return -np.expm1(np.log1p(-1 / period) / self.per_block)

    def in_a_block(self, chance: Floats) -> Floats:
        """The chance of something in a block, from its `chance` in one replicate."""
        if self.per_block == 1:
            return chance
        return -np.expm1(self.per_block * np.log1p(-chance))

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.variogram.parameters + self._shifts + self.family.parameters

    @cached_property
    def _shifts(self) -> tuple[Parameter, ...]:
        return tuple(effect.parameter for effect in self.effects)

    def with_effects(self, effects: tuple[TimeEffect, ...]) -> Process:
        """With these effects, which are learned, in place of any that it has."""
        learned = self.learned - {effect.name for effect in self.effects}
        return replace(self, effects=effects, learned=learned | {effect.name for effect in effects})

    @cached_property
    def free(self) -> tuple[Parameter, ...]:
        """The learned parameters, in theta's order. The family's comes last."""
        return tuple(p for p in self.parameters if p._keyword in self.learned)

    @cached_property
    def values(self) -> dict[str, float]:
        return {p.name: float(self.given.get(p.name, p.off)) for p in self.parameters}

    @cached_property
    def active(self) -> frozenset[str]:
        """The keywords of the terms that are learned, or fixed away from off."""
        return self.learned | {p._keyword for p in self.parameters if self.values[p.name] != p.off}

    @property
    def fields(self) -> tuple[str, str]:
        """The names of the two fields."""
        return self.variogram._fields

    @property
    def family_values(self) -> tuple[float, ...]:
        """The values of the family's parameters."""
        return tuple(self.values[p.name] for p in self.family.parameters)

    @cached_property
    def layered(self) -> Parameter | None:
        """The family's parameter, if it is learned. The likelihood's table has layers in it."""
        return next((p for p in self.family.parameters if p in self.free), None)

    @cached_property
    def _encoded(self) -> Values:
        fields = dict.fromkeys(self.fields, 0.0)
        return self.variogram._encode(self.values | fields, self.sites)

    @cached_property
    def start(self) -> Floats:
        """Where the learned parameters start: as given, or else at their priors' centres."""
        inside = [
            self._encoded[p.name] if p.low < self._encoded[p.name] < p.high else p.centre
            for p in self.free
        ]
        return np.array([p._free(value) for p, value in zip(self.free, inside, strict=True)], float)

    @cached_property
    def normals(self) -> Normals:
        """The priors of the two levels and of each learned parameter, as normals in theta.

        For the two curved priors of `levels.py`, these are the normals that are like them at
        `start`.
        """
        normals = [(level, LEVEL_SD) for level in self.variogram._levels(self.sites)]
        normals += [(p._free(p.centre), p.spread) for p in self.free]
        if not self.priors:
            return normals
        at_start = self.values | self.show(np.zeros(2), self.start)

        def coded(name: str, value: float) -> float:
            return self.variogram._encode(at_start | {name: value}, self.sites)[name]

        for f, (name, own) in enumerate(zip(LEVELS, self.fields, strict=True)):
            if name in self.priors:
                normals[f] = normal_between(*(coded(own, math.log(v)) for v in self.priors[name]))
        for k, p in enumerate(self.free):
            if p.name == "anisotropy" and p.name in self.priors:
                log_size, sd = ring_normal(self.priors[p.name])
                size = math.exp(log_size)
                angle = math.atan2(self.start[k + 1], self.start[k])
                normals[2 + k] = (size * math.cos(angle), size * sd)
                normals[3 + k] = (size * math.sin(angle), size * sd)
            elif p.name in self.priors:
                normals[2 + k] = normal_between(
                    *(p._free(coded(p.name, v)) for v in self.priors[p.name])
                )
        return normals

    @property
    def started(self) -> bool:
        """Whether every learned parameter starts at an estimate."""
        return all(p.name in self.given for p in self.free)

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached, as `compiled` holds addresses."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def compiled(self) -> Compiled:
        own = dict(enumerate(self.variogram.parameters))
        shared = [self._encoded[p.name] for p in own.values()]
        shared += self.variogram._constants(self.sites)
        if self.effects:
            own |= enumerate(self._shifts, base.EFFECTS)
            shared += [0.0] * (base.EFFECTS - len(shared))
            shared += [self.values[p.name] for p in self._shifts]
        places = [k for k, p in own.items() if p in self.free]
        return Compiled(
            address(self.variogram._sites, base.SITES),
            address(self.variogram._pairs, base.PAIRS),
            self.variogram._width,
            np.array(shared),
            np.array(places, np.int64),
            np.array([own[k].low for k in places], float),
            np.array([own[k].high for k in places], float),
        )

    def features(self, i: Ints, j: Ints, x: Floats | None = None) -> Floats:
        """(feature, pair), followed by any effects' `x` (pair, effect), which is 0 by default."""
        own = self.variogram._features(self.sites, i, j, self.active)
        if not self.effects:
            return np.ascontiguousarray(own)
        out = np.zeros((base.MOST_FEATURES + len(self.effects), len(i)))
        out[: len(own)] = own
        if x is not None:
            out[base.MOST_FEATURES :] = x.T
        return out

    def split(self, theta: Floats) -> tuple[Floats, Floats]:
        """theta (..., parameter) as fields (..., 2, column) and shared parameters."""
        size = theta.shape[-1] - len(self.free)
        return theta[..., :size].reshape(*theta.shape[:-1], 2, -1), theta[..., size:]

    def join(self, fields: Floats, shared: Floats | None = None) -> Floats:
        """The inverse of `split` for one theta. By default the shared parameters `start`."""
        return np.concatenate([np.ravel(fields), self.start if shared is None else shared])

    def show(self, fields: Iterable[Any], shared: Iterable[Any], xp: Any = np) -> Values:
        """The two fields and the learned parameters as users see them. All must broadcast."""
        values = self._encoded | dict(zip(self.fields, fields, strict=True))
        values |= {p.name: p._bounded(v, xp) for p, v in zip(self.free, shared, strict=True)}
        shown = self.variogram._decode(values, self.sites, self.values, xp)
        return {name: shown[name] for name in (*self.fields, *(p.name for p in self.free))}

    def decode(self, theta: Floats) -> Values:
        """`show` of theta (..., parameter): fields (..., column), and the others (...)."""
        fields, shared = self.split(theta)
        shown = self.show(np.moveaxis(fields, -2, 0), np.moveaxis(shared, -1, 0)[..., None])
        return {k: v if k in self.fields else v[..., 0] for k, v in shown.items()}

    def encode(self, values: Values) -> Floats:
        """theta from fields (column,) as users see them, with the learned parameters at `start`."""
        shared = self.show(np.zeros(2), self.start)
        coded = self.variogram._encode(self.values | shared | values, self.sites)
        return self.join(np.array([coded[name] for name in self.fields]))

    def carry(self, theta: Floats, old: Ints, new: Ints) -> Floats:
        """theta on the partition `old`, averaged over the sites of each region of `new`."""
        fields, shared = self.split(theta)
        return self.join(
            np.array([np.bincount(new, f[old]) for f in fields]) / np.bincount(new), shared
        )

    def starting_at(self, theta: Floats) -> Process:
        shown = self.decode(theta)
        return replace(self, given=self.values | {p.name: float(shown[p.name]) for p in self.free})

    def with_family_value(self, value: float) -> Process:
        """With the family's first parameter at, or starting at, this value."""
        return replace(self, given=self.values | {self.family.parameters[0].name: value})

    def held(self) -> Process:
        """With every learned parameter fixed where it starts."""
        return replace(self, learned=frozenset(), optional=frozenset())

    def without(self, keyword: str, value: float | None = None) -> Process:
        """With one term switched off, or fixed at `value`."""
        given = {p.name: self.values[p.name] for p in self.parameters if p._keyword != keyword}
        given |= {} if value is None else {keyword: value}
        learned, optional = self.learned - {keyword}, self.optional - {keyword}
        return replace(self, given=given, learned=learned, optional=optional).simplest()

    def simplest(self) -> Process:
        """The same process under the plainest variogram and family, whose kernels are quicker."""
        variogram, family = self.variogram, self.family
        if variogram.name == "extended" and self.active.isdisjoint(
            p._keyword for p in variogram.parameters
        ):
            variogram = VARIOGRAMS["exponential"]
        if family.parameters and self.layered is None and self.family_values[0] in family._limits:
            family = FAMILIES[family._limits[self.family_values[0]]]
        return replace(self, variogram=variogram, family=family)

    def families(self) -> list[tuple[Process, float]]:
        """This process and any with its rival family, each with its share of the draws."""
        if self.rival is None:
            return [(self, 1.0)]
        own = replace(self, rival=None)
        if self.rival.family == "mixture":
            other = own.as_mixture().with_family_value(self.rival.weight)
        else:
            other = own.without(WEIGHT, self.rival.weight)
        return [(own, 1 - self.rival.share), (other, self.rival.share)]

    def as_mixture(self) -> Process:
        """With a learned mixture weight, under which any built-in families' draws are one set."""
        return replace(self, family=FAMILIES["mixture"], learned=self.learned | {WEIGHT})

    def keywords(self) -> dict[str, Any]:
        """The active terms at their `values`, as the public functions take them."""
        terms: dict[str, Any] = {}
        steady = self.variogram.parameters + self.family.parameters
        for keyword in (p._keyword for p in steady if p._keyword in self.active):
            own = tuple(self.values[p.name] for p in self.parameters if p._keyword == keyword)
            terms[keyword] = own if len(own) > 1 else own[0]
        if "elevation_range" in terms:
            terms["elevation"] = self.sites.elevation
        if self.variogram.name not in ("exponential", "extended"):
            terms["variogram"] = self.variogram.name
        return terms

    def record(self) -> dict[str, Any]:
        """What a saved result keeps, as JSON can hold it."""
        return {
            "variogram": self.variogram.name,
            "family": self.family.name,
            "given": {
                p.name: self.values[p.name] for p in self.parameters if p._keyword in self.active
            },
            "learned": sorted(self.learned),
            "elevation": self.sites.elevation_name if "elevation_range" in self.active else None,
            "priors": dict(self.priors),
            "rival": self.rival,
            "per_block": self.per_block,
            **({"tail": self.tail} if self.tail else {}),
            **({"effects": [list(effect) for effect in self.effects]} if self.effects else {}),
            **({"whole_year": self.whole_year} if self.whole_year else {}),
        }
