"""The names under which the first release's manual showed how to add an estimator or a move.

Programs written from it keep working. New ones use `relkit.toolkit`.
"""

import sys

from relkit.problems.problem import Problem, definition_of
from relkit.running import run
from relkit.sampling import moves, source, stopping, weighted


def install(package: str) -> None:
    """Let ``package.run`` and the others be imported, and give a `Problem` its `_limit`."""
    for module in (moves, run, source, stopping, weighted):
        name = module.__name__.rpartition(".")[2]
        sys.modules[f"{package}.{name}"] = module
        setattr(sys.modules[package], name, module)
    limit = property(lambda problem: definition_of(problem).criterion.limit)
    Problem._limit = limit  # type: ignore[attr-defined]  # noqa: SLF001
