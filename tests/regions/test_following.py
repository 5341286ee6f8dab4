"""From any failing point to its region's centre."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from relkit.regions.edges import Plane
from relkit.regions.following import Follower, nearest_beyond

SEEDS = st.integers(0, 10**6)


def followed(margin, u):
    return Follower(margin, math.inf, lambda _: False).from_point(u, margin(u[None])[0])


@pytest.mark.parametrize(
    "values", [lambda g: 1e6 * g, np.sinh, lambda g: np.where(g > 0, 1.0, -np.inf)]
)
@given(d=st.sampled_from([2, 10, 150]), seed=SEEDS)
def test_a_plane_is_found_whatever_the_values(values, d, seed):
    rng = np.random.default_rng(seed)
    alpha, u = rng.standard_normal((2, d))
    alpha /= np.linalg.norm(alpha)
    u = 3 * u + (5.5 - 3 * u @ alpha) * alpha
    centre = followed(lambda u: values(4.5 - u @ alpha), u)
    assert centre @ centre < 4.5**2 + 1.5
    assert centre @ alpha > 4.4


@given(d=st.sampled_from([3, 40]), seed=SEEDS)
def test_a_corner_is_found(d, seed):
    rng = np.random.default_rng(seed)
    normals = np.linalg.qr(rng.standard_normal((d, 3)))[0].T
    u = 3 * rng.standard_normal(d)
    u += (rng.uniform(3, 7, 3) - normals @ u) @ normals
    centre = followed(lambda u: (2.5 - u @ normals.T).max(axis=1), u)
    assert np.linalg.norm(centre - 2.5 * normals.sum(axis=0)) < 1.1


@given(seed=SEEDS, count=st.integers(1, 6))
def test_the_nearest_point_beyond_planes_meets_the_conditions_of_a_minimum(seed, count):
    rng = np.random.default_rng(seed)
    normals, betas = rng.standard_normal((count, 8)), rng.uniform(-2, 3, count)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    u, multipliers = nearest_beyond([Plane(*pair) for pair in zip(normals, betas, strict=True)])
    slack = normals @ u - betas
    assert min(slack.min(), multipliers.min()) > -1e-8
    assert np.abs(slack * multipliers).max() < 1e-7
    assert u == pytest.approx(multipliers @ normals)
