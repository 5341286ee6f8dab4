"""The elementary events of a batch of linear systems, each with its own impulse response."""

import numpy as np
from scipy import special

from relkit._types import Floats
from relkit.dynamics.paths import Noise, Paths, engine_for
from relkit.dynamics.setting import Setting
from relkit.dynamics.spectral_response import binned

# Of the largest variance. Below it, the transform that finds them leaves only rounding.
_ROUNDING = 1e-13
# A response beyond this is that of an unstable system, whose square would overflow.
_HUGE = 1e100


def log_chance(log_count: Floats) -> Floats:
    """Of at least one excursion, if they come independently."""
    rare = np.log(-np.expm1(-np.exp(log_count.clip(-30, 30))))
    return np.where(log_count < -30, log_count, rare)


class LinearBatch:
    """Arrays go by sample, checked output and time. Unless `exact`, the load at time 0 is ignored.

    It takes a trajectory for each sample and load, or two if `exact`. A setting without its filters
    may be `coloured` by its exact spectrum, roughly.
    """

    def __init__(
        self, setting: Setting, n: int, exact: bool, threads: int, coloured: bool = False
    ) -> None:
        self._setting, self._n, self._threads = setting, n, threads
        gain = setting.forcing.gain
        self._gain = gain[:n] if gain.ndim > 2 else gain[None]
        self._later = self._pulse_responses(1)[..., 1:]
        self._first = self._pulse_responses(0)[..., :-1] if exact else None
        self.sigmas = np.sqrt(self._variances() * (self._colours() if coloured else 1))
        self._limits = np.atleast_2d(setting.limits)[:n, setting.checked] + np.zeros((n, 1))
        self._two_sided, reach = setting.two_sided[setting.checked], np.abs(self._limits)[..., None]
        self.betas = reach / np.maximum(self.sigmas, reach / 1000)
        self._log_onsets = self._onsets()
        self._log_tails = special.log_ndtr(-self.betas)
        # The expected excursions that begin at each event.
        self._log_rates = (
            self._log_tails + (self._log_onsets + np.log1p(1.0 * self._two_sided))[..., None]
        )
        self.log_counts: Floats = special.logsumexp(self._log_rates, axis=2)

    @property
    def log_union(self) -> Floats:
        """The sum of all events' probabilities."""
        return special.logsumexp(self.log_counts - self._log_onsets, axis=1)

    def _pulse_responses(self, time: int) -> Floats:
        """``(sample, output, load, time)``"""
        setting, (steps, loads) = self._setting, self._setting.forcing.shape
        engine = engine_for(setting.recursion, np.ones((steps + 1, loads)))
        pulses = np.eye(loads, (steps + 1) * loads, time * loads)
        records = [
            engine.record(
                Paths.at_start(setting.recursion, self._n),
                Noise(pulses, np.full(self._n, load)),
                setting.recursion.outputs[setting.checked],
                self._threads,
            ).transpose(0, 2, 1)
            for load in range(loads)
        ]
        return np.nan_to_num(np.stack(records, axis=2), copy=False, nan=_HUGE).clip(-_HUGE, _HUGE)

    def _variances(self) -> Floats:
        from scipy import fft

        power = np.square(self._gain).swapaxes(1, 2)[:, None]
        steps, squares = power.shape[-1], np.square(self._later)
        variances = np.zeros((*squares.shape[:2], steps))
        if np.all(power == power[..., :1]):
            variances[..., 1:] = (squares * power[..., :1]).sum(axis=2).cumsum(axis=2)[..., :-1]
        else:
            size = fft.next_fast_len(2 * steps, real=True)
            product = (fft.rfft(squares, size) * fft.rfft(power[..., 1:], size)).sum(axis=2)
            variances[..., 1:] = fft.irfft(product, size)[..., : steps - 1]
            variances[variances < _ROUNDING * variances.max(axis=2, keepdims=True)] = 0
        if self._first is not None:
            variances += (np.square(self._first) * power[..., :1]).sum(axis=2)
        return variances

    def _colours(self) -> Floats:
        """By what the spectrum multiplies the variance. A taper takes away the start's jolt."""
        from scipy import fft

        (_, size, power), steps = binned(self._setting.forcing), self._later.shape[-1]
        pulses = self._later * np.sin(np.linspace(np.pi, 0, steps).clip(max=np.pi / 2)) ** 2
        coloured = np.square(np.abs(fft.rfft(pulses, size))).sum(axis=2) @ power
        return (coloured / np.square(pulses).sum(axis=(2, 3)).clip(1e-300))[..., None]

    def _onsets(self) -> Floats:
        """The log of one over the steps that an excursion lasts, roughly."""
        power = np.square(self._gain).max(axis=1)[:, None]
        change, size = (
            (np.einsum("ijkt,ijkt->ijk", h, h) * power).sum(axis=2)
            for h in (np.diff(self._later, prepend=0), self._later)
        )
        change = (change / size.clip(1e-300)).clip(1e-12, 2)
        onsets = special.erf(self.betas.min(axis=2) * np.sqrt(change / (4 - change) / 2))
        return np.log(onsets.clip(1 / self.betas.shape[2]))

    def steer(self, noise: Floats, uniforms: Floats) -> Floats:
        """Move each sample's noise into an event, in place, and return its log weight.

        An event is picked by the excursions that begin there, so that a slow output cannot starve
        a fast one. The likelier failure is, the more samples stay as they are.
        """
        assert self._first is not None
        n, outputs, steps = self.betas.shape
        pick, side, depth, stay = uniforms.T
        total, rows = special.logsumexp(self.log_counts, axis=1), np.arange(n)
        edges = np.exp(self._log_rates - total[:, None, None]).reshape(n, -1).cumsum(axis=1)
        event = (edges <= (pick * edges[:, -1])[:, None]).sum(axis=1).clip(max=outputs * steps - 1)
        output, time = np.divmod(event, steps)
        lags = time[:, None] - np.arange(steps)
        slopes = (
            self._later[rows[:, None], output[:, None], :, lags.clip(0)] * (lags >= 0)[..., None]
        )
        slopes[:, 0] = self._first[rows, output, :, time]
        slopes = (slopes * self._gain).reshape(n, -1)
        slopes /= np.linalg.norm(slopes, axis=1, keepdims=True).clip(1e-300)
        sign = np.where(
            self._two_sided[output] & (side < 0.5), -1, np.sign(self._limits[rows, output])
        )
        target = -sign * special.ndtri_exp(np.log1p(-depth) + self._log_tails[rows, output, time])
        log_plain = log_chance(total)
        moved = stay >= np.exp(log_plain)
        noise += (moved * (target - np.einsum("ij,ij->i", noise, slopes)))[:, None] * slopes

        demands = self._setting.demands(self._setting.responses(noise))
        hits = np.count_nonzero(demands >= self._setting.exceeds, axis=1)
        # Rounding may leave the chosen event a hair short of its limit.
        hits[rows, output] = np.maximum(hits[rows, output], moved)
        with np.errstate(divide="ignore"):
            steered = np.log((hits * np.exp(self._log_onsets)).sum(axis=1)) - total
        density = np.logaddexp(log_plain, steered - np.exp(total.clip(max=30)))
        return np.where(hits.any(axis=1), -density, -np.inf)
