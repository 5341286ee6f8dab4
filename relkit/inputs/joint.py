"""The joint distribution of all inputs."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from relkit import _checks
from relkit._kernels import draws, transform
from relkit._resources import require_memory, resolve_threads, threads_for
from relkit._seeds import RNG, resolve_seed, stream_key
from relkit._types import Floats, Indices
from relkit.inputs.marginals import Normal

Marginals: TypeAlias = Mapping[str, Any] | Sequence[Any]


def draw_standard(key: bytes, streams: Indices, u: Floats, rows: Indices, threads: int) -> None:
    """Fill the given rows of `u` with standard normal variates, each from its own stream."""
    threads = threads_for(len(rows) * u.shape[1], threads)
    draws.draw(key, streams, u, rows, threads)


def _as_marginal(label: str | int, value: Any) -> Normal:
    if isinstance(value, Normal):
        return value
    try:
        return Normal(_checks.real(f"input {label!r}", value), 0.0)
    except TypeError:
        raise TypeError(
            f"input {label!r} must be a distribution, such as rk.Normal(10, 2), or a number, "
            f"not {value!r}"
        ) from None


class Inputs:
    """The random inputs of a problem.

    Parameters
    ----------
    marginals : dict or list
        Distributions, and plain numbers for constants. A dict names the inputs.

    Attributes
    ----------
    names : tuple of str, or None for unnamed inputs
    marginals : tuple
    dim : int
        The number of inputs that are not constant. ``len(inputs)`` counts all of them, and is the
        ``d`` of every array below.

    Examples
    --------
    >>> inputs = rk.Inputs({"R": rk.Normal(300, 30), "S": rk.Normal(120, cov=0.1), "k": 2})
    >>> inputs.to_physical([[-1.0, 2.0, 0.0]])
    array([[270., 144.,   2.]])
    """

    def __init__(self, marginals: Marginals) -> None:
        self.names: tuple[str, ...] | None = None
        if isinstance(marginals, Mapping):
            self.names = tuple(marginals)
            if not all(isinstance(name, str) for name in self.names):
                raise TypeError("the keys of marginals must be strings")
            labelled: Any = marginals.items()
        elif isinstance(marginals, Sequence | np.ndarray) and not isinstance(
            marginals, str | bytes
        ):
            labelled = enumerate(marginals)
        else:
            raise TypeError(
                f"inputs must be a dict or a list of marginals, not {type(marginals).__name__}"
            )
        self.marginals = tuple(_as_marginal(label, value) for label, value in labelled)
        self._shift = np.array([marginal.mean for marginal in self.marginals])
        self._scale = np.array([marginal.std for marginal in self.marginals])
        self._random = np.flatnonzero(self._scale)
        self.dim = len(self._random)
        if self.dim == 0:
            raise ValueError("marginals must hold at least one input that is not constant")
        self._transform = transform.Transform(self._shift, self._scale)

    def __len__(self) -> int:
        return len(self.marginals)

    def __repr__(self) -> str:
        if self.names is None:
            return f"Inputs({list(self.marginals)})"
        return f"Inputs({dict(zip(self.names, self.marginals, strict=True))})"

    def to_physical(self, u: ArrayLike) -> Floats:
        """Map standard normal points ``(n, d)`` to physical space. Constants ignore their u."""
        points = self._points("u", u)
        random = np.ascontiguousarray(points.reshape(-1, len(self))[:, self._random])
        return self._physical(random, np.arange(len(random))).reshape(points.shape)

    def to_standard(self, x: ArrayLike) -> Floats:
        """Map physical points ``(n, d)`` to standard normal space. Constants map to 0."""
        points = self._points("x", x)
        u = np.zeros_like(points)
        return np.divide(points - self._shift, self._scale, out=u, where=self._scale > 0)

    def logpdf(self, x: ArrayLike) -> Floats:
        """The log density of the inputs that are not constant, at physical points ``(n, d)``."""
        squares: Floats = np.square(self.to_standard(x)).sum(axis=-1)
        norm = np.log(self._scale[self._random]).sum() + self.dim * math.log(2 * math.pi) / 2
        return -squares / 2 - float(norm)

    def sample(self, n: int, *, rng: RNG = None) -> Floats:
        """Draw ``(n, d)`` points: those that `monte_carlo` evaluates with the same `rng`."""
        n = _checks.count("n", n, minimum=0)
        require_memory(n * (2 * len(self) + 1), f"n={n:,}")
        u, rows, threads = np.empty((n, self.dim)), np.arange(n), resolve_threads(None)
        draw_standard(stream_key(resolve_seed(rng), "samples"), rows, u, rows, threads)
        return self._physical(u, rows, threads)

    def _physical(
        self, u: Floats, rows: Indices, threads: int = 1, order: Literal["C", "F"] = "C"
    ) -> Floats:
        """The estimators' way to physical space. Their `u` has `dim` columns: no constants."""
        x = np.empty((len(rows), len(self.marginals)), order=order)
        self._transform.apply(u, rows, x, threads_for(x.size, threads))
        return x

    def _points(self, name: str, values: ArrayLike) -> Floats:
        points = _checks.array(name, values)
        if points.ndim == 0 or points.shape[-1] != len(self):
            raise ValueError(f"{name} must have shape (n, {len(self)}), not {points.shape}")
        return points

    def _describe(self, x: Floats) -> str:
        """One physical point, for a message."""
        labels = self.names or [f"x[{j}]" for j in range(len(self))]
        shown = [f"{label}={float(value)!r}" for label, value in zip(labels, x[:12], strict=False)]
        return ", ".join(shown) + (", ..." if len(x) > 12 else "")


class StandardNormal(Inputs):
    """`d` independent, unnamed standard normal inputs."""

    def __init__(self, d: int) -> None:
        d = _checks.count("d", d)
        require_memory(8 * d, f"d={d:,}")
        super().__init__([Normal(0.0, 1.0)] * d)

    def __repr__(self) -> str:
        return f"StandardNormal({self.dim})"
