"""Score functions: how the log density of a sample changes with a parameter of the inputs."""

import functools
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from relkit._types import Floats
from relkit.inputs import nataf, tables
from relkit.inputs.family_laws import NormalLaw
from relkit.inputs.law import Law
from relkit.inputs.space import Space
from relkit.results.failures import Failures

_STEP = 1e-4
# So many points stand for samples that have not come, or fewer if they would take so many numbers.
_STRAYS, _STRAY_NUMBERS = 2000, 2**21


class Unavailable(Exception):
    """A derivative cannot be had from samples. The message says why."""


def _step(law: Law, parameter: str) -> float:
    """For central differences of exact one-dimensional functions, right to about 1e-8."""
    if reason := law.fixed(parameter):
        raise Unavailable(reason)
    return _STEP * min(law.std, law.mean - law.support[0], law.support[1] - law.mean)


def _neighbours(law: Law, parameter: str, step: float) -> tuple[Law, Law]:
    shift = np.array([step, 0.0] if parameter == "mean" else [0.0, step])
    moments = np.array([law.mean, law.std])
    return law.varied(*moments + shift), law.varied(*moments - shift)


def nudged(
    space: Space, kind: str, place: Any, relative: bool = False
) -> tuple[Space, Space, float]:
    """The inputs with a parameter a little above and below its value, and the difference.

    `place` lists columns, or for a correlation is a pair of positions among the random inputs. If
    `relative`, the difference is a share of each column's own value.
    """
    if kind != "correlation":
        laws = {space.laws[j] for j in place}
        sizes = {law: getattr(law, kind) if relative else 1.0 for law in laws}
        step = min(_step(law, kind) / (abs(sizes[law]) or 1) for law in laws)
        each = {law: _neighbours(law, kind, step * sizes[law]) for law in laws}
        above, below = (space.replaced({j: each[space.laws[j]][k] for j in place}) for k in (0, 1))
        return above, below, 2 * step
    given, change = (
        np.eye(space.dim) if space.given is None else space.given,
        np.zeros((space.dim,) * 2),
    )
    change[place] = change[place[::-1]] = _STEP
    try:
        return space.replaced({}, given + change), space.replaced({}, given - change), 2 * _STEP
    except ValueError as error:
        raise Unavailable(str(error)) from None


