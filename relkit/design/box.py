"""The box of design parameters, and the inputs at each of its points."""

import functools
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relkit import _checks
from relkit._types import Floats, Indices
from relkit.inputs.family_laws import LogNormalLaw, NormalLaw
from relkit.inputs.labels import axes_of, listed
from relkit.inputs.law import Law
from relkit.inputs.space import Space

# Grid points along each axis, by the number of parameters.
_LEVELS = {1: 17, 2: 11, 3: 6, 4: 4, 5: 3}
_MOST_PARAMETERS = 10
_FARTHEST_Z = 36


class Box:
    """Means and standard deviations of some inputs, each within a range.

    All samples are kept in one standard normal space, that of the `reference` inputs. Those have
    the central means and the largest standard deviations, so that no design is wider than they.
    """

    def __init__(self, space: Space, parameters: Mapping[Any, Any]) -> None:
        if not isinstance(parameters, Mapping):
            raise TypeError("parameters must be a dict such as {('X1', 'mean'): (8.5, 10.5)}")
        if not 1 <= len(parameters) <= _MOST_PARAMETERS:
            raise ValueError(f"parameters must have 1 to {_MOST_PARAMETERS} entries")
        self.space, self.parameters = space, tuple(parameters)
        self._columns = [self._column(key) for key in self.parameters]
        self.low, self.high = np.transpose([_range(*entry) for entry in parameters.items()])
        self.columns = sorted(set(self._columns))
        self.positions: Indices = np.array([space.positions[j] for j in self.columns], np.intp)
        stds = np.array([key[1] == "std" for key in self.parameters])
        self.levels = _LEVELS.get(len(parameters), 2)
        self.grid = self.scaled(np.array(list(itertools.product(*self._axes()))))
        if reason := space.why_tied(*self.positions.tolist()):
            raise ValueError(
                f"designs that differ in these parameters share no samples: {reason}. "
                "Add an independent input that shifts or scales the whole group, and vary that."
            )
        self.reference = self.space_at(np.where(stds, self.high, (self.low + self.high) / 2))
        self._require_overlap()

    def _column(self, key: Any) -> int:
        labels = list(self.space.labels)
        if not (isinstance(key, tuple) and len(key) == 2 and key[1] in ("mean", "std")):
            raise ValueError(f"parameters has the key {key!r}; it must be (input, 'mean' or 'std')")
        if key[0] not in labels and key[0] in self.space.places:
            raise ValueError(
                f"parameters names the array {key[0]!r}. Name one element, or add an input "
                "that shifts or scales them all in the model."
            )
        if key[0] not in labels:
            raise ValueError(f"parameters names {key[0]!r}, which is not an input")
        law = self.space.laws[labels.index(key[0])]
        reason = "it is a constant; give it a spread" if law.constant else law.fixed(key[1])
        if reason:
            raise ValueError(f"the {key[1]} of {key[0]!r} cannot be a parameter: {reason}")
        return labels.index(key[0])

    def _axes(self) -> list[Floats]:
        return [np.linspace(0, 1, self.levels)] * len(self.parameters)

    def _require_overlap(self) -> None:
        """Every design's bulk must be within the reach of the reference's transform."""
        for corner in itertools.product(*zip(self.low, self.high, strict=True)):
            for j, law in zip(self.columns, self.laws_at(np.array(corner)), strict=True):
                if isinstance(law, NormalLaw | LogNormalLaw):
                    continue
                with np.errstate(all="ignore"):
                    x = law.from_standard(np.array([-4.0, 4.0]))
                    z = self.reference.laws[j].to_standard(x)
                if not np.all(np.abs(z) < _FARTHEST_Z):
                    raise ValueError(
                        f"the range of input {self.space.labels[j]!r} is too wide for its "
                        "spread: designs at its ends share no samples. Split the box."
                    )

    @property
    def bounds(self) -> Floats:
        return np.column_stack([self.low, self.high])

    def scaled(self, unit: Floats) -> Floats:
        """Points of the box from points of the unit cube."""
        return (self.low + unit * (self.high - self.low)).clip(self.low, self.high)

    @functools.cached_property
    def anchors(self) -> Floats:
        """The designs that sampling mixes: the grid and, where that is coarse, one in each cell.

        The cells are equal, one for each grid point, and their points are a Sobol sequence's.
        """
        k = len(self.parameters)
        if k < 4:
            return self.grid
        from scipy.stats import qmc

        cells = np.array(list(itertools.product(range(self.levels), repeat=k)))
        offsets = qmc.Sobol(k, rng=0).random(1024)[: len(cells)]
        return np.vstack([self.grid, self.scaled((cells + offsets) / self.levels)])

    def anchor_numbers(self, uniforms: Floats) -> Indices:
        """Uniform anchors from ``(n, k + 1)`` uniform variates. Near variates give near anchors."""
        shape = [len(self.anchors) // len(self.grid)] + [self.levels] * len(self.parameters)
        return np.ravel_multi_index(tuple((uniforms * shape).astype(np.intp).T), shape, mode="clip")

    def checked(self, theta: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
        """The user's points as ``(n, k)``, and the shape of one value for each."""
        points, k = _checks.array("theta", self._in_order(theta)), len(self.parameters)
        if k == 1 and points.shape[-1:] != (1,):
            points = points[..., None]
        if points.shape[-1:] != (k,):
            raise ValueError(f"theta must have shape (..., {k}), not {points.shape}")
        flat, margin = points.reshape(-1, k), 1e-9 * (self.high - self.low)
        for i, j in np.argwhere((flat < self.low - margin) | (flat > self.high + margin))[:1]:
            raise ValueError(
                f"theta is outside the box: {self.parameters[j]} = {flat[i, j]:g} is not between "
                f"{self.low[j]:g} and {self.high[j]:g}"
            )
        return flat.clip(self.low, self.high), points.shape[:-1]

    def _in_order(self, theta: Any) -> Any:
        """A table whose labels are the parameters, or their inputs' names, is read by them."""
        found = listed(axes_of(theta)[1]) or []
        for labels in (list(self.parameters), [label for label, _ in self.parameters]):
            if len(labels) > 1 and len(found) == len(set(labels) & set(found)) == len(labels):
                return np.asarray(theta)[..., [found.index(label) for label in labels]]
        return theta

    def moments(self, theta: Floats, column: int) -> tuple[Floats, Floats]:
        """One input's mean and standard deviation at points ``(n, k)``."""
        law = self.space.laws[column]
        given = {
            key[1]: theta[:, i]
            for i, key in enumerate(self.parameters)
            if self._columns[i] == column
        }
        mean, std = (given.get(p, np.full(len(theta), getattr(law, p))) for p in ("mean", "std"))
        return mean, std

    def laws_at(self, theta: Floats) -> list[Law]:
        """The varied inputs at one point."""
        moments = [self.moments(theta[None], j) for j in self.columns]
        originals = [self.space.laws[j] for j in self.columns]
        return [
            m.varied(mean[0], std[0]) for m, (mean, std) in zip(originals, moments, strict=True)
        ]

    def space_at(self, theta: Floats) -> Space:
        return self.space.replaced(dict(zip(self.columns, self.laws_at(theta), strict=True)))

    def position_of(self, parameter: int) -> int:
        """The number, among the random inputs, of the one that a parameter belongs to."""
        return int(self.positions[self.columns.index(self._columns[parameter])])


def _range(key: Any, bounds: Any) -> tuple[float, float]:
    values = _checks.array(f"the range of {key}", bounds)
    if values.shape != (2,) or not values[0] < values[1]:
        raise ValueError(f"the range of {key} must be (low, high) with low < high, not {bounds!r}")
    if key[1] == "std" and values[0] <= 0:
        raise ValueError(f"the range of {key} must be positive")
    return values[0], values[1]
