"""When, and in which output, a dynamic system fails."""

from dataclasses import dataclass

import numpy as np

from relkit._types import Floats, Indices
from relkit.dynamics.excursion import FirstExcursion, excursion_of
from relkit.results import text
from relkit.results.result import Result, checked_failures

_BATCH_NUMBERS = 2**22


@dataclass(frozen=True, eq=False, repr=False)
class FirstPassages(text.Summarised):
    """The failure probability split by the time and the output of the first passage.

    Attributes
    ----------
    time : ndarray of shape (steps,)
    pf, std_error : ndarray of shape (steps,)
        The probability of failure up to each time, and its standard error. Where few failure
        samples have passed yet, both are unreliable.
    output_share, output_share_std_error : ndarray of shape (outputs,)
        The share of failures in which each output is the first to pass.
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

    def _summary(self) -> text.Summary:
        shown = np.unique(np.linspace(0, len(self.time) - 1, 11).astype(np.intp)[1:])
        columns = {
            "time": [f"{t:.4g}" for t in self.time[shown]],
            "pf so far": [f"{pf:.3e}" for pf in self.pf[shown]],
            "std error": [f"{error:.1e}" for error in self.std_error[shown]],
        }
        ranked = [i for i in np.argsort(-self.output_share)[:5] if self.output_share[i] > 0]
        shares = ", ".join(f"output {i}: {self.output_share[i]:.0%}" for i in ranked)
        return text.Summary("First passages", {"first to pass": shares}, columns)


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
    n_outputs, times = len(excursion_of(problem).limits), problem.load.times
    samples = checked_failures(result, len(problem.inputs))
    size = max(32, _BATCH_NUMBERS // (len(times) * n_outputs))
    parts = [_locate(problem, samples.x[i : i + size]) for i in range(0, len(samples), size)]
    step, output = np.concatenate(parts, axis=1)
    by_time = step[:, None] <= np.arange(len(times))
    pf, std_error = samples.total(by_time.astype(float), result.cov)
    by_output = (output[:, None] == np.arange(n_outputs)).astype(float)
    share, share_error = samples.shares(by_output)
    return FirstPassages(times, pf, std_error, share, share_error, times[step], output)


def _locate(problem: FirstExcursion, x: Floats) -> Indices:
    """The time step and the output of each sample's first passage."""
    excursion = excursion_of(problem)
    demands = excursion.demands(problem.response(x))
    # Conditional samples may fall short of the limit by a rounding error.
    passed = demands.max(axis=2) >= problem.exceeds * (1 - 1e-9)
    if not passed.any(axis=1).all():
        raise ValueError("result belongs to another problem: its failure samples do not fail here")
    step = passed.argmax(axis=1)
    return np.stack([step, excursion.checked[demands[np.arange(len(x)), step].argmax(axis=1)]])
