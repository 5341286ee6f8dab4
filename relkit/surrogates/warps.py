"""Increasing maps of a margin that keep its zero, and may make it linear in the inputs."""

import math
from typing import NamedTuple

import numpy as np

from relkit._types import Floats
from relkit.results.archive import saved_as
from relkit.surrogates import forms

# Margins that all have one sign are taken to reach this share of their range beyond zero.
_OTHER_SIDE = 0.01
_NO_BEND, _LARGEST_EXPONENT, _NEARLY_MINUS_ONE = 1e-9, 300.0, -1 + 1e-16


@saved_as(forms.WARP)
class Warp(NamedTuple):
    """First ``log(1 + bend * g) / bend``, which makes a product less a constant a sum of logs.

    Then an inverse hyperbolic sine draws in both tails, or with a negative `squeeze` a hyperbolic
    sine spreads them. Margins count in `unit`s.
    """

    unit: float = 1.0
    bend: float = 0.0
    squeeze: float = 0.0

    def __call__(self, margins: Floats) -> Floats:
        return self.with_log_slopes(margins)[0]

    def with_log_slopes(self, margins: Floats) -> tuple[Floats, Floats]:
        """Beyond where it is defined, it gives a very large number of the right sign."""
        y, logs = margins / self.unit, np.zeros(len(margins))
        if abs(self.bend) > _NO_BEND:
            logs = -np.log1p(np.maximum(self.bend * y, _NEARLY_MINUS_ONE))
            y = -logs / self.bend
        if (k := self.squeeze) > _NO_BEND:
            return np.arcsinh(k * y) / k, logs - np.log(np.hypot(1, k * y))
        if k < -_NO_BEND:
            t = (k * y).clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT)
            return np.sinh(t) / k, logs + np.log(np.cosh(t))
        return y, logs

    def undone(self, y: Floats) -> Floats:
        if (k := self.squeeze) > _NO_BEND:
            y = np.sinh((k * y).clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT)) / k
        elif k < -_NO_BEND:
            y = np.arcsinh(k * y) / k
        if abs(self.bend) > _NO_BEND:
            y = np.expm1(np.minimum(self.bend * y, _LARGEST_EXPONENT)) / self.bend
        return self.unit * y


class Shapes:
    """The warps that are defined for some margins, each by two numbers that may be any.

    `skew` is the log of the ratio of the first step's slopes at the margins' ends.
    """

    def __init__(self, margins: Floats) -> None:
        self._unit = unit = float(np.abs(margins).max()) or 1.0
        least = _OTHER_SIDE * float(np.median(np.abs(margins))) / unit or _OTHER_SIDE
        self._ends = (
            min(margins.min().item() / unit, -least),
            max(margins.max().item() / unit, least),
        )

    def _extent(self, bend: float) -> float:
        if abs(bend) <= _NO_BEND:
            return max(map(abs, self._ends))
        return max(abs(math.log1p(max(bend * end, _NEARLY_MINUS_ONE)) / bend) for end in self._ends)

    def warp(self, skew: float, tails: float) -> Warp:
        bend = math.expm1(skew) / (self._ends[1] - math.exp(skew) * self._ends[0])
        squeeze = math.sqrt(math.expm1(tails)) if tails > 0 else -math.sqrt(-tails)
        return Warp(self._unit, bend, squeeze / self._extent(bend))

    def of(self, warp: Warp) -> tuple[float, float] | None:
        """What gives this warp again. None if it is undefined for some of the margins."""
        bend, squeeze = (k * self._unit / warp.unit for k in warp[1:])
        low, high = (1 + bend * end for end in self._ends)
        if min(low, high) <= 0:
            return None
        size = squeeze * self._extent(bend)
        return math.log(high / low), math.log1p(size * size) if size > 0 else -size * size
