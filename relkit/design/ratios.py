"""Density ratios ``f(x | theta) / f(x | reference)`` between many designs and many samples.

For the common laws their logarithm splits into factors of the design and factors of the sample,
which the compiled kernel combines. Other cases go design by design through NumPy.
"""

import math
from collections import defaultdict
from typing import Any

import numpy as np
from scipy import special

from relkit._logsums import Sums, Terms, log_sums
from relkit._types import Floats, Indices
from relkit.design.box import Box
from relkit.inputs.family_laws import GammaLaw, GumbelLaw, LogNormalLaw, NormalLaw, WeibullLaw
from relkit.inputs.space import Space


class Ratios:
    """For fixed samples `u` in the reference's standard normal space."""

    def __init__(self, box: Box, u: Floats, threads: int) -> None:
        self.box, self.u, self.threads = box, u, threads
        reference = box.reference
        self.z = reference.correlated(u)
        self.varied: list[tuple[int, int, Any]] = [
            (j, i, reference.laws[j])
            for j, i in zip(box.columns, box.positions.tolist(), strict=True)
        ]
        self.x = {j: law.from_standard(self.z[:, i]) for j, i, law in self.varied}
        self.precision = None if reference.copula is None else np.linalg.inv(reference.copula)
        self.separable = all(self._separable(i, law) for _, i, law in self.varied)

    def _alone(self, i: int) -> bool:
        return self.box.reference.is_independent(i)

    def _separable(self, i: int, law: Any) -> bool:
        if any(i in link[:2] for link in self.box.reference.links):
            return False
        fixed_copula = isinstance(law, LogNormalLaw) and not self.box.reference.holds_pearson(i)
        return (
            isinstance(law, NormalLaw)
            or fixed_copula
            or (
                isinstance(law, LogNormalLaw | GammaLaw | GumbelLaw | WeibullLaw) and self._alone(i)
            )
        )

    def at(self, space: Space) -> Floats:
        """The log ratios for one design."""
        ratio, z = np.zeros(len(self.u)), self.z.copy()
        dependent = self.precision is not None or space.links
        with np.errstate(all="ignore"):
            for j, i, law in self.varied:
                ratio += space.laws[j].logpdf(self.x[j]) - law.logpdf(self.x[j])
                if dependent:
                    z[:, i] = space.laws[j].to_standard(self.x[j]).clip(-1e6, 1e6)
            if dependent:
                ratio += space.log_copula(z) - self.box.reference.log_copula(self.z)
        return ratio

    def over_samples(self, theta: Floats, log_weights: Floats, families: Indices | None) -> Sums:
        """For each design, the sum over the samples of weight times ratio."""
        if self.separable:
            designs, samples = self._factors(theta)
            weighted = samples._replace(offset=samples.offset + log_weights)
            return log_sums(designs, weighted, self.threads, families)
        nothing = Terms(np.zeros(1), np.zeros((1, 0)))
        columns = (
            Terms(log_weights + self.at(self.box.space_at(t)), np.zeros((len(self.u), 0)))
            for t in theta
        )
        return Sums(*np.hstack([log_sums(nothing, column, 1, families) for column in columns]))

    def over_designs(self, theta: Floats, log_weights: Floats) -> Floats:
        """For each sample, the log of the sum over the designs of weight times ratio."""
        if self.separable:
            designs, samples = self._factors(theta)
            weighted = designs._replace(offset=designs.offset + log_weights)
            return log_sums(samples, weighted, self.threads).log_total
        total = np.full(len(self.u), -np.inf)
        for point, log_weight in zip(theta, log_weights, strict=True):
            total = np.logaddexp(total, log_weight + self.at(self.box.space_at(point)))
        return total

    def _factors(self, theta: Floats) -> tuple[Terms, Terms]:
        factors = _Factors(len(theta), len(self.u))
        gaussian = [
            entry for entry in self.varied if isinstance(entry[2], NormalLaw | LogNormalLaw)
        ]
        self._add_gaussian(factors, theta, gaussian)
        for j, i, law in self.varied:
            if (j, i, law) not in gaussian:
                pairs, which = np.unique(
                    np.transpose(self.box.moments(theta, j)), axis=0, return_inverse=True
                )
                native = np.array([law.varied(*pair).parameters for pair in pairs])[which.ravel()]
                _add_other(factors, j, law, self.x[j], *native.T)
        return factors.terms()

    def _add_gaussian(self, factors: "_Factors", theta: Floats, entries: list[Any]) -> None:
        """A design's own variate is ``z + e`` with ``e = stretch * z + shift``.

        So the log ratio is ``-e' P z - e' P e / 2 + sum(log(1 + stretch))``, with P the precision.
        """
        changes = {}
        for j, i, law in entries:
            centre, spread = self.box.moments(theta, j)
            if isinstance(law, LogNormalLaw):
                variance = np.log1p((spread / centre) ** 2)
                centre, spread = np.log(centre) - variance / 2, np.sqrt(variance)
            own_centre, own_spread = law.parameters
            changes[i] = own_spread / spread - 1, (own_centre - centre) / spread
        for i, (stretch, shift) in changes.items():
            z, name = self.z[:, i], "z" if self._alone(i) else "y"
            y = z if self.precision is None else self.z @ self.precision[i]
            factors.constant += np.log1p(stretch)
            factors.add((name, i), -shift, y)
            factors.add((name, i, i), -stretch, z * y)
            for k, (other_stretch, other_shift) in changes.items():
                p = float(i == k) if self.precision is None else self.precision[i, k]
                factors.constant -= p * shift * other_shift / 2
                factors.add(("z", i), -p * stretch * other_shift, z)
                factors.add(
                    ("z", min(i, k), max(i, k)), -p * stretch * other_stretch / 2, z * self.z[:, k]
                )


