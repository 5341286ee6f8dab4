"""Derivatives of the failure probability, by reweighting a result's failure samples."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import special

from relkit import _checks
from relkit._types import Floats
from relkit.analysis.scores import DirectScores, Scores, TransformedScores, Unavailable, nudged
from relkit.dynamics.excitations import NoiseInputs
from relkit.errors import warn
from relkit.results import text
from relkit.results.approximation import DesignPoint, FormResult
from relkit.results.result import Result

_KINDS = "mean", "std", "correlation", "intensity"
_ROWS_SHOWN = 30
_FEWEST_SAMPLES = 10


class _Entry(NamedTuple):
    """For one parameter: pairs of a value and its standard error."""

    pf: tuple[float, float]
    beta: tuple[float, float]
    elasticity: tuple[float, float]
    reason: str | None = None


class _Derivatives(ABC):
    """Computes each entry when it is first asked for: there are d**2 / 2 correlations."""

    def __init__(self, result: Result) -> None:
        self.result, self.inputs = result, result.failure_samples._inputs
        self.column = {label: j for j, label in enumerate(self.inputs._labels)}
        self.index = {self.inputs._labels[j]: i for i, j in enumerate(self.inputs._random.tolist())}
        self._entries: dict[tuple[str, Any], _Entry] = {}

    def keys(self, kind: str) -> Iterator[Any]:
        if kind == "intensity":
            return iter(range(len(getattr(self.inputs, "intensity", ()))))
        return itertools.combinations(self.index, 2) if kind == "correlation" else iter(self.column)

    def has(self, kind: str, key: Any) -> bool:
        if kind == "correlation":
            return isinstance(key, tuple) and len(key) == len(set(key) & self.index.keys()) == 2
        return key in (self.keys(kind) if kind == "intensity" else self.column)

    def value(self, kind: str, key: Any) -> float:
        """The parameter's own value."""
        if isinstance(self.inputs, NoiseInputs) and kind == "intensity":
            return float(self.inputs.intensity[key])
        if kind == "correlation":
            given = self.inputs._given
            return 0.0 if given is None else float(given[self.index[key[0]], self.index[key[1]]])
        return float(getattr(self.inputs.marginals[self.column[key]], kind))

    def entry(self, kind: str, key: Any) -> _Entry:
        if (kind, key) not in self._entries:
            try:
                if kind in ("mean", "std") and key not in self.index:
                    raise Unavailable("the input is a constant; give it a spread")
                entry = self._computed(kind, key)
            except Unavailable as reason:
                unknown = math.nan, math.nan
                entry = _Entry(unknown, unknown, unknown, str(reason))
            self._entries[kind, key] = entry
        return self._entries[kind, key]

    @abstractmethod
    def _computed(self, kind: str, key: Any) -> _Entry: ...


class _FromSamples(_Derivatives):
    def __init__(self, result: Result, scores: Scores) -> None:
        super().__init__(result)
        self.scores = scores

    def _score(self, kind: str, key: Any) -> Floats:
        if isinstance(self.inputs, NoiseInputs) and kind == "intensity":
            z = self.scores.z[:, self.inputs.components(key)]
            return (np.square(z).sum(axis=1) - z.shape[1]) / (2 * self.inputs.intensity[key])
        if kind == "correlation":
            return self.scores.correlation(*sorted(self.index[label] for label in key))
        with np.errstate(all="ignore"):
            score = self.scores.moment(self.index[key], kind)
        if not np.isfinite(score).all():
            raise Unavailable("the density cannot be evaluated at some failure samples")
        return score

    def _computed(self, kind: str, key: Any) -> _Entry:
        score, parameter = self._score(kind, key), self.value(kind, key)
        samples, pf, beta = self.result.failure_samples, self.result.pf, self.result.beta
        density = math.exp(-beta * beta / 2) / math.sqrt(2 * math.pi)
        mean = samples.weights @ score / pf
        # Dividing by phi(beta), or by pf, cancels part or all of the error of pf itself.
        cancelled = np.array([0.0, beta * pf / density, 1.0])
        errors = samples._total(score[:, None] - mean * cancelled, self.result.cov)[1]
        factors = 1.0, -1 / density, parameter / pf
        pairs = [
            (float(factor * pf * mean), abs(factor) * float(error) if factor else 0.0)
            for factor, error in zip(factors, errors, strict=True)
        ]
        return _Entry(pairs[0], pairs[1], pairs[2])


