import math
import struct

import numpy as np
import pytest
from helpers import ALPHA, assert_close
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import stats

import relkit as rk
from relkit._kernels import draws

words = st.integers(0, 2**64 - 1)


def test_xoshiro256_plus_plus_matches_its_reference_output():
    bits = np.empty(10, np.uint64)
    draws.raw_bits((1, 2, 3, 4), bits)
    assert bits.tolist() == [
        41943041,
        58720359,
        3588806011781223,
        3591011842654386,
        9228616714210784205,
        9973669472204895162,
        14011001112246962877,
        12406186145184390807,
        15849039046786891736,
        10450023813501588000,
    ]


def test_streams_are_seeded_by_splitmix64():
    key = struct.pack("=4Q", 0, 1234567, 0, 0)
    assert draws.stream_state(key, 0)[:2] == (0xE220A8397B1DCDAF, 6457827717110365317)
    assert draws.stream_state(key, 1)[0] == 0x6E789E6AA1B965F4


@given(radius_bits=words, angle_bits=words, shift=st.integers(0, 63))
@example(radius_bits=0, angle_bits=0, shift=0)
@example(radius_bits=2**64 - 1, angle_bits=2**64 - 1, shift=0)
def test_polynomials_give_box_muller_into_the_farthest_tail(radius_bits, angle_bits, shift):
    radius_bits >>= shift
    radius = math.sqrt(-2 * math.log(((radius_bits >> 12) + 0.5) / 2**52))
    angle = math.pi / 2 * ((angle_bits >> 12) + 0.5) / 2**52
    signs = [-1 if angle_bits >> bit & 1 else 1 for bit in (11, 10)]
    expected = np.multiply(signs, [radius * math.sin(angle), radius * math.cos(angle)])
    pair = draws.normal_pair(radius_bits, angle_bits)
    assert pair == pytest.approx(expected, abs=2e-13 * radius, rel=0)
    quick = draws.quick_normal_pair(
        radius_bits, angle_bits & ~(3 << 39) | (angle_bits >> 10 & 3) << 39
    )
    # Near a radius of 0 the rounding of the uniform to single precision counts for more.
    assert quick == pytest.approx(expected, abs=4e-7 * radius + min(6e-8 / radius, 4e-4), rel=0)


@pytest.mark.parametrize("d", [1, 7, 127, 128, 1001])
def test_moments_distribution_and_tails(d, seed):
    z = rk.StandardNormal(d).sample(4_000_000 // d, rng=seed).ravel()
    power = np.ones_like(z)
    for order, variance in ((1, 1), (2, 2), (3, 15), (4, 96)):
        power *= z
        assert_close(power.mean(), stats.norm.moment(order), math.sqrt(variance / z.size))
    assert stats.kstest(z[:200_000], "norm").pvalue > ALPHA
    for tail in (z > 3.5, z < -3.5):
        assert stats.binomtest(int(tail.sum()), z.size, stats.norm.sf(3.5)).pvalue > ALPHA


@pytest.mark.parametrize("d", [40, 160])
def test_no_correlation_within_or_between_streams_or_seeds(d, seed):
    n = 20_000
    z, other = (rk.StandardNormal(d).sample(n + 32, rng=seed + i) for i in (0, 1))
    block = np.hstack([z[:n], z[1 : n + 1], z[32:], other[:n]])
    # Squares would reveal a shared Box-Muller radius, which the variates themselves do not.
    for values in (block, block**2):
        scores = np.corrcoef(values.T)[np.triu_indices(4 * d, 1)] * math.sqrt(n)
        assert np.abs(scores).max() < stats.norm.isf(ALPHA / scores.size) + 0.5
        assert_close(np.mean(scores**2), 1, math.sqrt(2 / scores.size), allowance=0.01)
