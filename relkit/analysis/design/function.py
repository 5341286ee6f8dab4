"""The failure-probability function that users call."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from relkit import _archive, _checks
from relkit._files import PathLike
from relkit._types import Floats, Indices
from relkit.analysis.design.box import Box
from relkit.analysis.design.reweighting import Reweighted, Values
from relkit.errors import warn
from relkit.problems.problem import Problem
from relkit.results import text
from relkit.results.intervals import LogStudent

FEWEST_SAMPLES = 10


@dataclass(frozen=True, eq=False)
class Extremes:
    """The smallest and the largest pf over the box, where they lie, and their c.o.v."""

    min_pf: float
    min_theta: Floats
    min_cov: float
    max_pf: float
    max_theta: Floats
    max_cov: float


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class FailureProbabilityFunction(text.Summarised):
    """pf over a box of design parameters. Call it with `theta`; no model is called.

    `theta` has shape ``(..., k)``, in the order of `parameters`, and must lie in the box. Where too
    few failure samples bear on a design, a `ReliabilityWarning` says so.

    Attributes
    ----------
    parameters : tuple of (input, "mean" or "std")
    bounds : ndarray of shape (k, 2)
    method, n_evals, n_errors, converged, message, seed
        As for a `Result`.
    """

    method: str
    n_evals: int
    n_errors: int
    converged: bool
    message: str
    seed: int
    _box: Box
    # One part, or one for each point of the box's grid.
    _parts: Sequence[Reweighted]
    _problem: Problem | None = field(default=None)

    @property
    def parameters(self) -> tuple[tuple[Any, str], ...]:
        return self._box.parameters

    @property
    def bounds(self) -> Floats:
        return np.column_stack([self._box.low, self._box.high])

    def __call__(self, theta: ArrayLike) -> Any:
        return self._shaped(theta, lambda values: values.pf)

    def beta(self, theta: ArrayLike) -> Any:
        """The reliability index."""
        return self._shaped(theta, lambda values: -special.ndtri(values.pf))

    def cov(self, theta: ArrayLike) -> Any:
        """The coefficient of variation of pf."""
        return self._shaped(theta, lambda values: np.sqrt(values.variance), warning=False)

    def ci(self, theta: ArrayLike, level: float = 0.95) -> tuple[Any, Any]:
        """The confidence interval at each design separately, as ``(low, high)``."""
        level, (points, shape) = _checks.fraction("level", level), self._box.checked(theta)
        values = self._trusted(points)
        bounds = [
            LogStudent(pf, variance**0.5, max(2.0, families - 1)).bounds(level)
            if pf
            else (0.0, 1.0)
            for pf, variance, _, families in zip(*values, strict=True)
        ]
        low, high = np.reshape(bounds, (-1, 2)).T
        return low.reshape(shape)[()], high.reshape(shape)[()]

    def gradient(self, theta: ArrayLike) -> Floats:
        """The derivatives of pf, of shape ``(..., k)``. It warns where they are mostly noise."""
        points, shape = self._box.checked(theta)
        pf, (gradients, errors) = self._trusted(points).pf, self._gradients(points)
        # A derivative near zero is never known relative to itself, so the box sets a scale too.
        scale = np.maximum(np.abs(gradients) / 3, pf[:, None] / (self._box.high - self._box.low))
        for i, j in np.argwhere(errors > scale)[:1]:
            warn(
                f"The derivative by {self.parameters[j]} at theta = {points[i].tolist()} is mostly "
                f"noise: {gradients[i, j]:.2g} with a standard error of {errors[i, j]:.2g}. "
                "Raise n, or take differences of pf across the box."
            )
        return gradients.reshape(*shape, len(self.parameters))

    def gradient_std_error(self, theta: ArrayLike) -> Floats:
        """The standard errors of `gradient`."""
        points, shape = self._box.checked(theta)
        return self._gradients(points)[1].reshape(*shape, len(self.parameters))

    def extremes(self) -> Extremes:
        """Search the box for the smallest and the largest pf."""
        points = np.array([self._extreme(sign) for sign in (1, -1)])
        pf, variance, *_ = self._trusted(points)
        low, high = ((float(pf[i]), points[i], float(variance[i]) ** 0.5) for i in (0, 1))
        return Extremes(*low, *high)

    def save(self, path: PathLike) -> None:
        """Write a file that `load` reads. It holds all but the model."""
        _archive.save(self, path)

    def to_dict(self) -> dict[str, Any]:
        """A summary for `json.dumps`, with pf and its c.o.v. on a grid over the box."""
        names = (
            "method",
            "parameters",
            "bounds",
            "n_evals",
            "n_errors",
            "converged",
            "message",
            "seed",
        )
        values = self._values(self._box.grid)
        table = {"theta": self._box.grid, "pf": values.pf, "cov": np.sqrt(values.variance)}
        return text.plain({name: getattr(self, name) for name in names} | table)

    def _summary(self) -> text.Summary:
        values = self._values(self._box.anchors)
        rows = {
            f"{kind} of {name}": f"{low:g} to {high:g}"
            for (name, kind), (low, high) in zip(self.parameters, self.bounds, strict=True)
        }
        rows |= {
            "pf": f"about {values.pf.min():.2e} to {values.pf.max():.2e}",
            "c.o.v.": f"{values.variance.min() ** 0.5:.2g} to {values.variance.max() ** 0.5:.2g}",
            "model calls": f"{self.n_evals:,}",
            "seed": str(self.seed),
            "note": self.message,
        }
        flag = "" if self.converged else ": NOT CONVERGED"
        return text.Summary(f"Failure-probability function by {self.method}{flag}", rows)

    def _shaped(
        self, theta: ArrayLike, pick: Callable[[Values], Floats], warning: bool = True
    ) -> Any:
        points, shape = self._box.checked(theta)
        return pick(self._trusted(points) if warning else self._values(points)).reshape(shape)[()]

    def _trusted(self, points: Floats) -> Values:
        values = self._values(points)
        if doubt := too_few_samples(points, values):
            warn(doubt)
        return values

    def _blend(self, points: Floats) -> Iterator[tuple[Reweighted, Indices, Floats]]:
        """Each part, the points that it bears on, and its multilinear share in them."""
        if len(self._parts) == 1:
            yield self._parts[0], np.arange(len(points)), np.ones(len(points))
            return
        spacing = (self._box.high - self._box.low) / (self._box.levels - 1)
        for part, node in zip(self._parts, self._box.grid, strict=True):
            shares = (1 - np.abs(points - node) / spacing).clip(0).prod(axis=1)
            if len(near := np.flatnonzero(shares > 1e-12)):
                yield part, near, shares[near]

    def _values(self, points: Floats) -> Values:
        if len(self._parts) == 1:
            return self._parts[0].values(points)
        pf, spreads = np.zeros(len(points)), np.zeros((3, len(points)))
        for part, near, shares in self._blend(points):
            values = part.values(points[near])
            pf[near] += shares * values.pf
            if len(part.u):  # hypot, because the squares of a tiny pf underflow
                relative = np.array([values.variance, 1 / values.samples, 1 / values.families])
                spreads[:, near] = np.hypot(
                    spreads[:, near], shares * values.pf * np.sqrt(relative)
                )
            else:
                spreads[:, near] = np.inf
        squares = np.divide(spreads, pf, out=np.full_like(spreads, np.inf), where=pf > 0) ** 2
        return Values(np.minimum(pf, 1), squares[0], 1 / squares[1], 1 / squares[2])

    def _gradients(self, points: Floats) -> tuple[Floats, Floats]:
        """With their standard errors."""
        gradients, errors = np.zeros((2, *points.shape))
        for part, near, shares in self._blend(points):
            for i, share in zip(near, shares, strict=True):
                gradient, error = part.gradient(points[i])
                gradients[i] += share * gradient
                errors[i] = np.hypot(errors[i], share * error)
        return gradients, errors

    def _log_and_slope(self, unit: Floats) -> tuple[float, Floats]:
        """log pf and its gradient at a point of the unit cube, for the optimisers."""
        point = self._box.scaled(unit)[None]
        pf = max(float(self._values(point).pf[0]), 1e-300)
        return np.log(pf), self._gradients(point)[0][0] * (self._box.high - self._box.low) / pf

    def _extreme(self, sign: int) -> Floats:
        from scipy.optimize import minimize

        box = self._box
        best = box.anchors[np.argmin(sign * self._values(box.anchors).pf)]

        def objective(unit: Floats) -> tuple[float, Floats]:
            value, slope = self._log_and_slope(unit)
            return sign * value, sign * slope

        start = (best - box.low) / (box.high - box.low)
        return box.scaled(minimize(objective, start, jac=True, bounds=[(0, 1)] * len(start)).x)


def too_few_samples(points: Floats, values: Values) -> str | None:
    if not (weak := values.samples < FEWEST_SAMPLES).any():
        return None
    worst = values.samples.argmin()
    return (
        f"At {weak.sum()} of {len(points)} designs the effective sample size is too small to trust "
        f"pf or its error bar: {values.samples[worst]:.1f} at theta = {points[worst].tolist()}. "
        "Raise n, give a target_cov, or shrink the box."
    )
