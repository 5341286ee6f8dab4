"""The joint distribution of all inputs."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from relkit import _checks
from relkit._kernels import draws, transform
from relkit._resources import require_memory, resolve_threads, threads_for
from relkit._sealing import Sealed
from relkit._seeds import RNG, derived_seed, resolve_seed, stream_key
from relkit._types import Floats, Indices
from relkit.inputs.coercion import as_marginal, is_constant
from relkit.inputs.compiled import IDENTITY, build_transform
from relkit.inputs.correlation import Label, as_matrix, cholesky, copula_for
from relkit.inputs.designs import DESIGNS, Design
from relkit.inputs.families import Normal
from relkit.inputs.marginal import LARGEST_Z, Marginal

Marginals: TypeAlias = Mapping[str, Any] | Sequence[Any]
Correlation: TypeAlias = Mapping[tuple[Any, Any], float] | ArrayLike | None

# The time that a value takes, in normal variates.
_COSTS = {"normal": 1, "lognormal": 2, "gamma": 300}


def draw_standard(key: bytes, streams: Indices, u: Floats, rows: Indices, threads: int) -> None:
    """Fill the given rows of `u` with standard normal variates, each from its own stream."""
    draws.draw(key, streams, u, rows, threads_for(len(rows) * u.shape[1], threads))


class Inputs(Sealed):
    """The random inputs of a problem: their marginals, joined by a Gaussian copula.

    Parameters
    ----------
    marginals : dict or list
        Distributions of this library or of SciPy, and plain numbers for constants. A dict names
        the inputs.
    correlation : matrix or dict, optional
        Pearson's correlation of the inputs themselves. A dict such as ``{("R", "S"): 0.3}`` names
        pairs, by position if the inputs have no names.
    copula_correlation : matrix or dict, optional
        Instead, the correlation of the normal variates behind the inputs.

    Attributes
    ----------
    names : tuple of str, or None for unnamed inputs
    marginals : tuple
    copula_correlation : ndarray of shape (d, d), or None for independent inputs
    dim : int
        The number of inputs that are not constant. ``len(inputs)`` counts all of them, and is the
        ``d`` of every array here.

    Examples
    --------
    >>> inputs = rk.Inputs({"R": rk.Normal(300, 30), "S": rk.Normal(120, cov=0.1), "k": 2})
    >>> inputs.to_physical([[-1.0, 2.0, 0.0]])
    array([[270., 144.,   2.]])
    """

    def __init__(
        self,
        marginals: Marginals,
        *,
        correlation: Correlation = None,
        copula_correlation: Correlation = None,
    ) -> None:
        self.names: tuple[str, ...] | None = None
        if isinstance(marginals, Mapping):
            self.names, values = tuple(marginals), list(marginals.values())
            if not all(isinstance(name, str) for name in self.names):
                raise TypeError("the keys of marginals must be strings")
        elif isinstance(marginals, Sequence | np.ndarray) and not isinstance(
            marginals, str | bytes
        ):
            values = list(marginals)
        else:
            raise TypeError(
                f"inputs must be a dict or a list of marginals, not {type(marginals).__name__}"
            )
        self._labels: Sequence[Label] = self.names or range(len(values))
        converted: dict[int, Marginal] = {}
        for label, value in zip(self._labels, values, strict=True):
            if id(value) not in converted:
                converted[id(value)] = as_marginal(f"input {label!r}", value)
        self.marginals = tuple(converted[id(value)] for value in values)
        self._random = np.flatnonzero([not is_constant(marginal) for marginal in self.marginals])
        self.dim = len(self._random)
        if self.dim == 0:
            raise ValueError("marginals must hold at least one input that is not constant")
        self._correlate(correlation, copula_correlation)

    def _correlate(self, pearson: Correlation, copula: Correlation) -> None:
        """`_given`, `_copula` and its Cholesky `_factor` leave out the constants."""
        if pearson is not None and copula is not None:
            raise TypeError("give correlation or copula_correlation, not both")
        self._by_pearson = copula is None
        self._given: Floats | None = None
        self._copula: Floats | None = None
        self._factor: Floats | None = None
        self.copula_correlation: Floats | None = None
        if pearson is None and copula is None:
            return
        name = "correlation" if self._by_pearson else "copula_correlation"
        block = np.ix_(self._random, self._random)
        matrix = as_matrix(name, pearson if self._by_pearson else copula, self._labels)
        self._given = self._copula = matrix[block]
        if self._by_pearson:
            random = self._random.tolist()
            marginals, labels = (
                [self.marginals[j] for j in random],
                [self._labels[j] for j in random],
            )
            self._copula = copula_for(self._given, marginals, labels)
        if not np.array_equal(self._copula, self._given):
            cholesky(name, self._given)
            name = "the copula correlation that these marginals need for this correlation"
        self._factor = cholesky(name, self._copula)
        self.copula_correlation = np.eye(len(self))
        self.copula_correlation[block] = self._copula

    def __len__(self) -> int:
        return len(self.marginals)

    def __repr__(self) -> str:
        listed = list(self.marginals)
        shown = listed if self.names is None else dict(zip(self.names, listed, strict=True))
        return f"Inputs({shown}{'' if self._factor is None else ', correlated'})"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_plan"}

    def to_physical(self, u: ArrayLike) -> Floats:
        """Map standard normal points ``(n, d)`` to physical space. Constants ignore their u."""
        points = self._points("u", u)
        random = np.ascontiguousarray(points.reshape(-1, len(self))[:, self._random])
        x = self._physical(random, np.arange(len(random)), resolve_threads(None))
        return x.reshape(points.shape)

    def to_standard(self, x: ArrayLike) -> Floats:
        """Map physical points ``(n, d)`` to standard normal space.

        Constants map to 0, and a discrete value to the middle of the variates that give it.
        """
        points = self._points("x", x)
        flat = points.reshape(-1, len(self))
        for j, inside in zip(self._random.tolist(), self._inside(flat).T, strict=True):
            if not inside.all():
                raise ValueError(
                    f"x has {flat[~inside, j][0]:g} for input {self._labels[j]!r}, outside its "
                    f"support {self.marginals[j].support}"
                )
        u = np.zeros_like(flat)
        u[:, self._random] = self._decorrelated(self._latent(flat))
        return u.reshape(points.shape)

    def logpdf(self, x: ArrayLike) -> Floats:
        """The log density of the inputs that are not constant, at physical points ``(n, d)``.

        A discrete input contributes its log probability; it must not be correlated.
        """
        points = self._points("x", x)
        flat = points.reshape(-1, len(self))
        inside, density = self._inside(flat).all(axis=1), np.full(len(flat), -np.inf)
        flat = flat[inside]
        with np.errstate(all="ignore"):
            total = sum(self.marginals[j]._logpdf(flat[:, j]) for j in self._random)
        if self._copula is not None:
            for j in self._random[np.count_nonzero(self._copula, axis=0) > 1]:
                if self.marginals[j]._discrete:
                    raise ValueError(f"the discrete input {self._labels[j]!r} is correlated")
            total = total + self._log_copula(self._latent(flat))
        density[inside] = total
        return density.reshape(points.shape[:-1])

    def sample(
        self, n: int, *, design: Literal["random", "lhs", "sobol"] = "random", rng: RNG = None
    ) -> Floats:
        """Draw ``(n, d)`` points: independent, a Latin hypercube, or a scrambled Sobol sequence.

        The independent ones are those that `monte_carlo` gives a `Problem` with the same `rng`.
        """
        n, seed = _checks.count("n", n, minimum=0), resolve_seed(rng)
        random = _checks.choice("design", design, DESIGNS) == "random"
        require_memory(n * ((2 if random else 5) * len(self) + 1), f"n={n:,}")
        rows, threads = np.arange(n), resolve_threads(None)
        if random or n == 0:
            u: Floats = np.empty((n, self.dim))
            draw_standard(stream_key(seed, "samples"), rows, u, rows, threads)
        else:
            u = Design(design, self.dim, derived_seed(seed, "design")).draw(n)
        return self._physical(u, rows, threads)

    @functools.cached_property
    def _plan(self) -> tuple[transform.Transform, float, dict[Marginal, list[int]]]:
        """The compiled transform, its cost for a sample, and the columns that it leaves as z."""
        laws = [marginal._law for marginal in self.marginals]
        left: dict[Marginal, list[int]] = {}
        for j, law in enumerate(laws):
            if law is None:
                left.setdefault(self.marginals[j], []).append(j)
        compiled = [law or IDENTITY for law in laws]
        source = np.zeros(len(self), np.intp)
        source[self._random] = np.arange(self.dim)
        cost = sum(_COSTS.get(law.kind, 20) for law in compiled)
        mixing = 0 if self._factor is None else np.count_nonzero(self._factor) / 10
        return build_transform(compiled, source, self._factor), float(cost + mixing), left

    def _physical(
        self, u: Floats, rows: Indices, threads: int = 1, order: Literal["C", "F"] = "C"
    ) -> Floats:
        """The estimators' way to physical space. Their `u` has `dim` columns: no constants."""
        kernel, cost, left = self._plan
        x = np.empty((len(rows), len(self.marginals)), order=order)
        kernel.apply(u, rows, x, threads_for(cost * len(rows), threads))
        for marginal, columns in left.items():
            z = x[:, columns]
            x[:, columns] = marginal._from_standard(z.ravel()).reshape(z.shape)
        return x

    def _inside(self, x: Floats) -> Any:
        low, high = np.transpose([self.marginals[j].support for j in self._random])
        return (low <= x[:, self._random]) & (x[:, self._random] <= high)

    def _latent(self, x: Floats) -> Floats:
        """The correlated normal variates ``(n, dim)`` behind points within the support."""
        with np.errstate(all="ignore"):
            z = np.column_stack([self.marginals[j]._to_standard(x[:, j]) for j in self._random])
        return np.nan_to_num(z, nan=np.nan, posinf=LARGEST_Z, neginf=-LARGEST_Z)

    def _log_copula(self, z: Floats) -> Floats:
        assert self._factor is not None
        squares = (z**2 - self._decorrelated(z) ** 2).sum(axis=1)
        return squares / 2 - np.log(self._factor.diagonal()).sum()

    def _replaced(self, changes: Mapping[int, Marginal], given: Floats | None = None) -> "Inputs":
        """These inputs with other marginals in some columns, and the correlation as given."""
        marginals = [changes.get(j, marginal) for j, marginal in enumerate(self.marginals)]
        matrix, given = None, self._given if given is None else given
        if given is not None:
            matrix = np.eye(len(self))
            matrix[np.ix_(self._random, self._random)] = given
        listed = marginals if self.names is None else dict(zip(self.names, marginals, strict=True))
        if self._by_pearson:
            return Inputs(listed, correlation=matrix)
        return Inputs(listed, copula_correlation=matrix)

    def _correlated(self, u: Floats) -> Floats:
        return u if self._factor is None else u @ self._factor.T

    def _decorrelated(self, z: Floats) -> Floats:
        if self._factor is None:
            return z
        from scipy.linalg import solve_triangular

        return solve_triangular(self._factor, z.T, lower=True).T

    def _points(self, name: str, values: ArrayLike) -> Floats:
        points = _checks.array(name, values)
        if points.ndim == 0 or points.shape[-1] != len(self):
            raise ValueError(f"{name} must have shape (n, {len(self)}), not {points.shape}")
        return points

    def _describe(self, x: Floats) -> str:
        """One physical point, for a message."""
        labels = self.names or [f"x[{j}]" for j in range(12)]
        shown = [f"{label}={float(value)!r}" for label, value in zip(labels, x[:12], strict=False)]
        return ", ".join(shown) + (", ..." if len(x) > 12 else "")


class StandardNormal(Inputs):
    """`d` independent, unnamed standard normal inputs."""

    def __init__(self, d: int) -> None:
        d = _checks.count("d", d)
        require_memory(30 * d, f"d={d:,}")
        super().__init__([Normal(0.0, 1.0)] * d)

    def __repr__(self) -> str:
        return f"StandardNormal({self.dim})"
