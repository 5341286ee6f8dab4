"""Where to send the few scouts of a dear model, given what the emulator knows."""

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy import special

from relkit._types import Floats
from relkit.regions import scouts
from relkit.regions.atlas import reach
from relkit.sampling.source import Source
from relkit.surrogates.emulator import Emulator
from relkit.surrogates.learning import Learner, evenly
from relkit.surrogates.training import serial_algebra

# A point lies elsewhere if it gets at most this share of the way to the known regions' planes.
ELSEWHERE = 0.8
# Far scouts go where the emulator keeps this share of the medians' margin, if there are any such.
_WELL_SAFE = 0.25
_CANDIDATES, _PAST_BETA, _BETAS = 12, 1.2, (2.0, 7.0)
# Corners are chosen to cover so many sets of three inputs.
_TRIPLES = 1000
# This share of deep ones go most of the way to regions that are foretold to hold so little of pf.
_AT_MINOR, _SHORT, _MINOR = 0.4, 0.8, 0.1
# The known regions act along the inputs on which they lie this share as far out as on any.
_ACTING = 0.15
# A hint goes the farthest of these ways that is foretold safe, along inputs that have this share.
_SHARES_OF_THE_WAY, _LEADING = np.linspace(0.1, 1.5, 29), 0.6
# With so few inputs, some dozens of scouts cover the sphere on which a thin band is widest. That
# lies so far beyond beta.
_FEW_INPUTS, _SPHERE = 4, 0.3
# So many scouts meet any sector of 2.5%, at this share of the way to the mean of a region.
_ACROSS, _NEARLY = 40, 0.9
# Normal scouts whose deviation is this share of beta are densest at that distance.
_WIDTH = 0.7