class _FromDesignPoints(_Derivatives):
    """A design point's beta changes as its fixed physical point moves in standard normal space."""

    result: FormResult

    def _computed(self, kind: str, key: Any) -> _Entry:
        points, inputs, beta = self.result.design_points, self.inputs, self.result.beta
        if isinstance(inputs, NoiseInputs) and kind == "intensity":
            own = inputs.components(key)
            rates = [-p.alpha[own] @ p.u[own] / (2 * inputs.intensity[key]) for p in points]
        else:
            place = (
                tuple(self.index[label] for label in key)
                if kind == "correlation"
                else self.column[key]
            )
            above, below, step = nudged(inputs, kind, place)
            rates = [
                p.alpha @ (above.to_standard(p.x) - below.to_standard(p.x)) / step for p in points
            ]
        change = -sum(_density(p) * rate for p, rate in zip(points, rates, strict=True))
        of_beta = -change * math.sqrt(2 * math.pi) * math.exp(beta * beta / 2)
        elasticity = change * self.value(kind, key) / self.result.pf
        return _Entry((change, math.nan), (of_beta, math.nan), (elasticity, math.nan))


def _density(point: DesignPoint) -> float:
    """-d pf / d beta, with the second-order correction, if any, held fixed."""
    beyond = point.pf if point.beta >= 0 else 1 - point.pf
    return beyond * math.sqrt(2 / math.pi) / float(special.erfcx(abs(point.beta) / math.sqrt(2)))


class _Table(Mapping[Any, float]):
    def __init__(self, source: _Derivatives, kind: str, pick: Callable[[_Entry], float]) -> None:
        self._source, self._kind, self._pick = source, kind, pick

    def __getitem__(self, key: Any) -> float:
        if not self._source.has(self._kind, key):
            raise KeyError(f"there is no {self._kind} of {key!r}")
        return self._pick(self._source.entry(self._kind, key))

    def __iter__(self) -> Iterator[Any]:
        return self._source.keys(self._kind)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __repr__(self) -> str:
        shown = [f"{key!r}: {self[key]:.4g}" for key in itertools.islice(self, _ROWS_SHOWN + 1)]
        return "{" + ", ".join(shown[:_ROWS_SHOWN] + ["..."] * (len(shown) > _ROWS_SHOWN)) + "}"


class Tables:
    """One figure for each parameter.

    Attributes
    ----------
    mean, std : mapping
        By the input's name, or its position if it has none.
    correlation : mapping
        By a pair of inputs, in either order.
    intensity : mapping
        For a `FirstExcursion`, by the load's position.
    """

    def __init__(self, source: _Derivatives, quantity: str, part: int) -> None:
        self.mean, self.std, self.correlation, self.intensity = (
            _Table(source, kind, lambda entry: getattr(entry, quantity)[part]) for kind in _KINDS
        )


class TablesWithErrors(Tables):
    """`Tables`, with the standard errors of their figures in `std_error`."""

    def __init__(self, source: _Derivatives, quantity: str) -> None:
        super().__init__(source, quantity, 0)
        self.std_error = Tables(source, quantity, 1)


