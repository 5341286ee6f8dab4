"""What is known of a linear system without sampling.

That one output passes its limit at one time step is an *event*: a half-space of the noise.
"""

import functools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import special

from relkit._types import Floats, Indices
from relkit.dynamics.recursion import Recursion
from relkit.dynamics.systems import histories


class LinearResponse:
    """`first` and `later` are the responses ``(lag, output, load)`` to a load of 1.

    They are for a load at time 0 and at any later time, which differ because the system is at rest
    at time 0, whatever the load then. `limits` and `two_sided` keep only the `checked` outputs.
    """

    def __init__(
        self,
        recursion: Recursion,
        gain: Floats,
        checked: Indices,
        limits: Floats,
        two_sided: NDArray[np.bool_],
    ) -> None:
        self.gain, self.checked = gain, checked
        self.limits, self.two_sided = limits[checked], two_sided[checked]
        steps, loads = gain.shape
        pulses, ones = np.eye(2 * loads, (steps + 1) * loads), np.ones((steps + 1, loads))
        record = histories(recursion, ones, pulses, recursion.outputs).transpose(1, 2, 0)
        if not np.abs(record).max() < 1e150:
            raise ValueError("the system is unstable: its response overflows")
        self.first, self.later = record[:-1, :, :loads], record[1:, :, loads:]

    @functools.cached_property
    def variances(self) -> Floats:
        """By time and output."""
        power, steps = self.gain**2, len(self.gain)
        variances = self.first**2 @ power[0]
        for output, load in np.ndindex(self.later.shape[1:]):
            variances[1:, output] += convolved(
                self.later[:, output, load] ** 2, power[1:, load], steps - 1
            )
        return variances

    @property
    def sigmas(self) -> Floats:
        """By time and checked output."""
        return np.sqrt(self.variances)[:, self.checked]

    @property
    def betas(self) -> Floats:
        """By time and checked output. Beyond 1000, an event has no weight left in any float."""
        limits = np.abs(self.limits)
        return limits / np.maximum(self.sigmas, limits / 1000)

    @property
    def union_bound(self) -> float:
        return float(special.ndtr(-self.betas).sum(axis=0) @ (1 + self.two_sided))

    def nearest(self) -> Floats:
        betas = self.betas
        time, output = np.unravel_index([betas.argmin()], betas.shape)
        slopes = Slopes(self).of(time, output)[0] * np.sign(self.limits[output])
        return min(betas.min(), 37.0) * slopes / max(float(np.linalg.norm(slopes)), 1e-300)


class Slopes:
    """How a checked output at a given time grows with each variate (Oswald 2008, 2.29)."""

    def __init__(self, linear: LinearResponse) -> None:
        self._gain = linear.gain
        first, later = (h[:, linear.checked] for h in (linear.first, linear.later))
        padded = np.concatenate([later[::-1], np.zeros_like(later[1:])]).transpose(1, 0, 2)
        self.first, self.pulses = np.ascontiguousarray(first), np.ascontiguousarray(padded)

    def of(self, time: Indices, output: Indices) -> Floats:
        # Row l of these windows is the response at time l to a unit load at each time.
        windows = sliding_window_view(self.pulses, len(self._gain), axis=1)[:, ::-1]
        slopes = np.ascontiguousarray(windows[output, time].transpose(0, 2, 1))
        slopes[:, 0] = self.first[time, output]
        slopes *= self._gain
        return slopes.reshape(len(time), -1)


def convolved(a: Floats, b: Floats, length: int) -> Floats:
    """The start of the convolution of two non-negative sequences."""
    size = 1 << (2 * length).bit_length()
    result = np.fft.irfft(np.fft.rfft(a, size) * np.fft.rfft(b, size))[:length]
    rounding = 1e-14 * a.sum() * b.max()
    if rounding > 1e-8 * result.max() > 0:
        # A response that grows without bound would drown in the transform's rounding errors.
        return np.convolve(a, b)[:length]
    return np.where(result > rounding, result, 0.0)
