"""Sensitivities: the derivatives of a result, as tables."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal

import numpy as np

from relkit import _checks
from relkit.analysis.derivatives import Derivatives, Entry, FromDesignPoints, FromSamples
from relkit.analysis.scores import DirectScores, TransformedScores
from relkit.errors import warn
from relkit.inputs.noise import JointSpace
from relkit.inputs.structured import StructuredSpace
from relkit.results import text
from relkit.results.approximation import FormResult
from relkit.results.result import Result, failures_of

_KINDS = "mean", "std", "correlation", "intensity"
_ROWS_SHOWN = 30
_FEWEST_SAMPLES = 10


class _Table(Mapping[Any, float]):
    def __init__(self, source: Derivatives, kind: str, pick: Callable[[Entry], float]) -> None:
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
        By the input's name, or its position if it has none. For a `Vector` all elements change
        alike; ``"load[3]"`` gives one.
    correlation : mapping
        By a pair of inputs, in either order.
    intensity : mapping
        For a `FirstExcursion`, by the load's position, unless it is a function of the inputs.
    """

    def __init__(self, source: Derivatives, quantity: str, part: int) -> None:
        self.mean, self.std, self.correlation, self.intensity = (
            _Table(source, kind, lambda entry: getattr(entry, quantity)[part]) for kind in _KINDS
        )


class TablesWithErrors(Tables):
    """`Tables`, with the standard errors of their figures in `std_error`."""

    def __init__(self, source: Derivatives, quantity: str) -> None:
        super().__init__(source, quantity, 0)
        self.std_error = Tables(source, quantity, 1)


class Sensitivities(TablesWithErrors, text.Summarised):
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

    def __init__(self, source: Derivatives) -> None:
        super().__init__(source, "pf")
        self.beta = TablesWithErrors(source, "beta")
        self.elasticity = TablesWithErrors(source, "elasticity")
        self._source = source

    def _listed(self) -> list[tuple[str, Any]]:
        """The parameters worth listing: not the noise variates, nor correlations that are 0."""
        source = self._source
        listed: list[tuple[str, Any]] = [("intensity", load) for load in source.keys("intensity")]
        if source.space.loads:
            return listed
        listed += [(kind, key) for key in source.space.places for kind in ("mean", "std")]
        if source.space.given is not None:
            space = source.space
            given = space.plain if isinstance(space, StructuredSpace) else space  # not a field's
            labels = given.random_labels
            pairs = [] if given.given is None else np.argwhere(np.triu(given.given, 1)).tolist()
            listed += [("correlation", (labels[i], labels[j])) for i, j in pairs]
        return listed

    @property
    def unavailable(self) -> dict[tuple[str, Any], str]:
        for parameter in self._listed():
            self._source.entry(*parameter)
        return self._source.reasons()

    def to_dict(self) -> dict[str, Any]:
        """The derivatives of pf for `json.dumps`, one record a parameter. NaN becomes None."""
        records = []
        for kind, key in self._listed():
            entry = self._source.entry(kind, key)
            records.append(
                {"parameter": kind, "of": key, "value": self._source.value(kind, key)}
                | {"derivative": entry.pf[0], "std_error": entry.pf[1], "unavailable": entry.reason}
            )
        return text.plain({"pf": self._source.result.pf, "derivatives": records})

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each parameter."""
        rows = []
        for kind, key in self._listed():
            entry = self._source.entry(kind, key)
            figures = *entry.pf, entry.beta[0], entry.elasticity[0]
            rows.append((kind, key, self._source.value(kind, key), *figures, entry.reason))
        names = ["derivative", "std_error", "beta", "elasticity"]
        return text.frame(rows, ["parameter", "of", "value", *names, "unavailable"])

    def _ranked(self) -> dict[tuple[str, Any], float]:
        """The available parameters, largest effect first, each with a natural change of it."""
        source, unavailable = self._source, self.unavailable
        units = {
            (kind, key): 1.0
            if kind == "correlation"
            else source.value(kind.replace("mean", "std"), key)
            for kind, key in self._listed()
            if (kind, key) not in unavailable
        }
        order = sorted(units, key=lambda key: -abs(source.entry(*key).pf[0]) * units[key])
        return {key: units[key] for key in order}

    def _effects(self) -> list[tuple[str, float, float]]:
        """Names, the changes of log pf that those changes make, and their standard errors."""
        scales = {key: unit / self._source.result.pf for key, unit in self._ranked().items()}
        pairs = {key: self._source.entry(*key).pf for key in scales}
        return [
            (_name(*key), pairs[key][0] * scale, pairs[key][1] * scale)
            for key, scale in scales.items()
        ]

    def _summary(self) -> text.Summary:
        source, known = self._source, list(self._ranked())
        ranked = known[:_ROWS_SHOWN]
        entries = [source.entry(*parameter) for parameter in ranked]
        columns = {
            "parameter": [_name(*parameter) for parameter in ranked],
            "value": [f"{source.value(*parameter):.4g}" for parameter in ranked],
            "d pf": [f"{entry.pf[0]:.3e}" for entry in entries],
            "std error": [f"{entry.pf[1]:.1e}".replace("nan", "-") for entry in entries],
            "d beta": [f"{entry.beta[0]:.3g}" for entry in entries],
            "elasticity": [f"{entry.elasticity[0] + 0.0:.3g}" for entry in entries],
        }
        notes = [f"and {len(known) - len(ranked)} smaller ones"] * (len(known) > len(ranked))
        reasons = itertools.islice(self.unavailable.items(), _ROWS_SHOWN)
        notes += [f"{_name(*key)} is unavailable: {why}" for key, why in reasons]
        title = f"Sensitivities of pf = {source.result.pf:.3e}, largest effect first"
        return text.Summary(title, columns=columns, notes=notes)


def effects_in(found: Sensitivities) -> list[tuple[str, float, float]]:
    return found._effects()  # noqa: SLF001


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
    _checks.instance("result", result, Result)
    direct = _checks.choice("method", method, ("direct", "transformed")) == "direct"
    if not 0 < result.pf < 1:
        raise ValueError(f"result has pf = {result.pf:g}, which tells nothing about derivatives")
    if isinstance(result, FormResult):
        if isinstance(failures_of(result).space, JointSpace):
            raise TypeError(
                "a FirstExcursion with inputs has too many design points for their sensitivities; "
                "use the result of estimate"
            )
        return Sensitivities(FromDesignPoints(result))
    if not result.converged:
        warn(f"These sensitivities rest on a result that did not converge. {result.message}")
    elif len(result.failure_samples) < _FEWEST_SAMPLES:
        warn(f"These sensitivities rest on only {len(result.failure_samples)} failure samples.")
    return Sensitivities(FromSamples(result, DirectScores if direct else TransformedScores))