class Sensitivities(TablesWithErrors):
    """Derivatives of pf, such as ``.mean["R"]``. Print it for a ranked table.

    Attributes
    ----------
    mean, std, correlation, intensity : mapping
        The derivatives of pf; see `Tables`.
    std_error : Tables
    beta : Tables, with std_error
        The derivatives of the reliability index.
    elasticity : Tables, with std_error
        ``d log pf / d log parameter``.
    unavailable : dict
        Why an entry is NaN, by keys such as ``("mean", "R")``.
    """

    def __init__(self, source: _Derivatives) -> None:
        super().__init__(source, "pf")
        self.beta = TablesWithErrors(source, "beta")
        self.elasticity = TablesWithErrors(source, "elasticity")
        self._source = source

    def _listed(self) -> list[tuple[str, Any]]:
        """The parameters worth listing: not the noise variates, nor correlations that are 0."""
        source = self._source
        if isinstance(source.inputs, NoiseInputs):
            return [("intensity", load) for load in source.keys("intensity")]
        listed: list[tuple[str, Any]] = [
            (kind, key) for key in source.column for kind in ("mean", "std")
        ]
        if source.inputs._given is not None:
            labels = list(source.index)
            pairs = np.argwhere(np.triu(source.inputs._given, 1))
            listed += [("correlation", (labels[i], labels[j])) for i, j in pairs]
        return listed

    @property
    def unavailable(self) -> dict[tuple[str, Any], str]:
        for parameter in self._listed():
            self._source.entry(*parameter)
        return {key: entry.reason for key, entry in self._source._entries.items() if entry.reason}

    def _effect(self, parameter: tuple[str, Any]) -> float:
        """The change of pf for a change of one standard deviation, or of 1 in a correlation."""
        kind, key = parameter
        unit = (
            1.0 if kind == "correlation" else self._source.value(kind.replace("mean", "std"), key)
        )
        return abs(self._source.entry(kind, key).pf[0]) * unit

    def __repr__(self) -> str:
        source, unavailable = self._source, self.unavailable
        known = [parameter for parameter in self._listed() if parameter not in unavailable]
        ranked = sorted(known, key=self._effect, reverse=True)[:_ROWS_SHOWN]
        entries = [source.entry(*parameter) for parameter in ranked]
        columns = {
            "parameter": [_name(*parameter) for parameter in ranked],
            "value": [f"{source.value(*parameter):.4g}" for parameter in ranked],
            "d pf": [f"{entry.pf[0]:.3e}" for entry in entries],
            "std error": [f"{entry.pf[1]:.1e}".replace("nan", "-") for entry in entries],
            "d beta": [f"{entry.beta[0]:.3g}" for entry in entries],
            "elasticity": [f"{entry.elasticity[0] + 0.0:.3g}" for entry in entries],
        }
        lines = [f"Sensitivities of pf = {source.result.pf:.3e}, largest effect first"]
        lines.append(text.table(columns))
        if len(known) > len(ranked):
            lines.append(f"  and {len(known) - len(ranked)} smaller ones")
        reasons = itertools.islice(unavailable.items(), _ROWS_SHOWN)
        return "\n".join(lines + [f"  {_name(*key)} is unavailable: {why}" for key, why in reasons])


def _name(kind: str, key: Any) -> str:
    return f"{kind} of {' and '.join(map(str, key)) if kind == 'correlation' else key}"


def sensitivities(
    result: Result, *, method: Literal["direct", "transformed"] = "direct"
) -> Sensitivities:
    """How pf changes with each mean, standard deviation and correlation. It calls no model.

    Each derivative is a sum over the failure samples, of their weights times the derivative of
    their log density, with all other parameters held fixed. That cannot see a support that moves,
    so such entries are NaN and listed in ``.unavailable``.

    Parameters
    ----------
    result : Result
        Of any estimator. For `form` and `sorm` the derivatives come from the design points, and
        have no standard errors.
    method : {"direct", "transformed"}
        For normal inputs, "transformed" goes through the eigen-decomposition of the correlation
        matrix and the chain rule. The two agree up to rounding.

    Examples
    --------
    >>> problem = rk.Problem({"R": rk.LogNormal(10, 1), "S": rk.Gumbel(5, 1)}, lambda R, S: R - S)
    >>> rk.sensitivities(rk.subset_simulation(problem, rng=1)).mean["R"] < 0
    True
    """
    if not isinstance(result, Result):
        raise TypeError(f"result must be what an estimator returns, not {type(result).__name__}")
    direct = _checks.choice("method", method, ("direct", "transformed")) == "direct"
    if not 0 < result.pf < 1:
        raise ValueError(f"result has pf = {result.pf:g}, which tells nothing about derivatives")
    if isinstance(result, FormResult):
        return Sensitivities(_FromDesignPoints(result))
    if not result.converged:
        warn(f"These sensitivities rest on a result that did not converge. {result.message}")
    elif len(result.failure_samples) < _FEWEST_SAMPLES:
        warn(f"These sensitivities rest on only {len(result.failure_samples)} failure samples.")
    scores = (DirectScores if direct else TransformedScores)(result.failure_samples)
    return Sensitivities(_FromSamples(result, scores))
