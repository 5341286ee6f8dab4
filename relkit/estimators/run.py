"""What all sampling estimators share: seed, threads, budget, progress and the gate."""

import copy
import math
from collections.abc import Mapping
from typing import Any, Self, TypeVar

import numpy as np

from relkit import _checks
from relkit._files import as_path
from relkit._resources import resolve_threads, retain_freed_memory
from relkit._seeds import derived_seed, resolve_seed, stream_key
from relkit._types import Floats, Indices
from relkit.errors import warn
from relkit.estimators.progress import Progress
from relkit.problems.fingerprints import Fingerprint
from relkit.problems.gate import Services
from relkit.problems.journal import Journal
from relkit.problems.problem import Problem
from relkit.results.result import Result
from relkit.results.samples import FailureSamples

R = TypeVar("R", bound=Result)

# Arguments that may change when a run is resumed, or that are compared in another way.
_FREE = {"problem", "rng", "threads", "progress", "max_evals", "executor", "checkpoint"}
_KEPT_NUMBERS = 2**22
_KEPT_SAMPLES = 100_000


class Run:
    """One call of an estimator. Use it as a context manager.

    `arguments` are all of the estimator's, as `locals()` gives them on entry. The shared ones are
    handled here, and the rest tell this run's checkpoint from another's.
    """

    def __init__(
        self, method: str, arguments: Mapping[str, Any], default_budget: int | None = None
    ) -> None:
        problem, rng = arguments["problem"], arguments.get("rng", 0)
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a rk.Problem, not {type(problem).__name__}")
        self.method, self.problem = method, problem
        budget = default_budget if arguments["max_evals"] is None else arguments["max_evals"]
        self.max_evals = math.inf if budget is None else _checks.count("max_evals", budget)
        self.progress = Progress(arguments["progress"], method, " calls")
        self.seed = resolve_seed(rng)
        services = Services(
            resolve_threads(arguments["threads"]), self.progress.update, arguments.get("executor")
        )
        self._journal = None
        if arguments.get("checkpoint") is not None:
            self._journal = services.journal = self._open_journal(
                arguments, seed_given=rng is not None
            )
            self.seed = self._journal.seed
        if problem._services is not None:
            services = problem._services
        try:
            self.gate = problem._open(services)
        except BaseException:
            self._close_journal()
            raise
        retain_freed_memory()

    def _open_journal(self, arguments: Mapping[str, Any], seed_given: bool) -> Journal:
        identity = {"method": self.method, "problem": Fingerprint(self.problem._identity()).digest}
        identity |= {
            name: Fingerprint(arguments[name]).text for name in arguments if name not in _FREE
        }
        path = as_path("checkpoint", arguments["checkpoint"])
        return Journal(path, identity, Fingerprint(self.problem._code()), self.seed, seed_given)

    def _close_journal(self) -> None:
        if self._journal is not None:
            self._journal.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *exception: object) -> None:
        self.progress.close()
        self._close_journal()
        self.gate.close(failed=kind is not None)
        if kind is None and self._journal is not None and self._journal.model_changed:
            warn(
                f"The model's code or data differs from that of checkpoint {self._journal.path}. "
                "The samples run again agree, so its values were used. If the change affects any "
                "value, delete the checkpoint and start afresh.",
                always=True,
            )

    def within(self, method: str, name: str = "final", most: float = math.inf) -> "Run":
        """A part of this run, with random numbers of its own and at most so many calls."""
        part = copy.copy(self)
        part.method, part.seed = method, derived_seed(self.seed, f"{method} {name}")
        part.max_evals = min(self.max_evals, self.gate.n_evals + most)
        return part

    def key(self, purpose: str, number: int = 0) -> bytes:
        return stream_key(self.seed, purpose, number)

    def generator(self, purpose: str, number: int = 0) -> "np.random.Generator":
        """For the few random choices that are not samples."""
        return np.random.default_rng(int.from_bytes(self.key(purpose, number), "little"))

    def affords(self, calls: int) -> bool:
        return self.gate.n_evals + calls <= self.max_evals

    def require_first_level(self, n: int) -> None:
        if not self.affords(n):
            raise ValueError(
                f"max_evals={self.max_evals} does not cover the first level of n={n:,}"
            )

    def physical(self, u: Floats, rows: Indices) -> Floats:
        return self.problem.inputs._physical(u, rows, self.gate.threads)

    def standard_points(self, name: str, points: Any) -> Floats:
        """The user's physical point, or list of points, as rows in the estimators' space."""
        inputs = self.gate.inputs
        medians = inputs.to_physical(np.zeros(len(inputs)))

        def complete(point: Any) -> Any:
            if not isinstance(point, Mapping):
                return point
            if unknown := set(point) - set(inputs._labels):
                raise ValueError(f"{name} names {unknown.pop()!r}, which is not an input")
            return [point.get(label, x) for label, x in zip(inputs._labels, medians, strict=True)]

        listed = (
            list(map(complete, points)) if isinstance(points, list | tuple) else complete(points)
        )
        x = inputs._points(name, listed).reshape(-1, len(inputs))
        if len(x) == 0:
            raise ValueError(f"{name} is empty")
        return np.ascontiguousarray(inputs.to_standard(x)[:, inputs._random])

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

    def with_failed_runs(self, doubt: str | None, calls: int) -> str | None:
        """The doubt, preceded by failed runs if they may be its cause, or if nothing else ran."""
        services = self.gate.services
        if services.n_errors == 0 or not (doubt or services.n_errors >= calls):
            return doubt
        report = f"{services.n_errors:,} model calls failed; the first {services.first_error}."
        return f"{report} {doubt or 'None succeeded, so pf says nothing about the model.'}"

    def result(self, kind: type[R], *, doubt: str | None, note: str, **fields: Any) -> R:
        """Build the result. A `doubt` marks it as not converged, and is issued as a warning."""
        if doubt := self.with_failed_runs(doubt, self.gate.n_evals):
            warn(doubt)
        samples, n_errors = fields["failure_samples"], self.gate.services.n_errors
        share = 0.0
        if n_errors and len(samples):
            share = float(
                samples.weights[self.gate.errors_among(samples._u)].sum() / samples.weights.sum()
            )
        return kind(
            method=self.method,
            n_evals=self.gate.n_evals,
            cost=self.gate.cost,
            n_errors=n_errors,
            error_share=share,
            converged=not doubt,
            message=doubt or note,
            seed=self.seed,
            _sign=self.problem._sign,
            _limit=self.problem._limit,
            **fields,
        )
