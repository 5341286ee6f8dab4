"""Laws that are made of another one: shifted, or with its probabilities spread otherwise."""

import functools
import math
from abc import abstractmethod
from typing import Any

import numpy as np
from scipy import special

from relkit import _checks
from relkit._types import Floats
from relkit.inputs import quadrature
from relkit.inputs.family_laws import FamilyLaw, FrechetLaw, GumbelLaw
from relkit.inputs.labels import shared_labels
from relkit.inputs.law import GRID_WEIGHTS, LARGEST_Z, Law, log_between

# A small fraction of a draw lies far below the base's own range.
_LOWEST_Z = -1e4


class ShiftedLaw(Law):
    """A family whose support begins at `shift`, which its mean includes."""

    def __init__(self, base: FamilyLaw, shift: float) -> None:
        self.base, self.shift, self.parameters = base, shift, base.parameters
        self.mean, self.std, self.constant = base.mean + shift, base.std, base.constant
        self.support = shift, math.inf

    def __repr__(self) -> str:
        return f"{self.base.name}(mean={self.mean:g}, std={self.std:g}, shift={self.shift:g})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ShiftedLaw) and (other.base, other.shift) == (
            self.base,
            self.shift,
        )

    def __hash__(self) -> int:
        return hash((self.base, self.shift))

    def from_standard(self, z: Floats) -> Floats:
        return self.base.from_standard(z) + self.shift

    def to_standard(self, x: Floats) -> Floats:
        return self.base.to_standard(x - self.shift)

    def logpdf(self, x: Floats) -> Floats:
        return self.base.logpdf(x - self.shift)

    def fixed(self, parameter: str) -> str | None:
        return self.base.fixed(parameter)

    def varied(self, mean: float, std: float) -> Law:
        return ShiftedLaw(self.base.varied(mean - self.shift, std), self.shift)


def require_same_size(base: Law, *parameters: Any) -> None:
    if len(sizes := {base.size or 1, *map(np.size, parameters)} - {1}) > 1:
        raise ValueError(f"the parameters have the lengths {sorted(sizes)}")


class RemappedLaw(Law):
    """It takes the values of its `base`, at other variates."""

    def __init__(self, base: Law) -> None:
        self.base, self.support, self.size, self.labels = base, base.support, base.size, base.labels
        self.discrete, self.binned, self.breaks = base.discrete, base.binned, base.breaks
        self.stamp = base.stamp

    def renew(self) -> None:
        self.base.renew()
        if self.base.stamp != self.stamp:
            raise ValueError(
                f"the formulae of {self} have changed since it was built; build it again"
            )

    @abstractmethod
    def _inner(self, z: Floats) -> Floats:
        """The base's z for one of this law."""

    @abstractmethod
    def _outer(self, inner: Floats) -> Floats:
        """The way back."""

    def from_standard(self, z: Floats) -> Floats:
        return self.base.from_standard(self._inner(z)).clip(*self.support)

    def to_standard(self, x: Floats) -> Floats:
        return self._outer(self.base.to_standard(x))

    def standard_up_to(self, x: Floats) -> Floats:
        return self._outer(self.base.standard_up_to(x))

    def standard_range(self, low: float, high: float) -> tuple[float, float]:
        a, b = self._outer(np.array(self.base.standard_range(low, high)))
        return a, b

    def steps(self) -> tuple[Floats, Floats] | None:
        if (steps := self.base.steps()) is None:
            return None
        inside = np.isfinite(z := self._outer(steps[0]))
        return z[inside], steps[1][inside]

    def stairs(self) -> tuple[Floats, Floats] | None:
        stairs = self.base.stairs()
        return stairs and (self._outer(stairs[0]), stairs[1])

    def _masses(self) -> tuple[Floats, Floats]:
        steps = self.steps()
        if steps is None:
            return self.on_grid, GRID_WEIGHTS
        edges = np.concatenate([[-np.inf], steps[0], [np.inf]])
        values = np.append(0, np.cumsum(steps[1]))
        masses = np.exp(log_between(edges[:-1], edges[1:]))
        within = edges[(likeliest := masses.argmax()) : likeliest + 2].clip(-10, 10).mean()
        return values + (self.from_standard(np.array([within]))[0] - values[likeliest]), masses

    def _moment(self, order: int, about: float) -> float:
        if self.steps() is None:
            return quadrature.moment(self, order, about)
        values, masses = self._masses()
        return float(masses @ (values - about) ** order)

    @functools.cached_property
    def mean(self) -> float:  # type: ignore[override]
        return self._moment(1, 0.0) if self._has_moment("mean") else self._undefined("mean")

    @functools.cached_property
    def std(self) -> float:  # type: ignore[override]
        if not self._has_moment("std"):
            return self._undefined("std")
        return math.sqrt(self._moment(2, self.mean))

    def _undefined(self, name: str) -> float:
        return math.inf if math.isfinite(own := getattr(self.base, name)) else own

    def _has_moment(self, name: str) -> bool:
        """A heavy tail that is not cut off leaves a moment as undefined as it was."""
        if self.powers is not None:
            return bool(self.powers.min() > 1 + (name == "std"))
        values, masses = self._masses()
        with np.errstate(over="ignore", invalid="ignore"):
            terms = masses * np.abs(values - values[len(values) // 2]) ** (1 + (name == "std"))
        light = self.discrete or max(terms[0], terms[-1]) < 1e-6 * terms.sum()
        return light or math.isfinite(getattr(self.base, name))


class MaximumLaw(RemappedLaw):
    """Its distribution function is the base's to the power `count`."""

    def __init__(self, base: Law, count: Any) -> None:
        super().__init__(base)
        self.count, self._power = count, np.where(np.asarray(count) > 0, count, np.nan)
        self.size = np.size(count) if np.ndim(count) else base.size
        require_same_size(base, count)
        if base.powers is not None and self.size is None:
            self.powers = base.powers * [count, 1]

    def __repr__(self) -> str:
        return f"{self.base}.max_of({'...' if np.ndim(self.count) else format(self.count, 'g')})"

    def _inner(self, z: Floats) -> Floats:
        return special.ndtri_exp(special.log_ndtr(z) / self._power).clip(_LOWEST_Z, LARGEST_Z)

    def _outer(self, inner: Floats) -> Floats:
        return special.ndtri_exp(special.log_ndtr(inner) * self._power)

    def logpdf(self, x: Floats) -> Floats:
        if self.discrete:
            below = self.standard_up_to(np.nextafter(x, -np.inf))
            return log_between(below, self.standard_up_to(x))
        below = special.log_ndtr(self.base.to_standard(x))
        density = self.base.logpdf(x) + np.log(self._power) + (self._power - 1) * below
        return np.where(below > -np.inf, density, -np.inf)

    def element(self, i: int) -> Law:
        return maximum_of(
            self.base.element(i), self.count[i] if np.ndim(self.count) else self.count
        )

    def fixed(self, parameter: str) -> str | None:
        return "a maximum has no one way to change it"


def maximum_of(law: Law, count: Any) -> Law:
    if np.ndim(count):
        maximum = MaximumLaw(law, _checks.each("count", count))
        maximum.labels = shared_labels([count], law.labels)
        return maximum
    count = _checks.positive("count", count)
    if law.constant or count == 1:
        return law
    if isinstance(law, GumbelLaw):
        loc, scale = law.parameters
        return law.by_parameters(loc + scale * math.log(count), scale)
    if isinstance(law, FrechetLaw):
        shape, scale = law.parameters
        return law.by_parameters(shape, scale * count ** (1 / shape))
    return MaximumLaw(law, count)
