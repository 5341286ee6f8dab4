"""A forecast's part of pf, from as many free samples as the target needs, and its audit."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from relkit._types import Floats
from relkit.regions.audit import Measure
from relkit.results.intervals import Binomial, Estimate, LogStudent
from relkit.running.run import Run
from relkit.sampling.mixtures import Mixture
from relkit.sampling.source import Source
from relkit.surrogates.audit import NO_HOLES, Audit, Shares
from relkit.surrogates.pool import Pool
from relkit.surrogates.training import serial_algebra

# Free samples take this share of the target c.o.v., which leaves 92% of it to the calls.
FREE_SHARE = 0.4
# They are drawn so many at a time. The audit picks from as many as fit in so many numbers.
_POOL, _POOL_NUMBERS, _MOST_FREE = 20_000, 2**22, 5 * 10**6


class Forecast:
    """`z_of` tells by how many standard deviations points are foretold to be safe."""

    def __init__(
        self,
        run: Run,
        densities: Sequence[Mixture],
        z_of: Callable[[Floats], Floats],
        shares: Shares,
        target: float,
        holes: Measure = NO_HOLES,
    ) -> None:
        source, self._target = Source(run, "pool", run.gate.n_evals), target
        kept: list[tuple[Pool, Floats]] = []
        totals: list[tuple[float, float]] = []
        self.pf, self.cov = 0.0, math.inf
        with serial_algebra():
            while self.cov > FREE_SHARE * target and len(totals) * _POOL < _MOST_FREE:
                pool = Pool.drawn(densities, source, _POOL, run.gate.threads)
                totals.append(pool.total(special.ndtr(-(z := z_of(pool.u)))))
                if len(kept) * pool.u.size < _POOL_NUMBERS:
                    kept.append((pool, z))
                values, covs = np.transpose(totals)
                if not (pf := float(values.mean())):
                    break
                errors = values[values > 0] / pf * covs[values > 0]
                self.pf, self.cov = pf, float(np.linalg.norm(errors)) / len(totals)
        pools, zs = zip(*kept, strict=True)
        self.audit = Audit(Pool.joined(pools), np.concatenate(zs), shares, holes)

    def calls_needed(self, widened: float) -> float:
        """In all, if the forecast's doubts are so many times as large as it says."""
        free = self.cov**2 + self.audit.fixed_variance(widened)
        return self.audit.variance(widened) / max(
            self._target**2 - free, self._target**2 / 4, 1e-18
        )

    def estimate(self, widened: float) -> Estimate:
        audit, calls = self.audit, len(self.audit.rows)
        if not (pf := self.pf * audit.factor) > 0:  # the audit took away more than was foretold
            return Estimate(self.pf, math.inf, Binomial(0, 0))
        own = audit.variance(widened) / calls
        cov = max(math.sqrt(self.cov**2 + audit.fixed_variance(widened) + own), 1 / _POOL)
        freedom = max(calls - 1, 1) * min(cov**2 / (own or 1e-300), 100) ** 2
        return Estimate(min(pf, 1.0), cov, LogStudent(pf, cov, freedom))

    def shortfall(self, estimate: Estimate) -> str | None:
        if estimate.cov <= self._target * 1.001:
            return None
        free = self.cov > self._target * 0.8
        cure = "Raise target_cov, or use estimate(expensive=False)" if free else "Raise max_evals"
        return f"The c.o.v. is {estimate.cov:.3g}, which misses the target {self._target}. {cure}."
