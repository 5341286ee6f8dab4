"""The design points of one way to fail: a whole model, a mode, or modes in parallel.

Whatever is found is put to a test that does not rest on the small steps that found it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from relkit._types import Floats
from relkit.regions.corners import joint_point
from relkit.regions.design_points import FLAT, Failed, Search
from relkit.regions.edges import Plane
from relkit.regions.surface import Surface

# The test's steps, along inputs with a slope and along those without.
_SHORT, _LONG = 0.02, 0.5
# The share of the gradient's length that may be missing from it.
_MISSING_SLOPE = 0.05
_SAME_POINT, _NEARBY = 0.05, 12


class Region(NamedTuple):
    """The space beyond all `planes`, whose likeliest point is `u`.

    `surface` is the modes' margins times their multipliers, with this `margin` and `slope` at `u`.
    The surfaces that meet there have the normals `touching`.
    """

    u: Floats
    planes: list[Plane]
    surface: Surface
    margin: float
    slope: Floats
    touching: Floats

    def explains(self, u: Floats, slack: float) -> NDArray[np.bool_]:
        return np.all([u @ plane.alpha > plane.beta - slack for plane in self.planes], axis=0)


class CutSet:
    """`surface` has the margin of one mode or of the whole model, or a column for each mode."""

    def __init__(self, surface: Surface) -> None:
        self.regions: list[Region] = []
        self.failures: list[str] = []
        self.wrong_gradient = False
        self._use(surface)

    def _use(self, surface: Surface) -> None:
        self.surface, self._search = surface, Search(surface)
        self.regions, self._slopes = [], list[Floats]()

    def search(self, given: list[Floats], starts: int) -> None:
        """If the small steps prove blind, or get nowhere, search again with long ones."""
        self.extend(given, starts)
        if not self.surface.rough and not (self.regions and self._slope_holds()):
            self._again(given, starts)
        self.wrong_gradient |= bool(self.regions) and self._flat_mode_matters()

    def _again(self, given: list[Floats], starts: int) -> None:
        before = self.surface, self._search, self.regions, self._slopes
        if not self.surface.has_gradient:
            self._use(self.surface.coarse())
            self.extend(given or [region.u for region in before[2]], starts)
            if self.regions or not before[2]:
                return
        self.surface, self._search, self.regions, self._slopes = before
        self.wrong_gradient = bool(self.regions)

    def _flat_mode_matters(self) -> bool:
        """Whether a mode that fails at the corner, with no slope, is safe anywhere near it."""
        if not (flat := ~self._slopes[0].any(axis=0)).any():
            return False
        near = np.random.default_rng(0).standard_normal((_NEARBY, self._search.dim))
        return bool(
            np.any(self.surface.probe(self.regions[0].u + np.vstack([near, -near]))[:, flat] > 0)
        )

    def widen(self) -> None:
        """Let further searches move all inputs."""
        self.surface = self._search.surface = self.surface.along(np.arange(self._search.dim))

    def extend(self, given: list[Floats], starts: int = 0) -> None:
        if len(self.surface.modes) > 1:
            self._corners(given, starts)
            return
        search, failed = self._search, len(self._search.failures)
        try:
            search.run(given, starts)
        finally:
            self.failures += search.failures[failed:]
            self._slopes = [point.slope[:, None] for point in search.found]
            self.regions = [
                Region(p.u, [Plane(p.alpha, p.beta)], self.surface, *p[1:], p.alpha[None])
                for p in search.found
            ]

    def _corners(self, given: list[Floats], starts: int) -> None:
        dim = self._search.dim
        others = np.random.default_rng(0).standard_normal((max(starts - len(given), 1), dim))
        others /= np.linalg.norm(others, axis=1, keepdims=True)
        for start in [*(given or [np.zeros(dim)]), *(3 * others[1:])]:
            self._corner(start)
        if not (self.regions or given):  # the origin may be a stationary point, by symmetry
            self._corner(others[0])

    def _corner(self, start: Floats) -> None:
        try:
            corner = joint_point(self.surface, start)
        except Failed as failure:
            self.failures.append(str(failure))
            return
        near = _SAME_POINT * (1 + np.linalg.norm(corner.u))
        if all(np.linalg.norm(corner.u - known.u) > near for known in self.regions):
            pulls, surface = corner.pulls, self.surface
            weighted = surface.of_modes(surface.modes, pulls)
            margin, slope = float(corner.margins @ pulls), corner.slopes @ pulls
            touching = corner.slopes.T[pulls > 0]
            self.regions.append(Region(corner.u, corner.planes, weighted, margin, slope, touching))
            self._slopes.append(corner.slopes)

    @property
    def at_origin(self) -> float:
        """The margin there, of one mode or the whole model."""
        return self._search.at_origin

    @property
    def is_flat(self) -> bool:
        return FLAT in self.failures

    def idle(self) -> NDArray[np.bool_]:
        """Which inputs show no slope at the first design point."""
        return np.asarray(~self._slopes[0].any(axis=1))

    def _slope_holds(self) -> bool:
        """Whether long central differences, along all inputs at once, bear it out."""
        u, slopes = self.regions[0].u, self._slopes[0]
        rng, shape = np.random.default_rng(0), (1 + self.idle().any(), len(u))
        steps = rng.uniform(0.5, 1, shape) * rng.choice([-1, 1], shape)
        # A long step along many inputs at once would be bent by the others' curvature.
        short = _SHORT * min(1, 3 / np.sqrt(len(u)))
        steps *= np.where(self.idle(), _LONG, short)
        ahead, behind = np.split(self.surface.probe(np.vstack([u + steps, u - steps])), 2)
        with np.errstate(invalid="ignore"):
            missing = np.abs(np.reshape(ahead - behind, (len(steps), -1)) / 2 - steps @ slopes)
        sizes = np.linalg.norm(slopes, axis=0)
        wrong = np.isfinite(missing) & (missing > _MISSING_SLOPE * short * sizes) & (sizes > 0)
        return not (wrong.any() or self._flat_mode_matters())
