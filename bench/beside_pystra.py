"""Active learning beside Pystra 2's: PC-Kriging, subset simulation and bounds on beta.

Pystra learns in standard normal space, so it is given the problems there.
"""

import signal
import time
import warnings
from collections.abc import Sequence

import numpy as np
import pystra
from dear import FIRST_RNG, Outcome, in_parallel, median_calls, on_named
from dear_problems import PROBLEMS
from measure import table
from pystra import active_learning as theirs
from threadpoolctl import threadpool_limits

RUNS, MOST_SECONDS = 2, 60
# With 40 inputs, Pystra refuses PC-Kriging's default basis as too large.
MOST_FOR_POLYNOMIALS = 20


class OutOfTime(BaseException):
    pass


def give_up(*_: object) -> None:
    raise OutOfTime


def by_pystra(name: str, rng: int) -> Outcome:
    """A run that is out of time has a ratio of NaN, and its calls so far."""
    (problem, pf, _), calls = PROBLEMS[name], []
    model, names = pystra.StochasticModel(), [f"u{j}" for j in range(len(problem.inputs))]
    for each in names:
        model.add_variable(pystra.Normal(each, 0, 1))

    def margin(**u: np.ndarray) -> np.ndarray:
        x = problem.inputs.to_physical(np.column_stack([u[each] for each in names]))
        calls.append(len(x))
        return problem.model(*x.T) if name.startswith("oscillator") else problem.model(x)

    analysis = theirs.ActiveLearning(
        model,
        pystra.LimitState(margin),
        surrogate="pc_kriging" if len(names) <= MOST_FOR_POLYNOMIALS else "kriging",
        estimator=theirs.SubsetSimulationEstimator(),
        stopping_criterion=theirs.BetaBounds(),
        max_iterations=700,
        rng=FIRST_RNG + rng,
    )
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGALRM, give_up)
    began, ratio, flagged = time.perf_counter(), np.nan, True
    signal.alarm(MOST_SECONDS)
    try:
        with threadpool_limits(1):
            result = analysis.run()
        ratio, flagged = result.failure_probability / pf, not result.converged
    except OutOfTime:
        pass
    signal.alarm(0)
    return Outcome(ratio, False, flagged, sum(calls), time.perf_counter() - began)


def cells(outcomes: Sequence[Outcome]) -> list[str]:
    ratios = [
        "unfinished" if np.isnan(o.ratio) else f"{o.ratio:.2f}" + "*" * o.flagged for o in outcomes
    ]
    seconds = np.median([each.seconds for each in outcomes])
    return [f"{median_calls(outcomes):.0f}", ", ".join(ratios), f"{seconds:.1f}"]


def main() -> None:
    rows = []
    for name in PROBLEMS:
        ours = in_parallel(on_named, ((name, rng, 1) for rng in range(RUNS)))
        rows.append(
            [name, *cells(ours), *cells(in_parallel(by_pystra, ((name, r) for r in range(RUNS))))]
        )
    headings = [
        "problem",
        "calls",
        "over exact",
        "seconds",
        "Pystra's calls",
        "over exact",
        "seconds",
    ]
    table(f"Beside Pystra, within {MOST_SECONDS} s a run (* not converged)", headings, rows)


if __name__ == "__main__":
    main()
