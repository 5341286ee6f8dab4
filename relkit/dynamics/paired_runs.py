"""The bias of the time step for a non-linear system, from the same noise at finer steps.

Each run finds its *critical scale*: the factor on its noise at which it just fails. That compares
steps at the amplitude of failure, whichever output fails and however the response saturates. The
chance of a critical scale below 1 is pf, so the failure samples tell how pf grows with the scale.
Where the noise is not what makes the system fail, the limit over the peak takes that scale's place.
"""

import math
from typing import NamedTuple

import numpy as np

from relkit._types import Floats, Indices
from relkit.dynamics.linear_bias import SOUND
from relkit.dynamics.paths import Noise, Paths
from relkit.dynamics.setting import Setting
from relkit.problems.compiled_models import raising_lost_exceptions

# An odd factor centres each step's finer ones on it. Two refinements tell the order.
FINER = 3
# The search takes steps of at most so much in the log of the scale, and ends on one so small.
_STRIDE, _SETTLED, _MOST_TRIALS = 1.0, 3e-3, 20
# A rough response converges with the root of the step, and no scheme here faster than its square.
_ORDERS = 0.5, 2.0
_STANDING_OUT = 2.0  # in standard errors
# The larger overshoots tell little about the slope at the limit, and count as this quantile.
_CENSORED = 0.8
# A Gaussian response with some fifty peaks is as steep as beta**2 plus so much. That counts as so
# many failure samples.
_MANY_PEAKS, _USUAL_WORTH = 8, 6


def _excess(setting: Setting, noise: Floats, rows: Indices, threads: int) -> Floats:
    """The log of peak over limit. A run that breaks down has failed."""
    paths = Paths.at_start(setting.recursion, len(noise))
    with np.errstate(all="ignore"), raising_lost_exceptions():
        setting.engine.advance(paths, Noise(noise, np.arange(len(noise))), rows, None, threads)
        peak = np.nan_to_num(paths.peak[rows], nan=np.inf, posinf=np.inf)
        return np.log(peak.clip(0) / setting.exceeds)


def margins(setting: Setting, noise: Floats, start: Floats, threads: int) -> Floats:
    """In the place of `critical_scales`."""
    return -_excess(setting, noise, np.arange(len(noise)), threads)


def critical_scales(setting: Setting, noise: Floats, start: Floats, threads: int) -> Floats:
    """Their logs, by the secant method within a bracket. Infinite where there seems to be none."""
    n = len(noise)
    scale, slope, active = np.where(np.isfinite(start), start, 0), np.ones(n), np.arange(n)
    low, high, last = np.full(n, -np.inf), np.full(n, np.inf), np.full((2, n), np.nan)
    for trial in range(_MOST_TRIALS):
        if len(active) == 0:
            break
        at, excess = (
            scale[active],
            _excess(setting, noise * np.exp(scale)[:, None], active, threads),
        )
        with np.errstate(all="ignore"):
            secant = (excess - last[1, active]) / (at - last[0, active])
        slope[active] = np.where(np.isfinite(secant), secant.clip(0.02), slope[active])
        last[:, active] = at, excess
        low[active], high[active] = np.where(excess < 0, [at, high[active]], [low[active], at])
        width, step = high[active] - low[active], (-excess / slope[active]).clip(-_STRIDE, _STRIDE)
        inside = (low[active] <= at + step) & (at + step <= high[active])
        halve = np.isfinite(width) & ~(inside & (trial < 4 or trial % 2 == 0))
        scale[active] = np.where(halve, at - np.copysign(width / 2, excess), at + step)
        near = np.abs(excess) < 10 * _SETTLED
        active = active[
            ~((np.abs(scale[active] - at) < _SETTLED) & (near | (width < 2 * _SETTLED)))
        ]
    unbounded = np.isinf(low[active]), np.isinf(high[active])
    scale[active] = np.select(unbounded, [-np.inf, np.inf], scale[active])
    return scale


def _bridged(noise: Floats, rng: "np.random.Generator") -> Floats:
    """Finer noise ``(n, steps, loads)``, with the same integral over each of the old steps."""
    n, steps, loads = noise.shape
    fresh = rng.standard_normal((n, steps, FINER, loads))
    fresh += noise[:, :, None] / math.sqrt(FINER) - fresh.mean(axis=2, keepdims=True)
    return fresh.reshape(n, -1, loads)[:, FINER // 2 : -(FINER // 2)]


def by_level(
    setting: Setting,
    count: int,
    levels: int,
    scaled: bool,
    rng: "np.random.Generator",
    threads: int,
) -> Floats:
    """The `critical_scales`, or else the `margins`, at its own step and so many refinements.

    The noise is fresh. That of failure samples was picked for suiting the coarse step.
    """
    noise: Floats = rng.standard_normal((count, *setting.forcing.shape))
    found: list[Floats] = [np.zeros(count)]
    for level in range(levels + 1):
        noise, finer = _bridged(noise, rng) if level else noise, setting.changed(finer=FINER**level)
        measure = critical_scales if scaled else margins
        found.append(measure(finer, noise.reshape(count, -1), found[-1], threads))
    return np.array(found[1:])


def gains(levels: Floats) -> list[Floats]:
    """By how much each refinement lowers those, where that is finite."""
    with np.errstate(invalid="ignore"):
        return [each[np.isfinite(each)] for each in -np.diff(levels, axis=0)]


def usual_steepness(beta: float) -> float:
    return min(max(beta, 0), 40) ** 2 + _MANY_PEAKS


def steepness(scales: Floats, worth: float, beta: float) -> float:
    """``d log pf / d log scale``, from those of failure samples that are `worth` so many."""
    overshoots = np.expm1(-2 * scales.clip(-_MOST_TRIALS, 0)) / 2
    cut = np.quantile(overshoots, _CENSORED, method="higher")
    seen = np.array([np.count_nonzero(overshoots < cut), overshoots.clip(max=cut).sum()])
    usual = _USUAL_WORTH * np.array([1, 1 / usual_steepness(beta)])
    count, total = min(1, worth / len(scales)) * seen + usual
    return float(count / total)


class Measured(NamedTuple):
    bias: float  # its log
    error: float
    dt: float  # a step that will do


def extrapolated(firsts: Floats, seconds: Floats, slope: float, dt: float) -> Measured:
    """From the gains of the first and of the second refinement."""
    first, second = firsts.mean(), seconds.mean()
    errors = [each.std() / math.sqrt(len(each)) for each in (firsts, seconds)]
    # The order is taken as 2, but for what stands out from the noise.
    excess = second - first / FINER**2
    second -= excess * min(1, (_STANDING_OUT * errors[1] / (excess or 1)) ** 2)
    ratio = (abs(first) + errors[0]) / max(abs(second) - errors[1], 1e-12)
    order = float(np.clip(math.log(ratio or 1, FINER), *_ORDERS))
    beyond = 1 / (FINER**order - 1)
    total = first + (1 + beyond) * second
    bias = -slope / 2 * math.expm1(-2 * max(total, -5.0))
    error = slope * math.hypot(errors[0], (1 + beyond) * errors[1])
    if abs(bias) <= math.log(SOUND):
        return Measured(bias, error, dt)
    # From the finest run, or else the coarsest, whichever asks for more.
    ends = (dt / FINER**2, beyond * second), (dt, total)
    steps = [
        at * (math.log(SOUND) / slope / (abs(left) or 1e-12)) ** (1 / order) for at, left in ends
    ]
    return Measured(bias, error, min(steps))
