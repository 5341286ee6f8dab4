"""A model written in Cython. First build it here: python setup.py build_ext --inplace"""

import column
from scipy import LowLevelCallable

import relkit as rk

inputs = [rk.LogNormal(2.1e11, cov=0.05), rk.LogNormal(2e-6, cov=0.05), rk.Gumbel(2e5, cov=0.15)]
problem = rk.Problem(inputs, LowLevelCallable.from_cython(column, "margin"))
print(rk.monte_carlo(problem, n=10**7, rng=1))
