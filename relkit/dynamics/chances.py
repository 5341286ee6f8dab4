"""How likely an uncertain system is to fail, given its inputs."""

import contextlib
import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import special

from relkit._types import Floats, Indices
from relkit.dynamics import paired_runs
from relkit.dynamics.integrators import Newmark
from relkit.dynamics.linear_batch import LinearBatch, log_chance
from relkit.dynamics.paths import Noise, Paths
from relkit.dynamics.peaks import Summit
from relkit.dynamics.setting import Setting
from relkit.dynamics.spectral_response import unfiltered
from relkit.dynamics.systems import untruncated
from relkit.dynamics.uncertain import Recipe
from relkit.errors import ModelError
from relkit.problems.compiled_models import raising_lost_exceptions
from relkit.problems.outcomes import culprits

# The responses of a batch hold about so many numbers.
_BATCH_NUMBERS = 2**20
# A typical peak lies so many standard deviations out.
_TYPICAL = 3.0
# So many runs tell the chance at one point. If so many of them fail, they are counted.
_RUNS, _COUNTED = 32, 3
# An extrapolation from so few runs may be too short by this factor, and a count of excursions too
# large by that one, since they come in clumps.
_CAUTION, _CLUMP = 1.25, 3.0
# So many values of a discrete input are tried, up to so many standard deviations out.
_MOST_CLASSES, _FARTHEST_CLASS = 100, 8


class Chances:
    """At a step so many times `finer`. `charge` is told of the trajectories before they run.

    If `whole`, a linear system has all its modes and its exact spectrum.
    """

    def __init__(
        self,
        recipe: Recipe,
        threads: int,
        finer: int = 1,
        charge: Callable[[int], None] = lambda count: None,
        whole: bool = False,
    ) -> None:
        self._recipe, self._threads, self._finer, self._charge = recipe, threads, finer, charge
        self._whole = whole
        steps, self._loads = recipe.typical.forcing.shape
        numbers = steps * finer * self._loads * len(recipe.typical.two_sided)
        self.size = min(32 * max(1, _BATCH_NUMBERS // (32 * numbers)), recipe.most)
        self.fault = ""  # of the last inputs that made no system

    def settings(self, u: Floats) -> Iterator[tuple[Indices, Setting]]:
        """Part by part, for those rows that make a system. Far out, a normal stiffness may not."""
        space, build = self._recipe.space, self._recipe.batch
        x, defined = space.nearly_physical(u), space.is_defined(u)
        rows = np.arange(len(u)) if defined is None else np.flatnonzero(defined)
        for part in np.split(rows, range(self.size, len(rows), self.size)):
            try:
                setting = build(x[part]) if len(part) else None
            except (ValueError, ArithmeticError) as error:
                faults = dict(culprits(lambda some: build(x[some]), part, error))
                row = min(faults, key=lambda i: u[i] @ u[i])
                self.fault = f"For {space.describe(x[row])}: {faults[row]}."
                part = np.setdiff1d(part, list(faults))
                setting = build(x[part]) if len(part) else None
            if setting is None:
                continue
            if self._whole and (stage := untruncated(setting.system)) is not None:
                setting = setting.changed(stage=stage, integrator=Newmark())
            yield part, setting.changed(finer=self._finer) if self._finer > 1 else setting

    def classes(self) -> Floats:
        """A point for each value of each discrete input, with the other inputs at their medians."""
        space, points = self._recipe.space, [np.empty((0, self._recipe.space.dim))]
        for i, law in enumerate(space.random_laws):
            if (steps := law.steps()) is not None:
                jumps = steps[0][np.abs(steps[0]) < _FARTHEST_CLASS]
                middles = (jumps[1:] + jumps[:-1]) / 2
                points.append(
                    np.outer(middles[:: 1 + len(middles) // _MOST_CLASSES], np.eye(space.dim)[i])
                )
        return space.decorrelated(np.vstack(points))

    def counts(self, u: Floats) -> Floats:
        """The log of each output's expected excursions. Unless linear, a guess from one run."""
        linear = self._recipe.typical.recursion.is_linear
        self._charge(len(u) * (self._loads if linear else 1))
        found = np.full((len(u), len(self._recipe.typical.checked)), -np.inf)
        for rows, setting in self.settings(u):
            if linear:
                found[rows] = LinearBatch(setting, len(rows), False, self._threads).log_counts
                if self._whole and setting.forcing.spectrum is not None:
                    meant = LinearBatch(unfiltered(setting), len(rows), False, self._threads, True)
                    found[rows] = np.maximum(found[rows], meant.log_counts)
            else:
                peaks = _peaks_by_output(setting, len(rows), self._threads).clip(1e-2)
                found[rows] = _TYPICAL**2 / 2 * (1 - peaks**-2)
        return found

    def at_least(self, u: Floats) -> float:
        """The log of the chance at one point, erring low."""
        if self._recipe.typical.recursion.is_linear:
            count = special.logsumexp(self.counts(u[None]).clip(-1e9)) - math.log(_CLUMP)
            return float(log_chance(np.asarray(count)))
        self._charge(3 * _RUNS)
        return from_scales(self.scales(u, 0)[0], _CAUTION)

    def scales(self, u: Floats, levels: int) -> Floats:
        """The critical ones at one point, at its step and so many refinements."""
        for _, setting in self.settings(np.tile(u, (_RUNS, 1))):
            rng = np.random.default_rng(0)
            return paired_runs.by_level(setting, _RUNS, levels, True, rng, self._threads)
        return np.full((levels + 1, _RUNS), np.inf)


def _peaks_by_output(setting: Setting, n: int, threads: int) -> Floats:
    """Over their limits, all under one noise. A run that breaks down tells nothing."""
    noise = np.random.default_rng(0).standard_normal((1, math.prod(setting.forcing.shape)))
    paths = Paths.at_start(setting.recursion, n)
    with np.errstate(all="ignore"), contextlib.suppress(ModelError), raising_lost_exceptions():
        record = setting.engine.record(
            paths, Noise(noise, np.zeros(n, np.intp)), setting.recursion.outputs, threads
        )
        peaks = setting.demands(record).max(axis=1) / setting.exceeds
        return np.where(np.isnan(paths.peak)[:, None], 0.0, np.nan_to_num(peaks))
    return np.zeros((n, len(setting.checked)))


def from_scales(scales: Floats, caution: float = 1.0) -> float:
    """The log of the chance that one lies below 1. Their inverse squares follow Gumbel's law."""
    if (failed := np.count_nonzero(scales <= 0)) >= _COUNTED:
        return math.log(failed / len(scales))
    if len(powers := np.exp(-2 * scales[np.isfinite(scales)])) < _RUNS / 2:
        return -math.inf
    spread = max(float(powers.std()), 1e-12) * math.sqrt(6) / math.pi
    count = -caution * (1 - powers.mean()) / spread - np.euler_gamma
    return min(float(log_chance(np.asarray(count))), math.log(_COUNTED / len(scales)))


def log_mass(summit: Summit, chance: float) -> float:
    """Of the region around a peak with this log chance, as a half-space in inputs and load."""
    beyond = max(-float(special.ndtri_exp(max(chance, -1e9))), 0.0)
    if (slab := summit.slab) is None:
        return float(special.log_ndtr(-math.hypot(*summit.u, beyond)))
    return float(special.log_ndtr(-math.hypot(*slab.shift, beyond))) + slab.log_probability
