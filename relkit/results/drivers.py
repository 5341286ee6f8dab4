"""What failure samples have in common: which inputs drive them, and a typical one."""

from typing import Any

import numpy as np

from relkit._types import Floats
from relkit.results.failures import Failures

# In standard errors: what one input's figure needs to stand out from the noise of hundreds, and
# what their average needs.
_ALONE, _TOGETHER = 4.0, 2.5
# Strong correlation magnifies noise into large slopes of opposite signs, so it is overstated.
_CAUTION = 3.0
_CANDIDATES, _ROUNDS = 50, 12
# A group holds the samples that get this far along its mean. A blend of regions loses the lesser.
_MEMBER = 0.85
# How much an input that failure does not shift counts in a distance, beside the squared shift.
_IDLE = 0.02


def importance(failures: Failures) -> dict[Any, float]:
    """Failure shifts an input or, where it comes from either side, widens its scatter.

    The shares are those of the squared shift plus the added variance, each less its noise.
    """
    space = failures.space.tangent(np.average(failures.u, 0, failures.weights))
    squares = np.square(failures.u).sum(axis=1)
    signal = max(np.average(squares, weights=failures.weights) - space.dim, 1.0)
    correlated = 0 if space.copula is None else np.sum(np.count_nonzero(space.copula, axis=1) > 1)
    noise = _CAUTION * float(correlated) / failures.worth / signal
    w, mapping = space.slopes(failures.u, noise), space.slopes(np.eye(space.dim), noise)
    own = np.square(mapping).sum(axis=0)
    # As how many inputs each one's noise counts, where correlation makes them share it.
    alike = float(np.mean(np.square(mapping.T @ mapping) @ (1 / own) / own))
    shift, shift_error = _mean(failures, w)
    spread, spread_error = _mean(failures, np.square(w - shift))
    widening = _beyond_noise((spread + shift_error**2) / own - 1, spread_error / own, alike) * own
    summed = failures.space.by_input  # before they are clipped, or an array's noise would add up
    shares = summed(shift**2 - shift_error**2).clip(0) + summed(widening).clip(0)
    shares = shares if shares.any() else summed(shift**2)
    return dict(zip(failures.space.places, (shares / shares.sum()).tolist(), strict=True))


def _mean(failures: Failures, values: Floats) -> tuple[Floats, Floats]:
    mean, error = failures.shares(values)
    return mean, np.where(np.isfinite(error), error, np.abs(mean))


def _beyond_noise(values: Floats, errors: Floats, alike: float) -> Floats:
    """Those that do not stand out are shrunk towards their average (James and Stein)."""
    if (quiet := np.abs(values) < _ALONE * errors).sum() == 0:
        return values
    noise, count = np.square(errors[quiet]).sum(), quiet.sum()
    average = values[quiet].mean()
    average *= abs(average) > _TOGETHER * np.sqrt(noise * alike) / count
    scatter = np.square(values[quiet] - average).sum()
    kept = max(0.0, 1 - noise * (1 + _TOGETHER * np.sqrt(2 * alike / count)) / (scatter or 1))
    return np.where(quiet, average + kept * (values - average), values)


def typical(failures: Failures) -> int:
    """The sample nearest to the mean of the largest group that lies in one direction."""
    u, weights = failures.u, failures.weights / failures.weights.sum()
    picks = np.searchsorted(np.cumsum(weights), (np.arange(_CANDIDATES) + 0.5) / _CANDIDATES)
    centres = u[np.unique(picks)]
    along = centres @ u.T
    # Two samples of one region share its centre, however many inputs scatter them.
    groups = weights * (along >= np.quantile(along, 0.9, axis=1, keepdims=True))
    for _ in range(_ROUNDS):
        centres = groups @ u / groups.sum(axis=1, keepdims=True)
        along = centres @ u.T
        groups = weights * (along >= _MEMBER * np.square(centres).sum(axis=1, keepdims=True))
    centre, members = centres[best := groups.sum(axis=1).argmax()], np.flatnonzero(groups[best])
    counts = (weights @ np.square(u) - 1).clip(0) + _IDLE
    return int(members[(np.square(u[members] - centre) @ counts).argmin()])
