"""What a careful user would run without relkit."""

from collections.abc import Callable

import numpy as np
import openturns as ot

import relkit as rk


def lockstep_subset(
    model: Callable[[np.ndarray], np.ndarray], d: int, limit: float, n: int, seed: int
) -> float:
    """P(model >= limit) by modified Metropolis in NumPy, with all chains advancing together."""
    rng, k = np.random.default_rng(seed), n // 10
    u = rng.standard_normal((n, d))
    y, probability = model(u), 1.0
    while np.count_nonzero(y >= limit) < k:
        top = np.argpartition(y, n - k - 1)[n - k - 1 :]
        threshold = y[top[0]]
        u[:k], y[:k] = u[top[1:]], y[top[1:]]
        for start in range(k, n, k):
            old, old_y = u[start - k : start], y[start - k : start]
            new = rng.standard_normal((k, d))
            new += old
            # Comparing with an exponential variate avoids evaluating exp.
            stay = (new * new - old * old) > 2 * rng.standard_exponential((k, d))
            new = np.where(stay, old, new)
            new_y = model(new)
            rejected = new_y <= threshold
            new[rejected], new_y[rejected] = old[rejected], old_y[rejected]
            u[start : start + k], y[start : start + k] = new, new_y
        probability *= k / n
    return probability * np.count_nonzero(y >= limit) / n


def openturns_event(function: ot.Function, limit: float) -> ot.ThresholdEvent:
    """The event that a function of standard normal inputs reaches the limit."""
    inputs = ot.RandomVector(ot.Normal(function.getInputDimension()))
    return ot.ThresholdEvent(ot.CompositeRandomVector(function, inputs), ot.GreaterOrEqual(), limit)


def openturns_subset(event: ot.ThresholdEvent, n: int, seed: int) -> ot.SubsetSamplingResult:
    """Subset simulation with p0 = 0.1, in one block, which is OpenTURNS's fastest setting."""
    ot.RandomGenerator.SetSeed(seed)
    algorithm = ot.SubsetSampling(event)
    algorithm.setConditionalProbability(0.1)
    algorithm.setMaximumOuterSampling(1)
    algorithm.setBlockSize(n)
    algorithm.run()
    return algorithm.getResult()


def openturns_monte_carlo(event: ot.ThresholdEvent, n: int) -> None:
    algorithm = ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment())
    algorithm.setBlockSize(10_000)
    algorithm.setMaximumOuterSampling(n // 10_000)
    algorithm.setMaximumCoefficientOfVariation(0.0)
    algorithm.run()


def openturns_sum(d: int) -> ot.Function:
    return ot.LinearFunction([0.0] * d, [0.0], ot.Matrix(1, d, [1.0] * d))


def openturns_twin(problem: rk.Problem, counter: list[int]) -> ot.ThresholdEvent:
    """The same problem for OpenTURNS, in standard normal space. `counter[0]` counts the calls."""

    def margins(u: ot.Sample) -> np.ndarray:
        counter[0] += len(u)
        values = problem.inputs.to_physical(np.asarray(u))
        names = problem.inputs.names
        values = (
            problem.model(**dict(zip(names, values.T, strict=True)))
            if names
            else problem.model(values)
        )
        return (-values if problem.exceeds is None else values - problem.exceeds)[:, None]

    return openturns_event(ot.PythonFunction(len(problem.inputs), 1, func_sample=margins), 0.0)
