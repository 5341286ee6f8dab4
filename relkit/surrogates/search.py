"""Where an emulator fails, or may: the library's own samplers, run on it for free."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from relkit._seeds import derived_seed
from relkit._types import Floats
from relkit.inputs.joint import StandardNormal
from relkit.problems.problem import Problem
from relkit.regions.adaptation import Adaptation
from relkit.regions.exploration import explore
from relkit.results.result import Result, failures_of
from relkit.running.run import Run
from relkit.sampling.levels import descend
from relkit.sampling.mixtures import Mixture, fit_mixture
from relkit.sampling.moves import AdaptiveConditional
from relkit.surrogates.emulator import Emulator

_LEVEL, _MOST_LEVELS = 400, 24
# The audit draws by the root of a probability of error, which reaches as far as this many doubts.
WIDENED = 1.5
_WIDE_SHARE = 0.15
_FREE_CALLS, _ADAPTING = 40_000, 12_000


class Descent(NamedTuple):
    """The failures of a subset simulation, or with none the points that came nearest."""

    u: Floats
    arrived: bool


def _free_run(run: Run, dim: int, margin: Callable[[Floats], Floats], name: str) -> Run:
    arguments = {
        "problem": Problem(StandardNormal(dim), margin, on_error="safe"),
        "rng": derived_seed(run.seed, name, run.gate.n_evals),
        "threads": run.gate.threads,
        "progress": False,
    }
    return Run("search", arguments, _FREE_CALLS)


def _descended(free: Run) -> Result:
    return descend(free, _LEVEL, 0.1, AdaptiveConditional(), True, _MOST_LEVELS, True)


def descent(run: Run, emulator: Emulator) -> Descent:
    """To where it may fail. One more variate stands for its doubt."""

    def margin(v: Floats) -> Floats:
        return emulator.guide(v[:, :-1], run.gate.threads, WIDENED * v[:, -1])

    with _free_run(run, run.space.dim + 1, margin, "descent") as free:
        result = _descended(free)
    u = failures_of(result).u if result.pf else result.levels[-1].x
    assert u is not None
    return Descent(u[:, :-1], result.pf > 0)


def covering(run: Run, *groups: Floats) -> Mixture:
    """A density for these groups of points, which count alike."""
    weights = np.concatenate([np.full(len(u), 1 / len(u)) for u in groups])
    rng = run.generator("covering", run.gate.n_evals)
    mixture = fit_mixture(np.vstack(groups), weights, rng, size=sum(map(len, groups)) / 3)
    return mixture.defended(_WIDE_SHARE)


def thorough(run: Run, emulator: Emulator) -> Mixture | None:
    """A density for all its regions, found as `estimate` finds a model's."""
    threads = run.gate.threads
    with _free_run(run, run.space.dim, lambda u: emulator.guide(u, threads), "thorough") as free:
        pilot = _descended(free)
        if not 0 < pilot.pf < 0.1:
            return None
        evidence = explore(free, pilot, (800, 0, 0))
        fitted = Adaptation(evidence, failures_of(pilot)).adapt(_ADAPTING)
    return fitted and fitted.mixture
