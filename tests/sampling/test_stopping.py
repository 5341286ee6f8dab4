import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from relkit.results.intervals import Binomial, Estimate
from relkit.sampling.stopping import Goal


class Sampler:
    """Its c.o.v. falls with the root of its samples, and is `cov` at 10,000."""

    def __init__(self, cov):
        self.cov, self.trials = cov, 0

    def extend_to(self, total):
        self.trials = total

    def estimate(self):
        return Estimate(0.1, self.cov * math.sqrt(10_000 / self.trials), Binomial(0, 0))


@given(st.floats(0.04, 0.06))
def test_the_budgets_last_sample_counts_and_a_miss_reads_as_one(cov):
    shortfall = Goal(None, 0.05).pursue(Sampler(cov), 10_000)
    assert (shortfall is None) == (cov <= 0.05)
    assert shortfall is None or float(re.search(r"is (\S+) after", shortfall)[1]) > 0.05


def test_a_round_cut_short_can_meet_the_target():
    class Lucky(Sampler):
        def estimate(self):
            return super().estimate()._replace(cov=0.0496 if self.trials == 10_000 else 0.06)

    assert Goal(None, 0.05).pursue(Lucky(0), 10_000) is None


def test_a_near_miss_shows_its_digits():
    assert "is 0.05004 after" in Goal(None, 0.05).pursue(Sampler(0.05004), 10_000)


@pytest.mark.parametrize("cov", [0.0496, 0.05])
def test_too_few_samples_say_how_many_are_needed(cov):
    shortfall = Goal(None, 0.05).at_least(12_000).pursue(Sampler(cov), 10_000)
    assert re.search(rf"is {cov} after.*seems to meet.*fewer than 12,000", shortfall)
