"""Importance sampling for the first excursion of a linear system (Oswald 2008, 2.3)."""

from typing import Literal

from relkit import _checks
from relkit._files import PathLike
from relkit._seeds import RNG
from relkit.dynamics.excursion import FirstExcursion, excursion_of
from relkit.results.result import ExcursionResult
from relkit.running.arguments import shared_arguments
from relkit.running.run import Run
from relkit.sampling.events import sample_excursions
from relkit.sampling.stopping import Goal
from relkit.sampling.uncertain_events import UncertainEvents


@shared_arguments
def excursion_sampling(
    problem: FirstExcursion,
    *,
    n: int | None = None,
    target_cov: float | None = None,
    density: Literal["conditional", "shifted"] = "conditional",
    rng: RNG = None,
    threads: int | None = None,
    progress: bool | None = None,
    max_evals: int | None = None,
    checkpoint: PathLike | None = None,
) -> ExcursionResult:
    """Estimate the first-excursion probability of a linear system from a few hundred samples.

    That one output passes its limit at one time step is a half-space of known probability. Each
    sample picks such an event by its probability and is steered into it. The rarer failure is, the
    fewer samples it takes; for pf above 0.1, `monte_carlo` does as well.

    Parameters
    ----------
    problem : FirstExcursion
        Of a linear system. Filters, envelopes and several loads and outputs are allowed. Random
        `inputs` are drawn from a density that the run adapts first.
    n, target_cov
        As for `importance_sampling`.
    density : {"conditional", "shifted"}
        Sample the noise given the event (the source's ISD B), or centred on the event's design
        point (ISD A), which takes several times as many samples.

    Examples
    --------
    >>> problem = rk.benchmarks.get("oscillator_2.1").problem
    >>> f"{rk.excursion_sampling(problem, rng=1).pf:.0e}"
    '1e-06'
    """
    arguments = dict(locals())
    if not isinstance(problem, FirstExcursion):
        raise TypeError(
            f"problem must be a rk.FirstExcursion, not {type(problem).__name__}; "
            "for others use subset_simulation or monte_carlo"
        )
    conditional = _checks.choice("density", density, ("conditional", "shifted")) == "conditional"
    goal = Goal(n, target_cov)
    with Run("excursion_sampling", arguments, goal.default_budget) as run:
        (excursion := excursion_of(problem)).require_linear()
        if not excursion.n_parameters:
            return sample_excursions(run, goal, conditional)
        if not conditional:
            raise ValueError('density="shifted" is for a problem without random inputs')
        return UncertainEvents(run).sample(goal)
