"""Benchmarks with awkward shapes or inputs. Each reference is a closed form or a quadrature."""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy import special

from relkit._types import Floats
from relkit.benchmarks.benchmark import Benchmark
from relkit.inputs.families import Exponential, Gamma, Gumbel, LogNormal, Normal, Uniform, Weibull
from relkit.inputs.joint import Inputs, StandardNormal
from relkit.problems.problem import Problem
from relkit.problems.systems import parallel, series

_CLOSED = "closed form"


def _beyond(beta: float) -> float:
    return float(special.ndtr(-beta))


def _over_u(function: Callable[[Floats], Floats]) -> float:
    """The mean of a smooth function of a standard normal variable."""
    u = np.linspace(-12, 12, 24_001)
    return float(np.mean(function(u) * np.exp(-u * u / 2)) * 24.001 / math.sqrt(2 * math.pi))


def _diagonal(x: Floats) -> Floats:
    return x.sum(axis=1) / math.sqrt(x.shape[1])


def _plane(d: int, beta: float) -> Benchmark:
    return Benchmark(Problem(StandardNormal(d), _diagonal, exceeds=beta), _beyond(beta), _CLOSED)


def even_odds() -> Benchmark:
    return _plane(2, 0.0)


def common_10() -> Benchmark:
    return _plane(10, 1.6)


def deep_20() -> Benchmark:
    return _plane(20, 7.0345)


def _margin(j: int, beta: float, scale: float, x: Floats) -> Floats:
    return scale * (beta - x[:, j])


def misleading() -> Benchmark:
    """The gentle branch leads away from the likely one."""
    model = series(functools.partial(_margin, 1, 5, 1), functools.partial(_margin, 0, 3.5, 20))
    pf = 1 - (1 - _beyond(5)) * (1 - _beyond(3.5))
    return Benchmark(Problem(StandardNormal(2), model), pf, _CLOSED)


def series_8() -> Benchmark:
    betas = np.linspace(4, 4.7, 8)
    model = series(*(functools.partial(_margin, j, beta, 1 + j) for j, beta in enumerate(betas)))
    return Benchmark(Problem(StandardNormal(8), model), 1 - special.ndtr(betas).prod(), _CLOSED)


def parallel_4() -> Benchmark:
    model = parallel(*(functools.partial(_margin, j, 1.8, 1) for j in range(4)))
    return Benchmark(Problem(StandardNormal(4), model), _beyond(1.8) ** 4, _CLOSED)


def _radius(x: Floats) -> Floats:
    return np.sqrt(np.square(x).sum(axis=1))


def sphere_5() -> Benchmark:
    """Failure lies in every direction."""
    return Benchmark(
        Problem(StandardNormal(5), _radius, exceeds=6), float(special.chdtrc(5, 36)), _CLOSED
    )


def _parabola(curvature: float, x: Floats) -> Floats:
    return 4 + curvature / 2 * x[:, 0] ** 2 - x[:, 1]


def _bent(curvature: float) -> Benchmark:
    problem = Problem(StandardNormal(2), functools.partial(_parabola, curvature))
    return Benchmark(
        problem, _over_u(lambda u: special.ndtr(-4 - curvature / 2 * u**2)), "quadrature"
    )


def convex() -> Benchmark:
    return _bent(5.0)


def concave() -> Benchmark:
    """The point on the axis is a saddle, between two design points."""
    return _bent(-0.8)


def _wavy(x: Floats) -> Floats:
    return 4.5 + np.sin(3 * x[:, 0]) - x[:, 1]


def wavy() -> Benchmark:
    pf = _over_u(lambda u: special.ndtr(-4.5 - np.sin(3 * u)))
    return Benchmark(Problem(StandardNormal(2), _wavy), pf, "quadrature")


def _staircase(x: Floats) -> Floats:
    return np.ceil(2 * (4 - _diagonal(x)))


def staircase() -> Benchmark:
    return Benchmark(Problem(StandardNormal(3), _staircase), _beyond(4), _CLOSED)


def _largest_size(x: Floats) -> Floats:
    return np.abs(x[:, :3]).max(axis=1)


def sparse_200() -> Benchmark:
    """Six regions, in three of 200 inputs."""
    pf = 1 - (1 - 2 * _beyond(4.5)) ** 3
    return Benchmark(Problem(StandardNormal(200), _largest_size, exceeds=4.5), pf, _CLOSED)


def _axial_bar(R: Floats, F: Floats) -> Floats:
    return R - F / (100 * math.pi)


def axial_bar() -> Benchmark:
    problem = Problem({"R": LogNormal(300, 30), "F": Normal(75_000, 5000)}, _axial_bar)
    return Benchmark(problem, 2.91982e-2, "quadrature")


def _difference(R: Floats, S: Floats) -> Floats:
    return R - S


def weibull_gumbel() -> Benchmark:
    inputs = {"R": Weibull(shape=12, scale=400), "S": Gumbel(loc=110, scale=14)}

    def given_load(u: Floats) -> Floats:
        return -np.expm1(-(((110 - 14 * np.log(-special.log_ndtr(u))) / 400) ** 12))

    return Benchmark(Problem(inputs, _difference), _over_u(given_load), "quadrature")


def _product(x: Floats) -> Floats:
    return x.prod(axis=1)


def lognormals_6() -> Benchmark:
    inputs = Inputs([LogNormal(mu=0, sigma=0.3)] * 6, copula_correlation=0.4 + 0.6 * np.eye(6))
    pf = _beyond(math.log(500) / (0.3 * math.sqrt(6 + 30 * 0.4)))
    return Benchmark(Problem(inputs, _product, exceeds=500), pf, _CLOSED)


def gammas_4() -> Benchmark:
    problem = Problem([Gamma(shape=1.5, scale=2)] * 4, _diagonal, exceeds=25)
    return Benchmark(problem, float(special.gammaincc(6, 25)), _CLOSED)


def exponential_tail_10() -> Benchmark:
    problem = Problem([Exponential(math.sqrt(10))] * 10, _diagonal, exceeds=35)
    return Benchmark(problem, float(special.gammaincc(10, 35)), _CLOSED)


def uniform_corner() -> Benchmark:
    problem = Problem([Uniform(0, 2)] * 4, _diagonal, exceeds=3.9)
    return Benchmark(problem, 0.1**4 / 24, _CLOSED)


ALL = (
    *(even_odds, common_10, deep_20, misleading, series_8, parallel_4, sphere_5, convex, concave),
    *(
        wavy,
        staircase,
        sparse_200,
        axial_bar,
        weibull_gumbel,
        lognormals_6,
        gammas_4,
        exponential_tail_10,
        uniform_corner,
    ),
)
