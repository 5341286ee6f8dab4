"""An uncertain linear system: inputs from an adapted density, and the load by ISD B given them."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from relkit._types import Floats, Indices
from relkit.dynamics.definition import UncertainExcursion
from relkit.dynamics.gate import trajectories_behind
from relkit.dynamics.linear_batch import LinearBatch
from relkit.dynamics.paths import Noise
from relkit.dynamics.setting import Setting
from relkit.problems.outcomes import culprits
from relkit.results.intervals import Estimate, LogStudent
from relkit.results.result import ExcursionResult
from relkit.running.run import Run
from relkit.sampling.mixtures import Mixture
from relkit.sampling.parameter_density import ParameterSearch
from relkit.sampling.source import Source
from relkit.sampling.stopping import Goal
from relkit.sampling.weighted import Batch, WeightedSampler

# The responses of a batch hold about so many numbers.
_BATCH_NUMBERS = 2**20
# The search may take this share of a budget.
_SEARCH_SHARE = 0.5
# The error bar allows for one sample that has not come yet, with so many times the largest weight.
_UNSEEN = 1.5
# Inputs that make no system count as safe. They may be so likely, as a share of pf.
_INVALID_SHARE = 0.05
# A final run has at least so many samples, since its weights come of two densities.
_FEWEST = 300


class _OutOfCalls(Exception):
    pass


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
        self._recipe, self._dim, setting = (
            excursion.recipe,
            excursion.n_parameters,
            excursion.setting,
        )
        steps, self._loads = setting.forcing.shape
        numbers = steps * self._loads * len(setting.checked)
        self._size = min(32 * max(1, _BATCH_NUMBERS // (32 * numbers)), self._recipe.most)
        self._until = run.gate.n_evals + _SEARCH_SHARE * (run.max_evals - run.gate.n_evals)
        self._fault = ""
        self._source, self._invalid, self._union = Source(run, "samples"), 0.0, 0.0
        self._inputs = Source(run, "inputs", dim=self._dim)
        self.mixture, self.efficiency = Mixture.evenly(np.zeros((1, self._dim))), 0.0
        self._doubt: str | None = "max_evals leaves no room to search the inputs. Raise it."
        with contextlib.suppress(_OutOfCalls):
            search = ParameterSearch(self._counts, self._dim, run.generator("parameters"))
            self.mixture, self.efficiency, self._doubt = search.density(), search.efficiency, None

    def _settings(self, u: Floats) -> Iterator[tuple[Indices, Setting]]:
        """Part by part, for those rows that make a system. Far out, a normal stiffness may not."""
        space, build = self._recipe.space, self._recipe.batch
        x, defined = space.nearly_physical(u), space.is_defined(u)
        rows = np.arange(len(u)) if defined is None else np.flatnonzero(defined)
        for part in np.split(rows, range(self._size, len(rows), self._size)):
            try:
                setting = build(x[part]) if len(part) else None
            except (ValueError, ArithmeticError) as error:
                faults = dict(culprits(lambda some: build(x[some]), part, error))
                row = min(faults, key=lambda i: u[i] @ u[i])
                self._fault = f"For {space.describe(x[row])}: {faults[row]}."
                part = np.setdiff1d(part, list(faults))
                setting = build(x[part]) if len(part) else None
            if setting is not None:
                yield part, setting

    def _counts(self, u: Floats) -> Floats:
        if self._gate.n_evals + len(u) * self._loads > self._until:
            raise _OutOfCalls
        found = np.full((len(u), len(self._recipe.typical.checked)), -np.inf)
        for rows, setting in self._settings(u):
            found[rows] = LinearBatch(setting, len(rows), False, self._gate.threads).log_counts
            self._gate.charge(len(rows) * self._loads)
        return found

    def _draw(self, first: int, count: int) -> Batch:
        u, uniforms = self._source.normals(count), self._source.uniforms(count, 4)
        u[:, : self._dim] = own = self.mixture.draw(self._inputs, count)
        of_parameters = -self.mixture.log_ratio(own, 1)
        logs, valid = np.full(count, -np.inf), np.zeros(count, bool)
        for rows, setting in self._settings(own):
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
        doubt = sampler.pursue(goal.at_least(_FEWEST), self._draw, self._size, 1 + 2 * self._loads)
        trials = max(sampler.trials, 1)
        if self._invalid / trials > _INVALID_SHARE * sampler.estimate().pf:
            doubt = (
                f"The inputs make no valid system with a probability of about "
                f"{self._invalid / trials:.1e}, which pf leaves out. {self._fault} Give them "
                "distributions that stay within their range, such as LogNormal or Truncated."
            )
        note = (
            "Sampled the inputs from an adapted density, and the load given them and an excursion."
        )
        return sampler.result(
            ExcursionResult, self._doubt or doubt, note, union_bound=self._union / trials
        )
