"""What all sampling estimators share: seed, threads, budget, progress and the gate."""

import math
from typing import Any, Self, TypeVar

import numpy as np

from relkit import _checks
from relkit._resources import resolve_threads, retain_freed_memory
from relkit._seeds import RNG, resolve_seed, stream_key
from relkit._types import Floats, Indices
from relkit.errors import warn
from relkit.estimators.progress import Progress
from relkit.problems.problem import Problem
from relkit.results.result import Result
from relkit.results.samples import FailureSamples

R = TypeVar("R", bound=Result)

_KEPT_NUMBERS = 2**22
_KEPT_SAMPLES = 100_000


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
        retain_freed_memory()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.progress.close()

    def key(self, purpose: str, number: int = 0) -> bytes:
        return stream_key(self.seed, purpose, number)

    def generator(self, purpose: str, number: int = 0) -> "np.random.Generator":
        """For the few random choices that are not samples."""
        return np.random.default_rng(int.from_bytes(self.key(purpose, number), "little"))

    def affords(self, calls: int) -> bool:
        return self.gate.n_evals + calls <= self.max_evals

    def physical(self, u: Floats, rows: Indices) -> Floats:
        return self.problem.inputs._physical(u, rows, self.gate.threads)

    @property
    def room(self) -> int:
        """How many failure samples a run of unbounded length keeps."""
        return max(10, min(_KEPT_SAMPLES, _KEPT_NUMBERS // len(self.problem.inputs)))

    def failures(
        self,
        u: Floats,
        rows: Indices,
        pf: float,
        *,
        weights: Floats | None = None,
        families: Indices | None = None,
        kept: float = 1.0,
    ) -> FailureSamples:
        """The given rows of `u` as failure samples that share `pf`, equally or by `weights`."""
        weights = np.ones(len(rows)) if weights is None else weights
        weights = weights / weights.sum() * pf if len(rows) else weights
        return FailureSamples(weights, self.problem.inputs, u[rows], families, kept)

    def result(self, kind: type[R], *, doubt: str | None, note: str, **fields: Any) -> R:
        """Build the result. A `doubt` marks it as not converged, and is issued as a warning."""
        self.progress.close()
        if doubt:
            warn(doubt)
        return kind(
            method=self.method,
            n_evals=self.gate.n_evals,
            cost=self.gate.cost,
            converged=not doubt,
            message=doubt or note,
            seed=self.seed,
            _sign=self.problem._sign,
            _limit=self.problem._limit,
            **fields,
        )
