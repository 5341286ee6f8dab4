"""What active learning returns."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from relkit import _checks
from relkit._resources import resolve_threads
from relkit._types import Floats
from relkit.results.archive import saved_as
from relkit.results.intervals import Binomial, Estimate, LogStudent
from relkit.results.result import Result
from relkit.surrogates import forms
from relkit.surrogates.calls import physical_points
from relkit.surrogates.emulator import Emulator

_FREEDOM = 20


@saved_as(forms.SURROGATE)
@dataclass(frozen=True, eq=False, repr=False)
class Surrogate:
    """What was learnt of a model. Call it with points ``(n, d)``, or a dict of columns.

    It gives the model's value in its own units; for a system, the joined one. It was learnt and
    audited where pf is decided, and may be far off elsewhere.
    """

    _emulator: Emulator
    _sign: float
    _limit: float

    def __post_init__(self) -> None:
        vars(self)["_first_stamp"] = self._stamp()

    def _stamp(self) -> bytes:
        space = self._emulator.space
        return space.nearly_physical(np.ones((1, space.dim))).tobytes() if space.may_change else b""

    def __call__(self, x: ArrayLike) -> Floats:
        return self._values(x, [0.0])[0]

    def band(self, x: ArrayLike, level: float = 0.95) -> tuple[Floats, Floats]:
        """Where it believes the model's values to lie, as ``(low, high)``."""
        k = float(special.ndtri((1 + _checks.fraction("level", level)) / 2))
        low, high = np.sort(self._values(x, [-k, k]), axis=0)
        return low, high

    def _values(self, x: ArrayLike, shifts: list[float]) -> Floats:
        if self._stamp() != vars(self)["_first_stamp"]:
            raise ValueError("a function of the inputs has changed since this surrogate was learnt")
        space = self._emulator.space
        points = physical_points(space, "x", x)
        rows = points.reshape(-1, space.width)
        space.require_inside(rows, "x")
        margins = self._emulator.margins(rows, resolve_threads(None), shifts)
        return self._sign * (margins + self._limit).reshape(len(shifts), *points.shape[:-1])

    def __repr__(self) -> str:
        modes = self._emulator.modes
        return f"<Surrogate of {len(modes)} output(s), from {len(modes[0].process.targets)} runs>"


@saved_as(forms.TABLE_TALLY)
@dataclass(frozen=True, eq=False)
class TableTally:
    """A curve at some ascending scores, the limit among them. Beyond them nothing is known."""

    scores: Floats
    pf: Floats
    cov: Floats
    limit: float
    at_limit: Estimate

    def estimate(self, score: float) -> Estimate:
        if score == self.limit:
            return self.at_limit
        if not self.scores[0] <= score <= self.scores[-1]:
            return Estimate(float(self.pf[-1]) * (score > self.limit), math.inf, Binomial(0, 0))
        pf = math.exp(np.interp(score, self.scores, np.log(self.pf)))
        cov = float(np.interp(score, self.scores, self.cov))
        return Estimate(pf, cov, LogStudent(pf, cov, _FREEDOM))

    def grid(self) -> Floats:
        return self.scores


@saved_as(forms.ACTIVE_RESULT)
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ActiveResult(Result):
    """A `Result` of `active_learning`.

    Attributes
    ----------
    audited : bool
        Whether fresh calls have tested the answer. If not, its interval is the surrogate's own
        belief, and the result is not `converged`.
    surrogate : Surrogate or None
        None if the run passed to importance sampling.
    x, values : ndarray
        The runs that were learnt from or audited with, as `known` takes them. A system's values
        have a column for each mode.
    failed : ndarray of bool
        Which of them count as failures.
    """

    audited: bool
    surrogate: Surrogate | None
    x: Floats = field(repr=False)
    values: Floats = field(repr=False)
    failed: NDArray[np.bool_] = field(repr=False)