class Places:
    def __init__(self, learner: Learner, source: Source) -> None:
        self._learner, self._run, self.source = learner, learner.run, source

    @property
    def emulator(self) -> Emulator:
        assert self._learner.emulator is not None
        return self._learner.emulator

    def guide(self, u: Floats) -> Floats:
        with serial_algebra():
            return self.emulator.guide(u, self._run.gate.threads)

    def reach(self, u: Floats) -> Floats:
        return reach(self._centres, u)

    def is_news(self, u: Floats) -> NDArray[np.bool_]:
        """Whether a failure there would be."""
        return (self.guide(u) > 0) | (self.reach(u) < ELSEWHERE)

    @property
    def _centres(self) -> Floats:
        return np.vstack([density.centres for density in self._learner.densities])

    @property
    def well_safe(self) -> float:
        return _WELL_SAFE * max(float(self.guide(np.zeros((1, self._run.space.dim)))[0]), 0.0)

    @property
    def beta(self) -> float:
        assert self._learner.plan is not None
        return float(np.clip(scouts.beta_of(self._learner.plan.forecast), *_BETAS))

    @property
    def edge(self) -> float:
        """How far out a scout takes one input."""
        return self.beta + _PAST_BETA

    def short_of_known(self, u: Floats) -> Floats:
        """Most of the way to the main region, with the inputs that hardly act there kept as in `u`.

        They fail if `u` lies in a case that makes the known mode worse.
        """
        mixture = self._learner.densities[0]
        centre = mixture.centres[mixture.shares.argmax()]
        acting = np.abs(centre) > _LEADING * np.abs(centre).max()
        points = np.where(acting, np.outer(_SHARES_OF_THE_WAY, centre), u)
        return points[np.cumprod(self.guide(points) > self.well_safe / 3).astype(bool)][-1:]

    def far_out(self, count: int) -> Floats:
        """For modes that give no warning. Which of many candidates to call is a free choice."""
        z, edge = self.source.normals(_CANDIDATES * (2 * count // 5)), self.edge
        z = z[np.sort(np.unique(z > 0, axis=0, return_index=True)[1])]
        corners = self._covering(np.sign(z) * edge + 0.1 * z, 2 * count // 5)
        cases = scouts.in_cases(self._run.space, self.source, _CANDIDATES * count, self.beta)
        cases = cases.clip(-edge, edge)
        order = np.argsort(self._dullness(cases), kind="stable")
        return np.vstack([corners, cases[order[: count - len(corners)]]])

    def _dullness(self, u: Floats) -> Floats:
        margins = self.guide(u)
        dull = 1.0 * (margins <= 0) + (margins <= self.well_safe) + (self.reach(u) > ELSEWHERE)
        return dull + (np.linalg.norm(u, axis=1) < self.beta)

    def _covering(self, corners: Floats, count: int) -> Floats:
        """The least dull of these, chosen so that any three inputs are met on all their sides."""
        triples = self._run.generator("triples").integers(corners.shape[1], size=(3, _TRIPLES))
        codes = sum(2**k * (corners[:, own] > 0) for k, own in enumerate(triples))
        codes, dull = codes + 8 * np.arange(_TRIPLES), self._dullness(corners)
        unmet, picks = np.ones(8 * _TRIPLES, bool), []
        for _ in range(min(count, len(corners))):
            picks.append(best := int(np.argmax(unmet[codes].mean(axis=1) - 2 * dull)))
            unmet[codes[best]], dull[best] = False, np.inf
        return corners[picks]

    def witnesses(self, count: int) -> Floats:
        """For modes that show in the values before they fail."""
        around = self._on_sphere(count // 2 if self._run.space.dim <= _FEW_INPUTS else 0)
        return np.vstack([self.deep_in(count - len(around)), around])

    def across_bounded(self, most: float) -> Floats:
        """Just short of the main region, with the bounded inputs evenly spread.

        Any direction or place is ordinary, but learning and the audit keep to the worst known.
        """
        laws, mixture = self._run.space.random_laws, self._learner.densities[0]
        bounded = np.array([law.bounded for law in laws])
        if not bounded.any() or most < 1:
            return np.empty((0, len(laws)))
        count = (calls := self._learner.calls).rounded(min(_ACROSS, most))
        t = (np.arange(count) + self.source.uniforms(1, 1)[0]) / count
        rng = self._run.generator("across")
        spread = special.ndtri(rng.permuted(np.tile(t, (len(laws), 1)), axis=1).T.clip(1e-9))
        u = np.where(bounded, spread, _NEARLY * mixture.centres[mixture.shares.argmax()])
        dull = self.guide(u) <= 0
        return u[np.argsort(dull, kind="stable")[: calls.rounded(count - dull.sum())]]

    def at_all_distances(self, count: int) -> Floats:
        """Along any direction, they spread about evenly as far as beta."""
        return _WIDTH * self.beta * self.source.normals(count)

    def _on_sphere(self, count: int) -> Floats:
        """Each as far as can be from all other calls."""
        z = self.source.normals(_CANDIDATES * count + 1)
        u = (self.beta + _SPHERE) * z / np.linalg.norm(z, axis=1, keepdims=True)
        u = u[self.reach(u) < ELSEWHERE]
        gaps = scipy.spatial.distance.cdist(u, self._learner.calls.u).min(axis=1, initial=np.inf)
        picks = []
        for _ in range(min(count, len(u))):
            picks.append(best := int(gaps.argmax()))
            gaps = np.minimum(gaps, np.linalg.norm(u - u[best], axis=1))
        return u[picks]

    def deep_in(self, count: int) -> Floats:
        """Evenly spread ordinary samples, moved to where the known regions are farthest off.

        There, a mode that acts only in some case shows in the values long before it fails.
        """
        mixture = self._learner.densities[0]
        away = -(mixture.shares[:, None] * mixture.centres).sum(axis=0)
        size = float(np.linalg.norm(away))
        away *= (np.abs(away) > _ACTING * np.abs(away).max()) * min(1, self.beta / (size or 1))
        rng = self._run.generator("deep scouts", len(self._learner.calls))
        shifts = np.tile(away, (count, 1))
        if len(minor := self._minor_centres()):
            some = np.arange(int(_AT_MINOR * count))
            shifts[some] = _SHORT * minor[some % len(minor)]
        return special.ndtri(evenly(rng, count, len(away))) + shifts

    def _minor_centres(self) -> Floats:
        """Where the emulator may fail, apart from all that it foretells to count."""
        plan, centres = self._learner.plan, self._centres
        assert plan is not None
        own = plan.pool.weights * plan.p
        shares = np.array([own[reach(c[None], plan.pool.u) > ELSEWHERE].sum() for c in centres])
        return centres[shares < _MINOR * plan.forecast]
