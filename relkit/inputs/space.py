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
from relkit.inputs.copulas import Link
from relkit.inputs.correlation import as_matrix, copula_for, pearson_changes
from relkit.inputs.family_laws import NormalLaw
from relkit.inputs.labels import Label, in_order, is_labelled
from relkit.inputs.law import LARGEST_Z, Law
from relkit.inputs.mapping import PhysicalMap
from relkit.inputs.names import Place, places_of
from relkit.inputs.repair import repaired, require_small_change

Correlation: TypeAlias = (
    Mapping[tuple[Any, Any], float] | Mapping[Any, Mapping[Any, float]] | ArrayLike | None
)

# Among tied inputs, patterns that vary by fewer standard deviations than this are ignored. They
# would magnify the rounding of a point, or the noise of a gradient, up to 100,000 times.
_RESOLUTION = 0.01
# A point that misses what tied inputs imply by so many standard deviations is not merely rounded.
LARGEST_MISS = 0.1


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
    links: Sequence[Link] = ()  # by columns of `u`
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
        self._stamps = {law: law.stamp for law in self.laws if law.stamp}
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

    @property
    def may_change(self) -> bool:
        """Whether a user's code, which may read anything, is on the way to `x`."""
        return bool(self._stamps)

    def renew(self) -> None:
        """Before a run, since a user's own law may read a parameter that has been changed."""
        for law, stamp in self._stamps.items():
            law.renew()
            if law.stamp != stamp:
                if self.copula is not None:
                    raise ValueError(f"the formulae of {law} have changed; build its Inputs again")
                self._stamps[law] = law.stamp
                vars(self).pop("_map", None)

    def why_tied(self, *columns: int) -> str | None:
        """Why no parameter of these columns of `u` can change on its own, if that is so."""
        for i in self.tied.intersection(columns):
            return (
                f"input {self.random_labels[i]!r} is one of a group whose correlation matrix is "
                "singular, so that some of them determine the others"
            )
        return None

    def why_no_correlation(self, i: int, j: int) -> str | None:
        """Likewise for the correlation of two."""
        return self.why_tied(i, j)

    def is_independent(self, i: int) -> bool:
        """Whether this column of `u` is that of `z`, and moves no other."""
        return self.copula is None or int(np.count_nonzero(self.copula[i])) == 1

    def holds_pearson(self, i: int) -> bool:
        """Whether the copula's correlations of this column of `u` change with its law."""
        return self.by_pearson

    @functools.cached_property
    def bending(self) -> Indices:
        """The columns of `u` along which the way to `x` is not straight."""
        curved = np.array([not isinstance(law, NormalLaw) for law in self.random_laws])
        return np.flatnonzero(curved if self.factor is None else self.factor[curved].any(axis=0))

    @functools.cached_property
    def places(self) -> Mapping[Any, Place]:
        return places_of(self.labels)

    @property
    def varying(self) -> Indices:
        """The columns of `x` that are not constant. Row i of `mixing` belongs to entry i."""
        return self.random

    @property
    def mixing(self) -> Floats | None:
        return self.factor

    @functools.cached_property
    def positions(self) -> dict[int, int]:
        """For each of the `varying` columns, one of `u` that moves it: its own, if it has one."""
        return {j: i for i, j in enumerate(self.random.tolist())}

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
        return PhysicalMap(self.laws, self.varying, self.mixing, self.links)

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

    def is_defined(self, u: Floats) -> NDArray[np.bool_] | None:
        """Which points have a physical one. None if all do."""
        return None

    def nearly_physical(self, u: Floats, threads: int = 1) -> Floats:
        """With some plausible value where there is none."""
        return self.physical(u, threads=threads)

    def around(self, u: Floats, x: Floats, step: float) -> tuple[Floats, Floats]:
        """The physical points so many standard deviations below and above these."""
        move = step * self.decorrelated(np.ones((1, self.dim)))
        low, high = (self.physical(np.ascontiguousarray(u + side * move)) for side in (-1, 1))
        return low, high

    def chained(self, u: Floats, slope: Floats) -> Floats:
        """The gradient at one point `u`, from that along `x`."""
        z, offsets = self.correlated(u[None])[0], np.array([-1e-5, 1e-5])
        stretch = [
            np.diff(law.from_standard(z[i] + offsets))[0] / 2e-5
            for i, law in enumerate(self.random_laws)
        ]
        slope = slope[self.random] * stretch
        return slope if self.factor is None else slope @ self.factor

    def carried(self, u: Floats, target: "Space") -> Floats:
        """The same physical points, in a space that has some other laws or correlations."""
        z = self.correlated(u).copy()
        with np.errstate(all="ignore"):
            for i, (own, other) in enumerate(
                zip(self.random_laws, target.random_laws, strict=True)
            ):
                if own is not other:
                    z[:, i] = other.to_standard(own.from_standard(z[:, i]))
        return np.ascontiguousarray(target.decorrelated(z.clip(-1e6, 1e6)))

    def medians(self) -> Floats:
        """The physical point ``(width,)`` at the origin."""
        return self.physical(np.zeros((1, self.dim)))[0]

    def standard(self, x: Floats, name: str = "x") -> Floats:
        """`u` for `x`, which must lie within the supports."""
        self.require_inside(x, name)
        return np.ascontiguousarray(self.decorrelated(self.latent(x)))

    def require_inside(self, x: Floats, name: str) -> None:
        for j, inside in zip(self.random.tolist(), self._inside(x).T, strict=True):
            if not inside.all():
                raise ValueError(
                    f"{name} has {x[~inside, j][0]:g} for input {self.labels[j]!r}, outside its "
                    f"support {self.laws[j].support}"
                )

    def logpdf(self, x: Floats) -> Floats:
        if reason := self.why_tied(*self.tied):
            raise ValueError(f"these inputs have no joint density: {reason}")
        inside, density = self._inside(x).all(axis=1), np.full(len(x), -np.inf)
        x = x[inside]
        with np.errstate(all="ignore"):
            total = self._log_marginals(x)
        if self.copula is not None or self.links:
            for i, law in enumerate(self.random_laws):
                if law.discrete and not self.is_independent(i):
                    raise ValueError(f"the discrete input {self.random_labels[i]!r} is correlated")
            total = total + self.log_copula(self.latent(x))
        density[inside] = total
        return density

    def _log_marginals(self, x: Floats) -> Floats:
        return np.sum([self.laws[j].logpdf(x[:, j]) for j in self.random], axis=0)

    def _inside(self, x: Floats) -> NDArray[np.bool_]:
        low, high = np.transpose([law.support for law in self.random_laws])
        values = self.without_constants(x)
        return (low <= values) & (values <= high)

    def latent(self, x: Floats) -> Floats:
        """`z` for `x` within the supports."""
        return self.variates(x, self.random)

    def variates(self, x: Floats, columns: Indices) -> Floats:
        """Likewise for any of its `varying` columns."""
        self._require_physical(x)
        with np.errstate(all="ignore"):
            z = np.column_stack([self.laws[j].to_standard(x[:, j]) for j in columns])
        return np.nan_to_num(z, nan=np.nan, posinf=LARGEST_Z, neginf=-LARGEST_Z)

    def log_copula(self, z: Floats) -> Floats:
        if self.factor is None:
            return np.zeros(len(z))
        squares = (z**2 - self._unmixed(z) ** 2).sum(axis=1)
        return squares / 2 - np.log(self.factor.diagonal()).sum()

    def correlated(self, u: Floats) -> Floats:
        self.require_standard(u)
        return u if self.factor is None else u @ self.factor.T

    def decorrelated(self, z: Floats) -> Floats:
        return self._unmixed(z)

    def _unmixed(self, z: Floats) -> Floats:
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

    def tangent(self, u: Floats) -> "Space":
        """A space whose `slopes` hold around one point."""
        return self

    def importance(self, alpha: Floats, u: Floats) -> dict[Any, float]:
        """The squared slopes of a plane at `u`, summing to 1."""
        slope = self.tangent(u).slopes(alpha[None])[0]
        return dict(
            zip(self.places, self.by_input(slope**2 / (slope @ slope)).tolist(), strict=True)
        )

    def by_input(self, shares: Floats) -> Floats:
        """One for each of the `places`, from one for each column of `u`."""
        starts = [place.start for place in self.places.values()]
        return np.add.reduceat(self.with_constants(shares[None])[0], starts)

    def blurred(self, rows: Indices) -> Floats:
        """The correlation of some rows of `mixing`, safe to invert."""
        assert self.mixing is not None
        blur = _RESOLUTION**2 * (np.isin(rows, list(self.tied)) | (rows >= self.dim))
        if self.copula is not None and rows.max(initial=0) < self.dim:
            return self.copula[np.ix_(rows, rows)] + np.diag(blur)
        return self.mixing[rows] @ self.mixing[rows].T + np.diag(blur)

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
