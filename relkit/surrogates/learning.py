"""Rounds of calls where the emulator's doubt matters most to pf."""

import math

import numpy as np
from scipy import special

from relkit._types import Floats, Indices
from relkit.sampling.mixtures import Mixture
from relkit.sampling.source import Source
from relkit.surrogates import search
from relkit.surrogates.audit import SHARES, Audit
from relkit.surrogates.calls import Calls
from relkit.surrogates.emulator import Emulator
from relkit.surrogates.pool import Pool
from relkit.surrogates.training import MOST_POINTS, Trainer, rounding_steps, serial_algebra

# The first points: so many more than inputs, spread evenly up to so many deviations each way.
_SPARE, _REACH, _RADIUS = 10, (2.5, 4.0), 8.0
# A round adds this share to the points, or so many.
_ROUND, _SMALLEST_ROUND = 0.1, 4
_POOL, _CANDIDATES, _REMEMBERED = 3000, 300, 150
# Residuals tell of the accuracy at the limit state if their points lie within so many doubts of it.
_NEAR = 10.0
_FEWEST_RESIDUALS = 3
# A smaller step of rounded output, in standard deviations, moves pf by under about a hundredth.
_COARSE = 0.005
# Once rounding is this share of the doubt, more points teach nothing.
_MOSTLY = 0.6


def evenly(rng: "np.random.Generator", size: int, dim: int) -> Floats:
    """A Latin hypercube in the open unit cube."""
    strata = rng.permuted(np.tile(np.arange(size), (dim, 1)), axis=1).T
    return (strata + rng.uniform(0.01, 0.99, strata.shape)) / max(size, 1)


