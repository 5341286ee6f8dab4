"""Importance sampling for the first excursion of a linear system (Oswald 2008, 2.3)."""

import math
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from relkit import _checks
from relkit._files import PathLike
from relkit._seeds import RNG
from relkit._types import Floats, Indices
from relkit.dynamics.excursion import FirstExcursion
from relkit.dynamics.gate import ExcursionGate
from relkit.dynamics.paths import Noise
from relkit.estimators.run import Run
from relkit.estimators.stopping import Goal
from relkit.estimators.weighted import DEFAULT_BUDGET, Batch, WeightedSampler
from relkit.results.result import ExcursionResult

_BATCH_NUMBERS = 2**18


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
        Of a linear system. Filters, envelopes and several loads and outputs are allowed.
    n, target_cov, rng, threads, progress
        As for `monte_carlo`.
    density : {"conditional", "shifted"}
        Sample the noise given the event (the source's ISD B), or centred on the event's design
        point (ISD A), which takes several times as many samples.
    max_evals : int, optional
        The most samples. For a `target_cov` the default is 1e6.
    checkpoint
        As for `monte_carlo`.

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
    goal = Goal(n, target_cov, DEFAULT_BUDGET)
    with Run("excursion_sampling", arguments, goal.default_budget) as run:
        return sample_excursions(run, problem, goal, conditional)


def sample_excursions(
    run: Run, problem: FirstExcursion, goal: Goal, conditional: bool
) -> ExcursionResult:
    events = _Events(problem, run, conditional)
    batch_size = 64 * max(1, _BATCH_NUMBERS // (64 * max(events.beta.size, problem.inputs.dim)))
    sampler = WeightedSampler(run)
    doubt = sampler.pursue(goal, events.draw, batch_size)
    note = f"Sampled the {'conditional' if conditional else 'shifted'} density."
    return sampler.result(ExcursionResult, doubt, note, union_bound=math.exp(events.log_union))


class _Slopes:
    """How a checked output at a given time grows with each variate (equation 2.29)."""

    def __init__(self, problem: FirstExcursion) -> None:
        self._gain = problem._gain
        # Row l of these windows is the response at time l to a unit load at each time.
        self._first, later = (h[:, problem._checked] for h in problem._pulse_responses)
        padded = np.concatenate([later[::-1], np.zeros_like(later[1:])]).transpose(1, 2, 0).copy()
        self._pulses = sliding_window_view(padded, len(later), axis=2)[:, :, ::-1]

    def of(self, time: Indices, output: Indices) -> Floats:
        slopes = np.ascontiguousarray(self._pulses[output, :, time].transpose(0, 2, 1))
        slopes[:, 0] = self._first[time, output]
        slopes *= self._gain
        return slopes.reshape(len(time), -1)


def nearest_failure(problem: FirstExcursion) -> Floats:
    """The design point of a linear system's likeliest event."""
    betas = problem._betas
    time, output = np.unravel_index([betas.argmin()], betas.shape)
    slopes = _Slopes(problem).of(time, output)[0] * np.sign(
        problem._limits[problem._checked[output]]
    )
    return min(betas.min(), 37.0) * slopes / max(float(np.linalg.norm(slopes)), 1e-300)


class _Events:
    """The elementary events, one for each time and checked output, and the mixture over them."""

    def __init__(self, problem: FirstExcursion, run: Run, conditional: bool) -> None:
        assert isinstance(run.gate, ExcursionGate)
        self.problem, self.gate, self.conditional = problem, run.gate, conditional
        self.key = run.key("samples")
        self.choices = run.generator("events")

        checked = problem._checked
        self.limits, self.two_sided = problem._limits[checked], problem._two_sided[checked]
        self.sigma = problem.response_std()[:, checked]
        self.beta = problem._betas
        self.log_tail = special.log_ndtr(-self.beta)
        log_events = self.log_tail + math.log(2) * self.two_sided
        self.log_union = float(special.logsumexp(log_events))
        if self.log_union < -690:
            raise ValueError(
                f"limit is at least {self.beta.min():.3g} standard deviations of the response: "
                "pf is below 1e-299, which floating point cannot hold"
            )
        self.cumulative = np.cumsum(np.exp(log_events - self.log_union))
        self.slopes = _Slopes(problem)

    def draw(self, first: int, count: int) -> Batch:
        pick, side, depth = self.choices.random((count, 3)).T
        event = np.searchsorted(self.cumulative, pick * self.cumulative[-1], side="right")
        time, output = np.divmod(event, len(self.limits))
        sign = np.where(self.two_sided[output] & (side < 0.5), -1, np.sign(self.limits[output]))

        u, rows = np.empty((count, self.problem.inputs.dim)), np.arange(count)
        self.gate.draw(self.key, rows + first, u, rows)
        directions = self.slopes.of(time, output)
        directions /= self.sigma[time, output][:, None]
        if self.conditional:
            # A normal variate beyond beta. Equation 2.51 would round to infinity from beta = 8.
            alpha = -special.ndtri_exp(np.log1p(-depth) + self.log_tail[time, output])
            distance = sign * alpha - np.einsum("ij,ij->i", u, directions)
        else:
            distance = sign * self.beta[time, output]
        directions *= distance[:, None]
        u += directions

        log_weights = self.gate.remembered(
            self.gate.at_start(count), Noise(u, rows), 1, lambda: self._log_weights(u)[:, None]
        )
        self.gate.charge(count)
        return Batch(log_weights[:, 0], u)

    def _log_weights(self, u: Floats) -> Floats:
        count, demands = len(u), self.problem._demands(self.gate.responses(u))
        hits = np.count_nonzero(demands.reshape(count, -1) >= self.problem.exceeds, axis=1)
        if self.conditional:
            # Equation 2.46. Rounding may leave the chosen event a hair short of its limit.
            return self.log_union - np.log(np.maximum(hits, 1))
        log_weights = np.full(count, -math.inf)
        log_weights[hits > 0] = self.log_union - self._log_tilt(demands[hits > 0])
        return log_weights

    def _log_tilt(self, demands: Floats) -> Floats:
        """Log of the sum over all design points of P(event) phi(u - design point) / phi(u).

        The exponent of that ratio is ``beta * response / sigma - beta**2 / 2``.
        """
        offset = self.log_tail - self.beta**2 / 2
        slope = demands * (self.beta**2 / self.problem.exceeds)
        upper = offset + slope
        top = upper.max(axis=(1, 2), keepdims=True)
        # The floor spares exp its slow path for results that underflow.
        total = np.exp(np.maximum(upper - top, -100))
        total += np.exp(np.clip(offset - slope - top, -100, 0)) * self.two_sided
        return top.ravel() + np.log(total.sum(axis=(1, 2)))
