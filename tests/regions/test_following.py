"""From any failing point to its region's centre."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from relkit.regions.edges import Plane
from relkit.regions.following import Follower, nearest_beyond
from relkit.regions.walls import walls
from relkit.sampling.boxes import Box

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


@given(d=st.sampled_from([4, 60]), seed=SEEDS)
def test_a_window_and_a_switch_are_told_from_a_slanted_edge(d, seed):
    rng = np.random.default_rng(seed)
    low, switch, angle = rng.uniform(-2, 2), rng.uniform(1, 2), rng.uniform(0.4, 1.1)
    alpha = np.append([0, 0, np.cos(angle), np.sin(angle)], np.zeros(d - 4))

    def margin(u):
        acts = (np.abs(u[:, 0] - low - 0.03) < 0.03) & (u[:, 1] > switch)
        return 3 - acts * (u @ alpha)

    u = rng.standard_normal(d)
    u[:2] = low + rng.uniform(0.01, 0.05), switch + rng.uniform(0.1, 3)
    box = walls(margin, u + (rng.uniform(3.5, 8) - u @ alpha) * alpha)
    assert box.axes.tolist() == [0, 1]
    assert np.append(box.low, box.high) == pytest.approx(
        [low, switch, low + 0.06, np.inf], abs=0.01
    )


@given(d=st.sampled_from([2, 6]), seed=SEEDS, jumps=st.booleans())
def test_a_slanted_band_has_no_walls_and_is_followed_from_afar(d, seed, jumps):
    rng = np.random.default_rng(seed)
    alpha, u = rng.uniform(0.5, 1, d) * rng.choice([-1, 1], d), 4 * rng.standard_normal(d)
    alpha /= np.linalg.norm(alpha)

    def margin(u):
        g = np.abs(u @ alpha - 4.1) - 0.1
        return np.sign(g) if jumps else g

    u += (4.1 - u @ alpha) * alpha
    assert walls(margin, u) is None
    assert np.linalg.norm(followed(margin, u)) < 4.6


@given(seed=SEEDS)
def test_samples_within_walls_have_the_density_that_they_claim(seed):
    box = Box(np.array([0, 2]), np.array([0.5, -np.inf]), np.array([0.6, -5.0]))
    law = box.around(np.array([0.55, 3.0, -5.1]))
    u = law.place(np.random.default_rng(seed).standard_normal((4000, 3)))
    weights = np.exp(-law.log_ratio(u)) * (u[:, 1] > 3)
    exact = (special.ndtr(0.6) - special.ndtr(0.5)) * special.ndtr(-3) * special.ndtr(-5)
    assert abs(weights.mean() - exact) < 6 * weights.std() / 4000**0.5


def test_like_parallel_modes_are_not_linearised_on_their_ridge():
    def margin(u):
        return (4 * np.exp(0.25 * u[:, :3])).max(axis=1) - 1 - 0.05 * np.exp(0.7 * u[:, 3])

    planes = [Plane(np.append(-0.99 * unit, 0.141), 5.25) for unit in np.eye(3)]
    centre = Follower(margin, 60.0, lambda _: False).from_planes(planes)
    load = np.linspace(0, 6, 601)
    least = (load**2 + 3 * (4 * np.log((1 + 0.05 * np.exp(0.7 * load)) / 4)) ** 2).min()
    assert centre @ centre < least + 2
