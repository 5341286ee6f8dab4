"""Named problems with known failure probabilities.

Examples
--------
>>> benchmark = rk.benchmarks.get("four_branches")
>>> result = rk.subset_simulation(benchmark.problem, rng=1)
>>> 0.3 < result.pf / benchmark.pf < 3
True
"""

from relkit import _checks
from relkit.benchmarks import dynamic, shapes, static
from relkit.benchmarks.benchmark import Benchmark

__all__ = ["Benchmark", "get", "names"]

_CATALOGUE = {build.__name__: build for build in (*static.ALL, *shapes.ALL)} | dynamic.ALL


def names() -> list[str]:
    """The names of all benchmark problems."""
    return list(_CATALOGUE)


def get(name: str) -> Benchmark:
    """The benchmark of this name."""
    return _CATALOGUE[_checks.choice("name", name, _CATALOGUE)]()
