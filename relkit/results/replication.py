"""Independent runs of one estimator, taken together."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from relkit import _checks
from relkit._files import PathLike
from relkit._types import Floats
from relkit.results import archive, forms, text
from relkit.results.archive import saved_as
from relkit.results.curves import Curve
from relkit.results.result import Result


@saved_as(forms.REPLICATION)
@dataclass(frozen=True, eq=False, repr=False)
class Replication(text.Summarised):
    """Independent runs of one estimator. Print it for a summary.

    Attributes
    ----------
    results : tuple of Result
    estimates : ndarray
        Each run's `pf`.
    mean, std_error : float
        The mean of the estimates, and its standard error.
    std, cov : float
        The scatter of a single run: its standard deviation and coefficient of variation.
    n_evals : int
        Model calls of all runs together.
    converged : bool
        Whether every run converged.
    seed : int
        Repeats all runs when passed as `rng`.
    """

    results: tuple[Result, ...]
    seed: int

    @property
    def estimates(self) -> Floats:
        return np.array([result.pf for result in self.results])

    @property
    def mean(self) -> float:
        return float(self.estimates.mean())

    @property
    def cov(self) -> float:
        return float((self.estimates / self.mean).std(ddof=1)) if self.mean else math.inf

    @property
    def std(self) -> float:
        return self.cov * self.mean if self.mean else 0.0

    @property
    def std_error(self) -> float:
        return self.std / math.sqrt(len(self.results)) if self.mean else math.inf

    @property
    def n_evals(self) -> int:
        return sum(result.n_evals for result in self.results)

    @property
    def converged(self) -> bool:
        return all(result.converged for result in self.results)

    def ci(self, level: float = 0.95) -> tuple[float, float]:
        """Student's confidence interval for the mean, as ``(low, high)``."""
        runs = np.array([(result.pf, *result.ci(level)) for result in self.results])
        _, low, high = _pooled(runs[:, :, None], level)
        return float(low[0]), float(high[0])

    def coverage(self, pf: float, level: float = 0.95) -> float:
        """The share of the runs whose own interval contains a known `pf`."""
        pf = _checks.non_negative("pf", pf)
        intervals = (result.ci(level) for result in self.results)
        return sum(low <= pf <= high for low, high in intervals) / len(self.results)

    def curve(self, thresholds: ArrayLike | None = None, *, level: float = 0.95) -> Curve:
        """The mean of the runs' curves, with the confidence band of that mean."""
        if thresholds is None:
            thresholds = self.results[0].curve().threshold
        curves = [result.curve(thresholds, level=level) for result in self.results]
        runs = np.array([(curve.pf, curve.low, curve.high) for curve in curves])
        return Curve(curves[0].threshold, *_pooled(runs, level))

    def save(self, path: PathLike) -> None:
        """Write a file that `load` reads."""
        archive.save(self, path)

    def to_dict(self) -> dict[str, Any]:
        """A summary for `json.dumps`."""
        names = "mean", "std_error", "std", "cov", "n_evals", "converged", "seed", "estimates"
        return text.plain({name: getattr(self, name) for name in names} | {"ci": self.ci()})

    def __repr__(self) -> str:
        return (
            f"<Replication of {len(self.results)} runs: mean={self.mean:.4g}, cov={self.cov:.2g}>"
        )

    def _summary(self) -> text.Summary:
        low, high = self.ci()
        stated = math.sqrt(sum(result.cov**2 for result in self.results) / len(self.results))
        rows = {
            "mean pf": f"{self.mean:.3e}",
            "95% interval": f"{low:.2e} to {high:.2e}",
            "c.o.v. of a run": f"{self.cov:.3g} (the runs state {stated:.3g})",
            "model calls": f"{self.n_evals:,}",
            "converged": f"{sum(result.converged for result in self.results)} runs",
            "seed": str(self.seed),
        }
        return text.Summary(f"{len(self.results)} runs of {self.results[0].method}", rows)


def _pooled(runs: Floats, level: float) -> tuple[Floats, Floats, Floats]:
    """Mean and interval from ``runs[run, (pf, low, high), point]``."""
    pf = runs[:, 0]
    mean = pf.mean(axis=0)
    scatter = (pf / np.where(mean > 0, mean, 1.0)).std(axis=0, ddof=1) * mean
    half = -special.stdtrit(len(pf) - 1, (1 - level) / 2) * scatter / math.sqrt(len(pf))
    # Where the runs all agree, as when none saw a failure, their scatter says nothing.
    varied = np.ptp(pf, axis=0) > 0
    low = np.where(varied, mean - half, runs[:, 1].mean(axis=0))
    high = np.where(varied, mean + half, runs[:, 2].mean(axis=0))
    return mean, low.clip(0, 1), high.clip(0, 1)
