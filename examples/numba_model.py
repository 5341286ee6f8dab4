"""A model with a loop and a branch, compiled by Numba so that it runs on all cores."""

import math

import numba

import relkit as rk


@numba.cfunc("float64(intc, CPointer(float64))")
def crack_length(d, x):
    """Paris's law, over 200 blocks of 1000 load cycles."""
    length, stress, rate = x[0], x[1], x[2]
    for _ in range(200):
        length += 1000 * rate * (1.12 * stress * math.sqrt(math.pi * length)) ** 3
        if length > 1.0:
            break
    return length


inputs = [rk.LogNormal(1e-3, cov=0.3), rk.Normal(70, 7), rk.LogNormal(1e-11, cov=0.3)]
print(rk.estimate(rk.Problem(inputs, crack_length, exceeds=0.02), rng=1))
