import os

import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"
# The tests' matrices are small, and idle BLAS threads would take the cores from OpenMP's.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture
def seed():
    """Statistical tests must pass for any seed: set RELKIT_TEST_SEED to try another."""
    return int(os.environ.get("RELKIT_TEST_SEED", "0"))
