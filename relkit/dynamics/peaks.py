"""Where, among its random inputs, a dynamic system fails.

Given the inputs, its chance of failure is roughly known. This finds the peaks of that chance times
the inputs' own density, and covers them with unit normal laws, or with slabs where they are narrow.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from relkit._types import Floats, Indices
from relkit.dynamics.covers import Cover, Slab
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
# A tour of so many points, a Latin hypercube, meets any window of one input that has a probability
# of about 0.2%, and far smaller ones in the tails. For one input it is wider by so much.
TOUR, _WIDER = 1000, 0.5
# A window has its walls within this distance of a point. They are found to this share of its width.
_NARROW, _WALL, _MOST_BISECTIONS, _MOST_SLABS = 0.25, 0.05, 45, 12
# Neither the slabs nor the rest get less than this share.
_LEAST_SHARE = 0.15


class Summit(NamedTuple):
    u: Floats
    slab: Slab | None


class Peaks:
    """`counts` gives the log of each output's expected excursions, ``(n, outputs)``, or -inf.

    The `known` points are looked at in any case.
    """

    def __init__(
        self,
        counts: Callable[[Floats], Floats],
        known: Floats,
        rng: "np.random.Generator",
        tour: int = TOUR,
    ) -> None:
        self._counts, self._dim, self._rng = counts, known.shape[1], rng
        self._points: Floats = np.zeros((1, self._dim))
        self._by_output: Floats = counts(self._points)
        self._peaks = [0]
        self._slabs: list[tuple[Slab, float]] = []  # with the log of its mass
        self._scale = 1 + _WIDER / math.sqrt(self._dim)
        outputs = np.arange(self._by_output.shape[1])
        self._climb(np.zeros_like(outputs), outputs)
        scouts = self._scout()
        strata = np.array([rng.permutation(tour) + rng.random(tour) for _ in range(self._dim)]).T
        self._toured = self._visit(self._scale * special.ndtri(strata / (tour or 1)))
        self._pursue(np.r_[scouts, self._toured, self._visit(known)])

    def _visit(self, points: Floats) -> Indices:
        first = len(self._points)
        self._by_output = np.vstack([self._by_output, self._counts(np.ascontiguousarray(points))])
        self._points = np.vstack([self._points, points])
        return np.arange(first, len(self._points))

    def _chances(self) -> Floats:
        return log_chance(special.logsumexp(self._by_output.clip(-1e9), axis=1))

    def _masses(self) -> Floats:
        """The log of what a unit normal law with its peak at each point would hold."""
        masses = self._chances() - np.square(self._points).sum(axis=1) / 2
        for slab, _ in self._slabs:
            masses[1:][slab.holds(self._points[1:])] = -1e10
        return masses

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

    def _pursue(self, scouts: Indices) -> None:
        """Each uncovered one lies in a window, or is followed uphill."""
        for _ in range(_PURSUITS):
            starts: list[int] = []
            while len(starts) < _PURSUED:
                excess, masses = self._covering(True)[1][scouts], self._masses()[scouts]
                if not (wanting := (excess > math.log(_HEAVY)) & (masses > -1e10)).any():
                    break
                best = np.where(wanting, masses, -np.inf).argmax()
                at, scouts = int(scouts[best]), np.delete(scouts, best)
                starts += [] if self._walled(at) else [at]
            if not starts:
                break
            self._climb(np.array(starts), self._by_output[starts].argmax(axis=1))
        for at in sorted(set(self._peaks) - {0}, key=lambda i: -self._masses()[i])[:_PURSUED]:
            if self._masses()[at] > -1e10:
                self._walled(at)

    def _at(self, points: Floats) -> Floats:
        visited = self._visit(points)
        return self._chances()[visited]

    def _walled(self, at: int) -> bool:
        """Whether the chance falls steeply to both sides along some input. Then that is a slab."""
        point, own = self._points[at], self._chances()[at]
        if len(self._slabs) == _MOST_SLABS:
            return False
        steps = _NARROW * np.eye(self._dim)
        beside = self._at(np.vstack([point - steps, point + steps])).reshape(2, -1).max(axis=0)
        if beside[axis := int(beside.argmin())] > own - math.log(_HEAVY):
            return False
        level, sides = max(beside[axis] + math.log(2), own - 12), np.outer([-1, 1], steps[axis])
        inner, outer = np.zeros(2), np.ones(2)
        for _ in range(_MOST_BISECTIONS):
            if (outer - inner).max() < _WALL * inner.sum():
                break
            middle = (inner + outer) / 2
            within = self._at(point + middle[:, None] * sides) > level
            inner, outer = np.where(within, middle, inner), np.where(within, outer, middle)
        low, high = (point[axis] + outer * sides[:, axis]).tolist()
        # The other inputs: as at this point, as at the likeliest peak, or nearer to their medians.
        best = self._points[self._peaks][self._masses()[self._peaks].argmax()]
        tried = np.vstack([np.outer([1, 0.5, 0], point), np.outer([1, 0.5], best)])
        tried[:, axis] = point[axis]
        masses = self._at(tried) - (np.square(tried).sum(axis=1) - point[axis] ** 2) / 2
        slab = Slab(axis, low, high, tried[masses.argmax()])
        self._slabs.append((slab, float(masses.max()) + slab.log_probability))
        return True

    def _counting_slabs(self) -> list[tuple[Slab, float]]:
        least = max([self._masses().max(), *(mass for _, mass in self._slabs)]) + math.log(_SLIGHT)
        return [each for each in self._slabs if each[1] > least]

    @property
    def cover(self) -> Cover:
        """For all that has been seen so far."""
        cover = self._covering()[0]
        if not (counting := self._counting_slabs()):
            return cover
        slabs, masses = zip(*counting, strict=True)
        share = special.expit(special.logsumexp(masses) - self._masses().max())
        return cover._replace(
            slabs=slabs, slab_share=float(np.clip(share, _LEAST_SHARE, 1 - _LEAST_SHARE))
        )

    def summits(self, most: int) -> list[Summit]:
        """Up to so many peaks that lie apart, the likeliest first, and as many slabs."""
        found: list[Summit] = []
        masses = self._masses()[self._peaks]
        for point in self._points[self._peaks][np.argsort(-masses)][
            : np.count_nonzero(masses > -1e10)
        ]:
            if all(np.linalg.norm(point - other.u) > 1 for other in found):
                found.append(Summit(point, None))
        slabs = sorted(self._slabs, key=lambda each: -each[1])
        return found[:most] + [Summit(slab.centre, slab) for slab, _ in slabs[:most]]

    def toured(self) -> tuple[Floats, Floats, Floats]:
        """The tour's points, their log chances, and the log of what each stands for of pf."""
        u, chances = self._points[self._toured], self._chances()[self._toured]
        weights = (
            self._dim * math.log(self._scale) - np.square(u).sum(axis=1) * (1 - self._scale**-2) / 2
        )
        return u, chances, chances + weights - math.log(len(u) or 1)

    def trial(self, cover: Cover) -> tuple[Floats, Floats]:
        """Samples of a cover, and the logs of their weights, whose mean is roughly pf."""
        u = cover.draw(_TRIAL + _TRIAL_EACH * self._dim, self._rng)
        return u, self._at(u) - cover.log_ratio(u)