class _Factors:
    """Collects the two sides of the log ratios."""

    def __init__(self, designs: int, samples: int) -> None:
        self.constant, self.sample_offset = np.zeros(designs), np.zeros(samples)
        self.coefficients: dict[Any, Floats] = defaultdict(lambda: np.zeros(designs))
        self.features: dict[Any, Floats] = {}
        self.exponentials: list[tuple[Floats, Floats, Floats]] = []

    def add(self, name: Any, coefficient: Floats, feature: Floats) -> None:
        if coefficient.any():
            self.coefficients[name] += coefficient
            self.features[name] = feature

    def terms(self) -> tuple[Terms, Terms]:
        def columns(arrays: Any, n: int) -> Floats:
            return np.reshape(list(arrays), (-1, n)).T

        m, n = len(self.constant), len(self.sample_offset)
        shift, rate, t = (
            columns((e[i] for e in self.exponentials), size) for i, size in enumerate((m, m, n))
        )
        return (
            Terms(self.constant, columns(self.coefficients.values(), m), shift, rate),
            Terms(self.sample_offset, columns(self.features.values(), n), np.zeros_like(t), t),
        )


def _add_other(factors: _Factors, j: int, law: Any, x: Floats, a: Floats, b: Floats) -> None:
    """An independent gamma, Gumbel or Weibull input, whose own parameters are a and b."""
    factors.sample_offset -= law.logpdf(x)
    if isinstance(law, GammaLaw):
        factors.constant -= special.gammaln(a) + a * np.log(b)
        factors.add(("log", j), a - 1, np.log(x))
        factors.add(("x", j), -1 / b, x)
        return
    # Both densities are |rate| exp(s - exp(s)) in t, with s = shift + rate t.
    rate: Floats
    if isinstance(law, GumbelLaw):
        loc = law.parameters[0]
        t, shift, rate = x - loc, (a - loc) / b, -1 / b
    else:
        scale = law.parameters[1]
        t, shift, rate = np.log(x / scale), a * (math.log(scale) - np.log(b)), a
        factors.sample_offset -= np.log(x)
    factors.constant += np.log(np.abs(rate)) + shift
    factors.add(("t", j), rate, t)
    factors.exponentials.append((shift, rate, t))
