"""Independent repetitions of an estimator."""

from collections.abc import Callable
from typing import Any

from relkit import _checks
from relkit._files import as_path
from relkit._seeds import RNG, derived_seed, resolve_seed
from relkit.errors import quietly, warn
from relkit.problems.problem import Problem
from relkit.results.replication import Replication
from relkit.results.result import Result
from relkit.running.progress import Progress


def replicate(
    estimator: Callable[..., Result],
    problem: Problem,
    runs: int = 50,
    *,
    rng: RNG = None,
    progress: bool | None = None,
    **options: Any,
) -> Replication:
    """Run an estimator many times with independent seeds, to see its real scatter.

    Parameters
    ----------
    estimator : callable
        Such as `subset_simulation`.
    problem : Problem
    runs : int
    rng, progress
        As for an estimator.
    **options
        Passed to every run. A `checkpoint` gets the run's number appended, and needs an `rng`.

    Examples
    --------
    >>> problem = rk.Problem(rk.StandardNormal(1), lambda x: 4 - x[:, 0])
    >>> study = rk.replicate(rk.subset_simulation, problem, runs=100, n=1000, rng=1)
    >>> f"{study.mean:.0e}"
    '3e-05'
    """
    if not callable(estimator):
        raise TypeError(f"estimator must be a function, such as rk.monte_carlo, not {estimator!r}")
    runs, seed = _checks.count("runs", runs, minimum=2), resolve_seed(rng)
    bar = Progress(progress, "replicate", " runs")
    bar.total = runs
    results, checkpoint = [], options.get("checkpoint")
    try:
        with quietly():
            for number in range(runs):
                own_seed = derived_seed(seed, "replicate", number)
                if checkpoint is not None:
                    options["checkpoint"] = f"{as_path('checkpoint', checkpoint)}.{number}"
                results.append(estimator(problem, rng=own_seed, progress=False, **options))
                bar.update(len(results))
    finally:
        bar.close()
    doubts = [result.message for result in results if not result.converged]
    if doubts:
        warn(f"{len(doubts)} of {runs} runs did not converge. The first said: {doubts[0]}")
    return Replication(tuple(results), seed)
