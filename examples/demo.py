"""How likely is a sum of 1000 standard normal variables to exceed 200?"""

from scipy.special import ndtr

import relkit as rk

problem = rk.Problem(rk.StandardNormal(1000), lambda x: x.sum(axis=1), exceeds=200)
print(rk.subset_simulation(problem, n=3000, rng=1))
print(f"\nThe exact answer is {ndtr(-200 / 1000**0.5):.3e}.")
