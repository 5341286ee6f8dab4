"""What an estimator returns."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from relkit import _checks
from relkit._files import PathLike
from relkit._types import Floats, Indices
from relkit.problems.criterion import Criterion
from relkit.results import archive, drivers, forms, text
from relkit.results.archive import saved_as
from relkit.results.bias import Bias
from relkit.results.curves import Curve, Tally, as_thresholds
from relkit.results.failures import Failures
from relkit.results.intervals import Estimate
from relkit.results.levels import Level
from relkit.results.samples import FailureSamples, failures_in


@saved_as(forms.HISTORY)
@dataclass(frozen=True, eq=False)
class History:
    """How an estimate settled: its `pf` and `cov` after each number of model calls `n_evals`."""

    n_evals: Indices
    pf: Floats
    cov: Floats


@saved_as(forms.RESULT)
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result(text.Summarised):
    """An estimate of a failure probability. Print it for a summary.

    Attributes
    ----------
    pf : float
        The estimate. It is 0 if no sample failed, and `ci` then gives an upper bound.
    beta : float
        The reliability index ``-ndtri(pf)``, negative where ``pf > 0.5``.
    cov, std_error : float
        The estimate's coefficient of variation and standard error; infinite if no sample failed.
    n_evals : int
        How many samples the model evaluated.
    cost : float
        The work in whole model calls. Splitting runs only parts of trajectories.
    n_errors : int
        How many of them were failed runs, which `on_error` turned into failed or safe samples.
    error_share : float
        The share of `pf` that those carry. It is 0 with ``on_error="safe"``.
    error_probability : float or None
        What `pf` would gain if all failed runs counted as failures, so 0 where they do, or where
        none was met. None if the run could not estimate it.
    bias : Bias or None
        For a `FirstExcursion` that is not `discrete`: what its time step does to `pf`.
    converged : bool
        False if the result should not be trusted.
    message : str
        How the run ended; if it did not converge, why, and what to try.
    method : str
        The name of the estimator.
    seed : int
        Repeats the run when passed as `rng`.
    importance : dict
        Each input's share in bringing failure about. For a plane, that is FORM's ``alpha**2``.
    failure_point : ndarray of shape (d,)
        The failure sample that is most typical of the likeliest region.
    failure_samples : FailureSamples
    levels : tuple of Level
        Empty for a method without levels.
    history : History or None
        For methods with independent samples.
    """

    method: str
    n_evals: int
    cost: float
    n_errors: int
    error_share: float
    converged: bool
    message: str
    seed: int
    failure_samples: FailureSamples = field(repr=False)
    error_probability: float | None = None
    bias: Bias | None = None
    levels: tuple[Level, ...] = ()
    history: History | None = None
    _estimate: Estimate
    _tally: Tally | None = None
    _sign: float
    _limit: float

    @property
    def pf(self) -> float:
        return self._estimate.pf

    @property
    def cov(self) -> float:
        return self._estimate.cov

    @property
    def std_error(self) -> float:
        return self.pf * self.cov if self.pf else math.inf

    @property
    def beta(self) -> float:
        return 0.0 - float(special.ndtri(self.pf))

    @property
    def importance(self) -> dict[Any, float]:
        return drivers.importance(self._some_failures().parted()[0])

    @property
    def failure_point(self) -> Floats:
        failures = self._some_failures()
        return failures.x[drivers.typical(failures)].copy()

    def _some_failures(self) -> Failures:
        if len(failures := failures_of(self)) == 0:
            raise ValueError(f"the result has no failure samples. {self.message}")
        return failures

    def ci(self, level: float = 0.95) -> tuple[float, float]:
        """The confidence interval for `pf`, as ``(low, high)``."""
        return self._estimate.interval.bounds(_checks.fraction("level", level))

    def curve(self, thresholds: ArrayLike | None = None, *, level: float = 0.95) -> Curve:
        """The failure probability against the threshold, from this run's samples alone.

        Parameters
        ----------
        thresholds : array_like, optional
            In the model's units. The default covers the range that the run explored.
        level : float
            The confidence level of the band, which holds at each threshold separately.
        """
        level = _checks.fraction("level", level)
        if self._tally is None:
            raise ValueError(
                f"{self.method} aims at one threshold here, and gives no curve; "
                "estimate, monte_carlo and subset_simulation do"
            )
        if thresholds is None:
            scores = np.append(self._tally.grid(), self._limit)
            thresholds = np.unique(self._sign * scores[np.isfinite(scores)])
        values = as_thresholds(thresholds)
        estimates = [self._tally.estimate(self._sign * value) for value in values]
        rows = [(e.pf, *e.interval.bounds(level)) for e in estimates]
        return Curve(values, *np.reshape(rows, (-1, 3)).T)

    def save(self, path: PathLike) -> None:
        """Write a file that `load` reads, failure samples included."""
        archive.save(self, path)

    def to_dict(self) -> dict[str, Any]:
        """Everything but the samples, for `json.dumps`. NaN and infinity become None."""
        figures = {name: getattr(self, name) for name in ("pf", "beta", "cov", "std_error")}
        ci = None if math.isnan(self.cov) else self.ci()
        return text.plain(figures | {"ci": ci}) | text.plain(self)

    def __repr__(self) -> str:
        return (
            f"<Result of {self.method}: pf={self.pf:.4g}, cov={self.cov:.2g}, "
            f"n_evals={self.n_evals}, converged={self.converged}>"
        )

    def _summary(self) -> text.Summary:
        fields = self._fields()
        if self.n_errors:
            fields["failed runs"] = f"{self.n_errors:,}, {self._effect_of_errors()}"
        if self.bias is not None:
            fields["bias"] = str(self.bias)
        title = self.method + ("" if self.converged else ": NOT CONVERGED")
        return text.Summary(title, fields, self._columns())

    def _effect_of_errors(self) -> str:
        if self.error_probability:
            return (
                f"counted as safe; as failures, pf would be {self.pf + self.error_probability:.2e}"
            )
        if self.error_share or self.error_probability == 0:
            return f"which carry {self.error_share:.1%} of pf"
        return "not counted as failures; what they would add to pf is not known"

    def _fields(self) -> dict[str, str]:
        low, high = self.ci()
        return {
            "pf": f"{self.pf:.3e}" if self.pf else f"no failure seen; below {high:.2e}",
            "95% interval": f"{low:.2e} to {high:.2e}",
            "c.o.v.": f"{self.cov:.3g}",
            "beta": f"{self.beta:.3f}" if self.pf else f"above {-special.ndtri(high):.3f}",
            "model calls": f"{self.n_evals:,}"
            + (
                "" if self.cost == self.n_evals else f", at the cost of {self.cost:,.0f} whole ones"
            ),
            "seed": str(self.seed),
            "note": self.message,
        }

    def _columns(self) -> dict[str, list[str]]:
        if not self.levels:
            return {}
        columns = {
            "level": [str(number) for number in range(len(self.levels))],
            "threshold": [f"{level.threshold:.5g}" for level in self.levels],
            "probability": [f"{level.probability:.2e}" for level in self.levels],
            "conditional": [f"{level.conditional_probability:.3f}" for level in self.levels],
            "acceptance": [text.optional(level.acceptance, ".2f") for level in self.levels],
            "correlation factor": [f"{level.correlation_factor:.2f}" for level in self.levels],
            "calls": [f"{level.n_evals:,}" for level in self.levels],
        }
        if self.levels[-1].first_passage:
            passages = [level.first_passage for level in self.levels]
            columns["cost"] = [f"{level.cost:,.0f}" for level in self.levels]
            columns["first passage: min, mean, max"] = [
                ", ".join(f"{time:5.4g}" for time in times) if times else "-" for times in passages
            ]
        return columns


def failures_of(result: Result) -> Failures:
    return failures_in(result.failure_samples)


def criterion_of(result: Result) -> Criterion:
    return Criterion(result._sign, result._limit)  # noqa: SLF001


def estimate_of(result: Result) -> Estimate:
    return result._estimate  # noqa: SLF001


def tally_of(result: Result) -> Tally | None:
    return result._tally  # noqa: SLF001


def checked_failures(result: Result, n_inputs: int) -> Failures:
    """The failures of a user's argument `result`, which should have so many inputs."""
    failures = failures_of(_checks.instance("result", result, Result))
    if len(failures) == 0:
        raise ValueError("result has no failure samples")
    if failures.space.width != n_inputs:
        raise ValueError("result belongs to another problem: the number of inputs differs")
    return failures


