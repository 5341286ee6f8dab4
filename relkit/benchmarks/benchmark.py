"""The record that describes a benchmark."""

from dataclasses import dataclass

from relkit.problems.problem import Problem


@dataclass(frozen=True)
class Benchmark:
    """A problem with its reference answer.

    Attributes
    ----------
    problem : Problem
    pf : float
        The reference value, computed without this library.
    source : str
        How it was computed, and where the problem comes from.
    cov : float
        For a reference that was itself sampled, at most its coefficient of variation.
    """

    problem: Problem
    pf: float
    source: str
    cov: float = 0.0
