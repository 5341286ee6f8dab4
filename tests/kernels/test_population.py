import numpy as np
import pytest
from helpers import ALPHA
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from relkit._kernels import population as kernel
from relkit._seeds import stream_key


def filled(scores, k, key, limit=-np.inf):
    population = kernel.Population(len(scores), k, 1, 4, limit, False, key)
    for part in np.array_split(np.array(scores, float), 3):
        population.record(part)
    return population


@given(
    st.lists(st.floats(allow_nan=False) | st.sampled_from([0.0, 1.0]), min_size=2, max_size=80),
    st.floats(0, 1),
)
def test_the_heap_selects_what_sorting_would(scores, share):
    k = 1 + int(share * (len(scores) - 2))
    population = filled(scores, k, stream_key(0, "test"))
    indices, rows = population.assign_rows()
    population.pool[rows, 0] = indices
    assert population.scores.tolist() == scores
    assert population.pool[population.kept["row"], 0].tolist() == population.kept["index"].tolist()

    seeds = population.promote(stream_key(0, "next"))
    assert len(set(seeds)) == k
    assert sorted(np.array(scores)[seeds]) == sorted(scores)[:k]
    assert population.threshold == sorted(scores)[k]


def test_kept_failures_are_a_uniform_draw_not_the_worst(seed):
    scores = np.arange(-20.0, 20.0)
    kept = [filled(scores, 4, stream_key(seed, "test", i), 0.0).kept["index"] for i in range(2000)]
    counts = np.bincount(np.concatenate(kept))
    assert len(counts) == 21
    assert stats.chisquare(counts).pvalue > ALPHA


def test_any_seed_is_as_likely_to_get_a_longer_chain(seed):
    firsts = [
        filled(np.arange(20.0), 6, stream_key(seed, "test", i)).promote(bytes(32))[0]
        for i in range(3000)
    ]
    assert stats.chisquare(np.bincount(firsts, minlength=6)).pvalue > ALPHA


def test_overfilling_is_refused():
    population = filled([1.0, 2.0, 3.0], 1, bytes(32))
    with pytest.raises(IndexError):
        population.record(np.zeros(1))
    with pytest.raises(IndexError):
        population.propose(kernel.RULES["conditional"], 0.5, bytes(32), 1, 1)
