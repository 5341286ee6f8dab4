"""Steering samples into the elementary events of a linear system (Oswald 2008, 2.3)."""

import math

import numpy as np
from scipy import special

from relkit._types import Floats
from relkit.dynamics.gate import trajectories_behind
from relkit.dynamics.linear import Slopes
from relkit.dynamics.paths import Noise
from relkit.results.result import ExcursionResult
from relkit.running.run import Run
from relkit.sampling.stopping import Goal
from relkit.sampling.weighted import Batch, WeightedSampler

_BATCH_NUMBERS = 2**18


def sample_excursions(run: Run, goal: Goal, conditional: bool) -> ExcursionResult:
    events = _Events(run, conditional)
    batch_size = 64 * max(1, _BATCH_NUMBERS // (64 * max(events.beta.size, run.space.dim)))
    sampler = WeightedSampler(run)
    doubt = sampler.pursue(goal, events.draw, batch_size)
    note = f"Sampled the {'conditional' if conditional else 'shifted'} density."
    return sampler.result(ExcursionResult, doubt, note, union_bound=math.exp(events.log_union))


class _Events:
    """The elementary events, one for each time and checked output, and the mixture over them."""

    def __init__(self, run: Run, conditional: bool) -> None:
        self.gate = trajectories_behind(run.gate, "excursion_sampling steers trajectories")
        self.conditional, self.exceeds = conditional, self.gate.criterion.threshold
        self.key = run.key("samples")
        self.choices = run.generator("events")

        linear = self.gate.excursion.linear
        self.limits, self.two_sided = linear.limits, linear.two_sided
        self.sigma, self.beta = linear.sigmas, linear.betas
        self.log_tail = special.log_ndtr(-self.beta)
        log_events = self.log_tail + math.log(2) * self.two_sided
        self.log_union = float(special.logsumexp(log_events))
        if self.log_union < -690:
            raise ValueError(
                f"limit is at least {self.beta.min():.3g} standard deviations of the response: "
                "pf is below 1e-299, which floating point cannot hold"
            )
        self.cumulative = np.cumsum(np.exp(log_events - self.log_union))
        self.slopes = Slopes(linear)

    def draw(self, first: int, count: int) -> Batch:
        pick, side, depth = self.choices.random((count, 3)).T
        event = np.searchsorted(self.cumulative, pick * self.cumulative[-1], side="right")
        time, output = np.divmod(event, len(self.limits))
        sign = np.where(self.two_sided[output] & (side < 0.5), -1, np.sign(self.limits[output]))

        u, rows = np.empty((count, self.gate.space.dim)), np.arange(count)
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
        count, demands = len(u), self.gate.excursion.demands(self.gate.responses(u))
        hits = np.count_nonzero(demands.reshape(count, -1) >= self.exceeds, axis=1)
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
        slope = demands * (self.beta**2 / self.exceeds)
        upper = offset + slope
        top = upper.max(axis=(1, 2), keepdims=True)
        # The floor spares exp its slow path for results that underflow.
        total = np.exp(np.maximum(upper - top, -100))
        total += np.exp(np.clip(offset - slope - top, -100, 0)) * self.two_sided
        return top.ravel() + np.log(total.sum(axis=(1, 2)))
