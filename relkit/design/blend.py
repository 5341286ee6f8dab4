"""A failure-probability function, as the machinery sees it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from relkit._types import Floats, Indices
from relkit.design.box import Box
from relkit.design.reweighting import Reweighted, Values
from relkit.problems.problem import Problem


@dataclass(frozen=True, eq=False)
class Blend:
    """One part, or one for each point of the box's grid. A loaded function has no `problem`."""

    box: Box
    parts: Sequence[Reweighted]
    problem: Problem | None = None

    def _shares(self, points: Floats) -> Iterator[tuple[Reweighted, Indices, Floats]]:
        """Each part, the points that it bears on, and its multilinear share in them."""
        if len(self.parts) == 1:
            yield self.parts[0], np.arange(len(points)), np.ones(len(points))
            return
        spacing = (self.box.high - self.box.low) / (self.box.levels - 1)
        for part, node in zip(self.parts, self.box.grid, strict=True):
            shares = (1 - np.abs(points - node) / spacing).clip(0).prod(axis=1)
            if len(near := np.flatnonzero(shares > 1e-12)):
                yield part, near, shares[near]

    def values(self, points: Floats) -> Values:
        if len(self.parts) == 1:
            return self.parts[0].values(points)
        pf, spreads = np.zeros(len(points)), np.zeros((3, len(points)))
        for part, near, shares in self._shares(points):
            values = part.values(points[near])
            pf[near] += shares * values.pf
            if len(part.u):  # hypot, because the squares of a tiny pf underflow
                relative = np.array([values.variance, 1 / values.samples, 1 / values.families])
                spreads[:, near] = np.hypot(
                    spreads[:, near], shares * values.pf * np.sqrt(relative)
                )
            else:
                spreads[:, near] = np.inf
        squares = np.divide(spreads, pf, out=np.full_like(spreads, np.inf), where=pf > 0) ** 2
        return Values(np.minimum(pf, 1), squares[0], 1 / squares[1], 1 / squares[2])

    def gradients(self, points: Floats) -> tuple[Floats, Floats]:
        """With their standard errors."""
        gradients, errors = np.zeros((2, *points.shape))
        for part, near, shares in self._shares(points):
            for i, share in zip(near, shares, strict=True):
                gradient, error = part.gradient(points[i])
                gradients[i] += share * gradient
                errors[i] = np.hypot(errors[i], share * error)
        return gradients, errors

    def log_and_slope(self, unit: Floats) -> tuple[float, Floats]:
        """log pf and its gradient at a point of the unit cube, for the optimisers."""
        point = self.box.scaled(unit)[None]
        pf = max(float(self.values(point).pf[0]), 1e-300)
        return np.log(pf), self.gradients(point)[0][0] * (self.box.high - self.box.low) / pf

    def extreme(self, sign: int) -> Floats:
        from scipy.optimize import minimize

        box = self.box
        best = box.anchors[np.argmin(sign * self.values(box.anchors).pf)]

        def objective(unit: Floats) -> tuple[float, Floats]:
            value, slope = self.log_and_slope(unit)
            return sign * value, sign * slope

        start = (best - box.low) / (box.high - box.low)
        return box.scaled(minimize(objective, start, jac=True, bounds=[(0, 1)] * len(start)).x)
