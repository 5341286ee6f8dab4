"""Steering samples into the elementary events of a linear system (Oswald 2008, 2.3)."""

import functools
import math

import numpy as np
from scipy import special

from relkit._resources import threads_for
from relkit._types import Floats
from relkit.dynamics.events import LEAST_LOG, Events
from relkit.dynamics.gate import trajectories_behind
from relkit.dynamics.paths import Noise, Steering
from relkit.results.intervals import Estimate, LogStudent
from relkit.results.result import ExcursionResult
from relkit.running.run import Run
from relkit.sampling.stopping import Goal
from relkit.sampling.weighted import Batch, WeightedSampler

# A checkpoint's batches hold about so many numbers, since its tags go by them. Others hold more.
_STORED_NUMBERS, _BATCH_NUMBERS = 2**18, 2**21
# The error bar allows for one sample that has not come yet, with so many times the largest weight.
_UNSEEN = 2
# So many samples of an output tell how heavy its weights are.
_TELLING = 8


def sample_excursions(run: Run, goal: Goal, conditional: bool) -> ExcursionResult:
    events = _Events(run, conditional)
    numbers = _BATCH_NUMBERS if run.gate.services.journal is None else _STORED_NUMBERS
    batch_size = 64 * max(1, numbers // (64 * max(events.beta.size, run.space.dim)))
    sampler = _Wary(run, events)
    doubt = sampler.pursue(
        goal, lambda first, count: events.draw(first, count, not sampler.is_full), batch_size
    )
    note = f"Sampled the {'conditional' if conditional else 'shifted'} density."
    return sampler.result(ExcursionResult, doubt, note, union_bound=math.exp(events.log_union))


class _Wary(WeightedSampler):
    """A weight is about the union bound over the steps spent beyond the limit. Where those are
    many, rare short excursions carry a part of pf that a few hundred samples mostly lack."""

    def __init__(self, run: Run, events: "_Events") -> None:
        super().__init__(run)
        self._events = events

    def estimate(self) -> Estimate:
        (pf, cov, _), (weights, largest) = super().estimate(), self._weights()
        if pf == 0:
            return super().estimate()
        events, cap = self._events, math.exp(self._events.log_union)
        unseen = min(cap / largest - 1, _UNSEEN) / weights.sum() if events.conditional else 0.0
        of_outputs = cap / pf * math.sqrt(events.unsampled_squares() / self.trials)
        cov = math.hypot(cov, unseen, of_outputs)
        return Estimate(pf, cov, LogStudent(pf, cov, max(1.0, self.effective_samples() - 1)))


class _Events(Events):
    """As a run draws them."""

    def __init__(self, run: Run, conditional: bool) -> None:
        self.gate = trajectories_behind(run.gate, "excursion_sampling steers trajectories")
        self.gate.excursion.require_linear()
        super().__init__(self.gate.excursion.setting, conditional)
        self.key, self.choices = run.key("samples"), run.generator("events")
        if self.log_union < LEAST_LOG:
            raise ValueError(
                f"limit is at least {self.beta.min():.3g} standard deviations of the response: "
                "pf is below 1e-299, which floating point cannot hold"
            )
        shares = self.shares.sum(axis=0)
        # Around a design point, so many samples tell as much as one within the event.
        self._waste = 1.0 if conditional else 2 + math.sqrt(math.pi / 2) * self.beta.min(axis=0)
        self._squares = shares * self._briefness() ** 2 * self._waste
        self._drawn = np.zeros(len(shares))

    def _briefness(self) -> Floats:
        """For each output, one over the steps that an excursion lasts where it is likeliest."""
        time, outputs = self.beta.argmin(axis=0), np.arange(len(self.limits))
        now, before = (self.slopes.of(t, outputs) for t in (time, (time - 1).clip(0)))
        sizes = np.linalg.norm(now, axis=1) * np.linalg.norm(before, axis=1)
        rho = (np.einsum("ij,ij->i", now, before) / sizes.clip(1e-300) * (time > 0)).clip(0, 1)
        return special.erf(self.beta[time, outputs] * np.sqrt((1 - rho) / (1 + rho) / 2))

    def unsampled_squares(self) -> float:
        """What outputs with hardly a sample may add to the mean square of weight over bound."""
        return float(self._squares @ (1 - self._drawn / self._waste / _TELLING).clip(0))

    def draw(self, first: int, count: int, keep: bool) -> Batch:
        steering = self.steering(self.choices.random((count, 3)))
        self._drawn += np.bincount(steering.output, minlength=len(self._drawn))
        threads = threads_for(count * self.gate.space.dim, self.gate.threads)
        noise = Noise(key=self.key, streams=np.arange(first, first + count))
        u = np.empty((count * keep, self.gate.space.dim))

        @functools.cache
        def weighed() -> Floats:
            return self.log_weights(self.sums(noise, steering, u, threads))[:, None]

        if keep or self.gate.services.journal is None:
            log_weights = weighed()
        if self.gate.services.journal is not None:
            tagged = self._as_tagged(noise, steering)
            log_weights = self.gate.remembered(self.gate.at_start(count), tagged, 1, weighed)
        self.gate.charge(count)
        return Batch(log_weights[:, 0], u)

    def _as_tagged(self, noise: Noise, steering: Steering) -> Noise:
        """Checkpoint format 1 knows a sample by its bits, which come of this very arithmetic."""
        u = noise.written_out(np.zeros_like(steering.time), self.setting.forcing.shape)
        directions = self.slopes.of(steering.time, steering.output) / steering.sigma[:, None]
        gone = np.einsum("ij,ij->i", u, directions) if self.conditional else 0.0
        return Noise(u + directions * (steering.target - gone)[:, None], np.arange(len(u)))
