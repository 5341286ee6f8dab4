"""The Nataf model: Pearson's correlation of two inputs, from that of their Gaussian copula.

With each standardised input expanded in orthonormal Hermite polynomials, Mehler's formula gives
``pearson = sum(a[k] * b[k] * copula**k)``.
"""

import math

import numpy as np
from numpy.polynomial import polynomial

from relkit._types import Floats
from relkit.inputs import quadrature
from relkit.inputs.family_laws import NormalLaw
from relkit.inputs.law import GRID_WEIGHTS, Law

TERMS = 200
# A copula correlation must give Pearson's to within this. So fine a grid mostly does.
EXACT, _GRID_FOR_ALIKE = 1e-9, 2**15 + 1


def hermite_coefficients(law: Law) -> Floats:
    """``a[k]`` for k below `TERMS`; ``a[0]`` is 0, and the squares of all sum to 1."""
    coefficients = np.zeros(TERMS)
    if isinstance(law, NormalLaw):
        coefficients[1] = 1.0
        return coefficients
    mean, std = law.mean, law.std
    if not (math.isfinite(mean) and math.isfinite(std) and std > 0):
        raise ValueError(f"{law} has no finite variance, and so no Pearson correlation")
    steps = law.steps()
    if steps is None:
        z, weights, x = quadrature.nodes(law, 2)
        weights = weights * (x - mean) / std
    else:
        z, weights = (
            steps[0],
            steps[1] / std * np.exp(-(steps[0] ** 2) / 2) / math.sqrt(2 * math.pi),
        )
    previous, current = np.zeros_like(z), np.ones_like(z)
    for k in range(1, TERMS):
        previous, current = current, (z * current - math.sqrt(k - 1) * previous) / math.sqrt(k)
        # Integrating by parts turns the integral over a step function into a sum over its steps.
        coefficients[k] = weights @ current if steps is None else weights @ previous / math.sqrt(k)
    return coefficients


def series(a: Floats, b: Floats) -> Floats:
    """The power series ``(terms, pairs)`` for coefficients ``(pairs, TERMS)``, without its dust."""
    products = (a * b).T
    return products[: np.flatnonzero(np.abs(products).max(axis=1) > 1e-15)[-1] + 1]


def pearson(terms: Floats, copula: Floats | float) -> Floats:
    return polynomial.polyval(copula, terms, tensor=False)


def slope(terms: Floats, copula: Floats | float) -> Floats:
    """The derivative of Pearson's correlation with respect to the copula's."""
    return pearson(polynomial.polyder(terms), copula)


def solve(terms: Floats, target: Floats) -> Floats:
    """The copula correlation of each pair, by bisection on all pairs at once."""
    copula = np.zeros(len(target))
    for halving in range(1, 54):
        copula += np.sign(target - pearson(terms, copula)) * 0.5**halving
    return copula


def solve_alike(terms: Floats, target: Floats) -> Floats:
    """The same for many pairs that share their terms. NaN where interpolation is not sure to do."""
    values = pearson(terms, grid := np.linspace(-1, 1, _GRID_FOR_ALIKE))
    # A chord errs by an eighth of the second difference.
    if not (np.all(np.diff(values) > 0) and np.abs(np.diff(values, 2)).max() < 8 * EXACT):
        return np.full(len(target), np.nan)
    order = np.argsort(target)  # which makes the search for each one's place short
    copula = np.empty(len(target))
    copula[order] = np.interp(target[order], values, grid, np.nan, np.nan)
    return copula


def reach(first: Law, second: Law, sign: float) -> float:
    """The most extreme Pearson correlation of this sign, which ``copula = sign`` gives."""
    a, b = ((m.on_grid - m.mean) / m.std for m in (first, second))
    return float(GRID_WEIGHTS @ (a * b[:: int(sign)]))
