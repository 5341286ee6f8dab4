"""A result's bias, for any kind of first-excursion problem."""

import math

import numpy as np
from scipy import special

from relkit._types import Floats
from relkit.dynamics import paired_runs
from relkit.dynamics.definition import Excursion
from relkit.dynamics.linear_bias import Excursions, Logs, linear_bias, spectral_bias
from relkit.dynamics.stages import Stage
from relkit.dynamics.systems import is_refinable, stand_ins_of
from relkit.results.bias import TOLERATED, Bias
from relkit.results.failures import Failures

# The c.o.v. of what is sampled for one linear system. An uncertain one stands for so many.
_COV, _SYSTEMS = 0.04, 12
# So many failure samples tell how steep pf is, to about a tenth.
_FAILURES = 128
# Pairs come in rounds, until the log bias has this standard error, or lies so many of them from
# what is tolerated.
_PAIRS, _MOST_ROUNDS, _PRECISE, _CLEAR = 32, 16, 0.04, 4
# The second refinement is dearer and scatters less, so only one round in so many has it.
_TWICE_REFINED = 4
# If a round has fewer pairs with a critical scale, failure does not come of the load's size.
_FEWEST_PAIRS = 8
# The likeliest time step's index exceeds that of pf by about so much.
_POINTWISE = 0.8


def bias_of(excursion: Excursion, pf: float, failures: Failures, threads: int) -> Bias | None:
    """None if the problem is discrete, or if there are no failure samples to tell it by."""
    computed = excursion.is_linear and not excursion.n_parameters
    if excursion.discrete or not (computed or (len(failures) and pf > 0)):
        return None
    if computed:
        if "linear" not in excursion.findings:
            excursion.findings["linear"] = linear_bias(excursion.setting, _COV)
        logs = excursion.findings["linear"]
    elif excursion.is_linear:
        logs = _averaged(excursion, _spread(failures, _SYSTEMS))
    else:
        logs = _measured(excursion, pf, failures, threads)
    step, modes, spectrum = (f if math.isinf(f) else math.exp(min(f, 230)) for f in logs[:3])
    own = excursion.setting.forcing.dt
    return Bias(step, modes, spectrum, _rounded(logs.dt) if logs.dt < own else own)


def _rounded(dt: float) -> float:
    """Down, to one digit."""
    unit = 10.0 ** math.floor(math.log10(dt))
    return float(f"{math.floor(dt / unit * (1 + 1e-9)) * unit:.1g}")


def _spread(failures: Failures, count: int) -> Floats:
    """Up to so many physical points, each for an equal share of pf."""
    count = min(count, len(failures))
    places = (np.arange(count) + 0.5) / count * failures.weights.sum()
    rows = failures.weights.cumsum().searchsorted(places).clip(max=len(failures) - 1)
    return failures.space.nearly_physical(failures.u[rows])


def _averaged(excursion: Excursion, x: Floats) -> Logs:
    """The ratio of two probabilities is the mean, given failure, of their ratio for each system."""
    each = np.array([linear_bias(excursion.at(point), _COV * math.sqrt(len(x))) for point in x])
    # Cause upon cause, so that the three multiply to the whole.
    with np.errstate(invalid="ignore"):
        means = special.logsumexp(each[:, :3].cumsum(axis=1), axis=0, b=1 / len(x))
        step, modes, spectrum = np.nan_to_num(np.diff(means, prepend=0), posinf=np.inf).tolist()
    return Logs(step, modes, spectrum, float(np.quantile(each[:, 3], 0.25, method="lower")))


def _measured(excursion: Excursion, pf: float, failures: Failures, threads: int) -> Logs:
    x = _spread(failures, _FAILURES)
    beta, dt = -float(special.ndtri(pf)), excursion.setting.forcing.dt
    spectrum = _of_spectrum(excursion, x[len(x) // 2], beta)
    if not is_refinable(excursion.setting.system):
        return Logs(math.nan, 0.0, spectrum, math.nan)
    scales = [
        paired_runs.critical_scales(setting, noise, np.zeros(len(noise)), threads)
        for setting, noise in excursion.batches(x)
    ]
    slope = paired_runs.steepness(np.concatenate(scales), failures.worth, beta)
    gains = [np.empty(0)] * 2
    for number in range(_MOST_ROUNDS):
        for level, new in enumerate(_round(excursion, x, number, threads)):
            gains[level] = np.append(gains[level], new)
        if len(gains[1]) < _FEWEST_PAIRS:
            return Logs(math.nan, 0.0, spectrum, math.nan)
        bias, error, sound = paired_runs.extrapolated(gains[0], gains[1], slope, dt)
        if error < max(_PRECISE, abs(abs(bias) - math.log(TOLERATED)) / _CLEAR):
            break
    return Logs(min(bias, -math.log(pf)), 0.0, spectrum, sound)


def _round(excursion: Excursion, x: Floats, number: int, threads: int) -> list[Floats]:
    """Those of a fixed system serve all its runs."""
    if excursion.n_parameters or number not in excursion.findings:
        rng, levels = np.random.default_rng(number), 1 + (number % _TWICE_REFINED == 0)
        setting, _ = next(excursion.batches(x[rng.integers(len(x), size=_PAIRS)]))
        excursion.findings[number] = paired_runs.gains(setting, _PAIRS, levels, rng, threads)
    return excursion.findings[number]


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
    for stage in stand_ins_of(setting.system) or [itself]:
        excursions = Excursions(setting, stage)
        excursions.limits = (
            excursions.limits * (max(beta, 0) + _POINTWISE) / excursions.betas().min()
        )
        found.append(spectral_bias(excursions))
    return max(found, key=abs)
