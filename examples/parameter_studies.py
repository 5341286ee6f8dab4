"""How p0 and the proposal's spread affect subset simulation, after Oswald (2008), 4.4.1.

The system is that thesis's oscillator. Give the number of runs as an argument; it uses 50.
"""

import sys
import warnings

import relkit as rk

RUNS = int(sys.argv[1]) if len(sys.argv) > 1 else 8
benchmark = rk.benchmarks.get("oscillator_1.5")
warnings.simplefilter("ignore", rk.ReliabilityWarning)


def report(label, **options):
    study = rk.replicate(
        rk.subset_simulation, benchmark.problem, RUNS, n=1000, check=False, rng=1, **options
    )
    calls, acceptance = study.n_evals / RUNS, study.results[0].levels[-1].acceptance
    work = study.cov * calls**0.5
    print(
        f"{label:<18}{study.mean:>10.2e}{study.cov:>8.2f}{calls:>7.0f}{work:>13.1f}{acceptance:>12.2f}"
    )


print(f"Reference pf {benchmark.pf:.3e}; {RUNS} runs each.\n")
print(f"{'':<18}{'mean pf':>10}{'c.o.v.':>8}{'calls':>7}{'unit c.o.v.':>13}{'acceptance':>12}")
for p0 in (0.02, 0.05, 0.1, 0.2, 0.5):
    report(f"p0 = {p0}", p0=p0, move=rk.ModifiedMetropolis("uniform", 0.5))
for proposal in ("uniform", "gaussian"):
    for spread in (0.1, 0.5, 1.0, 2.0, "adaptive"):
        report(f"{proposal} {spread}", move=rk.ModifiedMetropolis(proposal, spread))
