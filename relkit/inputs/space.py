"""The map between standard normal and physical space, as the machinery sees it."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from relkit import _checks
from relkit._kernels import draws
from relkit._resources import threads_for
from relkit._types import Floats, Indices
from relkit.inputs.correlation import as_matrix, copula_for, pearson_changes
from relkit.inputs.labels import Label, in_order, is_labelled
from relkit.inputs.law import LARGEST_Z, Law
from relkit.inputs.mapping import PhysicalMap
from relkit.inputs.repair import repaired, require_small_change

Correlation: TypeAlias = (
    Mapping[tuple[Any, Any], float] | Mapping[Any, Mapping[Any, float]] | ArrayLike | None
)

# Among tied inputs, patterns that vary by fewer standard deviations than this are ignored. They
# would magnify the rounding of a point, or the noise of a gradient, up to 100,000 times.
_RESOLUTION = 0.01


def draw_standard(key: bytes, streams: Indices, u: Floats, rows: Indices, threads: int) -> None:
    """Fill the given rows of `u` with standard normal variates, each from its own stream."""
    draws.draw(key, streams, u, rows, threads_for(len(rows) * u.shape[1], threads))


class Load(NamedTuple):
    """A random load in time: its intensity, and the columns of `u` that it scales."""

    intensity: float
    columns: Indices


class Space:
    """Three kinds of array, with a row for each point. Every method checks which it is given.

    - `u`, independent and standard normal, has `dim` columns: none for a constant.
    - `z` is the same after correlating.
    - `x`, physical, has `width` columns: one for every input.

    `laws` and `labels` go by the columns of `x`; `random_laws`, `random_labels` and the matrices by
    those of `u`. Column i of `u` belongs to column ``random[i]`` of `x`.

    `tied` holds the columns of `u` in groups whose correlation is singular. A nugget keeps `factor`
    invertible, but whatever rests on its inverse there tells of the nugget, not of the inputs.
    """

    loads: Sequence[Load] = ()
    tied: frozenset[int] = frozenset()

    def __init__(
        self,
        laws: Sequence[Law],
        names: tuple[str, ...] | None = None,
        pearson: Correlation = None,
        copula: Correlation = None,
    ) -> None:
        self.laws, self.names = tuple(laws), names
        self.labels: Sequence[Label] = names or range(len(laws))
        self.random = np.flatnonzero([not law.constant for law in laws])
        self.width, self.dim = len(laws), len(self.random)
        if self.dim == 0:
            raise ValueError("marginals must hold at least one input that is not constant")
        if pearson is not None and copula is not None:
            raise TypeError("give correlation or copula_correlation, not both")
        self.by_pearson = copula is None
        # The correlation as it was given, the copula's, and that one's Cholesky factor.
        self.given: Floats | None = None
        self.copula: Floats | None = None
        self.factor: Floats | None = None
        if pearson is not None or copula is not None:
            self._correlate(pearson if self.by_pearson else copula)

    def _correlate(self, correlation: Correlation) -> None:
        name = "correlation" if self.by_pearson else "copula_correlation"
        matrix = as_matrix(name, correlation, self.labels, self.random)
        self.given = solved = matrix[np.ix_(self.random, self.random)]
        if self.by_pearson:
            solved = copula_for(self.given, self.random_laws, self.random_labels)
        if differs := not np.array_equal(solved, self.given):
            repaired(name, self.given)
            name = "the copula correlation that these marginals need for this correlation"
        self.copula, self.tied = repaired(name, solved)
        if differs and self.tied:
            changes = pearson_changes(solved, self.copula, self.random_laws, self.random_labels)
            require_small_change(name, solved, changes)
        self.factor = np.linalg.cholesky(self.copula)

    def why_tied(self, *columns: int) -> str | None:
        """Why no parameter of these columns of `u` can change on its own, if that is so."""
        for i in self.tied.intersection(columns):
            return (
                f"input {self.random_labels[i]!r} is one of a group whose correlation matrix is "
                "singular, so that some of them determine the others"
            )
        return None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_map"}

    @functools.cached_property
    def random_laws(self) -> list[Law]:
        return [self.laws[j] for j in self.random.tolist()]

    @functools.cached_property
    def random_labels(self) -> list[Label]:
        return [self.labels[j] for j in self.random.tolist()]

    @functools.cached_property
    def full_copula(self) -> Floats | None:
        """`copula` with a row and a column for every input."""
        matrix = self._widened(self.copula)
        if matrix is not None:
            matrix.flags.writeable = False
        return matrix

    def _widened(self, matrix: Floats | None) -> Floats | None:
        if matrix is None:
            return None
        wide = np.eye(self.width)
        wide[np.ix_(self.random, self.random)] = matrix
        return wide

    def replaced(self, changes: Mapping[int, Law], given: Floats | None = None) -> "Space":
        """With other laws in some columns of `x`, and the correlation as given."""
        laws = [changes.get(j, law) for j, law in enumerate(self.laws)]
        matrix = self._widened(self.given if given is None else given)
        return Space(laws, self.names, *((matrix, None) if self.by_pearson else (None, matrix)))

    def require_standard(self, u: Floats) -> None:
        """Kernels trust their arguments, so whatever reaches one passes here."""
        if u.ndim != 2 or u.shape[1] != self.dim:
            raise ValueError(
                f"standard normal points must have shape (n, {self.dim}), with a column for each "
                f"input that is not constant, not {u.shape}"
            )

    def _require_physical(self, x: Floats) -> None:
        if x.ndim != 2 or x.shape[1] != self.width:
            raise ValueError(
                f"points must have shape (n, {self.width}), with a column for each input, "
                f"constants included, not {x.shape}"
            )

    def with_constants(self, u: Floats) -> Floats:
        """`u` as users see it: with a column of zeros for each constant."""
        self.require_standard(u)
        wide = np.zeros((len(u), self.width))
        wide[:, self.random] = u
        return wide

    def without_constants(self, wide: Floats) -> Floats:
        self._require_physical(wide)
        return np.ascontiguousarray(wide[:, self.random])

    @functools.cached_property
    def _map(self) -> PhysicalMap:
        return PhysicalMap(self.laws, self.random, self.factor)

    def physical(
        self,
        u: Floats,
        rows: Indices | None = None,
        threads: int = 1,
        order: Literal["C", "F"] = "C",
    ) -> Floats:
        """`x` for the given rows of `u`, which must exist, or for all."""
        self.require_standard(u)
        return self._map(u, np.arange(len(u)) if rows is None else rows, threads, order)

    def medians(self) -> Floats:
        """The physical point ``(width,)`` at the origin."""
        return self.physical(np.zeros((1, self.dim)))[0]

    def standard(self, x: Floats) -> Floats:
        """`u` for `x`, which must lie within the supports."""
        for j, inside in zip(self.random.tolist(), self._inside(x).T, strict=True):
            if not inside.all():
                raise ValueError(
                    f"x has {x[~inside, j][0]:g} for input {self.labels[j]!r}, outside its "
                    f"support {self.laws[j].support}"
                )
        return np.ascontiguousarray(self.decorrelated(self.latent(x)))

    def logpdf(self, x: Floats) -> Floats:
        if reason := self.why_tied(*self.tied):
            raise ValueError(f"these inputs have no joint density: {reason}")
        inside, density = self._inside(x).all(axis=1), np.full(len(x), -np.inf)
        x = x[inside]
        with np.errstate(all="ignore"):
            total = sum(self.laws[j].logpdf(x[:, j]) for j in self.random)
        if self.copula is not None:
            for j in self.random[np.count_nonzero(self.copula, axis=0) > 1]:
                if self.laws[j].discrete:
                    raise ValueError(f"the discrete input {self.labels[j]!r} is correlated")
            total = total + self.log_copula(self.latent(x))
        density[inside] = total
        return density

    def _inside(self, x: Floats) -> NDArray[np.bool_]:
        low, high = np.transpose([law.support for law in self.random_laws])
        values = self.without_constants(x)
        return (low <= values) & (values <= high)

    def latent(self, x: Floats) -> Floats:
        """`z` for `x` within the supports."""
        self._require_physical(x)
        with np.errstate(all="ignore"):
            z = np.column_stack([self.laws[j].to_standard(x[:, j]) for j in self.random])
        return np.nan_to_num(z, nan=np.nan, posinf=LARGEST_Z, neginf=-LARGEST_Z)

    def log_copula(self, z: Floats) -> Floats:
        assert self.factor is not None
        squares = (z**2 - self.decorrelated(z) ** 2).sum(axis=1)
        return squares / 2 - np.log(self.factor.diagonal()).sum()

    def correlated(self, u: Floats) -> Floats:
        self.require_standard(u)
        return u if self.factor is None else u @ self.factor.T

    def decorrelated(self, z: Floats) -> Floats:
        self.require_standard(z)
        if self.factor is None:
            return z
        from scipy.linalg import solve_triangular

        return solve_triangular(self.factor, z.T, lower=True).T

    def slopes(self, normals: Floats, noise: float = 0.0) -> Floats:
        """The slopes along `z` of planes whose normals in `u` are these rows.

        Many slopes give the same plane where inputs are tied. These are the smallest. So they
        are for normals with this share of `noise` in their squared length.
        """
        if self.factor is None:
            return normals
        if self.tied or noise:
            matrix = self.blurred(np.arange(self.dim)) + noise * np.eye(self.dim)
            return np.linalg.solve(matrix, self.factor @ normals.T).T
        return np.linalg.solve(self.factor.T, normals.T).T

    def importance(self, alpha: Floats) -> Floats:
        """The squared slopes of one plane, summing to 1."""
        slope = self.slopes(alpha[None])[0]
        return slope**2 / (slope @ slope)

    def blurred(self, columns: Indices) -> Floats:
        """Part of the copula's matrix, safe to invert."""
        assert self.copula is not None
        blur = _RESOLUTION**2 * np.isin(columns, list(self.tied))
        return self.copula[np.ix_(columns, columns)] + np.diag(blur)

    def checked(self, name: str, values: ArrayLike, defaults: Floats | None = None) -> Floats:
        """A user's array ``(..., width)``. A labelled one may leave out what has a default."""
        if is_labelled(values):
            defaults = self._constants() if defaults is None else defaults
            values = in_order(name, values, self.labels, defaults)
        points = _checks.array(name, values)
        if points.ndim == 0 or points.shape[-1] != self.width:
            raise ValueError(f"{name} must have shape (n, {self.width}), not {points.shape}")
        return points

    def _constants(self) -> Floats:
        """Their values, with NaN for the random inputs."""
        return np.array([law.mean if law.constant else np.nan for law in self.laws])

    def describe(self, x: Floats) -> str:
        """One physical point, for a message."""
        labels = self.names or [f"x[{j}]" for j in range(12)]
        shown = [f"{label}={float(value)!r}" for label, value in zip(labels, x[:12], strict=False)]
        return ", ".join(shown) + (", ..." if len(x) > 12 else "")
