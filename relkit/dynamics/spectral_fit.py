"""A stable causal filter whose power gain follows a given spectral shape.

The unknowns are the log of the gain and then, for each section, log w and log zeta of its poles
and of its zeros, so every trial is stable. Sections are added one by one, and after each all the
unknowns are refitted to log(shape + floor).
"""

import math
from typing import NamedTuple

import numpy as np

from relkit._types import Floats, Indices

SPACING = 0.005  # of the grid in log omega: four points across a peak of 1% half-width
MIN_DAMPING = 0.004  # a sharper resonance could hide between grid points
FLOOR = 1e-3  # of the envelope: what lies lower is matched in absolute terms
FALL, RISE = 5, 2  # the envelope's exponents: the tail of a sea, and one zero at the origin
NEGLIGIBLE = 1e-16  # of the peak: below omega^-2 over seven decades
POLE_REACH = 3.0  # beyond the band: slower poles prolong the start, faster ones are stiff
ZERO_REACH = 1e6  # beyond the band: as good as at 0 or infinity, yet far from overflow
HEADROOM = 2.0  # over the power at an end of the band: a rising shape needs room to level off
OUTSIDE = 48  # points under that ceiling at each end, densest where poles can lie
DECAYING = -0.9  # the slope at the top from which H is strictly proper: omega^-1, with a margin
MARGIN = 4  # aim this far below the tolerance, since pf magnifies the error of a spectrum
MAX_SECTIONS = 20  # each one slows the simulation
PATIENCE, PROGRESS = 5, 0.9  # a stall: so many more sections leave this share of the cost
JUMP, JUMP_SECTIONS = 2.0, 3  # no filter follows such a step in log power, so try only briefly
STRIDE, BEND = 8, 1e-3  # fit every eighth point, and all where the second difference is larger
MIN_BRAKE, BRAKE, MAX_BRAKE = 1e-8, 1e-2, 1e6  # from barely regular to a step that moves nothing
STEPS, SETTLED = 60, 2e-3  # a descent ends early when a step gains only this share of the cost
ROUNDS, NEAR = 8, 3  # reweighting towards minimax seldom gains more than this factor
DAMPINGS = (0.02, 0.08, 0.3, 1.0, 4.0)  # of trial sections: from a spike to a slow bend
PLACES, TRIALS = 48, 3  # frequencies are cheap to screen, but each trial takes a descent


class Fit(NamedTuple):
    """Each row of `sections` is w, zeta, b0, b1, b2: (b2 s² + b1 s + b0) / (s² + 2 zeta w s + w²).

    `error` is the largest of ``|power - shape| / (shape + floor)``, found at the frequency `worst`.
    """

    sections: Floats
    error: float
    worst: float

    def power(self, omega: Floats) -> Floats:
        x = np.square(omega, dtype=float)
        power = np.ones_like(x)
        for w, zeta, b0, b1, b2 in self.sections:
            power *= ((b0 - b2 * x) ** 2 + b1**2 * x) / ((w**2 - x) ** 2 + (2 * zeta * w) ** 2 * x)
        return power


def grid(low: float, high: float) -> Floats:
    return np.geomspace(low, high, max(math.ceil(math.log(high / low) / SPACING), STRIDE) + 1)


