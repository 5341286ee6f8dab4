"""Moves for first-excursion problems, which resume a trajectory at its first passage."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from relkit._seeds import derived_key
from relkit.dynamics.gate import ExcursionGate, trajectories_behind
from relkit.dynamics.paths import Noise, Paths
from relkit.results.levels import Level
from relkit.running.gate import Gate
from relkit.sampling.moves import (
    AdaptiveConditional,
    MarkovMove,
    Move,
    Nursery,
    fill_with_candidates,
)

_LEAST_TIME_LEFT = 0.05
# A lucky past stays lucky on every later level. Beyond this c.o.v., taken level by level, the real
# scatter is several times larger and so skewed that most runs never see its upper tail.
_LARGEST_USUAL_COV = 0.3


class _Seeds:
    """A level's seeds, each run once up to its first passage of the level's threshold."""

    def __init__(self, nursery: Nursery, gate: ExcursionGate) -> None:
        self.gate = gate
        self.rows, self.bounds = nursery.population.seeds()
        self.paths: Paths = self.gate.first_passages(
            nursery.population.pool, self.rows, self.bounds
        )
        times = (self.paths.time - 1) * self.gate.recursion.dt
        self.report = {
            "first_passage": (float(times.min()), float(times.mean()), float(times.max()))
        }


class _Resuming(Move):
    def _require(self, gate: Gate) -> None:
        self._trajectories(gate)

    def _trajectories(self, gate: Gate) -> ExcursionGate:
        return trajectories_behind(gate, f"move {type(self).__name__} splits trajectories")


@dataclass(frozen=True)
class Splitting(_Resuming):
    """Offspring repeat their seed up to the first passage, then get new noise (Oswald 2008, 2.5).

    Nothing is rejected and only the new part is computed, so a level is cheap. But the past never
    changes: where passages come late, or the next threshold is decided by the past, the offspring
    of a seed are all alike. The result then says so; use `Hybrid`.
    """

    def _fill(self, nursery: Nursery, previous: dict[str, Any]) -> dict[str, Any]:
        population, seeds = nursery.population, _Seeds(nursery, self._trajectories(nursery.gate))
        gate, pool, k = seeds.gate, population.pool, population.k
        for first in range(k, population.n, gate.fresh_batch_size):
            samples = np.arange(first, min(first + gate.fresh_batch_size, population.n))
            noise = Noise(pool, seeds.rows[samples % k], nursery.key, samples)
            population.record(gate.finish(seeds.paths.take(samples % k), noise))
        # Only the offspring that are kept get their noise written out.
        samples, rows = population.assign_rows()
        noise = Noise(pool, seeds.rows[samples % k], nursery.key, samples)
        gate.write_out(noise, seeds.paths.time[samples % k], pool, rows)
        return seeds.report

    def _doubt(self, gate: Gate, levels: Sequence[Level], usual_cov: float) -> str | None:
        gate = self._trajectories(gate)
        passages = [level.first_passage[1] for level in levels if level.first_passage]
        left = 1 - max(passages) / ((gate.n_steps - 1) * gate.recursion.dt)
        if left < _LEAST_TIME_LEFT:
            return (
                f"Splitting degenerates: the seeds pass their threshold with {left:.1%} of the "
                "duration left, so their offspring hardly differ. Use rk.Hybrid()."
            )
        if usual_cov > _LARGEST_USUAL_COV:
            return (
                "Splitting degenerates: the offspring of a seed are so alike that a few lucky "
                "seeds decide pf, and the error bar is unreliable. Use rk.Hybrid(), or raise n."
            )
        return None


@dataclass(frozen=True)
class Hybrid(_Resuming):
    """A Markov step up to the first passage, and new noise after it (Oswald 2008, 2.6).

    A candidate that never passes is rejected, and its parent is split instead. Each of the two
    steps leaves the level's distribution unchanged.

    Parameters
    ----------
    move : AdaptiveConditional or ModifiedMetropolis
    """

    move: MarkovMove = field(default_factory=AdaptiveConditional)

    def __post_init__(self) -> None:
        if not isinstance(self.move, MarkovMove):
            raise TypeError(
                f"move must be an AdaptiveConditional or a ModifiedMetropolis, not {self.move!r}"
            )

    def _fill(self, nursery: Nursery, previous: dict[str, Any]) -> dict[str, Any]:
        seeds = _Seeds(nursery, self._trajectories(nursery.gate))
        fields = fill_with_candidates(
            self.move, nursery, previous, lambda count: self._settle(seeds, nursery, count)
        )
        return fields | seeds.report

    def _settle(self, seeds: _Seeds, nursery: Nursery, count: int) -> int:
        population, gate, pool = nursery.population, seeds.gate, nursery.population.pool
        samples, parents, children = population.pending_candidates()
        chains = samples % population.k
        paths = gate.first_passages(pool, children, seeds.bounds[chains])

        rejected = np.flatnonzero(-paths.peak > seeds.bounds[chains])
        paths.put(rejected, seeds.paths.take(chains[rejected]))
        if nursery.chains:
            seeds.paths.put(chains, paths)
        pasts = children.copy()
        pasts[rejected] = parents[rejected]

        order = np.argsort(paths.time, kind="stable")
        noise = Noise(pool, pasts, derived_key(nursery.key, "split"), samples).take(order)
        gate.write_out(noise, paths.time[order], pool, children[order])
        population.settle(gate.finish(paths, Noise(pool, children)), nursery.chains)
        return count - len(rejected)
