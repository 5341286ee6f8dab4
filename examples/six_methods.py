"""The six methods of Oswald (2008), chapter 4, on its oscillator: accuracy against cost.

The last column is the c.o.v. that one whole trajectory would give; smaller is better.
"""

import functools
import math

import relkit as rk
from relkit import dynamics as dyn

RUNS = 12

load = dyn.WhiteNoise(intensity=1.0, dt=0.02, duration=30.0)
problem = rk.FirstExcursion(dyn.Oscillator(omega=2 * math.pi, damping_ratio=0.05), load, limit=1.8)

metropolis = rk.ModifiedMetropolis("uniform", spread=0.5)  # the thesis's proposal
subset = functools.partial(rk.subset_simulation, n=1000)
methods = {
    "Monte Carlo": functools.partial(rk.monte_carlo, n=30_000),
    "ISD A": functools.partial(rk.excursion_sampling, n=500, density="shifted"),
    "ISD B": functools.partial(rk.excursion_sampling, n=500),
    "subset, MCMC": functools.partial(subset, move=metropolis),
    "subset, splitting": functools.partial(subset, move=rk.Splitting()),
    "subset, hybrid": functools.partial(subset, move=rk.Hybrid(metropolis)),
}

print(f"Reference pf 1.066e-04; {RUNS} runs of each method.\n")
print(f"{'method':<18}{'mean pf':>10}{'c.o.v.':>8}{'cost':>8}{'unit c.o.v.':>13}")
for name, estimator in methods.items():
    study = rk.replicate(estimator, problem, RUNS, rng=1)
    cost = sum(result.cost for result in study.results) / RUNS
    print(
        f"{name:<18}{study.mean:>10.2e}{study.cov:>8.2f}{cost:>8.0f}{study.cov * cost**0.5:>13.1f}"
    )