class Learner:
    """`emulator` is fitted to the calls numbered `rows`. Where its search arrives, `densities`
    cover where it may fail, and `plan` is an audit as it would now be made."""

    def __init__(self, calls: Calls) -> None:
        self.calls, self.run, self._trainer = calls, calls.run, Trainer(calls)
        self.rows: Indices = np.arange(0)
        self.emulator: Emulator | None = None
        self.densities: list[Mixture] = []
        self.plan: Audit | None = None
        # How many times their doubts the last fresh values lay off. None before there are any.
        self.widened: float | None = None
        self.exhausted = False  # whether the doubt that is left is that of rounded output
        self.history: list[tuple[int, float, float]] = []
        self._threads, self._source = self.run.gate.threads, Source(self.run, "learning")
        self._rng = self.run.generator("learning")
        self._likely: Floats = calls.u[:0]  # samples of where it may fail

    @property
    def spent(self) -> int:
        """How many of the runs that it has learnt from it had to call."""
        return int(np.count_nonzero(self.rows >= self.calls.given))

    @property
    def overlooks_rounding(self) -> bool:
        """Whether calls since the last fit have shown some output to be coarsely rounded."""
        assert self.emulator is not None
        pairs = zip(self.emulator.modes, rounding_steps(self.calls.table), strict=True)
        return any(
            mode.warp(np.array([step]))[0] > _COARSE * mode.slope and not mode.rounding
            for mode, step in pairs
        )

    def begin(self) -> None:
        calls, dim = self.calls, self.run.space.dim
        given = _most_telling(calls, self._rng)
        valued = int(np.isfinite(calls.margins(given)).sum())
        size = calls.rounded(max(dim + _SPARE - valued, 0))
        u = (2 * evenly(self._rng, size, dim) - 1) * np.clip(_RADIUS / math.sqrt(dim), *_REACH)
        u[:1] *= 0.01  # not quite the medians, where equal inputs may divide 0 by 0
        self.take(np.append(given, calls.call(u, likely=False)) if size else given)
        for width in (1.0, 1.0, 0.5):  # where runs fail, more are needed, and nearer ones
            if self.emulator is None and (size := calls.rounded(dim / 2 + _SPARE / 2)):
                self.take(calls.call(width * self._source.normals(size), likely=True))

    def take(self, rows: Indices) -> None:
        """Learn from these calls too."""
        self.rows = np.union1d(self.rows, rows)
        with serial_algebra():
            self.emulator = self._trainer.emulator(self.rows)
            if self.emulator is not None:
                self._search(self.emulator)

    def _search(self, emulator: Emulator) -> None:
        self._descent, self.plan = search.descent(self.run, emulator), None
        if self._descent.arrived:
            groups = [u for u in (self._descent.u, self._likely) if len(u)]
            self.densities[:1] = [search.covering(self.run, *groups)]
            self._foretell(emulator)

    def _foretell(self, emulator: Emulator) -> None:
        pool = Pool.drawn(self.densities, self._source, _POOL, self._threads)
        prediction = emulator.predict(pool.u, self._threads)
        odds = pool.weights * prediction.failing(search.WIDENED)
        if odds.sum() > 1e-250:
            shares = emulator.floors[prediction.mode] / prediction.doubt
            self.exhausted = bool(odds @ shares > _MOSTLY * odds.sum())
            self.plan = Audit(pool, prediction.z, SHARES)
            self._likely = pool.u[self._rng.choice(len(odds), _REMEMBERED, p=odds / odds.sum())]
            self.history.append((self.run.gate.n_evals, self.plan.forecast, self.own_cov()))

    def search_thoroughly(self) -> None:
        assert self.emulator is not None
        with serial_algebra():
            if density := search.thorough(self.run, self.emulator):
                self.densities[1:] = [density]
                self._foretell(self.emulator)

    def own_cov(self) -> float:
        """What the emulator claims, if it errs to the same side everywhere."""
        assert self.plan is not None
        shift = max(self.widened or 1.0, 1.0)
        low, high = (
            self.plan.pool.total(special.ndtr(s - self.plan.z))[0] for s in (-shift, shift)
        )
        return math.hypot(math.log(high / low) / 2, self.plan.forecast_cov) if low else math.inf

    def advance(self, most: float) -> None:
        """One round, of at most so many calls if whole batches allow."""
        emulator, calls = self.emulator, self.calls
        assert emulator is not None
        size = calls.rounded(min(max(_SMALLEST_ROUND, _ROUND * self.spent), most))
        with serial_algebra():
            u = self._candidates(max(_CANDIDATES, 2 * size))
            u = u[_most_informative(emulator, u, emulator.predict(u, self._threads).mode, size)]
            u = np.vstack([u, 2 * self._source.normals(size - len(u))])
        rows = calls.call(u, likely=False)
        self.widened = self.residual_size(rows) or self.widened
        self.take(rows)

    def _candidates(self, count: int) -> Floats:
        """Samples of where it may be wrong."""
        if self.plan is None:
            return np.unique(self._descent.u, axis=0)
        return self.plan.pool.u[np.unique(self.plan.draw(self._rng, count, doubted=True))]

    def foretold(self) -> tuple[Floats, Floats]:
        """The modes' means and doubts at all calls. One that was learnt from is left out."""
        emulator, calls = self.emulator, self.calls
        assert emulator is not None
        with serial_algebra():
            means, doubts = emulator.by_mode(calls.u, self._threads)
            for j, mode in enumerate(emulator.modes):
                own = self.rows[np.abs(calls.table[self.rows, j]) < 1e150]
                mean, doubt = np.array(mode.process.left_out()) / mode.slope
                means[own, j], doubts[own, j] = mean, np.maximum(doubt, doubts[own, j])
        return means, doubts

    def residual_size(self, rows: Indices) -> float | None:
        """The root mean square of these fresh values' residuals, in the emulator's doubts."""
        assert self.emulator is not None
        with serial_algebra():
            prediction = self.emulator.predict(self.calls.u[rows], self._threads)
        true = self.emulator.warped(self.calls.table[rows])[np.arange(len(rows)), prediction.mode]
        residuals = (true - prediction.mean) / prediction.doubt
        residuals = residuals[np.isfinite(residuals) & (np.abs(prediction.z) < _NEAR)]
        if len(residuals) < _FEWEST_RESIDUALS:
            return None
        return max(float(np.sqrt(np.mean(residuals.clip(-1e6, 1e6) ** 2))), 0.1)


def _most_informative(emulator: Emulator, u: Floats, modes: Indices, count: int) -> list[int]:
    """One by one, the candidates whose values would explain most of the doubt at all of them."""
    shared = np.zeros((len(u), len(u)))
    for number in np.unique(modes).tolist():
        rows, mode = np.flatnonzero(modes == number), emulator.modes[number]
        block = mode.process.covariance(emulator.coordinates.of(mode.coordinates, u[rows]))
        sizes = np.sqrt(block.diagonal().clip(1e-300))
        shared[np.ix_(rows, rows)] = (block / sizes / sizes[:, None]).clip(-1, 1)
    picks: list[int] = []
    for _ in range(min(count, len(u))):
        left = shared.diagonal().clip(0) + 0.01  # a pick never explains quite all, for rounding
        gains = np.square(shared).sum(axis=0) / left
        gains[picks] = -1
        picks.append(best := int(gains.argmax()))
        shared = shared - np.outer(shared[best], shared[best]) / left[best]
    return picks


def _most_telling(calls: Calls, rng: "np.random.Generator") -> Indices:
    """Of many known runs: those nearest to the limit state, and as many of the others."""
    most = MOST_POINTS // 4
    order = np.argsort(np.abs(calls.margins()), kind="stable")
    return np.sort(np.append(order[:most], rng.permutation(order[most:])[:most]))
