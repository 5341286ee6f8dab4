"""The sway of a portal frame under wind and weight, solved by CalculiX (the program `ccx`)."""

from pathlib import Path

import relkit as rk


def sway(folder):
    return float((folder / "frame.dat").read_text().split()[-3])


inputs = {
    "wind": rk.Gumbel(15e3, cov=0.25),
    "weight": rk.LogNormal(250e3, cov=0.12),
    "E": rk.LogNormal(2.1e11, cov=0.04),
    "column": rk.LogNormal(0.10, cov=0.02),
    "beam": rk.LogNormal(0.14, cov=0.02),
}
solver = rk.CommandModel(
    ["ccx", "-i", "frame"],
    templates=[Path(__file__).with_name("frame.inp")],
    parse=sway,
    timeout=60,
    jobs=2,
)
problem = rk.Problem(inputs, solver, exceeds=0.045)

result = rk.estimate(problem, rng=1)  # for a solver, that is active learning
print(result)
print(rk.sensitivities(result))  # no further runs
