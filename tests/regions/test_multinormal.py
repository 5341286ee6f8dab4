import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from relkit.regions.multinormal import Union, Wedge

NODES, WEIGHTS = np.linspace(-12, 12, 4801), stats.norm.pdf(np.linspace(-12, 12, 4801)) / 200


def one_factor(loadings, betas):
    """Unit normals that share one axis, and each plane's probability given the variate there."""
    rest = np.sqrt(1 - loadings**2)
    given = special.ndtr((np.outer(NODES, loadings) - betas) / rest)
    return np.column_stack([loadings, np.diag(rest)]), given


@given(st.integers(0, 10**6), st.integers(2, 8))
def test_wedges_and_unions_agree_with_quadrature(seed, count):
    rng = np.random.default_rng(seed)
    loadings, betas = rng.uniform(-0.5, 0.95, count), rng.uniform(-1, 3, count)
    normals, given = one_factor(loadings, betas)
    assert Wedge(normals, betas).probability == pytest.approx(
        WEIGHTS @ given.prod(axis=1), rel=0.01
    )

    normals, given = one_factor(loadings, betas := betas / 4 + 5)
    planes = [Wedge(normals[[j]], betas[[j]]) for j in range(count)]
    union = Union(planes, [plane.probability for plane in planes])
    exact = WEIGHTS @ -np.expm1(np.log1p(-given.clip(max=1 - 1e-16)).sum(axis=1))
    assert union.probability == pytest.approx(exact, rel=0.01)


def test_more_planes_than_dimensions():
    normals = np.array([[1.0, 0], [-1, 0], [0, 1], [0, -1], [1, 0]])
    box = Wedge(normals, np.array([3.0, -3.5, -1, -2, 2]))
    assert box.probability == pytest.approx(np.prod(np.diff(special.ndtr([[3, 3.5], [-1, 2]]))))
    assert Wedge(normals[:2], np.array([1.0, 1.0])).probability == 0
