"""Uncertain and yielding structures, and the stated bias: on references and generated problems."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from measure import SEED, table, verdict

import relkit as rk
from relkit import dynamics as dyn

RUNS = ["problem", "truth", "mean / truth", "z", "covered", "trajectories: median, most"]


def repeated(
    name: str, problem: rk.FirstExcursion, truth: float, cov: float, runs: int, most: float
) -> list[object]:
    results = [rk.estimate(problem, rng=SEED + i) for i in range(runs)]
    pf, calls = np.array([r.pf for r in results]), [r.n_evals for r in results]
    z = (pf.mean() - truth) / math.hypot(pf.std() / math.sqrt(runs), cov * truth)
    covered = np.mean([r.ci()[0] <= truth <= r.ci()[1] for r in results])
    goal = f"{most:,}: {verdict(max(calls) <= most)}" if math.isfinite(most) else ""
    figures = f"{truth:.3e}", f"{pf.mean() / truth:.3f}", f"{z:.1f}", f"{covered:.1%}"
    return [name, *figures, f"{np.median(calls):,.0f}, {max(calls):,}", goal]


def counted(problem: rk.FirstExcursion, cov: float) -> rk.Result:
    return rk.monte_carlo(problem, target_cov=cov, rng=SEED - 1, max_evals=10**8)


def references() -> Iterator[list[object]]:
    inputs = {"omega": rk.LogNormal(mu=math.log(6.283), sigma=0.1)}
    for limit, pf in ((2.0, 2.02e-4), (3.0, 5.34e-8)):
        problem = rk.FirstExcursion(
            lambda omega: dyn.Oscillator(omega, 0.05),
            dyn.WhiteNoise(1.0, 0.02, 15.0),
            limit,
            inputs=inputs,
            discrete=True,
        )
        yield repeated(f"uncertain oscillator, limit {limit:g}", problem, pf, 0.015, 300, 5000)
    for name in ("building_hysteretic_0.018", "building_hysteretic_0.02"):
        problem = rk.benchmarks.get(name).problem
        truth = counted(problem, 0.025)
        yield repeated(f"`{name}`", problem, truth.pf, truth.cov, 60, 6000)
    frame = dyn.ShearBuilding([45e3] * 3, [4e7, 3.5e7, 2.5e7], yielding=dyn.BoucWen(0.005, 0.05))
    load = dyn.WhiteNoise(1e-2, 0.01, 10.0, dyn.RiseHoldDecay(2, 6), dyn.CloughPenzien())
    problem = rk.FirstExcursion(frame, load, 0.05, discrete=True)
    truth = counted(problem, 0.025)
    yield repeated("Bouc-Wen, ductility 10", problem, truth.pf, truth.cov, 20, math.inf)


def linear_system(rng: np.random.Generator) -> tuple[dyn.ShearBuilding | dyn.StateSpace, float]:
    """With the period of its first mode."""
    period, n = 10 ** rng.uniform(-1, 0.4), int(rng.integers(1, 7))
    zeta, omega = 10 ** rng.uniform(-2, -0.8), 2 * math.pi / period
    if rng.random() < 0.25:
        output = np.eye(2)[rng.integers(2)]
        return dyn.StateSpace([[0, 1], [-(omega**2), -2 * zeta * omega]], [0, 1], output), period
    masses, stiffnesses = rng.uniform(0.5, 1.5, (2, n))
    stiffnesses /= (dyn.ShearBuilding(masses, stiffnesses).natural_frequencies[0] * period) ** 2
    dampers = dyn.Viscous(np.eye(n)[0] * stiffnesses[0] / omega) if rng.random() < 0.3 else None
    kind = str(rng.choice(["drift", "acceleration", "shear"]))
    return dyn.ShearBuilding(masses, stiffnesses, zeta, dampers=dampers, outputs=kind), period


def time_step_cases(rng: np.random.Generator) -> Iterator[tuple[float, float, bool]]:
    """The stated bias, the one measured at 1/100 of the step, and whether the run was silent."""
    while True:
        system, period = linear_system(rng)
        soil = [None, dyn.KanaiTajimi(rng.uniform(5, 30)), dyn.CloughPenzien()][rng.integers(3)]
        dt, duration = period / 10 ** rng.uniform(0.8, 1.9), period * rng.uniform(5, 15)
        duration = dt * round(duration / dt)
        envelope = dyn.RiseHoldDecay(duration / 5, duration / 2, duration / 8)
        loads = [
            dyn.WhiteNoise(1.0, step, duration, envelope, soil) for step in (dt, dt / 25, dt / 100)
        ]
        sigmas = rk.FirstExcursion(system, loads[1], 1.0).response_std().max(axis=0)
        limits = sigmas * rng.uniform(4, 6.5) * rng.uniform(1, 1.15, len(sigmas))
        run = {"target_cov": 0.02, "rng": rng}
        result = rk.excursion_sampling(rk.FirstExcursion(system, loads[0], limits), **run)
        run["target_cov"] = 0.03
        fine, finest = (
            rk.excursion_sampling(rk.FirstExcursion(system, load, limits, discrete=True), **run).pf
            for load in loads[1:]
        )
        # What holds a velocity under white noise converges with the root of the step.
        rough = soil is None and finest > 1.1 * fine
        truth = finest**2 / fine if rough else finest
        yield result.bias.factor, truth / result.pf, result.converged


def time_steps(count: int = 40) -> Iterator[list[object]]:
    cases = time_step_cases(np.random.default_rng(SEED))
    stated, measured, silent = np.array([next(cases) for _ in range(count)]).T
    for name, among in (("up to 1.5", measured <= 1.5), ("more", measured > 1.5)):
        ratios = stated[among] / measured[among]
        close = np.abs(ratios - 1).max() <= 0.25
        yield [
            f"{name}, at most {measured[among].max():.3g}",
            among.sum(),
            f"{ratios.min():.2f} to {ratios.max():.2f}",
            f"25%: {verdict(close)}",
            int(silent[among].sum()),
        ]


def uncertain_building(rng: np.random.Generator, yields: bool) -> Callable[..., rk.FirstExcursion]:
    n, scatter = int(rng.integers(1, 6)), rng.uniform(0.03, 0.2)
    inputs = {
        "k": rk.Vector([rk.LogNormal(k, cov=scatter) for k in 3e7 * rng.uniform(0.6, 1.2, n)]),
        "zeta": rk.LogNormal(0.04, cov=rng.uniform(0.1, 0.4)),
        "s": rk.LogNormal(5e-3, cov=rng.uniform(0.05, 0.4)),
        "soil": rk.Uniform(8, rng.uniform(10, 25)),
    }
    fixed = yields and rng.random() < 0.6
    law = rng.choice([dyn.Bilinear, dyn.BoucWen])(rng.uniform(0.003, 0.015), rng.uniform(0.02, 0.4))
    dampers = dyn.Viscous(1e5, rng.uniform(0.3, 0.8)) if rng.random() < 0.3 else None
    parts = {"yielding": law, "dampers": dampers} if yields else {}
    kind = str(rng.choice(["drift", "drift", "acceleration"]))
    if fixed:
        inputs = {"k": 3e7 * rng.uniform(0.6, 1.2, n), "zeta": 0.04, "s": 5e-3, "soil": 15.0}

    def problem(limit: float) -> rk.FirstExcursion:
        return rk.FirstExcursion(
            lambda k, zeta: dyn.ShearBuilding([4e4] * n, k, zeta, outputs=kind, **parts),
            lambda s, soil: dyn.WhiteNoise(
                s, 0.01, 6.0, dyn.RiseHoldDecay(1, 3), dyn.CloughPenzien(soil)
            ),
            limit,
            inputs=inputs,
            discrete=True,
        )

    return problem


def generated(yields: bool, count: int = 20, runs: int = 3) -> list[object]:
    """Each limit is about the 300th largest peak of 300,000, so that its pf is known to 6%."""
    rng, rows = np.random.default_rng([SEED, yields]), []
    for _ in range(count):
        problem = uncertain_building(rng, yields)
        curve = rk.monte_carlo(problem(1e9), n=300_000, rng=rng).curve()
        at = np.abs(curve.pf - 1e-3).argmin()
        truth, spread = curve.pf[at], 1 / math.sqrt(300_000 * curve.pf[at])
        for result in (rk.estimate(problem(curve.threshold[at]), rng=rng) for _ in range(runs)):
            off = math.log(result.pf / truth)
            z = off / math.hypot(result.cov, spread)
            by_levels = result.method == "subset_simulation"
            rows.append((off, z, not result.converged, by_levels, result.n_evals))
    off, z, flagged, by_levels, calls = np.array(rows).T
    return [
        "yielding" if yields else "uncertain and linear",
        len(rows),
        f"{math.exp(off.mean()):.3f}",
        f"{np.mean(np.abs(z) < 1.96):.0%}",
        f"{np.abs(np.expm1(off)).max():.0%}",
        int(flagged.sum()),
        f"{by_levels.mean():.0%}",
        f"{np.median(calls):,.0f}",
    ]


def main() -> None:
    table("`estimate` to 5%", [*RUNS, "target"], references())
    headings = ["buildings", "runs", "mean / truth", "covered", "most off", "flagged"]
    headings += ["by subset simulation", "median trajectories"]
    table("`estimate` on generated buildings", headings, map(generated, (False, True)))
    headings = ["measured bias", "systems", "stated / measured", "target", "silent"]
    table("The time step's bias on generated linear systems", headings, time_steps())
