"""When, and in which output, a dynamic system fails."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from relkit._types import Floats, Indices
from relkit.dynamics.excursion import FirstExcursion, excursion_of
from relkit.results import text
from relkit.results.failures import Failures
from relkit.results.result import Result, checked_failures

_BATCH_NUMBERS = 2**22
# The upper end of a 95% interval lies about so many standard errors above its estimate.
_ERRORS_TO_BOUND = 2
_OUTPUTS_SHOWN = 5


@dataclass(frozen=True, eq=False, repr=False)
class FirstPassages(text.Summarised):
    """The failure probability split by the time and the output of the first passage.

    Attributes
    ----------
    time : ndarray of shape (steps,)
    pf, std_error : ndarray of shape (steps,)
        The probability of failure up to each time, and its standard error. Where few failure
        samples have passed yet, go by `pf_high`. Where none has, the error is half of that.
    output_share, output_share_std_error : ndarray of shape (outputs,)
        The share of failures in which each output is the first to pass. For one that is first in
        no sample, the error is half of its bound.
    pf_high, output_share_high : ndarray
        The upper ends of 95% intervals for `pf` and `output_share`, each entry on its own. They
        hold also where few failure samples have passed, or none.
    sample_time, sample_output : ndarray of shape (m,)
        The time and the output of each failure sample's first passage.
    """

    time: Floats
    pf: Floats
    std_error: Floats
    output_share: Floats
    output_share_std_error: Floats
    sample_time: Floats
    sample_output: Indices
    pf_high: Floats = field(default_factory=lambda: np.empty(0))
    output_share_high: Floats = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        for name, value, error in (
            ("pf_high", self.pf, self.std_error),
            ("output_share_high", self.output_share, self.output_share_std_error),
        ):
            if len(getattr(self, name)) == 0:
                bound = np.minimum(value + _ERRORS_TO_BOUND * np.asarray(error), 1)
                object.__setattr__(self, name, bound)

    def _summary(self) -> text.Summary:
        shown = np.unique(np.linspace(0, len(self.time) - 1, 11).astype(np.intp)[1:])
        columns = {
            "time": [f"{t:.4g}" for t in self.time[shown]],
            "pf so far": [f"{pf:.3e}" for pf in self.pf[shown]],
            "std error": [f"{error:.1e}" for error in self.std_error[shown]],
            "at most": [f"{high:.3e}" for high in self.pf_high[shown]],
        }
        share, high = self.output_share, self.output_share_high
        ranked = [i for i in np.argsort(-share, kind="stable")[:_OUTPUTS_SHOWN] if high[i] > 0]
        shares = ", ".join(
            f"output {i}: {share[i]:.0%} (at most {100 * high[i]:.3g}%)" for i in ranked
        )
        notes = ['"At most" is the upper end of a 95% interval.']
        return text.Summary("First passages", {"first to pass": shares}, columns, notes)


def first_passages(problem: FirstExcursion, result: Result) -> FirstPassages:
    """Split the result of any sampling estimator by time and output.

    This integrates each failure sample once more.

    Examples
    --------
    >>> problem = rk.benchmarks.get("building_filtered_0.025").problem
    >>> passages = rk.first_passages(problem, rk.excursion_sampling(problem, rng=1))
    >>> passages.pf.shape, passages.output_share.shape
    ((1501,), (5,))
    """
    setting = excursion_of(problem).setting
    n_outputs, times = len(setting.two_sided), problem.times
    samples = checked_failures(result, len(problem.inputs))
    size = max(32, _BATCH_NUMBERS // (len(times) * n_outputs))
    parts = [_locate(problem, samples.x[i : i + size]) for i in range(0, len(samples), size)]
    step, output = np.concatenate(parts, axis=1)
    pf, error, high = _by_time(samples, step[:, None] <= np.arange(len(times)), result)
    by_output = output[:, None] == np.arange(n_outputs)
    share, share_error, share_high = _by_output(samples, by_output, setting.checked)
    return FirstPassages(
        times, pf, error, share, share_error, times[step], output, high, share_high
    )


def _by_time(
    samples: Failures, passed: NDArray[np.bool_], result: Result
) -> tuple[Floats, Floats, Floats]:
    values = passed.astype(float)
    pf, error = samples.total(values, result.cov)
    # The product of two bounds holds however their errors are correlated.
    high = result.ci()[1] * np.maximum.accumulate(samples.share_bounds(*samples.shares(values)))
    return pf, np.where(pf > 0, error, np.fmax(error, high / _ERRORS_TO_BOUND)), high


def _by_output(
    samples: Failures, first: NDArray[np.bool_], checked: Indices
) -> tuple[Floats, Floats, Floats]:
    share, error = samples.shares(first.astype(float))
    # An output without a limit cannot pass, so its share of 0 is exact.
    can_pass = np.isin(np.arange(len(share)), checked)
    high = np.where(can_pass, samples.share_bounds(share, error), 0.0)
    unseen = can_pass & (share == 0)
    # A share of 1 is as uncertain as the shares of 0 beside it.
    least = high[unseen].max(initial=0) / _ERRORS_TO_BOUND
    return share, np.where(unseen | first.all(axis=0), np.maximum(error, least), error), high


def _locate(problem: FirstExcursion, x: Floats) -> Indices:
    """The time step and the output of each sample's first passage."""
    excursion = excursion_of(problem)
    demands = np.concatenate([s.demands(s.responses(noise)) for s, noise in excursion.batches(x)])
    # Conditional samples may fall short of the limit by a rounding error.
    passed = demands.max(axis=2) >= problem.exceeds * (1 - 1e-9)
    if not passed.any(axis=1).all():
        raise ValueError("result belongs to another problem: its failure samples do not fail here")
    step = passed.argmax(axis=1)
    return np.stack(
        [step, excursion.setting.checked[demands[np.arange(len(x)), step].argmax(axis=1)]]
    )
