"""The bias of a single linear system, from its variances in continuous time."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from relkit._resources import resolve_threads
from relkit._seeds import stream_key
from relkit._types import Floats
from relkit.dynamics.continuous import HALVINGS, Continuous
from relkit.dynamics.events import LEAST_LOG, Events
from relkit.dynamics.integrators import Newmark
from relkit.dynamics.linear_batch import log_chance
from relkit.dynamics.paths import Noise
from relkit.dynamics.setting import Setting
from relkit.dynamics.spectral_response import variances_under
from relkit.dynamics.stages import Stage
from relkit.dynamics.systems import stand_ins_of, untruncated

# A step will do if pf is off by at most this factor. Up to there, counting excursions tells the
# bias to a few percent; beyond it, their clumps differ, and both probabilities are sampled.
SOUND = 1.2
# A finer problem has at most so many variates, and sampling it about so many multiplications.
_MOST_VARIATES, _MOST_WORK = 2**18, 2e10
_ROUND, _MOST_ROUNDS = 128, 32
# With so many excursions to expect, failure is as good as certain.
_CERTAIN = 50.0
# A feedthrough below this share of the steps' own response is rounding.
_ROUNDING = 1e-9


class Logs(NamedTuple):
    """The logs of the factors of a `Bias`, and its `dt`."""

    time_step: float
    modes: float
    spectrum: float
    dt: float


class Excursions:
    """Counts those of a stage that stands for the setting's system, in continuous time."""

    def __init__(self, setting: Setting, stage: Stage) -> None:
        self.setting, self.given, own = setting, stage, setting.checked
        self.stage = Stage(stage.a, stage.b, stage.c[own], stage.d[own], stage.second_order)
        self.whole = functools.reduce(Stage.then, [*setting.forcing.filters, self.stage])
        self.continuous = Continuous(self.whole, setting.forcing)
        self.limits, self._sides = np.abs(setting.limits[own]), 1 + setting.two_sided[own]

    def betas(self, variances: Floats | None = None) -> Floats:
        sigmas = np.sqrt(self.continuous.variances if variances is None else variances)
        return self.limits / np.maximum(sigmas, self.limits / 1000)

    def log_count(self, betas: Floats | None = None, halvings: int = 0) -> float:
        """Of those in continuous time, or of those that so fine steps with these indices see."""
        own, continuous = self.betas(), self.continuous
        near = own.min(axis=0)
        rate = continuous.log_onsets(near) + continuous.log_unseen(near, 0)
        if betas is not None:
            own, rate = betas, rate - continuous.log_unseen(near, halvings)
        return float(special.logsumexp(special.log_ndtr(-own) + rate, b=self._sides))

    def log_count_with(self, variances: Floats) -> float:
        return self.log_count(self.betas(variances), HALVINGS)

    def missed(self, setting: Setting, halvings: int) -> tuple[float, float]:
        """The log bias of a setting with so fine a step, and how large its two parts are."""
        truth, betas = self.log_count(), setting.linear.betas[:: 2**halvings]
        seen, own = self.log_count(self.betas(), halvings), self.log_count(betas, halvings)
        return truth - own, abs(truth - seen) + abs(seen - own)

    def resolved(self, setting: Setting) -> tuple[Setting, float, float]:
        """A finer setting that will do if there is room, its log bias, and a step that will."""
        finer, (bias, size) = setting, self.missed(setting, 0)
        for halvings in range(1, HALVINGS + 1):
            if size <= math.log(SOUND) or 2 * finer.forcing.gain.size > _MOST_VARIATES:
                break
            finer = setting.changed(finer=2**halvings)
            bias, size = self.missed(finer, halvings)
        # A rough response converges with the root of the step, and none more slowly.
        return finer, bias, finer.forcing.dt * min(1, math.log(SOUND) / (size or 1e-9)) ** 2


def _log_pf(log_count: float) -> float:
    return float(log_chance(np.asarray(log_count)))


def _sampled(setting: Setting, log_count: float, cov: float) -> float | None:
    """The log of pf, by conditional sampling with a seed of its own. None if that is too dear."""
    if log_count > math.log(_CERTAIN):
        return 0.0
    events, rng = Events(setting, True), np.random.default_rng(0)
    work = setting.forcing.shape[0] * sum(len(row.sources) for row in setting.recursion.rows)
    if events.log_union < LEAST_LOG or _ROUND * work > _MOST_WORK:
        return None
    weights, threads = np.empty(0), resolve_threads(None)
    for first in range(0, int(min(_MOST_ROUNDS * _ROUND, _MOST_WORK / work)), _ROUND):
        noise = Noise(key=stream_key(0, "bias"), streams=np.arange(first, first + _ROUND))
        sums = events.sums(
            noise, events.steering(rng.random((_ROUND, 3))), np.empty((0, 0)), threads
        )
        weights = np.append(weights, np.exp(events.log_weights(sums) - events.log_union))
        if first and weights.std() < cov * weights.mean() * math.sqrt(len(weights)):
            break
    return min(0.0, events.log_union + math.log(weights.mean()))


def linear_bias(setting: Setting, cov: float) -> Logs:
    """`cov` is that of the probabilities that have to be sampled."""
    own = whole = Excursions(setting, stand_ins_of(setting.system)[0])
    direct = np.abs(own.whole.d) @ np.abs(setting.forcing.gain).max(axis=0)
    if np.any(direct > _ROUNDING * own.limits):
        return Logs(math.inf, 0.0, 0.0, setting.forcing.dt)
    if (stage := untruncated(setting.system)) is not None:
        whole = Excursions(setting, stage)
    count, (missed, size) = own.log_count(), own.missed(setting, 0)
    truth, simulated = whole.log_count(), count - missed
    total, modes = (_log_pf(truth) - _log_pf(each) for each in (simulated, count))
    finer, left, dt = own.resolved(setting)
    if size + abs(truth - count) > math.log(SOUND) and min(truth, simulated) < math.log(_CERTAIN):
        if stage is not None:
            finer, left, _ = whole.resolved(setting.changed(stage=stage, integrator=Newmark()))
        coarse, fine = _sampled(setting, simulated, cov), _sampled(finer, truth, cov)
        if coarse is not None and fine is not None:
            hazard = -math.log1p(-min(math.exp(fine), 1 - 1e-12))
            total = _log_pf(math.log(hazard) + left) - coarse
    # Counts tell the time step's part better than that of the modes, which clump differently.
    step = total if stage is None else _log_pf(count) - _log_pf(simulated)
    if stage is not None and size > math.log(SOUND):
        step = total - modes
    return Logs(step, total - step, spectral_bias(whole), dt)


def spectral_bias(found: Excursions) -> float:
    """Against the envelope times a stationary load of the exact shape."""
    setting, forcing = found.setting, found.setting.forcing
    if forcing.spectrum is None:
        return 0.0
    meant, simulated = variances_under(
        setting.changed(stage=found.given, integrator=Newmark()), found.stage
    )
    return _log_pf(found.log_count_with(meant)) - _log_pf(found.log_count_with(simulated))
