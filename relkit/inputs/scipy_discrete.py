"""Discrete SciPy distributions, as step functions of a standard normal variate."""

import math
from typing import Any

import numpy as np
from scipy import special

from relkit._types import Floats
from relkit.inputs.law import GRID, LARGEST_Z, log_between, standard_from_tails
from relkit.inputs.scipy_laws import SciPyLaw, is_native

_WIDEST = 2**19
# So far in z beyond the table, a law may still be summed.
_SUMMED = 1.0
# So many values of a user's law, the likeliest, are watched for changes.
_WATCHED = 256
# A user's law that lacks more of its probability than this may have another mode beyond a gap.
_ROUNDING = 1e-13
# A table that reaches to this z holds the body of its law. A tail must fall by so much more than
# the power at which a moment diverges.
_HELD, _DIVERGES = 3.0, 1e-3


class DiscreteLaw(SciPyLaw):
    """A table of the values around the median. SciPy is asked only for those beyond it."""

    discrete = True

    def __init__(self, distribution: Any) -> None:
        super().__init__(distribution)
        values, logs = self._table()
        below, above = self._mass_beyond(values, logs)
        with np.errstate(divide="ignore"):
            lower = np.logaddexp.accumulate(np.append(np.log(below), logs))
            upper = np.logaddexp.accumulate(np.append(np.log(above), logs[::-1]))[::-1]
        if not abs(np.logaddexp(lower[-1], upper[-1])) < 1e-6:
            raise ValueError(f"the probabilities of SciPy's {self} do not sum to 1")
        # Value i stands for z between edges i and i + 1.
        self.levels = values
        if not is_native(distribution):
            self._watch(("logpmf", values[np.argsort(-logs, kind="stable")[:_WATCHED]]))
        self.edges = np.where(lower < upper, 1, -1) * special.ndtri_exp(np.minimum(lower, upper))

    def _table(self) -> tuple[Floats, Floats]:
        family = getattr(self.distribution, "dist", None)
        if family is not None and hasattr(family, "xk"):
            values = family.xk[family.pk > 0] + (self.support[0] - family.xk[0])
            return values.astype(float), np.log(family.pk[family.pk > 0])
        median, reach = float(self.call("ppf", 0.5)), 64
        if not (median * 2**20).is_integer():  # SciPy would lose some values to rounding
            raise ValueError(f"SciPy's {self} has a fractional loc: add that in the model instead")
        while True:
            values = median + np.arange(-reach, reach + 1)
            values = values[(self.support[0] <= values) & (values <= self.support[1])]
            logs = self.values("logpmf", values)
            open_ends = logs[[0, -1]][values[[0, -1]] != self.support]
            whole = is_native(self.distribution) or special.logsumexp(logs) > -_ROUNDING
            if reach >= _WIDEST or (whole and not np.any(open_ends > -720)):
                return values[logs > -np.inf], logs[logs > -np.inf]
            reach *= 2

    def _mass_beyond(self, values: Floats, logs: Floats) -> tuple[float, float]:
        if len(values) < _WIDEST:
            return 0.0, 0.0
        below = self.call("cdf", values[0] - 1) if logs[0] > -720 else 0.0
        return float(below), float(self.call("sf", values[-1]) if logs[-1] > -720 else 0.0)

    def _is_heavy(self) -> bool:
        return len(self.levels) >= _WIDEST

    def _moment(self, order: int, about: float) -> float:
        """A tail that goes on beyond the table is taken to fall as a power."""
        if np.abs(self.edges[[0, -1]]).min() < _HELD:
            return super()._moment(order, about)
        masses = np.exp(log_between(self.edges[:-1], self.edges[1:]))
        total = float(masses @ (self.levels - about) ** order)
        median = self.from_standard(np.zeros(1))[0]
        for end, side in ((self.levels[0], -1), (self.levels[-1], 1)):
            last, inner = self.logpdf(np.array([end, end - side * _WIDEST // 2]))
            if abs(end - median) > 0.9 * _WIDEST and last > -720 and end not in self.support:
                power = (inner - last) / math.log(2) - 1 - order
                size = math.exp(last) * _WIDEST / power if power > _DIVERGES else math.inf
                total += size * (end - about) ** order
        return total

    def from_standard(self, z: Floats) -> Floats:
        x = self.levels[self.edges[1:-1].searchsorted(z)]
        if math.isinf(self.edges[0]) and math.isinf(self.edges[-1]):
            return x
        for method, beyond in (("ppf", z < self.edges[0]), ("isf", z > self.edges[-1])):
            if beyond.any():
                self._require_in_reach(z[beyond])
                tail = special.ndtr(z[beyond] if method == "ppf" else -z[beyond])
                x[beyond] = self.values(method, tail.clip(1e-300)).clip(*self.support)
        if not np.isfinite(x).all():
            raise ValueError(f"SciPy's {self} has no quantile at z = {z[~np.isfinite(x)][0]:g}")
        return x

    def _require_in_reach(self, z: Floats) -> None:
        """Without a formula, SciPy sums term by term, which in a heavy tail would never end."""
        from scipy import stats

        kind = type(getattr(self.distribution, "dist", None))
        summed = getattr(kind, "_cdf", None) is vars(stats.rv_discrete)["_cdf"]
        if summed and z.max() > self.edges[-1] + _SUMMED:
            raise ValueError(
                f"SciPy's {self} has no formula for its tail, which is too long to sum out to "
                f"z = {z.max():g}. Truncate it above, or give a subclass a _cdf and a _sf."
            )

    def _edge(self, x: Floats, above: bool) -> Floats:
        """The z just above or below the values that give x."""
        z = self.edges[np.searchsorted(self.levels, x, "right" if above else "left")]
        beyond = np.isfinite(z) & ((x < self.levels[0]) | (x > self.levels[-1]))
        if beyond.any():
            last = x[beyond] if above else np.nextafter(x[beyond], -np.inf)
            z[beyond] = standard_from_tails(self.values("cdf", last), self.values("sf", last))
        return z

    def to_standard(self, x: Floats) -> Floats:
        """The median of the z that give x."""
        low, high = self._edge(x, above=False), self._edge(x, above=True)
        lower, upper = (special.ndtr(s * low) / 2 + special.ndtr(s * high) / 2 for s in (1, -1))
        return standard_from_tails(lower, upper).clip(-LARGEST_Z, LARGEST_Z)

    def standard_range(self, low: float, high: float) -> tuple[float, float]:
        return self._edge(np.array([low]), False)[0], self._edge(np.array([high]), True)[0]

    def standard_up_to(self, x: Floats) -> Floats:
        return self._edge(x, above=True)

    def logpdf(self, x: Floats) -> Floats:
        return self.values("logpmf", x)

    def steps(self) -> tuple[Floats, Floats] | None:
        near = np.abs(self.edges[1:-1]) < GRID[-1]
        if np.count_nonzero(near) > len(GRID) or math.isfinite(self.edges[-1]):
            return None  # so many steps are as good as a smooth curve
        return self.edges[1:-1][near], np.diff(self.levels)[near]

    def stairs(self) -> tuple[Floats, Floats] | None:
        return self.edges, self.levels

    def fixed(self, parameter: str) -> str | None:
        return "the input is discrete"
