"""Building a failure-probability function."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, Literal

from relkit import _checks
from relkit._files import PathLike
from relkit._seeds import RNG
from relkit.design import nested, sampling
from relkit.design.blend import Blend
from relkit.design.box import Box
from relkit.design.function import FEWEST_SAMPLES, FailureProbabilityFunction
from relkit.design.lookout import Lookout
from relkit.design.reweighting import Reweighted
from relkit.errors import warn
from relkit.estimators.subset_simulation import subset_simulation
from relkit.inputs.joint import space_of
from relkit.problems.problem import Problem, definition_of, problem_over
from relkit.results.result import Result
from relkit.running.arguments import shared_arguments
from relkit.running.run import Run
from relkit.sampling.stopping import Goal

_DEFAULT_N = {"ss-is-pra": 4000, "pra": 10**6, "augmented-subset": 10_000, "double-loop": None}
_BUDGET_FOR_A_TARGET = 10**7


@shared_arguments
def failure_probability_function(
    problem: Problem,
    parameters: Mapping[tuple[Any, str], tuple[float, float]],
    *,
    method: Literal["ss-is-pra", "pra", "augmented-subset", "double-loop"] = "ss-is-pra",
    n: int | None = None,
    p0: float = 0.1,
    target_cov: float | None = None,
    estimator: Callable[..., Result] | None = None,
    check: bool = True,
    rng: RNG = None,
    threads: int | None = None,
    progress: bool | None = None,
    max_evals: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
) -> FailureProbabilityFunction:
    """Estimate pf for every design in a box at once, by reweighting failure samples.

    Parameters
    ----------
    problem : Problem
    parameters : dict
        ``{(input, "mean" or "std"): (low, high)}``, for up to 10 parameters of inputs whose support
        stays fixed. All other means, standard deviations and correlations keep their values.
    method : str
        "ss-is-pra" climbs to failure by importance sampling. "pra" is Monte Carlo over designs and
        inputs together, and "augmented-subset" is subset simulation over them. "double-loop" runs
        `estimator` at each point of a grid.
    n : int, optional
        Samples per level, or in all for "pra". "ss-is-pra" takes half as many on the way, and
        twice as many on its last level. The defaults are 4000, 1e6, 10,000 and the estimator's own.
    p0 : float
        The share of survivors on each level.
    target_cov : float, optional
        Add samples until the c.o.v. is this small everywhere in the box; `max_evals` then defaults
        to 1e7. For "double-loop" it is passed on to `estimator`.
    estimator : callable, optional
        For "double-loop": any sampling estimator. The default is `subset_simulation`.
    check : bool
        Look for failure regions that the run has lost at any design. "ss-is-pra" then samples them
        too, and the others are flagged. "pra" loses none.

    Examples
    --------
    >>> problem = rk.Problem({"R": rk.Normal(10, 1), "S": rk.Normal(5, 1)}, lambda R, S: R - S)
    >>> f = rk.failure_probability_function(problem, {("R", "mean"): (9, 12)}, rng=1)
    >>> f.beta([[9.0], [12.0]]).round()
    array([3., 5.])
    """
    arguments = dict(locals())
    if not isinstance(problem, Problem) or definition_of(problem).dynamic:
        raise TypeError(
            f"problem must be a rk.Problem of static inputs, not {type(problem).__name__}"
        )
    check = _checks.flag("check", check)
    _checks.choice("method", method, _DEFAULT_N)
    if estimator is not None and not (method == "double-loop" and callable(estimator)):
        raise TypeError("estimator must be a function, and goes with method='double-loop'")
    size = _DEFAULT_N[method] if n is None else _checks.count("n", n, minimum=2)
    p0, box = _checks.fraction("p0", p0), Box(space_of(problem.inputs), parameters)
    goal = None if target_cov is None else Goal(None, target_cov, _BUDGET_FOR_A_TARGET)
    arguments["problem"] = problem_over(problem, box.reference)

    with Run(method, arguments, goal.default_budget if goal else None) as run:
        if size is None or method == "double-loop":
            given = {"n": size, "target_cov": target_cov}
            options: dict[str, Any] = {
                name: value for name, value in given.items() if value is not None
            }
            estimator = estimator or subset_simulation
            if not check and "check" in inspect.signature(estimator).parameters:
                options["check"] = False
            parts, calls, doubt = nested.double_loop(run, box, estimator, options)
        else:
            part, doubt = _single_loop(run, box, method, size, p0, goal, check)
            parts, calls = [part], run.gate.n_evals
    if doubt := run.with_failed_runs(doubt, calls):
        warn(doubt)
    return FailureProbabilityFunction(
        method=method,
        n_evals=calls,
        n_errors=run.gate.services.n_errors,
        converged=not doubt,
        message=doubt or f"It rests on {sum(len(part.u) for part in parts):,} failure samples.",
        seed=run.seed,
        _blend=Blend(box, parts, problem),
    )


def _single_loop(
    run: Run, box: Box, method: str, n: int, p0: float, goal: Goal | None, check: bool
) -> tuple[Reweighted, str | None]:
    doubt, lookout = None, None
    if method == "augmented-subset":
        runs = nested.Augmented(run, box, n, p0)
        going = runs.add_run()
        while goal and going and runs.estimate().cov > goal.target:
            going = run.affords(n) and runs.add_run()
        if goal and not going:
            doubt = f"max_evals ended the run short of the target c.o.v. {goal.target:g}. Raise it."
        part = runs.part()
        if not (doubt := runs.doubt or doubt):
            lookout = Lookout(run, runs.survey(part), check)
    else:
        level, doubt, lookout = (
            (sampling.pra(run, box, n), None, None)
            if method == "pra"
            else sampling.ss_is_pra(run, box, n, p0, check)
        )
        if level.trials < n and not doubt:
            doubt = f"max_evals ended the run after {level.trials:,} of n={n:,} samples. Raise it."
        if goal and not doubt:
            doubt = goal.pursue(level, run.max_evals - run.gate.n_evals + level.trials)
        part = level.part()
    if not doubt and part.values(box.anchors).samples.max() < FEWEST_SAMPLES:
        doubt = "The effective sample size is too small to trust anywhere in the box. Raise n."
    return part, doubt or (lookout.doubt(part) if lookout else None)
