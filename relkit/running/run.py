"""What all estimators share: seed, threads, budget, progress and the gate."""

import copy
import dataclasses
import math
from collections.abc import Mapping
from typing import Any, Self, TypeVar

import numpy as np

from relkit._resources import retain_freed_memory
from relkit._seeds import derived_seed, stream_key
from relkit._types import Floats, Indices
from relkit.errors import warn
from relkit.problems.problem import definition_of
from relkit.results.bias import doubt_of
from relkit.results.curves import Tally
from relkit.results.failures import Failures
from relkit.results.intervals import Estimate
from relkit.results.result import Result, failures_of
from relkit.results.samples import FailureSamples, failures_in
from relkit.running.arguments import SHARED, Shared
from relkit.running.fingerprints import Fingerprint
from relkit.running.gate import Services
from relkit.running.journal import Journal
from relkit.running.model_gate import open_gate

R = TypeVar("R", bound=Result)

_KEPT_NUMBERS = 2**22
_KEPT_SAMPLES = 100_000


class Run:
    """One call of an estimator. Use it as a context manager.

    `arguments` are all of the estimator's, as `locals()` gives them on entry. The shared ones are
    handled here, and the rest tell this study from others in its checkpoint.
    """

    _is_part = False

    def __init__(
        self, method: str, arguments: Mapping[str, Any], default_budget: int | None = None
    ) -> None:
        self.method, self.problem = method, arguments["problem"]
        self.definition = definition_of(self.problem)
        self.space = self.definition.space
        self.space.renew()
        shared = Shared(method, arguments, default_budget)
        self.max_evals, self.progress, self.seed = shared.max_evals, shared.progress, shared.seed
        self.seeded = "rng" in arguments
        services = Services(shared.threads, self.progress.update, shared.executor)
        self._journal = None
        if shared.checkpoint is not None:
            self._journal = services.journal = Journal(
                shared.checkpoint,
                self.definition,
                self._identity(arguments),
                shared.seed,
                shared.seed_given,
            )
            self.seed = self._journal.seed
        try:
            self.gate = open_gate(self.definition, self.definition.services or services)
        except BaseException:
            self._close_journal(True)
            raise
        retain_freed_memory()

    def _identity(self, arguments: Mapping[str, Any]) -> dict[str, str]:
        own = [name for name in arguments if name not in ("problem", "check", *SHARED)]
        problem = Fingerprint(self.definition.identity()).digest
        settings = {name: Fingerprint(arguments[name]).text for name in own}
        return {"method": self.method, "problem": problem} | settings

    def _close_journal(self, failed: bool) -> None:
        if self._journal is not None:
            self._journal.close(failed)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *exception: object) -> None:
        try:
            self.progress.close()
            self._close_journal(kind is not None)
        finally:
            self.gate.close(failed=kind is not None)
        if kind is None and self._journal is not None and (report := self._journal.conclude()):
            self.progress.say(report)

    def within(self, method: str, name: str = "final", most: float = math.inf) -> "Run":
        """A part of this run, with random numbers of its own and at most so many calls."""
        part = copy.copy(self)
        part.method, part.seed = method, derived_seed(self.seed, f"{method} {name}")
        vars(part)["_is_part"] = True
        part.max_evals = min(self.max_evals, self.gate.n_evals + most)
        return part

    def key(self, purpose: str, number: int = 0) -> bytes:
        """The key of a family of random streams. Another purpose or number gives other ones."""
        return stream_key(self.seed, purpose, number)

    def generator(self, purpose: str, number: int = 0) -> "np.random.Generator":
        """For the few random choices that are not samples."""
        return np.random.default_rng(int.from_bytes(self.key(purpose, number), "little"))

    def affords(self, calls: int) -> bool:
        """Whether `max_evals` leaves room for so many more model calls."""
        return self.gate.n_evals + calls <= self.max_evals

    def require_first_level(self, n: int) -> None:
        if not self.affords(n):
            raise ValueError(
                f"max_evals={self.max_evals} does not cover the first level of n={n:,}"
            )

    @property
    def room(self) -> int:
        """How many failure samples a run of unbounded length keeps."""
        return max(10, min(_KEPT_SAMPLES, _KEPT_NUMBERS // self.space.width))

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
        failures = Failures(weights, self.space, u[rows], families, kept)
        return FailureSamples(weights, failures.fixed() if self.space.may_change else failures)

    def with_failed_runs(self, doubt: str | None, calls: int) -> str | None:
        """The doubt, preceded by failed runs if they may be its cause, or if nothing else ran."""
        services = self.gate.services
        if services.n_errors == 0 or not (doubt or services.n_errors >= calls):
            return doubt
        first = f" model calls failed; the first {services.first_error}."
        report, doubt = f"{services.n_errors:,}{first}", doubt and doubt.split(f"{first} ")[-1]
        return f"{report} {doubt or 'None succeeded, so pf says nothing about the model.'}"

    def result(
        self,
        kind: type[R],
        *,
        doubt: str | None,
        note: str,
        estimate: Estimate,
        failure_samples: FailureSamples,
        tally: Tally | None = None,
        **fields: Any,
    ) -> R:
        """Build the result. A `doubt` marks it as not converged, and is issued as a warning."""
        doubt = self.with_failed_runs(doubt, self.gate.n_evals)
        samples, n_errors = failures_in(failure_samples), self.gate.services.n_errors
        share = 0.0
        if n_errors and len(samples):
            share = float(
                samples.weights[self.gate.errors_among(samples.u)].sum() / samples.weights.sum()
            )
        if self.definition.on_error == "fail":
            fields["error_probability"] = 0.0
        result = kind(
            method=self.method,
            n_evals=self.gate.n_evals,
            cost=self.gate.cost,
            n_errors=n_errors,
            error_share=share,
            converged=not doubt,
            message=doubt or note,
            seed=self.seed,
            failure_samples=failure_samples,
            _estimate=estimate,
            _tally=tally if self.gate.in_own_units else None,
            _sign=self.gate.criterion.sign,
            _limit=self.gate.criterion.limit,
            **fields,
        )
        result = result if self._is_part else self.with_bias(result)
        if not result.converged:
            warn(result.message)
        return result

    def with_bias(self, result: R) -> R:
        """The result with its `bias`, and flagged if that is large."""
        if result.bias is not None:
            return result
        if (bias := self.gate.bias(result.pf, failures_of(result))) is None:
            return result
        doubt = doubt_of(bias)
        parts = [doubt, result.message] if result.converged else [result.message, doubt]
        converged, message = result.converged and not doubt, " ".join(filter(None, parts))
        return dataclasses.replace(result, bias=bias, converged=converged, message=message)
