"""FORM and SORM beside OpenTURNS's, on the smooth benchmarks with one design point."""

import math
import statistics

import baselines
import numpy as np
import openturns as ot
from measure import table, verdict

import relkit as rk

SMOOTH = ["linear_2", "four_variables", "four_variables_correlated", "exponentials_20", "common_10"]
SMOOTH += ["deep_20", "convex", "axial_bar", "weibull_gumbel", "lognormals_6", "uniform_corner"]


def openturns(kind: type, problem: rk.Problem) -> tuple[ot.AnalyticalResult, int]:
    calls, solver = [0], ot.AbdoRackwitz()
    solver.setStartingPoint([0.0] * len(problem.inputs))
    solver.setMaximumCallsNumber(10**5)
    algorithm = kind(solver, baselines.openturns_twin(problem, calls))
    algorithm.run()
    return algorithm.getResult(), calls[0]


def main() -> None:
    rows, calls = [], []
    for name in SMOOTH:
        problem = rk.benchmarks.get(name).problem
        form, sorm = rk.form(problem), rk.sorm(problem)
        (first, first_calls), (second, second_calls) = (
            openturns(k, problem) for k in (ot.FORM, ot.SORM)
        )
        gaps = [abs(form.pf / first.getEventProbability() - 1)]
        for formula in ("Breitung", "Hohenbichler", "Tvedt"):
            ours = getattr(sorm, f"pf_{formula.lower()}")
            try:
                gaps.append(abs(ours / getattr(second, f"getEventProbability{formula}")() - 1))
            except RuntimeError:  # OpenTURNS refuses this formula here, and so should relkit
                gaps.append(0.0 if math.isnan(ours) else math.inf)
        gap = float(np.max(gaps))
        calls.append((form.n_evals, first_calls, sorm.n_evals, second_calls))
        rows.append([f"`{name}`", f"{gap:.0e}", *calls[-1], verdict(gap < 0.01)])
    medians = [statistics.median(column) for column in zip(*calls, strict=True)]
    rows.append(
        ["median", "", *medians, verdict(medians[0] <= medians[1] and medians[2] <= medians[3])]
    )
    headings = ["FORM calls", "OpenTURNS's", "SORM calls", "OpenTURNS's", "target"]
    table("FORM and SORM", ["problem", "largest relative gap in pf", *headings], rows)
