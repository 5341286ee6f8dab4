"""Time-invariant benchmarks. The models are module-level functions, so they can be pickled."""

import math

import numpy as np

from relkit._types import Floats
from relkit.benchmarks.benchmark import Benchmark
from relkit.inputs.families import Exponential, Normal
from relkit.inputs.joint import Inputs, StandardNormal
from relkit.problems.problem import Problem


def _pair_sum(x: Floats) -> Floats:
    return x[:, 0] + x[:, 1]


def linear_2() -> Benchmark:
    problem = Problem(StandardNormal(2), _pair_sum, exceeds=9)
    return Benchmark(problem, 9.83080e-11, "closed form; Zuev (2015), VI.1")


def _total(x: Floats) -> Floats:
    return x.sum(axis=1)


def linear_1000() -> Benchmark:
    problem = Problem(StandardNormal(1000), _total, exceeds=200)
    return Benchmark(problem, 1.26981e-10, "closed form; Zuev (2015), VI.2")


def _three_peaks(x: Floats) -> Floats:
    u1, u2 = x[:, 0], x[:, 1]
    response = 2 / 3 * u1 * u2
    for height, a1, a2 in ((5, 1, 1), (8, -2, 0.5), (15, 2, -2)):
        response += height * np.exp(-((u1 - a1) ** 2) - (u2 - a2) ** 2)
    return response


def three_peaks() -> Benchmark:
    problem = Problem(StandardNormal(2), _three_peaks, exceeds=10)
    return Benchmark(problem, 2.2096e-3, "grid quadrature; Oswald (2008), equation 4.1")


def _four_variables(X1: Floats, X2: Floats, X3: Floats, X4: Floats) -> Floats:
    return 4 * X1 - 3.9998 * X2 + 4 * X3 - X4


_FOUR = dict.fromkeys(("X1", "X2", "X3"), Normal(83.5, cov=0.12)) | {"X4": Normal(150, cov=0.25)}


def four_variables() -> Benchmark:
    return Benchmark(Problem(_FOUR, _four_variables), 9.84353e-3, "closed form")


def four_variables_correlated() -> Benchmark:
    inputs = Inputs(_FOUR, correlation={("X1", "X2"): 0.3, ("X3", "X4"): -0.2})
    return Benchmark(Problem(inputs, _four_variables), 8.12393e-3, "closed form")


def _four_branches(x: Floats) -> Floats:
    along, across = np.abs(x[:, 0] + x[:, 1]), np.abs(x[:, 0] - x[:, 1])
    return np.minimum(3 + 0.1 * across**2 - along / math.sqrt(2), 7 / math.sqrt(2) - across)


def four_branches() -> Benchmark:
    problem = Problem(StandardNormal(2), _four_branches)
    return Benchmark(problem, 2.22280e-3, "quadrature across the branches")


def _hyperbolas(x: Floats) -> Floats:
    return 12.5 - np.abs(x[:, 0] * x[:, 1])


def hyperbolas() -> Benchmark:
    problem = Problem(StandardNormal(2), _hyperbolas)
    return Benchmark(problem, 8.03509e-7, "quadrature of the Bessel density of a product")


def _product(X1: Floats, X2: Floats) -> Floats:
    return X1 * X2 - 146.14


def product() -> Benchmark:
    inputs = {"X1": Normal(78064, 11710), "X2": Normal(0.0104, 0.00156)}
    return Benchmark(Problem(inputs, _product), 1.45329e-7, "quadrature over X1")


def _paraboloid(x: Floats) -> Floats:
    return 0.1 * np.square(x[:, 1:]).sum(axis=1) - 4.5 - x[:, 0]


def paraboloid_100() -> Benchmark:
    problem = Problem(StandardNormal(100), _paraboloid)
    return Benchmark(problem, 3.76944e-4, "quadrature over the chi-square distribution")


def _exponential_margin(x: Floats) -> Floats:
    return x.sum(axis=1) - 8.951


def exponentials_20() -> Benchmark:
    problem = Problem([Exponential(1.0)] * 20, _exponential_margin)
    return Benchmark(problem, 9.90603e-4, "the gamma distribution")


ALL = (
    linear_2,
    linear_1000,
    three_peaks,
    four_variables,
    four_variables_correlated,
    four_branches,
    hyperbolas,
    product,
    paraboloid_100,
    exponentials_20,
)
