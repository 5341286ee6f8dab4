"""Correcting a forecast of where the model fails, by fresh calls.

With `p` the forecast's probability of failure, ``pf = E[p] + E[fails - p]``. The first term takes
no call. The second is sampled where the forecast may be wrong, and is unbiased whatever `p` is.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from relkit._types import Floats, Indices
from relkit.regions.audit import Measure
from relkit.surrogates.pool import Pool

# Some calls go where the forecast would be wrong if its doubts were so many times as large.
_WIDER = 4.0
# Others ignore it, and go by weight, up to so many times the mean weight of failure.
_HEAVIEST = 5.0
# Few go where the forecast is of failure by so many doubts. `holes` looks there.
SURE, NO_HOLES = 6.0, Measure(0.0, 0.0)


class Shares(NamedTuple):
    """Of the calls that do not go by the forecast's own doubts."""

    wider: float
    blind: float


SHARES, WARY_SHARES = Shares(wider=0.25, blind=0.2), Shares(wider=0.15, blind=0.45)


class Audit:
    """The forecast is that each sample of the pool is safe by `z` standard deviations.

    `holes` is the share of its sure failures that are known to be safe.
    """

    def __init__(self, pool: Pool, z: Floats, shares: Shares, holes: Measure = NO_HOLES) -> None:
        self.pool, self.z, self.p = pool, z, special.ndtr(-z)
        self.forecast, self.forecast_cov = pool.total(self.p)
        self._weights = weights = pool.weights / (self.forecast or 1.0)
        self.sure_share, self._holes = float(weights[z < -SURE].sum()), holes
        parts = [
            (1 - sum(shares), weights * _deviation(z)),
            (shares.wider, weights * _deviation(z / _WIDER)),
            (shares.blind, np.minimum(weights, _HEAVIEST / len(z))),
        ]
        odds = sum(share * part / (part.sum() or 1.0) for share, part in parts) + 1e-200
        self._odds: Floats = odds / np.sum(odds)
        self._doubted = parts[0][1] / (parts[0][1].sum() or 1.0)
        self.rows: Indices = np.empty(0, np.intp)
        self._terms: Floats = np.empty(0)

    def draw(self, rng: "np.random.Generator", count: int, doubted: bool = False) -> Indices:
        """Rows of the pool to call. If `doubted`, nearly all go by the forecast's own doubts."""
        odds = self._doubted + 0.1 * self._odds if doubted else self._odds
        return rng.choice(len(odds), count, p=odds / odds.sum())

    def enter(self, rows: Indices, fails: NDArray[np.bool_]) -> None:
        terms = (fails - self.p[rows]) * self._weights[rows] / self._odds[rows]
        if self._holes.value:  # which must not count twice
            terms[self.z[rows] < -SURE] = 0
        self.rows, self._terms = np.append(self.rows, rows), np.append(self._terms, terms)

    @property
    def weights(self) -> Floats:
        """In proportion to those of the calls so far, as plain importance samples."""
        return self._weights[self.rows] / self._odds[self.rows]

    @property
    def factor(self) -> float:
        """pf over the forecast."""
        moved = float(self._terms.mean()) if len(self._terms) else 0.0
        return 1 + moved - self.sure_share * self._holes.value

    def _squares(self, widened: float) -> Floats:
        true = special.ndtr(-self.z / widened)
        return self._weights**2 * (true * special.ndtr(self.z) ** 2 + (1 - true) * self.p**2)

    def variance(self, widened: float) -> float:
        """Of one call, as a share of pf: what is foretold if the doubts should be so many times
        as large, or what has been seen if that is more. A few calls may well show no error."""
        seen = float(self._terms.var(ddof=1)) if len(self._terms) > 1 else 0.0
        foretold = float(np.sum(self._squares(widened) / self._odds))
        return max(seen, foretold) / max(self.factor, 1e-3) ** 2

    def fixed_variance(self, widened: float) -> float:
        """What no call lessens: the holes', and the pool's as a sample of the forecast's errors."""
        own = float(self._squares(widened).sum()) + (self.sure_share * self._holes.error) ** 2
        return own / max(self.factor, 1e-3) ** 2


def _deviation(z: Floats) -> Floats:
    return np.sqrt(special.ndtr(z) * special.ndtr(-z))
