"""A result's bias, for any kind of first-excursion problem."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import special

from relkit._types import Floats, Indices
from relkit.dynamics import paired_runs
from relkit.dynamics.chances import Chances, from_scales, log_mass
from relkit.dynamics.definition import Excursion, UncertainExcursion
from relkit.dynamics.linear_batch import log_chance
from relkit.dynamics.linear_bias import SOUND, Excursions, Logs, linear_bias, spectral_bias
from relkit.dynamics.peaks import Peaks
from relkit.dynamics.setting import Setting
from relkit.dynamics.stages import Stage
from relkit.dynamics.systems import is_refinable, sliding_form_of, stand_ins_of, untruncated
from relkit.results.bias import TOLERATED, Bias
from relkit.results.failures import Failures

# The c.o.v. of what is sampled for one linear system. An uncertain one stands for so many.
_COV, _SYSTEMS = 0.04, 12
_OWN_SHARE = 0.5  # of the result's failure samples among the centres, beside 1 for the rest
_MOST_CORRECTION = 1.0  # in the log, of a count with all modes and the exact spectrum
# So many failure samples tell how steep pf is, to about a tenth.
_FAILURES = 128
# Pairs come in rounds, until the log bias has this standard error, or lies so many of them from
# what is tolerated.
_PAIRS, _MOST_ROUNDS, _PRECISE, _CLEAR = 32, 16, 0.04, 4
# The second refinement is dearer and scatters less, so only one round in so many has it.
_TWICE_REFINED = 4
# Fewer pairs tell nothing. If a larger share has no critical scale, the noise does not govern.
_FEWEST_PAIRS, _UNSCALED = 8, 0.1
# So many peaks of a finer non-linear problem are looked at. One is hidden from the coarse step if
# its own bias is so many times that of the failure samples.
_SUMMITS, _HIDDEN = 4, 2.0
# The likeliest time step's index exceeds that of pf by about so much.
_POINTWISE = 0.8


def bias_of(excursion: Excursion, pf: float, failures: Failures, threads: int) -> Bias | None:
    """None if the problem is discrete, or if there are no failure samples to tell it by."""
    if excursion.discrete or not (excursion.is_linear or (len(failures) and pf > 0)):
        return None
    if excursion.is_linear:
        if "linear" not in excursion.findings:
            excursion.findings["linear"] = (
                _of_uncertain(excursion, failures, threads)
                if isinstance(excursion, UncertainExcursion)
                else linear_bias(excursion.setting, _COV)
            )
        logs = excursion.findings["linear"]
    else:
        logs = _measured(excursion, pf, failures, threads)
    step, modes, spectrum = (f if math.isinf(f) else math.exp(min(f, 230)) for f in logs[:3])
    own = excursion.setting.forcing.dt
    dt = min(logs.dt, own / 2) if abs(logs.time_step) > math.log(TOLERATED) else logs.dt
    return Bias(step, modes, spectrum, _rounded(dt) if dt < own else min(dt, own))


def _rounded(dt: float) -> float:
    """Down, to one digit."""
    unit = 10.0 ** math.floor(math.log10(dt))
    return float(f"{math.floor(dt / unit * (1 + 1e-9)) * unit:.1g}")


def _rows(failures: Failures, count: int) -> Indices:
    """Up to so many, each for an equal share of pf."""
    count = min(count, len(failures))
    places = (np.arange(count) + 0.5) / (count or 1) * failures.weights.sum()
    return failures.weights.cumsum().searchsorted(places).clip(max=len(failures) - 1)


def _of_uncertain(excursion: UncertainExcursion, failures: Failures, threads: int) -> Logs:
    """Other systems again may fail only with all their modes, or under the exact spectrum."""
    own, setting = _averaged(excursion, failures, threads, False), excursion.setting
    complete = untruncated(setting.system) is None and setting.forcing.spectrum is None
    if complete or not math.isfinite(own.time_step):
        return own
    whole = _averaged(excursion, failures, threads, True)
    if not (more := sum(whole[:3]) - sum(own[:3])) > math.log(SOUND):
        return own
    if whole.modes > whole.spectrum:
        return own._replace(modes=own.modes + more)
    return own._replace(spectrum=own.spectrum + more)


def _averaged(excursion: UncertainExcursion, failures: Failures, threads: int, whole: bool) -> Logs:
    """Over the systems that fail at a finer step, some of which may never fail at the coarse one.

    Counts of excursions at both steps give a first ratio. A few systems then correct it.
    """
    recipe, own = excursion.recipe, failures.parted()[0]
    fine = Chances(recipe, threads, paired_runs.FINER ** (2 - whole), whole=whole)
    coarse = Chances(recipe, threads)
    known = own.u[_rows(own, _PAIRS)]
    peaks = Peaks(fine.counts, np.vstack([fine.classes(), known]), np.random.default_rng(0), 0)
    # The same samples must serve the simulated problem, which may fail somewhere else entirely.
    cover = peaks.cover
    shares = np.r_[cover.shares, np.full(len(known), _OWN_SHARE / _PAIRS)]
    cover = cover._replace(centres=np.vstack([cover.centres, known]), shares=shares / shares.sum())
    u, weights = peaks.trial(cover)
    seen = log_chance(special.logsumexp(coarse.counts(u).clip(-1e9), axis=1)) - cover.log_ratio(u)
    valid = np.flatnonzero(weights > -1e8)
    if len(valid) == 0:
        return Logs(math.nan, 0.0, 0.0, math.nan)
    ratios = weights - seen
    order = valid[np.argsort(ratios[valid])]
    places = (np.arange(_SYSTEMS) + 0.5) / _SYSTEMS
    rows = order[special.softmax(weights[order]).cumsum().searchsorted(places)]
    settings = map(recipe.at, recipe.space.nearly_physical(u[rows]))
    each = np.array([linear_bias(setting, _COV * math.sqrt(_SYSTEMS)) for setting in settings])
    if np.isinf(each[:, 0]).any():
        return Logs(math.inf, 0.0, 0.0, float(each[0, 3]))
    each[:, 0] -= ratios[rows]
    if whole:  # where the simulated system is far from failure, its two counts differ wildly
        corrections = each[:, :3].sum(axis=1)
        each[:, 0] -= corrections - corrections.clip(-_MOST_CORRECTION, _MOST_CORRECTION)
    each[:, 0] += special.logsumexp(weights) - special.logsumexp(seen)
    # Cause upon cause, so that the three multiply to the whole.
    means = special.logsumexp(each[:, :3].cumsum(axis=1), axis=0, b=1 / _SYSTEMS)
    step, modes, spectrum = np.diff(means, prepend=0).tolist()
    dt = np.quantile(each[:, 3], 0.2, method="lower") if abs(step) > math.log(SOUND) else math.inf
    return Logs(step, modes, spectrum, float(dt))


def _measured(excursion: Excursion, pf: float, failures: Failures, threads: int) -> Logs:
    x = failures.space.nearly_physical(failures.u[_rows(failures, _FAILURES)])
    beta = -float(special.ndtri(pf))
    spectrum, dt = _of_spectrum(excursion, x[len(x) // 2], beta), excursion.setting.forcing.dt
    if not is_refinable(excursion.setting.system):
        return Logs(math.nan, 0.0, spectrum, dt)

    def of_failures(measure: Callable[[Setting, Floats, Floats, int], Floats]) -> Floats:
        parts = excursion.batches(x)
        return np.concatenate([measure(s, z, np.zeros(len(z)), threads) for s, z in parts])

    scales, first = of_failures(paired_runs.critical_scales), _round(excursion, x, 0, True, threads)
    scaled = max(np.isinf(scales).mean(), np.isinf(first).any(axis=0).mean()) <= _UNSCALED
    scales = scales if scaled else of_failures(paired_runs.margins)
    slope, gains = paired_runs.steepness(scales, failures.worth, beta), [np.empty(0)] * 2
    for number in range(_MOST_ROUNDS):
        levels = first if scaled and number == 0 else _round(excursion, x, number, scaled, threads)
        for level, new in enumerate(paired_runs.gains(levels)):
            gains[level] = np.append(gains[level], new)
        if min(map(len, gains)) < _FEWEST_PAIRS:
            return Logs(math.nan, 0.0, spectrum, math.nan)
        bias, error, sound = paired_runs.extrapolated(gains[0], gains[1], slope, dt)
        if error < max(_PRECISE, abs(abs(bias) - math.log(TOLERATED)) / _CLEAR):
            break
    for mass, finer in _hidden(excursion, bias, threads):
        if (share := mass - math.log(pf) - bias) > math.log(SOUND - 1):
            sound = min(sound, finer)
        bias += float(np.logaddexp(0, share))
    return Logs(min(bias, -math.log(pf)), 0.0, spectrum, sound)


def _round(excursion: Excursion, x: Floats, number: int, scaled: bool, threads: int) -> Floats:
    """Those of a fixed system serve all its runs."""
    if excursion.n_parameters or (number, scaled) not in excursion.findings:
        rng, levels = np.random.default_rng(number), 1 + (number % _TWICE_REFINED == 0)
        setting, _ = next(excursion.batches(x[rng.integers(len(x), size=_PAIRS)]))
        found = paired_runs.by_level(setting, _PAIRS, levels, scaled, rng, threads)
        excursion.findings[number, scaled] = found
    return excursion.findings[number, scaled]


def _hidden(excursion: Excursion, bias: float, threads: int) -> Iterator[tuple[float, float]]:
    """Regions of the inputs that fail at finer steps only: each one's log pf, and a step for it."""
    if not isinstance(excursion, UncertainExcursion):
        return
    if "summits" not in excursion.findings:
        fine, own = (Chances(excursion.recipe, threads, n) for n in (paired_runs.FINER, 1))
        peaks = Peaks(fine.counts, fine.classes(), np.random.default_rng(0), 0)
        excursion.findings["summits"] = [
            (each, own.scales(each.u, 2)) for each in peaks.summits(_SUMMITS)
        ]
    for summit, levels in excursion.findings["summits"]:
        first, second = paired_runs.gains(levels)
        chance, seen = from_scales(levels[2]), from_scales(levels[0])
        dt = excursion.setting.forcing.dt
        sound = dt / paired_runs.FINER**2
        if min(len(first), len(second)) >= _FEWEST_PAIRS:
            # Two extrapolations would differ by chance, so the coarse one is the fine one, shifted.
            gain = first.mean() + second.mean() - 2 * first.std() / math.sqrt(len(first))
            seen = from_scales(levels[2] + gain)
            slope = paired_runs.usual_steepness(-float(special.ndtri_exp(chance)))
            sound = paired_runs.extrapolated(first, second, slope, dt).dt
        if chance > seen + max(bias, 0) + math.log(_HIDDEN):
            yield log_mass(summit, chance) + math.log(-math.expm1(seen + bias - chance)), sound


def _of_spectrum(excursion: Excursion, x: Floats, beta: float) -> float:
    """The worst for its linear stand-ins, or for the load itself, at limits as far out."""
    if excursion.setting.forcing.spectrum is None:
        return 0.0
    setting = excursion.at(x)
    outputs, loads = len(setting.two_sided), setting.forcing.shape[1]
    itself = Stage(
        -np.eye(1), np.zeros((1, loads)), np.zeros((outputs, 1)), np.ones((outputs, loads))
    )
    found = []
    for stage in [*stand_ins_of(setting.system), *sliding_form_of(setting.system)] or [itself]:
        excursions = Excursions(setting, stage)
        excursions.limits = (
            excursions.limits * (max(beta, 0) + _POINTWISE) / excursions.betas().min()
        )
        found.append(spectral_bias(excursions))
    return max(found, key=abs)
