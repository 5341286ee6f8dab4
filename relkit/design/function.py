"""The failure-probability function that users call."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from relkit import _checks
from relkit._files import PathLike
from relkit._types import Floats
from relkit.design.blend import Blend
from relkit.design.forms import FUNCTION
from relkit.design.reweighting import Values
from relkit.errors import warn
from relkit.results import archive, text
from relkit.results.archive import saved_as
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


@saved_as(FUNCTION)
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
    _blend: Blend

    @property
    def parameters(self) -> tuple[tuple[Any, str], ...]:
        return self._blend.box.parameters

    @property
    def bounds(self) -> Floats:
        return self._blend.box.bounds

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
        level, (points, shape) = _checks.fraction("level", level), self._blend.box.checked(theta)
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
        points, shape = self._blend.box.checked(theta)
        pf, (gradients, errors) = self._trusted(points).pf, self._blend.gradients(points)
        # A derivative near zero is never known relative to itself, so the box sets a scale too.
        scale = np.maximum(
            np.abs(gradients) / 3, pf[:, None] / (self._blend.box.high - self._blend.box.low)
        )
        for i, j in np.argwhere(errors > scale)[:1]:
            warn(
                f"The derivative by {self.parameters[j]} at theta = {points[i].tolist()} is mostly "
                f"noise: {gradients[i, j]:.2g} with a standard error of {errors[i, j]:.2g}. "
                "Raise n, or take differences of pf across the box."
            )
        return gradients.reshape(*shape, len(self.parameters))

    def gradient_std_error(self, theta: ArrayLike) -> Floats:
        """The standard errors of `gradient`."""
        points, shape = self._blend.box.checked(theta)
        return self._blend.gradients(points)[1].reshape(*shape, len(self.parameters))

    def extremes(self) -> Extremes:
        """Search the box for the smallest and the largest pf."""
        points = np.array([self._blend.extreme(sign) for sign in (1, -1)])
        pf, variance, *_ = self._trusted(points)
        low, high = ((float(pf[i]), points[i], float(variance[i]) ** 0.5) for i in (0, 1))
        return Extremes(*low, *high)

    def save(self, path: PathLike) -> None:
        """Write a file that `load` reads. It holds all but the model."""
        archive.save(self, path)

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
        values = self._blend.values(self._blend.box.grid)
        table = {"theta": self._blend.box.grid, "pf": values.pf, "cov": np.sqrt(values.variance)}
        return text.plain({name: getattr(self, name) for name in names} | table)

    def _summary(self) -> text.Summary:
        values = self._blend.values(self._blend.box.anchors)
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
        points, shape = self._blend.box.checked(theta)
        return pick(self._trusted(points) if warning else self._blend.values(points)).reshape(
            shape
        )[()]

    def _trusted(self, points: Floats) -> Values:
        values = self._blend.values(points)
        if doubt := too_few_samples(points, values):
            warn(doubt)
        return values


def blend_of(f: FailureProbabilityFunction) -> Blend:
    return _checks.instance("f", f, FailureProbabilityFunction)._blend  # noqa: SLF001


def too_few_samples(points: Floats, values: Values) -> str | None:
    if not (weak := values.samples < FEWEST_SAMPLES).any():
        return None
    worst = values.samples.argmin()
    return (
        f"At {weak.sum()} of {len(points)} designs the effective sample size is too small to trust "
        f"pf or its error bar: {values.samples[worst]:.1f} at theta = {points[worst].tolist()}. "
        "Raise n, give a target_cov, or shrink the box."
    )
