"""What all sampling estimators share: seed, threads, budget, progress and the gate."""

import math
from typing import Any, Self, TypeVar

import numpy as np

from relkit import _checks
from relkit._resources import resolve_threads
from relkit._seeds import RNG, resolve_seed, stream_key
from relkit._types import Floats, Indices
from relkit.errors import warn
from relkit.estimators.progress import Progress
from relkit.problems.problem import Problem
from relkit.results.result import FailureSamples, Result

R = TypeVar("R", bound=Result)


class Run:
    """One call of an estimator. Use it as a context manager."""

    def __init__(
        self,
        method: str,
        problem: Problem,
        rng: RNG,
        threads: int | None,
        progress: bool | None,
        max_evals: int | None,
    ) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a rk.Problem, not {type(problem).__name__}")
        self.method = method
        self.problem = problem
        self.max_evals = math.inf if max_evals is None else _checks.count("max_evals", max_evals)
        self.progress = Progress(progress, method, " calls")
        self.gate = problem._open(resolve_threads(threads), self.progress.update)
        self.seed = resolve_seed(rng)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.progress.close()

    def key(self, purpose: str, number: int = 0) -> bytes:
        return stream_key(self.seed, purpose, number)

    def affords(self, calls: int) -> bool:
        return self.gate.n_evals + calls <= self.max_evals

    def physical(self, u: Floats, rows: Indices) -> Floats:
        return self.problem.inputs._physical(u, rows, self.gate.threads)

    def equal_failures(self, u: Floats, rows: Indices, pf: float) -> FailureSamples:
        """The given rows of `u` as failure samples that share `pf` equally."""
        weights = np.full(len(rows), pf / max(len(rows), 1))
        return FailureSamples(self.physical(u, rows), weights, self.problem.inputs.names)

    def result(self, kind: type[R], *, doubt: str | None, note: str, **fields: Any) -> R:
        """Build the result. A `doubt` marks it as not converged, and is issued as a warning."""
        self.progress.close()
        if doubt:
            warn(doubt)
        return kind(
            method=self.method,
            n_evals=self.gate.n_evals,
            converged=not doubt,
            message=doubt or note,
            seed=self.seed,
            _sign=self.problem._sign,
            _limit=self.problem._limit,
            **fields,
        )
