"""A strength from six test results. What they leave unknown governs pf."""

import relkit as rk

tests = [412, 388, 431, 405, 397, 420]
for predictive in (False, True):
    strength = rk.fit(rk.LogNormal, tests, predictive=predictive)
    problem = rk.Problem({"R": strength, "S": rk.Gumbel(200, cov=0.1)}, lambda R, S: R - S)
    print(f"{strength}: 5% value {strength.quantile(0.05):.0f}")
    print(f"  pf = {rk.estimate(problem, rng=1).pf:.1e}")
