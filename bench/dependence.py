"""Copulas beside OpenTURNS, the time to build a field, and how often predictive quantiles hold."""

import time
from collections.abc import Iterator

import baselines
import numpy as np
import openturns as ot
from measure import COMPARISON, SEED, comparison, duration, seconds, table

import relkit as rk

N, FITS = 10**6, 1000
THEIRS = {
    "gaussian": lambda rho: ot.NormalCopula(ot.CorrelationMatrix([[1, rho], [rho, 1]])),
    "student": lambda rho: ot.StudentCopula(4, ot.CorrelationMatrix([[1, rho], [rho, 1]])),
    "clayton": ot.ClaytonCopula,
    "gumbel": ot.GumbelCopula,
    "frank": ot.FrankCopula,
}


def copula_row(family: str, rng: np.random.Generator) -> list[str]:
    tau, scale, sigma = rng.uniform([0.2, 0.5, 0.1], [0.8, 1.5, 0.4])
    copula = rk.Copula(family, tau=tau, df=4 if family == "student" else None)
    laws = [rk.Gumbel(loc=3, scale=scale), rk.LogNormal(mu=1, sigma=sigma)]
    inputs = rk.Inputs(laws, copulas={(0, 1): copula})
    joint = ot.JointDistribution(
        [ot.Gumbel(scale, 3), ot.LogNormal(1, sigma)], THEIRS[family](copula.theta)
    )
    u = rng.uniform(-2.5, 2.5, (200, 2))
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
        baselines.openturns_monte_carlo(event, N)

    times = seconds(lambda seed: rk.monte_carlo(problem, n=N, rng=seed), openturns, rounds=3)
    return [*comparison(family, "OpenTURNS", times[0], times[1], 3), f"{max(gap, density_gap):.0e}"]


def field_rows(rng: np.random.Generator) -> Iterator[list[object]]:
    places = rng.uniform(0, 10, 2000)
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
        samples = rk.Inputs([true] * 6).sample(FITS, rng=SEED)
        fits = [rk.fit(type(true), x, predictive=True) for x in samples]
        for kind, laws in (("predictive", fits), ("likeliest", [f.estimate for f in fits])):
            below = np.array([true.cdf(law.quantile(levels)) for law in laws])
            beyond = 100 * np.where(levels < 0.5, below, 1 - below)
            pairs = zip(beyond.mean(axis=0), beyond.std(axis=0) / FITS**0.5, strict=True)
            yield [f"`{type(true).__name__}`", kind, *(f"{m:.2f}% ± {e:.2f}" for m, e in pairs)]


def main() -> None:
    rng = np.random.default_rng(SEED)
    rows = (copula_row(family, rng) for family in THEIRS)
    table("Monte Carlo on a pair, n = 1e6", [*COMPARISON, "largest gap"], rows)
    table(
        "A field of 2,000 points",
        ["field", "by", "built in", "dimensions", "dropped"],
        field_rows(rng),
    )
    headings = ["family", "fit", "below its 5%", "above its 95%", "above its 99%"]
    table("Fits to six values", headings, predictive_rows())
