"""Copulas beside OpenTURNS, the time to build a field, and how often predictive quantiles hold."""

import time
from collections.abc import Iterator

import numpy as np
import openturns as ot
from measure import COMPARISON, comparison, duration, seconds, table

import relkit as rk

N, FITS = 10**6, 1000
THEIRS = {
    "gaussian": lambda rho: ot.NormalCopula(ot.CorrelationMatrix([[1, rho], [rho, 1]])),
    "student": lambda rho: ot.StudentCopula(4, ot.CorrelationMatrix([[1, rho], [rho, 1]])),
    "clayton": ot.ClaytonCopula,
    "gumbel": ot.GumbelCopula,
    "frank": ot.FrankCopula,
}


def copula_row(family: str) -> list[str]:
    copula = rk.Copula(family, tau=0.5, df=4 if family == "student" else None)
    laws = [rk.Gumbel(loc=3, scale=1), rk.LogNormal(mu=1, sigma=0.2)]
    inputs = rk.Inputs(laws, copulas={(0, 1): copula})
    joint = ot.JointDistribution(
        [ot.Gumbel(1, 3), ot.LogNormal(1, 0.2)], THEIRS[family](copula.theta)
    )
    u = np.random.default_rng(0).uniform(-2.5, 2.5, (200, 2))
    x = inputs.to_physical(u)
    levels = np.array([joint.computeSequentialConditionalCDF(point) for point in x])
    gap = np.abs(levels - rk.Normal(0, 1).cdf(u)).max()
    density_gap = np.abs(np.ravel(joint.computeLogPDF(x)) - inputs.logpdf(x)).max()
    total = ot.LinearFunction([0.0] * 2, [0.0], ot.Matrix([[1.0, 1.0]]))
    event = ot.ThresholdEvent(
        ot.CompositeRandomVector(total, ot.RandomVector(joint)), ot.Greater(), 15
    )
    problem = rk.Problem(inputs, lambda x: x[:, 0] + x[:, 1], exceeds=15)

    def openturns(seed: int) -> None:
        algorithm = ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment())
        algorithm.setBlockSize(10_000)
        algorithm.setMaximumOuterSampling(N // 10_000)
        algorithm.setMaximumCoefficientOfVariation(0.0)
        algorithm.run()

    times = seconds(lambda seed: rk.monte_carlo(problem, n=N, rng=seed), openturns, rounds=3)
    return [*comparison(family, "OpenTURNS", times[0], times[1], 3), f"{max(gap, density_gap):.0e}"]


def field_rows() -> Iterator[list[object]]:
    places = np.linspace(0, 10, 2000)
    gaps = np.abs(places[:, None] - places)
    for shape, matrix in (("smooth", np.exp(-(gaps**2))), ("rough", np.exp(-gaps))):
        for option in ("copula_correlation", "correlation"):
            began = time.perf_counter()
            field = rk.Vector(rk.LogNormal(10, 3), len(places), **{option: matrix})
            rk.Inputs({"field": field}).sample(1)
            spent = duration(time.perf_counter() - began)
            yield [shape, f"`{option}`", spent, field.dim, f"{field.dropped:.0e}"]


def predictive_rows() -> Iterator[list[str]]:
    """The true probability beyond a fitted quantile, averaged over the fits."""
    levels = np.array([0.05, 0.95, 0.99])
    for true in (rk.Gumbel(10, 2), rk.LogNormal(10, 4)):
        samples = rk.Inputs([true] * 6).sample(FITS, rng=0)
        fits = [rk.fit(type(true), x, predictive=True) for x in samples]
        for kind, laws in (("predictive", fits), ("likeliest", [f.estimate for f in fits])):
            below = np.array([true.cdf(law.quantile(levels)) for law in laws])
            beyond = 100 * np.where(levels < 0.5, below, 1 - below)
            pairs = zip(beyond.mean(axis=0), beyond.std(axis=0) / FITS**0.5, strict=True)
            yield [f"`{type(true).__name__}`", kind, *(f"{m:.2f}% ± {e:.2f}" for m, e in pairs)]


def main() -> None:
    table("Monte Carlo on a pair, n = 1e6", [*COMPARISON, "largest gap"], map(copula_row, THEIRS))
    table(
        "A field of 2,000 points",
        ["field", "by", "built in", "dimensions", "dropped"],
        field_rows(),
    )
    headings = ["family", "fit", "below its 5%", "above its 95%", "above its 99%"]
    table("Fits to six values", headings, predictive_rows())