def fit(omega: Floats, shape: Floats, tolerance: float) -> Fit:
    """The best filter found for `shape` on a `grid`. Its error may exceed `tolerance`."""
    problem, goal = _Problem(omega, shape), tolerance / MARGIN
    jumps = np.abs(np.diff(problem.target[: len(omega)])).max() > JUMP
    starts, fits, costs = problem.first_sections(), list[Fit](), list[float]()
    for _ in range(JUMP_SECTIONS if jumps else MAX_SECTIONS):
        p = min((problem.descend(start, STEPS // 4) for start in starts), key=problem.cost)
        p = problem.descend(p, STEPS)
        fits.append(problem.judge(p))
        if goal < fits[-1].error < NEAR * tolerance:
            fits += problem.level(p)
        # Progress is judged by the cost: the largest error stays until the last peak is matched.
        costs.append(problem.cost(p))
        stalled = len(costs) > PATIENCE and costs[-1] > PROGRESS * costs[-1 - PATIENCE]
        if stalled or min(each.error for each in fits) <= goal:
            break
        starts = problem.one_more_section(p)
    return min(fits, key=lambda each: each.error)


class _Problem:
    """`u` is log omega: the grid, then points outside the band, where `target` is a ceiling."""

    def __init__(self, omega: Floats, shape: Floats) -> None:
        self.omega, self.peak = omega, shape.max()
        self.shape, u = shape / self.peak, np.log(omega)
        # The envelope is the lowest curve above the shape with slopes from -FALL to RISE.
        log = np.log(np.maximum(self.shape, NEGLIGIBLE))
        above = np.maximum.accumulate(log + FALL * u) - FALL * u
        below = np.maximum.accumulate((log - RISE * u)[::-1])[::-1] + RISE * u
        self.floor = FLOOR * np.exp(np.maximum(above, below)) + NEGLIGIBLE
        target = np.log(self.shape + self.floor)
        slope = (log[-1] - log[-STRIDE]) / (u[-1] - u[-STRIDE])
        self.strict = bool(slope < DECAYING or self.shape[-1] < self.floor[-1])
        out = np.geomspace(STRIDE * SPACING, math.log(ZERO_REACH), OUTSIDE)
        self.band, self.u = (u[0], u[-1]), np.r_[u, u[0] - out, u[-1] + out]
        ceiling = np.r_[target[0] + 0 * out, target[-1] - self.strict * out] + math.log(HEADROOM)
        self.target = np.r_[target, ceiling]
        self.log_floor = np.log(np.r_[self.floor, np.repeat(self.floor[[0, -1]], OUTSIDE)])
        self.log_floor[-OUTSIDE:] -= self.strict * out
        bent = np.abs(np.diff(target, 2)) > BEND
        regular = np.arange(len(bent)) % STRIDE == 0
        self.used = np.flatnonzero(np.r_[True, bent | regular, np.ones(2 * OUTSIDE + 1, bool)])

    def misfit(self, p: Floats, at: Indices) -> tuple[Floats, Floats]:
        """The residuals at these points, then those of the bounds; and their Jacobian by rows."""
        factors, by_w, by_zeta = _factors(p[1::2], p[2::2], self.u[at])
        if self.strict:  # the first numerator is 1 + s / w
            ratio = np.exp(2 * (self.u[at] - p[3]))
            factors[1], by_w[1], by_zeta[1] = np.log1p(ratio), -2 * ratio / (1 + ratio), 0
        signs = np.tile([-1.0, 1.0], len(p) // 4)
        log = p[0] + signs @ factors
        total = np.logaddexp(log, self.log_floor[at])
        residual = total - self.target[at]
        counts = (at < len(self.omega)) | (residual > 0)
        jacobian = np.ones((len(p), len(at)))
        jacobian[1::2], jacobian[2::2] = signs[:, None] * by_w, signs[:, None] * by_zeta
        jacobian *= counts * np.exp(log - total)
        # Real roots lie within a factor 2 zeta of w, so all bounds are linear in the unknowns.
        w, zeta = np.eye(len(p))[1::2], np.eye(len(p))[2::2]
        reach = np.log(np.where(signs < 0, POLE_REACH, ZERO_REACH))
        low, high, two = self.band[0] - reach, self.band[1] + reach, math.log(2)
        rows = np.vstack([w, -w, zeta + w, zeta - w, -zeta])
        limits = np.r_[high, -low, high - two, -low - two, 0 * low - math.log(MIN_DAMPING)]
        excess = np.maximum(rows @ p - limits, 0)
        return np.r_[residual * counts, excess], np.hstack([jacobian, rows.T * (excess > 0)])

    def cost(self, p: Floats) -> float:
        return float(np.sum(self.misfit(p, self.used)[0] ** 2))

    def descend(self, p: Floats, steps: int, weights: Floats | float = 1.0) -> Floats:
        """Levenberg-Marquardt on the normal equations, which spares SciPy's SVD in each step."""
        residual, jacobian = self.misfit(p, self.used)
        cost, brake = np.sum(weights * residual**2), BRAKE
        for _ in range(steps):
            weighted = jacobian * weights
            normal, slope = weighted @ jacobian.T, weighted @ residual
            while brake < MAX_BRAKE:
                step = np.linalg.solve(normal + brake * np.eye(len(p)), slope)
                trial = p - step / max(1, np.abs(step).max())
                residual, jacobian = self.misfit(trial, self.used)
                if (lower := np.sum(weights * residual**2)) < cost:
                    break
                brake *= 5
            else:
                break
            if lower > (1 - SETTLED) * cost:
                return trial
            p, cost, brake = trial, lower, max(brake / 5, MIN_BRAKE)
        return p

    def level(self, p: Floats) -> list[Fit]:
        """Lawson's reweighting, which trades the mean square error for the largest."""
        weights, fits = np.ones_like(self.misfit(p, self.used)[0]), []
        inside = slice(len(self.used) - 2 * OUTSIDE)
        for _ in range(ROUNDS):
            size = np.abs(self.misfit(p, self.used)[0][inside])
            weights[inside] *= size + size.mean() + NEGLIGIBLE
            weights[inside] /= weights[inside].mean()
            p = self.descend(p, STEPS // 10, weights)
            fits.append(self.judge(p))
        return fits

    def first_sections(self) -> list[Floats]:
        """Poles where most variance lies, with zeros on them, above, below and on both sides."""
        w = self.u[np.argmax(self.shape * self.omega)]
        zeros = [(w, 0.0), (self.band[1], 0.0), (w - 2, 0.0), (w, 2.0)]
        return [np.array([0, w, 0, *zero]) for zero in zeros]

    def one_more_section(self, p: Floats) -> list[Floats]:
        """Starts with a section whose zeros cancel its poles, where parting them gains most."""
        everywhere = np.abs(self.misfit(p, np.arange(len(self.omega)))[0][: len(self.omega)])
        missed = np.flatnonzero(everywhere > everywhere[self.used[: -2 * OUTSIDE]].max())
        self.used = np.union1d(self.used, missed)
        inside = self.used[: -2 * OUTSIDE]
        residual, jacobian = (a[..., : len(inside)] for a in self.misfit(p, inside))
        u, basis = self.u[inside], np.linalg.qr(jacobian.T)[0]
        mass = np.cumsum(residual**2)
        places = u[np.searchsorted(mass, np.linspace(0, 1, PLACES) * mass[-1])]
        starts = []
        for zeta in np.log(DAMPINGS):
            moves = np.stack(_factors(places, np.full_like(places, zeta), u)[1:])
            moves -= moves @ basis @ basis.T
            gains = ((moves @ residual) ** 2 / (np.sum(moves**2, axis=2) + NEGLIGIBLE)).sum(axis=0)
            starts.append((gains.max(), np.r_[p, [places[gains.argmax()], zeta] * 2]))
        return [start for _, start in sorted(starts, key=lambda each: -each[0])[:TRIALS]]

    def judge(self, p: Floats) -> Fit:
        w, zeta, v, eta = np.exp(p[1:].reshape(-1, 4).T)
        b = np.stack([np.ones_like(v), 2 * eta / v, v**-2], axis=1)
        if self.strict:
            b[0] = 1, 1 / v[0], 0
        # Sections are given the same peak gain, so that none has an extreme one.
        sections = np.c_[w, zeta, b * w[:, None] ** 2]
        peaks = np.log([Fit(row[None], 0, 0).power(self.omega).max() for row in sections])
        share = (p[0] + math.log(self.peak) + peaks.sum()) / len(w)
        sections[:, 2:] *= np.exp((share - peaks) / 2)[:, None]
        power = Fit(sections, 0, 0).power(self.omega) / self.peak
        errors = np.abs(power - self.shape) / (self.shape + self.floor)
        return Fit(sections, float(errors.max()), float(self.omega[errors.argmax()]))


def _factors(log_w: Floats, log_zeta: Floats, u: Floats) -> tuple[Floats, Floats, Floats]:
    """log |1 + 2 zeta s / w + (s / w)²|² by factor and frequency, and its two derivatives."""
    x = np.outer(np.exp(-2 * log_w), np.exp(2 * u))
    real, loss = 1 - x, 4 * np.exp(2 * log_zeta)[:, None] * x
    size = real**2 + loss
    return np.log(size), (4 * real * x - 2 * loss) / size, 2 * loss / size
