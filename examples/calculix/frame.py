"""A cantilever solved by CalculiX (the program `ccx`), checked against beam theory."""

import math
from pathlib import Path

from scipy.special import ndtr

import relkit as rk

LENGTH, WIDTH, LIMIT = 2.0, 0.04, 0.03


def tip_deflection(folder):
    return float((folder / "cantilever.dat").read_text().split()[-1])


def beam_theory(P, E, depth):
    return 4 * P * LENGTH**3 / (E * WIDTH * depth**3)


inputs = {
    "P": rk.LogNormal(2000, cov=0.15),
    "E": rk.LogNormal(2.1e11, cov=0.04),
    "depth": rk.LogNormal(0.08, cov=0.02),
}
solver = rk.CommandModel(
    ["ccx", "-i", "cantilever"],
    templates=[Path(__file__).with_name("cantilever.inp")],
    parse=tip_deflection,
    timeout=60,
    jobs=2,
)
problem = rk.Problem(inputs, solver, exceeds=LIMIT)

# The solver prints seven digits, so the search needs a generous step.
point = rk.form(problem, step=0.1).design_point
# The check for other failure regions would take 800 runs more, and this beam has but one.
result = rk.importance_sampling(problem, centers=point.x, n=400, check=False, rng=1)
print(result)

design = dict(zip(inputs, point.x, strict=True))
mesh_factor = solver(**design) / beam_theory(**design)
median = beam_theory(*(math.exp(law.mu) for law in inputs.values()))
spread = math.hypot(inputs["P"].sigma, inputs["E"].sigma, 3 * inputs["depth"].sigma)
theory, corrected = (
    ndtr(math.log(factor * median / LIMIT) / spread) for factor in (1, mesh_factor)
)
print(
    f"\nBeam theory gives pf = {theory:.3e}. The mesh deflects {mesh_factor - 1:+.2%} differently,"
)
print(f"which makes that {corrected:.3e}.")
