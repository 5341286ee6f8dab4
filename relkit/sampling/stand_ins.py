"""Importance sampling for a non-linear building, by the shifted densities of linear stand-ins.

A pilot's failure samples say how far to shift, and which stand-ins and outputs to believe. The
weights are exact whatever the stand-ins, which only decide how much they scatter.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from relkit._resources import threads_for
from relkit._types import Floats
from relkit.dynamics.events import Events
from relkit.dynamics.gate import trajectories_behind
from relkit.dynamics.paths import Noise
from relkit.dynamics.setting import Setting
from relkit.dynamics.systems import histories, stand_ins_of
from relkit.results.failures import Failures
from relkit.results.result import WeightedResult
from relkit.running.run import Run
from relkit.sampling.mixtures import Mixture, fit_mixture
from relkit.sampling.source import Source
from relkit.sampling.stopping import Goal
from relkit.sampling.weighted import Batch, WeightedSampler

# So many failure samples choose the density, or fewer if their responses hold so many numbers.
_FITTED, _FITTED_NUMBERS = 200, 2**22
# A damper spends as much as a linear one that has its force at this share of the peak velocity.
_TYPICAL_SPEED = 0.7
_ITERATIONS = 30
# A stand-in with a smaller share is dropped, since each costs a run for every failure.
_SLIGHT = 0.05
# So large a share is spread over all outputs, for those that the pilot missed.
_DEFENSIVE = 0.2
# So large a share goes to the `rest`.
_REST = 0.4


class _Candidate(NamedTuple):
    setting: Setting
    beta: Floats  # by time and output
    log_shares: Floats  # of the events, within each output
    log_ratios: Floats  # by failure sample and output: of that output's density to the standard one


def _candidate(setting: Setting, noise: Floats, weights: Floats) -> _Candidate:
    linear = setting.linear
    sigma = linear.sigmas.clip(1e-300)
    profile = (sigma / sigma.max(axis=0)).clip(1e-2)
    z = setting.demands(setting.responses(noise)) / setting.exceeds * linear.betas
    # The failure samples lie so far along their nearest design directions.
    beta = max(float(weights @ (z * profile).max(axis=(1, 2))), 1.0) / profile
    log_tail = special.log_ndtr(-beta)
    log_shares = log_tail - special.logsumexp(log_tail, axis=0) - math.log(2) * linear.two_sided
    ratios = special.logsumexp(log_shares + beta * (z - beta / 2), axis=1)
    return _Candidate(setting, beta, log_shares, ratios)


def _shares(candidates: list[_Candidate], weights: Floats) -> Floats:
    """By stand-in and output, by expectation-maximisation."""
    logs = np.stack([each.log_ratios for each in candidates], axis=1)
    ratios = np.exp(logs - logs.max(axis=(1, 2), keepdims=True))
    shares: Floats = np.ones(logs.shape[1:])
    for _ in range(_ITERATIONS):
        parts = ratios * shares
        shares = np.tensordot(weights / parts.sum(axis=(1, 2)), parts, 1)
    own = shares.sum(axis=1, keepdims=True)
    shares = (own > _SLIGHT) * ((1 - _DEFENSIVE) * shares + _DEFENSIVE * own / logs.shape[2])
    return shares / shares.sum()


class StandIns:
    """`variance` is that of a sample over pf squared, as the pilot's failures foretell it.

    `rest` is a density over all of `u` for regions that the pilot lost.
    """

    def __init__(self, run: Run, pilot: Failures, rest: Mixture | None) -> None:
        self._rest = rest
        self.run, self._gate = run, trajectories_behind(run.gate, "stand-ins steer trajectories")
        self._count, self._pilot = self._gate.excursion.n_parameters, pilot
        self._parts: list[tuple[float, Events]] = []
        self._inputs: Mixture | None = None
        self.variance = math.inf
        numbers = self._gate.n_steps * len(self._gate.excursion.setting.two_sided)
        count = min(len(pilot), _FITTED, max(20, _FITTED_NUMBERS // numbers))
        rows = np.linspace(0, len(pilot) - 1, count).astype(np.intp)
        u, weights = pilot.u[rows], pilot.weights[rows] / pilot.weights[rows].sum()
        setting = self._gate.excursion.at(run.space.nearly_physical((weights @ u)[None])[0])
        if (storeys := setting.recursion.storeys) is None:
            return
        noise = np.ascontiguousarray(u[:, self._count :])
        speeds = None
        if storeys.dampers is not None:
            record = histories(setting.recursion, setting.forcing.gain, noise, storeys.velocity)
            speeds = _TYPICAL_SPEED * weights @ np.abs(record).max(axis=1)
        stages = stand_ins_of(setting.system, speeds)
        candidates = [_candidate(setting.changed(stage=s), noise, weights) for s in stages]
        for (linear, beta, within, _), shares in zip(
            candidates, _shares(candidates, weights), strict=True
        ):
            if shares.any():
                self._parts.append(
                    (shares.sum(), Events(linear, False, beta, within + np.log(shares)))
                )
        if self._count:
            rng = run.generator("stand-ins")
            self._inputs = fit_mixture(
                u[:, : self._count], weights, rng, size=pilot.worth
            ).defended()
        self._of_pilot = np.exp(-self._log_ratio(pilot.u))
        self.variance = float(pilot.weights @ self._of_pilot) / float(pilot.weights.sum()) ** 2 - 1

    def _log_ratio(self, u: Floats) -> Floats:
        noise, threads = u[:, self._count :], threads_for(u.size, self._gate.threads)
        terms = [
            math.log(share) + events.log_ratio(noise, threads) for share, events in self._parts
        ]
        ratio = special.logsumexp(terms, axis=0)
        if self._inputs is not None:
            ratio += self._inputs.log_ratio(np.ascontiguousarray(u[:, : self._count]), 1)
        if self._rest is None:
            return ratio
        return np.logaddexp(
            ratio + math.log(1 - _REST), self._rest.log_ratio(u, 1) + math.log(_REST)
        )

    def sample(self, goal: Goal) -> WeightedResult:
        """What the pilot found counts as evidence: the error bar includes whatever share of pf
        its samples give to places where the density would weigh more than any of its own did."""
        run, sampler = self.run, WeightedSampler(self.run)
        key, source, choices = run.key("samples"), Source(run, "events"), Source(run, "stand-ins")
        inputs = Source(run, "inputs", dim=self._count)
        shares, others = np.array([share for share, _ in self._parts]), Source(run, "rest")
        shares = shares if self._rest is None else np.append((1 - _REST) * shares, _REST)

        def draw(first: int, count: int) -> Batch:
            u, part, uniforms = (
                np.empty((count, run.space.dim)),
                choices.choose(shares, count),
                source.uniforms(count, 3),
            )
            for number, (_, events) in enumerate(self._parts):
                if len(rows := np.flatnonzero(part == number)):
                    noise = np.empty((len(rows), run.space.dim - self._count))
                    threads = threads_for(noise.size, self._gate.threads)
                    events.sums(
                        Noise(key=key, streams=first + rows),
                        events.steering(uniforms[rows]),
                        noise,
                        threads,
                    )
                    u[rows, self._count :] = noise
            if self._inputs is not None:
                u[:, : self._count] = self._inputs.draw(inputs, count)
            if self._rest is not None:
                u[part == len(self._parts)] = self._rest.draw(others, count)[
                    part == len(self._parts)
                ]
            failed, logs = (
                np.flatnonzero(run.gate.fails(run.gate.scores(u))),
                np.full(count, -np.inf),
            )
            if len(failed):
                logs[failed] = -self._log_ratio(u[failed])
            return Batch(logs, u)

        sampler.allow_for(self._of_pilot, self._pilot.weights / self._of_pilot)
        doubt = sampler.pursue(goal, draw, run.gate.batch_size)
        return sampler.result(WeightedResult, doubt, f"It has {len(self._parts)} stand-in(s).")