class Scores(ABC):
    """The scores of a result's failure samples. Inputs are numbered without the constants."""

    def __init__(self, samples: Failures) -> None:
        self.samples, self.space = samples, samples.space
        self.laws = self.space.random_laws
        self.z = self.space.correlated(samples.u)

    @functools.cached_property
    def of_strays(self) -> Self:
        """Those of points around the failure samples, as far from the origin but scattered more."""
        samples, rng = self.samples, np.random.default_rng(0)
        count = min(_STRAYS, max(len(samples), _STRAY_NUMBERS // self.space.dim))
        places = (np.arange(count) + 0.5) / count * samples.weights.sum()
        u = samples.u[samples.weights.cumsum().searchsorted(places)]
        steps, outwards = rng.standard_normal(u.shape), u / np.linalg.norm(u, axis=1)[:, None]
        steps -= np.einsum("ij,ij->i", steps, outwards)[:, None] * outwards
        return type(self)(Failures(np.ones(count), self.space, u + np.nan_to_num(steps)))

    @abstractmethod
    def moment(self, i: int, parameter: str) -> Floats: ...

    @abstractmethod
    def correlation(self, i: int, j: int) -> Floats: ...


class DirectScores(Scores):
    """From ``log f = sum(log f_i) - z' (R^-1 - I) z / 2 - log|R| / 2``, with R the copula's."""

    def __init__(self, samples: Failures) -> None:
        super().__init__(samples)
        self.copula = self.space.copula
        self.precision = None if self.copula is None else np.linalg.inv(self.copula)
        self.y = self.z if self.precision is None else self.z @ self.precision
        self._expansions = functools.cache(nataf.hermite_coefficients)

    def _expansion(self, i: int) -> Floats:
        return self._expansions(self.laws[i])

    def moment(self, i: int, parameter: str) -> Floats:
        law, z, y = self.laws[i], self.z[:, i], self.y[:, i]
        links = [link for link in self.space.links if i in link[:2]]
        if isinstance(law, NormalLaw) and not links:
            return (y if parameter == "mean" else y * z - 1) / law.std

        above, below = _neighbours(law, parameter, step := _step(law, parameter))
        x = tables.values(law, np.ascontiguousarray(z))
        change = above.logpdf(x) - below.logpdf(x)
        if self.copula is not None:
            change -= (y - z) * (above.to_standard(x) - below.to_standard(x))
            if self.space.holds_pearson(i):
                change += self._through_the_copula(i, above, below)
        for side, other in ((1, above), (-1, below)) if links else ():
            moved = self.z.copy()
            moved[:, i] = other.to_standard(x)
            change += side * sum(link.log_density(moved) for link in links)
        return change / (2 * step)

    def _through_the_copula(self, i: int, above: Law, below: Law) -> Floats | float:
        """To hold Pearson's correlation fixed, the copula's must change with the marginal."""
        assert self.copula is not None
        assert self.precision is not None
        if len(partners := np.setdiff1d(np.flatnonzero(self.copula[i]), i)) == 0:
            return 0.0
        others, copula = np.array([*map(self._expansion, partners)]), self.copula[i, partners]
        terms = nataf.series(self._expansion(i), others)
        drifts = ((self._expansions(above) - self._expansions(below)) * others).T
        rates = np.zeros(self.space.dim)
        rates[partners] = nataf.pearson(drifts, copula) / nataf.slope(terms, copula)
        return self.precision[i] @ rates - self.y[:, i] * (self.y @ rates)

    def correlation(self, i: int, j: int) -> Floats:
        score = self.y[:, i] * self.y[:, j] - (
            0 if self.precision is None else self.precision[i, j]
        )
        if not self.space.by_pearson:
            return score
        try:
            terms = self._expansion(i) * self._expansion(j)
        except ValueError as error:
            raise Unavailable(str(error)) from None
        return score / nataf.slope(terms, 0.0 if self.copula is None else self.copula[i, j])


class TransformedScores(Scores):
    """For normal inputs: scores of the independent principal components, and the chain rule.

    The components are ``Q' z``, with ``Q diag(spread**2) Q'`` the correlation matrix. Q is held
    fixed, so a change of the inputs shifts, stretches and correlates the components.
    """

    def __init__(self, samples: Failures) -> None:
        super().__init__(samples)
        if self.space.links or not all(isinstance(law, NormalLaw) for law in self.laws):
            raise ValueError(
                "method='transformed' is for jointly normal inputs; use method='direct'"
            )
        self.matrix = np.eye(self.space.dim) if self.space.copula is None else self.space.copula
        variances, self.axes = np.linalg.eigh(self.matrix)
        self.spread = np.sqrt(variances)
        self.components = self.z @ self.axes / self.spread

    def moment(self, i: int, parameter: str) -> Floats:
        if parameter == "mean":
            return self.components @ (self.axes[i] / self.spread) / self.laws[i].std
        return self._covariance(self.axes[i], self.matrix[i] @ self.axes) / self.laws[i].std

    def correlation(self, i: int, j: int) -> Floats:
        return self._covariance(self.axes[i], self.axes[j])

    def _covariance(self, a: Floats, b: Floats) -> Floats:
        """The score for a change ``a b' + b a'`` of the components' covariance."""
        a, b = a / self.spread, b / self.spread
        squares = self.components**2
        of_spreads = (squares - 1) @ (a * b)
        of_correlations = (self.components @ a) * (self.components @ b) - squares @ (a * b)
        return of_spreads + of_correlations
