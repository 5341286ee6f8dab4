"""An uncertain linear system: inputs from an adapted density, and the load by ISD B given them."""

import contextlib
import math
from collections.abc import Sequence

import numpy as np

from relkit._types import Floats
from relkit.dynamics.chances import Chances
from relkit.dynamics.covers import Slab
from relkit.dynamics.definition import UncertainExcursion
from relkit.dynamics.gate import trajectories_behind
from relkit.dynamics.linear_batch import LinearBatch
from relkit.dynamics.paths import Noise
from relkit.dynamics.peaks import Peaks
from relkit.results.intervals import Estimate, LogStudent
from relkit.results.result import ExcursionResult
from relkit.running.run import Run
from relkit.sampling.boxes import Box, BoxedNormal
from relkit.sampling.mixtures import Mixture, effective_size
from relkit.sampling.source import Source
from relkit.sampling.stopping import Goal
from relkit.sampling.weighted import Batch, WeightedSampler

# The search may take this share of a budget.
_SEARCH_SHARE = 0.5
# The error bar allows for one sample that has not come yet, with so many times the largest weight.
_UNSEEN = 1.5
# Inputs that make no system count as safe. They may be so likely, as a share of pf.
_INVALID_SHARE = 0.05
# A final run has at least so many samples, since its weights come of two densities.
_FEWEST = 300
# The density is refined so often, unless half of a trial's samples count. Its first centres and a
# wide part keep these shares.
_TRIALS, _FIRST_SHARE, _WIDE_SHARE = 2, 0.25, 0.08


class _OutOfCalls(Exception):
    pass


def with_slabs(mixture: Mixture, slabs: Sequence[Slab], share: float) -> Mixture:
    """The mixture may have further columns."""
    extra = [(0, mixture.centres.shape[1] - len(slab.centre)) for slab in slabs]
    boxed = [
        BoxedNormal(Box(*(np.array([v]) for v in (s.axis, s.low, s.high))), np.pad(s.shift, more))
        for s, more in zip(slabs, extra, strict=True)
    ]
    return mixture.with_boxed(boxed, share)


class _Wary(WeightedSampler):
    def estimate(self) -> Estimate:
        if (plain := super().estimate()).pf == 0:
            return plain
        cov = math.hypot(plain.cov, _UNSEEN / self._weights()[0].sum())
        dof = max(1.0, self.effective_samples() - 1)
        return Estimate(plain.pf, cov, LogStudent(plain.pf, cov, dof))


class UncertainEvents:
    """Building it finds the density. `efficiency` is about the share of samples that will count."""

    def __init__(self, run: Run) -> None:
        self.run, self._gate = run, trajectories_behind(run.gate, "it steers trajectories")
        excursion = self._gate.excursion
        assert isinstance(excursion, UncertainExcursion)
        self._dim, self._loads = excursion.n_parameters, excursion.setting.forcing.shape[1]
        self._chances = Chances(excursion.recipe, run.gate.threads, charge=self._charge)
        self._until = run.gate.n_evals + _SEARCH_SHARE * (run.max_evals - run.gate.n_evals)
        self._source, self._invalid, self._union = Source(run, "samples"), 0.0, 0.0
        self._inputs = Source(run, "inputs", dim=self._dim)
        self.mixture, self.efficiency = Mixture.evenly(np.zeros((1, self._dim))), 0.0
        self._doubt: str | None = "max_evals leaves no room to search the inputs. Raise it."
        # The weights that the tour's points would have, and how often such would be drawn.
        self._evidence: tuple[Floats, Floats] = np.empty(0), np.empty(0)
        with contextlib.suppress(_OutOfCalls):
            self._adapt(
                Peaks(self._chances.counts, self._chances.classes(), run.generator("parameters"))
            )
            self._doubt = None

    def _charge(self, count: int) -> None:
        if self._gate.n_evals + count > self._until:
            raise _OutOfCalls
        self._gate.charge(count)

    def _adapt(self, peaks: Peaks) -> None:
        """Samples show where the mass lies around the peaks, and what lies between them."""
        cover = peaks.cover
        mixture = Mixture(cover.centres, cover.shares)
        for _ in range(_TRIALS):
            u, logs = peaks.trial(cover._replace(centres=mixture.centres, shares=mixture.shares))
            size = effective_size(weights := np.exp(logs - logs.max()))
            for slab in cover.slabs:
                weights = np.where(slab.holds(u), 1e-100, weights)
            mixture, cover = (
                mixture.refined(u, weights, effective_size(weights), False),
                peaks.cover,
            )
            mixture = mixture.joined(Mixture(cover.centres, cover.shares), _FIRST_SHARE)
            if size > len(u) / 2:
                break
        self.mixture = with_slabs(mixture.defended(_WIDE_SHARE), cover.slabs, cover.slab_share)
        self.efficiency = size / len(u)
        u, chances, parts = peaks.toured()
        logs = chances - self.mixture.log_ratio(u, 1)
        self._evidence = np.exp(logs), np.exp(parts - logs)

    def _draw(self, first: int, count: int) -> Batch:
        u, uniforms = self._source.normals(count), self._source.uniforms(count, 4)
        u[:, : self._dim] = own = self.mixture.draw(self._inputs, count)
        of_parameters = -self.mixture.log_ratio(own, 1)
        logs, valid = np.full(count, -np.inf), np.zeros(count, bool)
        for rows, setting in self._chances.settings(own):
            systems, noise = (
                LinearBatch(setting, len(rows), True, self._gate.threads),
                u[rows, self._dim :],
            )
            logs[rows] = of_parameters[rows] + systems.steer(noise, uniforms[rows])
            u[rows, self._dim :], valid[rows] = noise, True
            self._union += float(np.exp(of_parameters[rows] + systems.log_union).sum())
        self._invalid += float(np.exp(of_parameters[~valid]).sum())
        self._gate.charge(count * (1 + 2 * self._loads))
        paths, noise_of_all = self._gate.at_start(count), Noise(u, np.arange(count))
        return Batch(self._gate.remembered(paths, noise_of_all, 1, lambda: logs[:, None])[:, 0], u)

    def sample(self, goal: Goal) -> ExcursionResult:
        sampler = _Wary(self.run)
        sampler.allow_for(*self._evidence)
        doubt = sampler.pursue(
            goal.at_least(_FEWEST), self._draw, self._chances.size, 1 + 2 * self._loads
        )
        trials = max(sampler.trials, 1)
        if self._invalid / trials > _INVALID_SHARE * sampler.estimate().pf:
            doubt = (
                "The inputs make no valid system with a probability of about "
                f"{self._invalid / trials:.1e}, which pf leaves out. {self._chances.fault} "
                "Give them distributions that stay in range, such as LogNormal or Truncated."
            )
        note = (
            "Sampled the inputs from an adapted density, and the load given them and an excursion."
        )
        return sampler.result(
            ExcursionResult, self._doubt or doubt, note, union_bound=self._union / trials
        )