@saved_as(forms.SUBSET_RESULT)
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SubsetResult(Result):
    """A `Result` of subset simulation, with more diagnostics.

    Attributes
    ----------
    effective_ancestors : float
        In effect, from how many independent level-0 samples the failure samples descend.
    cov_independent_levels : float
        The c.o.v. that is usually quoted. It ignores correlation between levels and is too small.
    cov_bounds : (float, float)
        That figure if the offspring of a seed were all independent, and if they were all alike.
    """

    effective_ancestors: float
    cov_independent_levels: float
    cov_bounds: tuple[float, float]


@saved_as(forms.WEIGHTED_RESULT)
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class WeightedResult(Result):
    """A `Result` of importance sampling.

    Attributes
    ----------
    effective_samples : float
        How many equally weighted failure samples the weighted ones are worth.
    """

    effective_samples: float


@saved_as(forms.EXCURSION_RESULT)
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ExcursionResult(WeightedResult):
    """A `WeightedResult` of `excursion_sampling`.

    Attributes
    ----------
    union_bound : float
        The exact sum of the failure probabilities of all outputs at all times: at least pf.
        With random `inputs`, it is estimated from the samples.
    """

    union_bound: float

    def _fields(self) -> dict[str, str]:
        return super()._fields() | {"union bound": f"{self.union_bound:.3e}"}
