"""A distribution of one input, as users see it, and the door to its `Law`."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from relkit import _checks
from relkit._sealing import Sealed
from relkit._types import Floats
from relkit.inputs.derived_laws import ShiftedLaw, maximum_of
from relkit.inputs.law import Law


class Marginal(Sealed):
    """A distribution of one input."""

    def __init__(self, law: Law) -> None:
        self._law: Any = law

    def __init_subclass__(cls, law: type[Law] | None = None) -> None:
        """A subclass names the kind of law that it shows to users."""
        super().__init_subclass__()
        if law is not None:
            _SHOWN_AS[law] = cls

    @property
    def _single(self) -> Law:
        if self._law.size is not None:
            raise TypeError(
                "a distribution with arrays for parameters serves only in a Vector or a Conditional"
            )
        return self._law

    @property
    def mean(self) -> float:
        return self._single.mean

    @property
    def std(self) -> float:
        return self._single.std

    @property
    def support(self) -> tuple[float, float]:
        """The smallest and the largest possible value."""
        return self._single.support

    @property
    def cov(self) -> float:
        """The coefficient of variation, ``std / abs(mean)``."""
        return self.std / abs(self.mean) if self.mean else math.inf

    def quantile(self, p: ArrayLike) -> Any:
        """The value below which the probability is `p`, such as 0.05 for a characteristic one."""
        levels = _checks.array("p", p)
        if np.any((levels <= 0) | (levels >= 1)):
            raise ValueError("p must lie strictly between 0 and 1")
        if self._single.constant:
            return np.full(levels.shape, self.mean)[()]
        return self._law.from_standard(special.ndtri(levels.ravel())).reshape(levels.shape)[()]

    def cdf(self, x: ArrayLike) -> Any:
        """The probability of a value at or below `x`."""
        return special.ndtr(self._standard(x))[()]

    def sf(self, x: ArrayLike) -> Any:
        """The probability of a value above `x`. Far out it is right where ``1 - cdf`` is 0."""
        return special.ndtr(-self._standard(x))[()]

    def _standard(self, x: ArrayLike) -> Floats:
        law, points = self._single, _checks.array("x", x, infinite=True)
        if law.constant:
            return np.where(points >= law.mean, np.inf, -np.inf)
        return law.standard_up_to(points.ravel()).reshape(points.shape)

    def pdf(self, x: ArrayLike) -> Any:
        """The density. For a discrete distribution or a constant, the probability of `x`."""
        law, points = self._single, _checks.array("x", x, infinite=True)
        if law.constant:
            return (1.0 * (points == law.mean))[()]
        inside = (law.support[0] <= points) & (points <= law.support[1]) & np.isfinite(points)
        density = np.zeros(points.shape)
        with np.errstate(all="ignore"):
            density[inside] = np.exp(law.logpdf(points[inside]))
        return density[()]

    def max_of(self, count: float) -> "Marginal":
        """The largest of `count` independent draws, such as of 50 annual maxima.

        A fraction goes the other way: ``max_of(1 / 50)`` turns a 50-year law into an annual one.
        """
        return marginal_of(maximum_of(self._law, count))

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and law_of(other) == self._law

    def __hash__(self) -> int:
        return hash(self._law)

    def __repr__(self) -> str:
        text, kind = repr(self._law), type(self)
        own = kind.__module__.startswith("relkit.")
        return text if own else kind.__name__ + text[text.index("(") :]


_SHOWN_AS: dict[type, type[Marginal]] = {Law: Marginal}


def law_of(marginal: Marginal) -> Law:
    return marginal._law  # noqa: SLF001


def marginal_of(law: Law) -> Marginal:
    """The way back, for a law that the machinery has built."""
    kind = type(law.base if isinstance(law, ShiftedLaw) else law)
    marginal = object.__new__(next(_SHOWN_AS[k] for k in kind.__mro__ if k in _SHOWN_AS))
    vars(marginal).update(_law=law, _sealed=True)
    return marginal
