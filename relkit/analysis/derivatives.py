"""Derivatives of pf, from failure samples or from design points."""

import functools
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from relkit._types import Floats
from relkit.analysis.scores import DirectScores, Scores, Unavailable, nudged
from relkit.regions import planes
from relkit.regions.multinormal import Face
from relkit.results.approximation import FormResult
from relkit.results.failures import Failures
from relkit.results.result import Result, failures_of

# Among so many samples of equal weight, no single one matters. Fewer than the second tell no tail.
_PLENTY, _FEWEST = 2000, 2
# One from a tail may weigh so much more than the others, where the limit state bends towards it.
_STRAY_WEIGHT = 1.75


class Entry(NamedTuple):
    """For one parameter: pairs of a value and its standard error."""

    pf: tuple[float, float]
    beta: tuple[float, float]
    elasticity: tuple[float, float]
    reason: str | None = None


class Derivatives(ABC):
    """Computes each entry when it is first asked for: there are d**2 / 2 correlations."""

    def __init__(self, result: Result) -> None:
        named, noise = failures_of(result).parted()
        self.result, self.space, self.loads = result, named.space, noise.space.loads
        labels, positions = self.space.labels, self.space.positions
        self.index = {labels[j]: i for j, i in sorted(positions.items())}
        # Those of an array's elements that are not constant change together.
        self.columns: dict[Any, Sequence[int]] = {label: [j] for j, label in enumerate(labels)}
        for name, place in self.space.places.items():
            self.columns[name] = [j for j in place.columns if j in positions] or place.columns
        self._entries: dict[tuple[str, Any], Entry] = {}

    def keys(self, kind: str) -> Iterator[Any]:
        if kind == "intensity":
            return iter(range(len(self.loads)))
        if kind == "correlation":
            return itertools.combinations(self.index, 2)
        return iter(self.space.places)

    def has(self, kind: str, key: Any) -> bool:
        if kind == "correlation":
            return isinstance(key, tuple) and len(key) == len(set(key) & self.index.keys()) == 2
        return key in (self.keys(kind) if kind == "intensity" else self.columns)

    def value(self, kind: str, key: Any) -> float:
        """The parameter's own value."""
        if kind == "intensity":
            return self.loads[key].intensity
        if kind == "correlation":
            given = self.space.given
            return 0.0 if given is None else float(given[self.index[key[0]], self.index[key[1]]])
        return float(np.mean(self._values(kind, key)))

    def _values(self, kind: str, key: Any) -> list[float]:
        return [getattr(self.space.laws[j], kind) for j in self.columns[key]]

    def entry(self, kind: str, key: Any) -> Entry:
        if (kind, key) not in self._entries:
            try:
                self._require_free(kind, key)
                entry = self._computed(kind, key, False)
                if kind in ("mean", "std") and len(set(self._values(kind, key))) > 1:
                    entry = entry._replace(elasticity=self._computed(kind, key, True).elasticity)
            except Unavailable as reason:
                unknown = math.nan, math.nan
                entry = Entry(unknown, unknown, unknown, str(reason))
            self._entries[kind, key] = entry
        return self._entries[kind, key]

    def _require_free(self, kind: str, key: Any) -> None:
        if kind == "intensity":
            return
        space, pair = self.space, kind == "correlation"
        columns = [self.columns[label][0] for label in key] if pair else self.columns[key]
        if any(j not in space.positions for j in columns):
            raise Unavailable("the input is a constant; give it a spread")
        why = space.why_no_correlation if pair else space.why_tied
        if reason := why(*(space.positions[j] for j in columns)):
            raise Unavailable(f"{reason}; take differences of pf instead")

    def reasons(self) -> dict[tuple[str, Any], str]:
        """Why each entry that was asked for is unavailable, if it is."""
        return {key: entry.reason for key, entry in self._entries.items() if entry.reason}

    @abstractmethod
    def _computed(self, kind: str, key: Any, relative: bool) -> Entry:
        """If `relative`, by a factor on all elements of an array; else by a term added to them."""


