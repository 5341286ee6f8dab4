"""Subset simulation."""

import dataclasses
from typing import Any, Literal

from relkit import _checks
from relkit._files import PathLike
from relkit._seeds import RNG
from relkit.errors import quietly
from relkit.problems.problem import Problem
from relkit.regions.check import checked
from relkit.regions.modes import better_scales
from relkit.results.result import SubsetResult
from relkit.running.arguments import shared_arguments
from relkit.running.run import Run
from relkit.sampling.levels import descend
from relkit.sampling.moves import AdaptiveConditional, Move
from relkit.sampling.support import with_curve_of

_DEFAULT_MOVE = AdaptiveConditional()


@shared_arguments
def subset_simulation(
    problem: Problem,
    *,
    n: int = 2000,
    p0: float = 0.1,
    move: Move = _DEFAULT_MOVE,
    offspring: Literal["chains", "star"] = "chains",
    max_levels: int | None = None,
    keep_samples: bool = False,
    check: bool = True,
    rng: RNG = None,
    threads: int | None = None,
    progress: bool | None = None,
    max_evals: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
) -> SubsetResult:
    """Estimate a small failure probability as a product of larger conditional ones.

    Each level keeps the share `p0` of its samples that are nearest to failure, and grows the next
    level from them (Zuev 2015, section V). The cost grows with ``log(1 / pf)`` and hardly with
    the number of inputs.

    The method follows the model's values downhill. It misses a failure region that they give no
    sign of, and only its `check` can tell.

    Parameters
    ----------
    problem : Problem
    n : int
        Samples per level, seeds included. The c.o.v. falls as ``1 / sqrt(n)``. A level that might
        exceed `max_evals` is not begun.
    p0 : float
        The conditional probability of a level. ``round(n * p0)`` samples become seeds.
    move : AdaptiveConditional, ModifiedMetropolis, Splitting or Hybrid
        The last two are for a `FirstExcursion`.
    offspring : {"chains", "star"}
        Each seed starts a Markov chain, or each offspring is one step from a seed. A star has a
        larger error, but all model calls of a level are independent of each other.
    max_levels : int, optional
        The most levels, level 0 included. The default is enough for ``pf = 1e-30``.
    keep_samples : bool
        Keep every level's samples in ``result.levels[i].x``.
    check : bool
        Look for failure regions that the run has lost, and flag it. A declared system whose modes
        differ in scale is run again with them alike. With False, this is the published
        algorithm and nothing more.

    Returns
    -------
    SubsetResult
        Its `failure_samples` are a uniform draw of about ``n * p0`` from the last level's failures.

    Examples
    --------
    >>> problem = rk.Problem(rk.StandardNormal(2), lambda x: x[:, 0] + x[:, 1], exceeds=9)
    >>> round(rk.subset_simulation(problem, n=10_000, rng=1).beta)
    6
    """
    arguments = dict(locals())
    check = _checks.flag("check", check)
    n = _checks.count("n", n, minimum=2)
    p0, keep_samples = _checks.fraction("p0", p0), _checks.flag("keep_samples", keep_samples)
    if not isinstance(move, Move):
        raise TypeError(f"move must be a move, such as rk.ModifiedMetropolis(), not {move!r}")
    chains = _checks.choice("offspring", offspring, ("chains", "star")) == "chains"
    max_levels = None if max_levels is None else _checks.count("max_levels", max_levels)
    with Run("subset_simulation", arguments) as run:
        settings = n, p0, move, chains, max_levels, keep_samples
        with quietly():
            result = descend(run, *settings)
        if len(result.levels) == 1:  # which is Monte Carlo, and loses no region
            check = False
            if run.definition.on_error == "safe":
                result = dataclasses.replace(result, error_probability=result.n_errors / n)
        if check and (scales := better_scales(run)) is not None and run.affords(n):
            with run.gate.rescaled(scales), quietly():
                scaled = descend(run.within(run.method, "scaled"), *settings)
            note = "The modes' margins differ much in scatter, so each was divided by its own."
            scaled = dataclasses.replace(scaled, message=f"{scaled.message} {note}")
            result = with_curve_of(result, scaled) if scaled.converged else result
        return checked(run, result, check)
