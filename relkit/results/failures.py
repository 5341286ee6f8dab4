"""Weighted failure samples in standard normal space, and sums over them with their errors."""

import functools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from relkit._types import Floats, Indices
from relkit.inputs.noise import JointSpace
from relkit.inputs.space import Space

# What a 95% interval leaves above its upper end, as that of `Result.ci` does.
_UPPER_TAIL = 0.025


@dataclass(frozen=True, eq=False)
class Failures:
    weights: Floats  # they sum to pf
    space: Space
    u: Floats
    families: Indices | None = None  # only samples of different families are independent
    kept: float = 1.0  # what share of the independent failures these are

    def __post_init__(self) -> None:
        if self.u.shape != (len(self.weights), self.space.dim):
            raise ValueError("the samples, their weights and the inputs do not match")
        self.weights.flags.writeable = False

    def __len__(self) -> int:
        return len(self.weights)

    @functools.cached_property
    def x(self) -> Floats:
        x = self.space.nearly_physical(self.u)
        x.flags.writeable = False
        return x

    def fixed(self) -> Self:
        """With `x` as it is now."""
        vars(self)["x"] = self.x
        return self

    def parted(self) -> tuple["Failures", "Failures"]:
        """In a dynamic problem's named inputs alone, and in its noise alone; or else twice."""
        if not isinstance(space := self.space, JointSpace):
            return self, self
        own, noise = map(np.ascontiguousarray, np.split(self.u, [space.parameters.dim], axis=1))
        return replace(self, space=space.parameters, u=own), replace(
            self, space=space.noise, u=noise
        )

    @property
    def worth(self) -> float:
        """As how many independent failures of equal weight they count."""
        if len(self) == 0:
            return 0.0
        shares = self.weights / self.weights.sum()
        if self.families is not None:
            shares = np.bincount(self.families, shares).astype(float)
        return float(1 / np.square(shares).sum())

    def total(self, values: Floats, cov: float) -> tuple[Floats, Floats]:
        """``weights @ values`` for values ``(m, k)``, and its standard error, given that of pf."""
        pf = self.weights.sum()
        share = self.weights / pf
        mean = share @ values
        residuals = share[:, None] * (values - mean)
        if self.families is not None:
            order = np.argsort(self.families, kind="stable")
            starts = np.unique(self.families[order], return_index=True)[1]
            share, residuals = (np.add.reduceat(a[order], starts) for a in (share, residuals))
        # The total is pf times a weighted mean. Residuals about the estimated mean are too small
        # by the factor 1 - sum(share**2), and a single family tells nothing about the scatter.
        freedom = 1 - share @ share
        if freedom < 1e-9:
            return pf * mean, np.full(len(mean), np.inf)
        of_mean = np.einsum("ij,ij->j", residuals, residuals) / freedom
        between = self.kept * (share @ residuals)
        return pf * mean, pf * np.sqrt((of_mean + 2 * mean * between + (mean * cov) ** 2).clip(0))

    def shares(self, values: Floats) -> tuple[Floats, Floats]:
        """The means of values ``(m, k)`` given failure, and their standard errors."""
        pf = self.weights.sum()
        mean = self.weights @ values / pf
        return mean, self.total(values - mean, 0.0)[1] / pf

    def share_bounds(self, share: Floats, error: Floats) -> Floats:
        """The upper ends of 95% intervals for shares of failure, as `shares` gives them.

        Each is the exact binomial bound for as many independent failures as would give that
        standard error. A share that holds few samples or none understates its error, so they never
        count as more than `worth`.
        """
        share = np.clip(share, 0, 1)
        with np.errstate(all="ignore"):
            implied = np.where(share > 0, share * (1 - share) / np.square(error), np.inf)
        trials = np.where(np.isfinite(error), np.fmin(implied, self.worth), 0.0)
        hits, misses = share * trials, (1 - share) * trials
        return np.where(misses > 0, special.betainccinv(hits + 1, misses, _UPPER_TAIL), 1.0)