class FromSamples(Derivatives):
    def __init__(self, result: Result, kind: Callable[[Failures], Scores]) -> None:
        super().__init__(result)
        named, noise = failures_of(result).parted()
        self.scores = kind(named)
        self._of_noise = self.scores if noise is named else DirectScores(noise)

    def _scores(self, kind: str) -> Scores:
        return self._of_noise if kind == "intensity" else self.scores

    def _score(self, scores: Scores, kind: str, key: Any, relative: bool) -> Floats:
        if kind == "intensity":
            intensity, columns = self.loads[key]
            z = scores.z[:, columns]
            return (np.square(z).sum(axis=1) - z.shape[1]) / (2 * intensity)
        if kind == "correlation":
            return scores.correlation(*sorted(self.index[label] for label in key))
        with np.errstate(all="ignore"):
            score = np.zeros(len(scores.z))
            for j, value in zip(self.columns[key], self._values(kind, key), strict=True):
                score += scores.moment(self.space.positions[j], kind) * (value if relative else 1)
        return score

    def _least_error(self, mean: float, *entry: Any) -> float:
        """Of a mean score: what one more sample might add, from a tail that none has come from.

        Where a score is skewed, a run without such a sample sees too little of its scatter.
        """
        weights = self.scores.samples.weights
        if not 1 / _PLENTY <= (share := np.square(weights / weights.sum()).sum()) <= 1 / _FEWEST:
            return 0.0
        with np.errstate(all="ignore"):
            offsets = np.abs(self._score(self._scores(entry[0]).of_strays, *entry) - mean)
        offsets = np.append(offsets[np.isfinite(offsets)], 0.0)
        farthest = offsets[offsets >= np.quantile(offsets, 1 - share)]
        return _STRAY_WEIGHT * share * float(farthest.mean())

    def _computed(self, kind: str, key: Any, relative: bool) -> Entry:
        if not np.isfinite(score := self._score(self._scores(kind), kind, key, relative)).all():
            raise Unavailable("the density cannot be evaluated at some failure samples")
        parameter = 1.0 if relative else self.value(kind, key)
        samples, pf, beta = failures_of(self.result), self.result.pf, self.result.beta
        density = math.exp(-beta * beta / 2) / math.sqrt(2 * math.pi)
        mean = samples.weights @ score / pf
        # Dividing by phi(beta), or by pf, cancels part or all of the error of pf itself.
        cancelled = np.array([0.0, beta * pf / density, 1.0])
        errors = samples.total(score[:, None] - mean * cancelled, self.result.cov)[1]
        errors = np.maximum(errors, pf * self._least_error(float(mean), kind, key, relative))
        factors = 1.0, -1 / density, parameter / pf
        pairs = [
            (float(factor * pf * mean), abs(factor) * float(error) if factor else 0.0)
            for factor, error in zip(factors, errors, strict=True)
        ]
        return Entry(pairs[0], pairs[1], pairs[2])


class FromDesignPoints(Derivatives):
    """A design point's beta changes as its fixed physical point moves in standard normal space."""

    result: FormResult

    @functools.cached_property
    def _faces(self) -> list[Face]:
        return list(planes.faces(self.result.design_points))

    def _computed(self, kind: str, key: Any, relative: bool) -> Entry:
        space, beta = self.space, self.result.beta
        faces = self._faces
        if kind == "intensity":
            intensity, own = space.loads[key]
            rates = [-f.alpha[own] @ f.u[own] / (2 * intensity) for f in faces]
        else:
            place = (
                tuple(self.index[label] for label in key)
                if kind == "correlation"
                else self.columns[key]
            )
            above, below, step = nudged(space, kind, place, relative)
            u = space.without_constants(np.array([f.u for f in faces]))
            moves = space.with_constants(space.carried(u, above) - space.carried(u, below))
            rates = [f.alpha @ move / step for f, move in zip(faces, moves, strict=True)]
        change = -sum(f.density * rate for f, rate in zip(faces, rates, strict=True))
        of_beta = -change * math.sqrt(2 * math.pi) * math.exp(beta * beta / 2)
        elasticity = change * (1.0 if relative else self.value(kind, key)) / self.result.pf
        return Entry((change, math.nan), (of_beta, math.nan), (elasticity, math.nan))
