"""Weighted failure samples, and sums over them with their standard errors."""

import functools
from dataclasses import dataclass

import numpy as np

from relkit._types import Floats, Indices
from relkit.inputs.joint import Inputs


@dataclass(frozen=True, eq=False)
class FailureSamples:
    """A weighted sample of the inputs that fail. ``samples["R"]`` is one input's column.

    Attributes
    ----------
    x : ndarray of shape (m, d)
        Points in physical space.
    weights : ndarray of shape (m,)
        They sum to `pf`.
    names : tuple of str, or None for unnamed inputs
    """

    weights: Floats
    _inputs: Inputs
    _u: Floats
    _families: Indices | None = None  # only samples of different families are independent
    _kept: float = 1.0  # what share of the independent failures these are

    def __post_init__(self) -> None:
        if self._u.shape != (len(self.weights), self._inputs.dim):
            raise ValueError("the samples, their weights and the inputs do not match")
        self.weights.flags.writeable = False

    @functools.cached_property
    def x(self) -> Floats:
        x = self._inputs._physical(self._u, np.arange(len(self)))
        x.flags.writeable = False
        return x

    @property
    def names(self) -> tuple[str, ...] | None:
        return self._inputs.names

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, name: str) -> Floats:
        if name not in (self.names or ()):
            raise KeyError(f"no input is named {name!r}; the names are {self.names}")
        return self.x[:, (self.names or ()).index(name)]

    def __repr__(self) -> str:
        return f"<{len(self)} failure samples of {len(self._inputs)} inputs>"

    def _total(self, values: Floats, cov: float) -> tuple[Floats, Floats]:
        """``weights @ values`` for values ``(m, k)``, and its standard error, given that of pf."""
        pf = self.weights.sum()
        share = self.weights / pf
        mean = share @ values
        residuals = share[:, None] * (values - mean)
        if self._families is not None:
            order = np.argsort(self._families, kind="stable")
            starts = np.unique(self._families[order], return_index=True)[1]
            share, residuals = (np.add.reduceat(a[order], starts) for a in (share, residuals))
        # The total is pf times a weighted mean. Residuals about the estimated mean are too small
        # by the factor 1 - sum(share**2), and a single family tells nothing about the scatter.
        freedom = 1 - share @ share
        if freedom < 1e-9:
            return pf * mean, np.full(len(mean), np.inf)
        of_mean = np.einsum("ij,ij->j", residuals, residuals) / freedom
        between = self._kept * (share @ residuals)
        return pf * mean, pf * np.sqrt((of_mean + 2 * mean * between + (mean * cov) ** 2).clip(0))

    def _shares(self, values: Floats) -> tuple[Floats, Floats]:
        """The means of values ``(m, k)`` given failure, and their standard errors."""
        pf = self.weights.sum()
        mean = self.weights @ values / pf
        return mean, self._total(values - mean, 0.0)[1] / pf
