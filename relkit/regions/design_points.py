"""The search for the design points of one smooth margin: min |u| subject to margin(u) = 0."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from relkit._types import Floats
from relkit.regions.surface import Surface

AXES_UP_TO = 20
ITERATIONS = 100
LONGEST_STEP = 6.0
FARTHEST = 38.0
_LANCZOS_STEPS = 8
_ESCAPES = 6
FLAT = "the gradient is zero (for a rounded or noisy model, give a larger step)"


class Point(NamedTuple):
    u: Floats
    margin: float
    slope: Floats

    @property
    def alpha(self) -> Floats:
        return -self.slope / np.linalg.norm(self.slope)

    @property
    def beta(self) -> float:
        """With the first-order correction for the margin that is left."""
        return float(self.alpha @ self.u + self.margin / np.linalg.norm(self.slope))


class Failed(Exception):
    """Why one search ended without a design point."""


def tolerances(surface: Surface) -> tuple[float, float]:
    """Off the surface, and off its normal. As lengths, they do not depend on the model's scale."""
    return max(1e-5, surface.step**2 / 10), max(1e-3, surface.step / 2)


class Search:
    """Sequential quadratic programming from several starts. Its first step is that of HL-RF."""

    def __init__(self, surface: Surface) -> None:
        self.surface, self.dim = surface, surface.space.dim
        self.found: list[Point] = []
        self.failures: list[str] = []
        self.at_origin = math.nan
        # Fixed directions that favour no input; the search itself has no randomness.
        self._directions = np.random.default_rng(0)
        self._off_surface, self._off_normal = tolerances(surface)

    def run(self, given: list[Floats], starts: int) -> None:
        """Search from the given points, and from enough others to make up `starts`."""
        if math.isnan(self.at_origin):
            self.at_origin = float(self.surface.margins(np.zeros((1, self.dim)))[0])
        for start in self._starts(given or [np.zeros(self.dim)], starts):
            self._from(start)

    def _direction(self) -> Floats:
        direction, active = np.zeros(self.dim), self.surface.active
        direction[active] = self._directions.standard_normal(len(active))
        return direction / np.linalg.norm(direction)

    def _starts(self, given: list[Floats], starts: int) -> Iterator[Floats]:
        yield from given
        if not self.found and not given[0].any():
            yield self._direction()  # the origin may be a stationary point, by symmetry
        axes = [s * e for e in np.eye(self.dim) for s in (1, -1)] if self.dim <= AXES_UP_TO else []
        mirrored = 0
        for _ in range(starts - len(given)):
            # Opposite each point found, along the axes, then anywhere: always a little beyond the
            # nearest point, where a steep mode shows too, and off any line of symmetry.
            if mirrored < len(self.found):
                direction, mirrored = -self.found[mirrored].alpha, mirrored + 1
            else:
                direction = axes.pop(0) if axes else self._direction()
            radius = 1 + min((abs(point.beta) for point in self.found), default=3.0)
            yield radius * (direction + 0.1 * self._direction())

    def _from(self, start: Floats) -> None:
        waiting, escapes = [start], 0
        while waiting:
            try:
                point = self._descend(waiting.pop())
                if point is None:
                    continue
                if point.beta * self.at_origin < 0 and abs(point.beta) > self._off_normal:
                    raise Failed("it ended on a far side of the limit state")
                way_out = self._negative_curvature(point)
                if way_out is None:
                    self.found.append(point)
                elif (escapes := escapes + 1) > _ESCAPES:
                    raise Failed("it kept ending on saddle points")
                else:
                    waiting += [point.u + sign * abs(point.beta) / 2 * way_out for sign in (1, -1)]
            except Failed as failure:
                self.failures.append(str(failure))

    def _at(self, u: Floats, margin: float) -> Point:
        slope = (
            self.surface.slope(u, margin) if math.isfinite(margin) else np.full(self.dim, np.nan)
        )
        if not np.isfinite(slope).all():
            raise Failed("the model is undefined or infinite around a point of the search")
        if not slope.any():
            raise Failed(FLAT)
        return Point(u, margin, slope)

    def _descend(self, u: Floats) -> Point | None:
        """A stationary point, or None on coming near one that is already known."""
        margin = self.surface.margins_if_defined(u[None])[0] if u.any() else self.at_origin
        point, inverse = self._at(u, float(margin)), None
        for _ in range(ITERATIONS):
            if any(
                np.linalg.norm(point.u - known.u) < 0.05 * (1 + abs(known.beta))
                for known in self.found
            ):
                return None
            size = np.linalg.norm(point.slope)
            sideways = np.linalg.norm(point.u - (point.alpha @ point.u) * point.alpha)
            if abs(point.margin) < self._off_surface * size and sideways < self._off_normal:
                return point
            if np.linalg.norm(point.u) > FARTHEST:
                raise Failed("the margin approaches no zero at any probability that counts")
            try:
                following, multiplier = self._step(point, inverse)
            except Failed:
                if inverse is None:
                    raise
                inverse = None
                continue
            point, inverse = following, _updated(inverse, point, following, multiplier)
        raise Failed(f"it did not settle in {ITERATIONS} iterations")

    def _step(self, point: Point, inverse: Floats | None) -> tuple[Point, float]:
        """`inverse` approximates the inverse Hessian of the Lagrangian; None is the identity."""
        size = float(np.linalg.norm(point.slope))
        u, gap, normal = point.u, point.margin / size, point.slope / size
        towards, along = (u, normal) if inverse is None else (inverse @ u, inverse @ normal)
        multiplier = float((gap - normal @ towards) / (normal @ along))
        step = -(towards + multiplier * along)
        penalty = 2 * max(abs(multiplier), float(np.linalg.norm(u)))
        merit, descent = u @ u / 2 + penalty * abs(gap), u @ step - penalty * abs(gap)
        length = min(1.0, LONGEST_STEP / max(float(np.linalg.norm(step)), 1e-300))
        for _ in range(14):
            trial = u + length * step
            margin = float(self.surface.margins_if_defined(trial[None])[0])
            if trial @ trial / 2 + penalty * abs(margin) / size <= merit + 1e-4 * length * descent:
                return self._at(trial, margin), multiplier / size
            length /= 2
        raise Failed(
            "no step improved on its last point; the model may never fail, or not be smooth"
        )

    def _negative_curvature(self, point: Point) -> Floats | None:
        """A direction on the surface in which the origin comes nearer, by Lanczos's method."""
        h, scale = max(0.05, 5 * self.surface.step), point.beta / np.linalg.norm(point.slope)
        basis, images, vector = [point.alpha], [], self._direction()
        for _ in range(min(len(self.surface.active) - 1, _LANCZOS_STEPS)):
            vector = vector - np.transpose(basis) @ (np.array(basis) @ vector)
            if not np.linalg.norm(vector) > 1e-4:
                break
            basis.append(vector / np.linalg.norm(vector))
            vector = scale * (self.surface.slope(point.u + h * basis[-1]) - point.slope) / h
            images.append(np.nan_to_num(vector))
        if not images:
            return None
        tangents = np.array(basis[1:])
        projected = tangents @ np.transpose(images)
        values, vectors = np.linalg.eigh((projected + projected.T) / 2)
        return vectors[:, 0] @ tangents if values[0] < -1.02 else None


def _updated(inverse: Floats | None, old: Point, new: Point, multiplier: float) -> Floats | None:
    """The BFGS update. Far from the surface, or without positive curvature, it starts afresh."""
    s = new.u - old.u
    y = s + multiplier * (new.slope - old.slope)
    if abs(old.margin) > 0.5 * np.linalg.norm(old.slope) or not s @ y > 0.02 * (s @ s):
        return None
    inverse = np.eye(len(s)) if inverse is None else inverse
    image, rho = inverse @ y, 1 / (s @ y)
    return inverse - rho * (
        np.outer(s, image) + np.outer(image, s) - (1 + rho * y @ image) * np.outer(s, s)
    )
