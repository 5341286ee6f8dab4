"""Where, among its random inputs, a dynamic system fails.

Given the inputs, its chance of failure is roughly known. This finds the peaks of that chance times
the inputs' own density, and covers them with unit normal laws.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from relkit._types import Floats, Indices
from relkit.dynamics.linear_batch import log_chance

# A climb takes differences over so many standard deviations, tries these shares of its step, and
# ends on a gain of less than so much in the log of the density.
_DIFFERENCE, _SHARES, _GAIN, _MOST_STEPS = 0.1, np.array([1.0, 0.5, 0.2, 0.07, 0.025]), 0.1, 10
_RADII = np.linspace(0, 10, 101)
# Scouts lie on each axis at these distances, and in so many random directions, and more an input.
_ON_AXES, _SCOUTS, _SCOUTS_EACH = np.array([1.5, 3, 4.5, 6]), 80, 16
# A point is uncovered if a sample there would weigh so many times the mean.
_HEAVY = 10.0
# So often, so many uncovered scouts are followed uphill.
_PURSUITS, _PURSUED = 3, 4
# A peak with less than this share of the largest one's mass gets no centre.
_SLIGHT = 1e-3
_MOST_CENTRES = 60
_TRIAL, _TRIAL_EACH = 100, 20


class Cover(NamedTuple):
    centres: Floats
    shares: Floats

    def log_ratio(self, u: Floats) -> Floats:
        """Of its density to the standard normal one."""
        offsets = np.log(self.shares) - np.square(self.centres).sum(axis=1) / 2
        return special.logsumexp(np.einsum("ij,kj->ik", u, self.centres) + offsets, axis=1)


class Peaks:
    """`counts` gives the log of each output's expected excursions, ``(n, outputs)``, or -inf."""

    def __init__(
        self, counts: Callable[[Floats], Floats], dim: int, rng: "np.random.Generator"
    ) -> None:
        self._counts, self._dim, self._rng = counts, dim, rng
        self._points: Floats = np.zeros((1, dim))
        self._by_output: Floats = counts(self._points)
        self._peaks = [0]
        self._search()

    def _visit(self, points: Floats) -> Indices:
        first = len(self._points)
        self._by_output = np.vstack([self._by_output, self._counts(points)])
        self._points = np.vstack([self._points, points])
        return np.arange(first, len(self._points))

    def _chances(self) -> Floats:
        return log_chance(special.logsumexp(self._by_output.clip(-1e9), axis=1))

    def _masses(self) -> Floats:
        """The log of what a unit normal law with its peak at each point would hold."""
        return self._chances() - np.square(self._points).sum(axis=1) / 2

    def _squared_index(self, at: Indices, outputs: Indices) -> Floats:
        """Of the load alone. It stays positive, so that it has a log."""
        return 0.1 - 2 * log_chance(self._by_output[at, outputs].clip(-1e9))

    def _cost(self, at: Indices, outputs: Indices) -> Floats:
        return (np.square(self._points[at]).sum(axis=-1) + self._squared_index(at, outputs)) / 2

    def _climb(self, at: Indices, outputs: Indices) -> None:
        """Each to a peak for its own output, with the log of the index taken as linear."""
        for _ in range(_MOST_STEPS):
            starts, which = np.unique(at, return_inverse=True)
            near = self._points[starts, None] + _DIFFERENCE * np.eye(self._dim)
            beside = self._visit(near.reshape(-1, self._dim)).reshape(-1, self._dim)[which]
            here, level = self._points[at], np.log(self._squared_index(at, outputs))
            slope = np.log(self._squared_index(beside, outputs[:, None])) - level[:, None]
            slope /= _DIFFERENCE
            size = np.linalg.norm(slope, axis=1).clip(1e-12)
            foretold = (level - np.einsum("ij,ij->i", slope, here))[:, None] - np.outer(
                size, _RADII
            )
            radius = _RADII[(_RADII**2 + np.exp(foretold.clip(max=50))).argmin(axis=1)]
            step = -(radius / size)[:, None] * slope - here
            tried = here[:, None] + _SHARES[:, None] * step[:, None]
            trials = self._visit(tried.reshape(-1, self._dim)).reshape(len(at), -1)
            best = trials[np.arange(len(at)), self._cost(trials, outputs[:, None]).argmin(axis=1)]
            gain = self._cost(at, outputs) - self._cost(best, outputs)
            at, going = np.where(gain > 0, best, at), gain > _GAIN
            self._peaks += at[~going].tolist()
            if len(at := at[going]) == 0:
                return
            outputs = outputs[going]
        self._peaks += at.tolist()

    def _covering(self, only_peaks: bool = False) -> tuple[Cover, Floats]:
        """Centres for the peaks, then for the best of all uncovered points. And each one's log
        weight over the mean."""
        masses, chances, centres = self._masses(), self._chances(), list[int]()
        is_peak = np.isin(np.arange(len(masses)), self._peaks)
        counts = is_peak | (not only_peaks)
        counts &= masses > masses[counts].max() + math.log(_SLIGHT)
        wanting = counts
        while wanting.any() and len(centres) < _MOST_CENTRES:
            centres.append(int(np.where(wanting, masses + is_peak, -np.inf).argmax()))
            shares = special.softmax(masses[centres]) + special.softmax(masses[centres] / 2)
            cover = Cover(self._points[centres], shares / 2)
            excess = chances - cover.log_ratio(self._points) - special.logsumexp(masses[centres])
            wanting = counts & (excess > np.where(is_peak, math.log(2), math.log(_HEAVY) / 2))
            wanting[centres] = False
        return cover, excess

    def _scout(self) -> Indices:
        axes = np.kron(np.r_[_ON_AXES, -_ON_AXES][:, None], np.eye(self._dim))
        count = _SCOUTS + _SCOUTS_EACH * self._dim
        directions = self._rng.standard_normal((count, self._dim))
        reach = min(math.sqrt(-2 * self._masses().max()) + 1, _RADII[-1]) + math.log(self._dim)
        radii = reach * ((np.arange(count) + 0.5) / count) ** (1 / min(self._dim, 3))
        directions *= (radii / np.linalg.norm(directions, axis=1))[:, None]
        return self._visit(np.vstack([axes, directions]))

    def _search(self) -> None:
        outputs = np.arange(self._by_output.shape[1])
        self._climb(np.zeros_like(outputs), outputs)
        scouts = self._scout()
        for _ in range(_PURSUITS):
            excess, masses = self._covering(True)[1][scouts], self._masses()[scouts]
            ranked = [i for i in np.argsort(-masses) if excess[i] > math.log(_HEAVY)][:_PURSUED]
            if not ranked:
                break
            at, scouts = scouts[ranked], np.delete(scouts, ranked)
            self._climb(at, self._by_output[at].argmax(axis=1))

    @property
    def cover(self) -> Cover:
        """For all that has been seen so far."""
        return self._covering()[0]

    def summits(self, most: int) -> Floats:
        """Up to so many peaks that lie apart, the likeliest first."""
        found: list[Floats] = []
        for point in self._points[self._peaks][np.argsort(-self._masses()[self._peaks])]:
            if all(np.linalg.norm(point - other) > 1 for other in found):
                found.append(point)
        return np.array(found[:most])

    def trial(self, cover: Cover) -> tuple[Floats, Floats]:
        """Samples of a cover, and the logs of their weights, whose mean is roughly pf."""
        count = _TRIAL + _TRIAL_EACH * self._dim
        picks = self._rng.choice(len(cover.shares), count, p=cover.shares)
        u = cover.centres[picks] + self._rng.standard_normal((count, self._dim))
        drawn = self._visit(u)
        return u, self._chances()[drawn] - cover.log_ratio(u)
