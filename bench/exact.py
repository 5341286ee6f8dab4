"""Failure probabilities by quadrature, written without the library that they are to judge."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

# The trapezoidal rule converges geometrically for smooth integrands that vanish at both ends.
STEP = 0.02
GRID = STEP * np.arange(-600, 601)
WEIGHTS = STEP * np.exp(-(GRID**2) / 2) / math.sqrt(2 * math.pi)


class Tree(NamedTuple):
    """A series or parallel system, whose parts are systems or the numbers of modes."""

    kind: str
    parts: tuple["Tree | int", ...]


def any_of(count: int) -> Tree:
    return Tree("series", tuple(range(count)))


def all_of(count: int) -> Tree:
    return Tree("parallel", tuple(range(count)))


def index_of(pf: np.ndarray | float) -> np.ndarray:
    return -special.ndtri(pf)


def solve(probability: Callable[[float], float], pf: float, low: float, high: float) -> float:
    """The argument at which a probability equals `pf`."""
    return optimize.brentq(
        lambda t: math.log(max(probability(t), 1e-300) / pf), low, high, xtol=1e-10
    )


def between(low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
    return special.ndtr(-low) - special.ndtr(-high)


def directions(loadings: np.ndarray) -> np.ndarray:
    """Unit columns, one a mode, whose inner products are the products of their loadings."""
    correlation = np.outer(loadings, loadings)
    np.fill_diagonal(correlation, 1)
    return np.linalg.cholesky(correlation).T


def system_pf(
    tree: Tree, loadings: np.ndarray, lows: np.ndarray, highs: np.ndarray | float = math.inf
) -> float:
    """Each mode fails when its coordinate along `directions` lies between its two limits.

    The modes are independent given one common factor, which leaves an integral over that factor.
    """
    means, spread = np.outer(GRID, loadings), np.sqrt(1 - loadings**2)
    chances = between((lows - means) / spread, (highs - means) / spread)
    return float(WEIGHTS @ independent_pf(tree, chances))


def independent_pf(tree: Tree | int, chances: np.ndarray) -> np.ndarray:
    if isinstance(tree, int):
        return chances[:, tree]
    parts = [independent_pf(part, chances) for part in tree.parts]
    if tree.kind == "parallel":
        return np.prod(parts, axis=0)
    # One minus a product would cancel at small probabilities.
    return functools.reduce(lambda p, q: p + q - p * q, parts)


def paraboloid_pf(beta: float, curvatures: np.ndarray) -> float:
    """The chance that ``u[0] >= beta + curvatures @ u[1:]**2 / 2``, by Laplace inversion."""

    def log_transform(s: np.ndarray) -> np.ndarray:
        bends = np.log(1 + np.outer(s, curvatures)).sum(axis=1)
        return s * s / 2 - s * beta - bends / 2 - np.log(s)

    # Through the saddle the integrand hardly oscillates; 0.2 keeps it clear of the singularities.
    branch_point = 1 / max(-curvatures.min(), 0.05)
    candidates = np.linspace(0.2, branch_point - 0.2, 100)
    saddle = candidates[log_transform(candidates).argmin()]
    return float(np.exp(log_transform(saddle + 1j * GRID)).real.sum() * STEP / (2 * math.pi))


def gumbel_load_pf(mu: float, sigma: float, scale: float) -> float:
    """The chance that a Gumbel load with its mode at 1 passes a lognormal resistance."""
    reduced = (np.exp(mu + sigma * GRID) - 1) / scale
    return float(WEIGHTS @ -np.expm1(-np.exp(-reduced)))
