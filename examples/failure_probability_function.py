"""The four ways to a failure-probability function, compared over repeated runs.

The problem, g = X1 X2 - 50, is a stand-in for the first example of the SS-IS-PRA paper. It has the
same inputs, but that example's limit state was not available. Give the number of runs as an
argument; the paper uses 20.
"""

import sys
import warnings

import numpy as np
from scipy import special

import relkit as rk

RUNS = int(sys.argv[1]) if len(sys.argv) > 1 else 3

problem = rk.Problem(
    {"X1": rk.Normal(9.5, 1), "X2": rk.Normal(9.5, 1)}, lambda X1, X2: X1 * X2 - 50
)
box = {("X1", "mean"): (8.5, 10.5), ("X2", "mean"): (8.5, 10.5)}

grid = np.stack(np.meshgrid(*[np.linspace(8.5, 10.5, 11)] * 2), axis=-1).reshape(-1, 2)
nodes, weights = special.roots_hermitenorm(24)
exact = special.ndtr(50 / (grid[:, :1] + nodes) - grid[:, 1:]) @ weights / weights.sum()

print(f"Exact: pf from {exact.min():.3e} to {exact.max():.3e}. {RUNS} runs of each method.\n")
print("| method | smallest pf | its c.o.v. | largest pf | its c.o.v. | mean error | calls |")
print("|---" * 7 + "|")
warnings.simplefilter("ignore", rk.ReliabilityWarning)
for method in ("ss-is-pra", "pra", "augmented-subset", "double-loop"):
    runs = [
        rk.failure_probability_function(problem, box, method=method, rng=i) for i in range(RUNS)
    ]
    extremes = [f.extremes() for f in runs]
    cells = [method]
    for values in ([e.min_pf for e in extremes], [e.max_pf for e in extremes]):
        cells += [f"{np.mean(values):.3e}", f"{np.std(values, ddof=1) / np.mean(values):.3f}"]
    error = np.mean([np.abs(f(grid) / exact - 1) for f in runs])
    print(
        "|", " | ".join([*cells, f"{error:.1%}", f"{np.mean([f.n_evals for f in runs]):,.0f}"]), "|"
    )
