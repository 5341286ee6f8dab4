"""Moves: the interchangeable ways in which a level's seeds get their offspring."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from relkit import _checks
from relkit._kernels import population as kernel
from relkit._resources import threads_for
from relkit._types import Indices
from relkit.results.levels import Level
from relkit.running.gate import Gate

_TARGET_ACCEPTANCE = 0.4


@dataclass(frozen=True)
class Nursery:
    """What a move needs to fill one level."""

    population: kernel.Population
    gate: Gate
    key: bytes
    chains: bool  # otherwise every offspring is one step from a seed


class Move(ABC):
    """Settings for turning parents into offspring. A run never changes them."""

    def _require(self, gate: Gate) -> None:  # noqa: B027
        """Refuse, before the first model call, a problem that this move cannot handle."""

    def _doubt(self, gate: Gate, levels: Sequence[Level], usual_cov: float) -> str | None:
        """Why a run with these levels should not be trusted, as far as the move can tell."""
        return None

    @abstractmethod
    def _fill(self, nursery: Nursery, previous: dict[str, Any]) -> dict[str, Any]:
        """Complete a level that holds its seeds.

        Returns the fields that the move adds to the `Level`. They come back as `previous` on the
        next level, which is all the state that a move has.
        """


class Mover:
    """A move at work in one run. `report` holds the fields of the level that it filled last."""

    def __init__(self, move: Move, gate: Gate) -> None:
        move._require(gate)  # noqa: SLF001
        self._move, self._gate = move, gate
        self.report: dict[str, Any] = {}

    def fill(self, nursery: Nursery) -> None:
        self.report = self._move._fill(nursery, self.report)  # noqa: SLF001

    def doubt(self, levels: Sequence[Level], usual_cov: float) -> str | None:
        return self._move._doubt(self._gate, levels, usual_cov)  # noqa: SLF001


class MarkovMove(Move):
    """A proposal that leaves the standard normal law unchanged, rejected outside the level."""

    @property
    @abstractmethod
    def _rule(self) -> int: ...

    @property
    @abstractmethod
    def _first_spread(self) -> float: ...

    @property
    @abstractmethod
    def _largest_spread(self) -> float | None:
        """The ceiling of an adaptive spread, or None for a fixed one."""

    def _fill(self, nursery: Nursery, previous: dict[str, Any]) -> dict[str, Any]:
        return self._rounds(nursery, previous, self._step)

    def _rounds(
        self,
        nursery: Nursery,
        previous: dict[str, Any],
        step: Callable[[Nursery, int, float], int],
    ) -> dict[str, Any]:
        """`step` adds so many samples with a given spread, and counts those accepted."""
        population, batch = nursery.population, nursery.gate.batch_size
        spread, accepted = previous.get("spread", self._first_spread), 0
        while population.filled < population.n:
            # One round: a step of every chain. The spread changes only between rounds, so the
            # result does not depend on how a round is cut into batches.
            left = population.n - population.filled
            tried = min(left, population.k) if nursery.chains else left
            taken = 0
            for start in range(0, tried, batch):
                taken += step(nursery, min(batch, tried - start), spread)
            accepted += taken
            spread = self._adapted(spread, taken, tried)
        return {"acceptance": accepted / (population.n - population.k), "spread": spread}

    def _propose(self, nursery: Nursery, count: int, spread: float) -> Indices:
        threads = threads_for(count * nursery.gate.space.dim, nursery.gate.threads)
        return nursery.population.propose(self._rule, spread, nursery.key, count, threads)

    def _step(self, nursery: Nursery, count: int, spread: float) -> int:
        population, moved = nursery.population, self._propose(nursery, count, spread)
        scores = nursery.gate.evaluate_trusted(population.pool, moved)
        return population.settle(scores, nursery.chains)

    def _adapted(self, spread: float, taken: int, tried: int) -> float:
        if self._largest_spread is None:
            return spread
        # Acceptance falls by about 0.4 when the spread grows by a factor e, so a gain of 2 nearly
        # corrects it in one round. A smaller round gets less, which holds the noise near 5%.
        gain = min(2.0, math.sqrt(tried) / 10)
        spread *= math.exp(gain * (taken / tried - _TARGET_ACCEPTANCE))
        return min(spread, self._largest_spread)


def fill_with_candidates(
    move: MarkovMove, nursery: Nursery, previous: dict[str, Any], settle: Callable[[int], int]
) -> dict[str, Any]:
    """Fill a level with a move's candidates, of which `settle` judges so many at a time."""

    def step(nursery: Nursery, count: int, spread: float) -> int:
        move._propose(nursery, count, spread)  # noqa: SLF001
        return settle(count)

    return move._rounds(nursery, previous, step)  # noqa: SLF001


@dataclass(frozen=True)
class AdaptiveConditional(MarkovMove):
    """Conditional sampling, the default move: ``u' = sqrt(1 - s**2) u + s z``.

    Here ``z`` is standard normal, so no component is ever rejected, in any dimension. The spread
    ``s`` is steered so that about 40% of the candidates stay in the level.
    """

    _rule = kernel.RULES["conditional"]
    _first_spread = 0.7
    _largest_spread = 1.0


@dataclass(frozen=True)
class ModifiedMetropolis(MarkovMove):
    """The modified Metropolis algorithm: a Metropolis step for each component (Zuev 2015, V.1).

    Parameters
    ----------
    proposal : {"gaussian", "uniform"}
    spread : float or "adaptive"
        In standard normal space: the Gaussian's standard deviation, or the uniform's half-width.
        "adaptive" steers the acceptance to 30-50%. A fixed spread is too wide for deep levels.
    """

    proposal: Literal["gaussian", "uniform"] = "gaussian"
    spread: float | Literal["adaptive"] = 1.0

    def __post_init__(self) -> None:
        _checks.choice("proposal", self.proposal, ("gaussian", "uniform"))
        if isinstance(self.spread, str):
            _checks.choice("spread, if not a number,", self.spread, ("adaptive",))
        else:
            object.__setattr__(self, "spread", _checks.positive("spread", self.spread))

    @property
    def _rule(self) -> int:
        return kernel.RULES[self.proposal]

    @property
    def _unit_spread(self) -> float:
        """The spread at which a proposal has unit variance."""
        return 1.0 if self.proposal == "gaussian" else math.sqrt(3)

    @property
    def _first_spread(self) -> float:
        return self._unit_spread if self.spread == "adaptive" else self.spread

    @property
    def _largest_spread(self) -> float | None:
        # A component travels farthest at 2.4. Beyond, ever fewer move and acceptance rises again.
        return 2.4 * self._unit_spread if self.spread == "adaptive" else None
