"""When to stop drawing independent samples: at a given number, or at a target c.o.v."""

import copy
import math
from typing import Protocol

import numpy as np

from relkit import _checks
from relkit.results.intervals import Estimate

DEFAULT_BUDGET = 10**6
_FEWEST_SAMPLES = 100


class Sampler(Protocol):
    trials: int

    def extend_to(self, total: int) -> None: ...

    def estimate(self) -> Estimate: ...


class Goal:
    """The arguments `n` and `target_cov`. With neither, the target is 0.05."""

    def __init__(
        self, n: int | None, target_cov: float | None, default_budget: int = DEFAULT_BUDGET
    ) -> None:
        if n is not None and target_cov is not None:
            raise ValueError("give n or target_cov, not both")
        self.n = None if n is None else _checks.count("n", n)
        self.target = 0.05 if target_cov is None else _checks.positive("target_cov", target_cov, 1)
        # A target may be out of reach, so a run for one always has a budget.
        self.default_budget = default_budget if n is None else None
        self.fewest, self.trial = float(_FEWEST_SAMPLES), math.inf

    def calls_for(self, work: float) -> float:
        """What the target costs by a method whose calls times its squared c.o.v. are `work`."""
        # Any smaller target is as far out of reach, and its square might underflow.
        return work / max(self.target, 1e-9) ** 2

    def at_least(self, samples: float) -> "Goal":
        goal = copy.copy(self)
        goal.fewest = samples
        return goal

    def on_trial(self, samples: int) -> "Goal":
        """From so many samples on, it gives up a target that they foretell to be out of reach."""
        goal = copy.copy(self)
        goal.trial = samples
        return goal

    def pursue(self, sampler: Sampler, most: float) -> str | None:
        """Draw at most `most` samples. If the goal is missed, say so."""
        most = math.floor(most) if math.isfinite(most) else most
        if self.n is None:
            return self._to_target(sampler, most)
        sampler.extend_to(int(min(self.n, most)))
        if sampler.trials == self.n:
            return None
        return (
            f"max_evals ended the run after {sampler.trials:,} of n={self.n:,} samples. Raise it."
        )

    def _to_target(self, sampler: Sampler, most: float) -> str | None:
        """In rounds, whose sizes depend on the estimate alone and not on batches or threads."""
        # With fewer samples than 3 / target, a run of identical outcomes would claim too much.
        size = needed = max(self.fewest, 3 / self.target, sampler.trials)
        while True:
            sampler.extend_to(math.ceil(min(size, most)))
            cov = sampler.estimate().cov
            if cov <= self.target and sampler.trials >= needed:
                return None
            if sampler.trials >= most:
                return self._shortfall(cov, sampler.trials, needed)
            if sampler.trials >= self.trial and cov / self.target > (most / sampler.trials) ** 0.5:
                return (
                    f"The c.o.v. is {cov:.3g} after {sampler.trials:,} samples, so the target "
                    f"{self.target} is out of reach within max_evals. Raise it."
                )
            size = sampler.trials * min(max(min(cov / self.target, 2) ** 2, 1.02), 2)

    def _shortfall(self, cov: float, trials: int, needed: float) -> str:
        state = (
            f"The c.o.v. is {_apart_from(cov, self.target)} after the {trials:,} samples that "
            "max_evals allows"
        )
        if cov <= self.target:
            return (
                f"{state}. That seems to meet the target {self.target}, but from fewer than "
                f"{np.ceil(needed):,.0f} samples the c.o.v. may itself be too small. "
                "Raise max_evals."
            )
        return f"{state}, which misses the target {self.target}. Raise max_evals."


def _apart_from(value: float, other: float) -> str:
    """With three digits, or as many more as keep it on its own side of the other."""
    for digits in range(3, 17):
        text = f"{value:.{digits}g}"
        if np.sign(float(text) - other) == np.sign(value - other):
            return text
    return str(value)
