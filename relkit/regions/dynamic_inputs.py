"""The check for a dynamic problem with random inputs: has a run lost a region of those?"""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from relkit._types import Floats
from relkit.dynamics.chances import Chances, log_mass
from relkit.dynamics.definition import UncertainExcursion
from relkit.dynamics.gate import trajectories_behind
from relkit.dynamics.peaks import Peaks
from relkit.regions.atlas import OutOfCalls
from relkit.results.result import Result, failures_of
from relkit.running.run import Run

_SUMMITS = 5
# Most of a region's samples come within so many standard deviations of its peak's distance.
_SHORT = 0.7
# It is lost if it holds this share of pf, and the samples there so many times less than it should.
_MATTERS, _TOO_FEW = 0.2, 4.0


class Summit(NamedTuple):
    """The peak of a region of the inputs. Its figures err low."""

    u: Floats
    chance: float  # of failure there
    mass: float


def summits(run: Run) -> list[Summit] | None:
    """None if `max_evals` leaves no room to find them."""
    if not isinstance(excursion := run.definition, UncertainExcursion):
        return []
    gate = trajectories_behind(run.gate, "the check runs trajectories")

    def charge(count: int) -> None:
        if not run.affords(count):
            raise OutOfCalls
        gate.charge(count)

    chances = Chances(excursion.recipe, gate.threads, charge=charge)
    with contextlib.suppress(OutOfCalls):
        peaks = Peaks(chances.counts, excursion.n_parameters, run.generator("check"))
        logs = [(u, chances.at_least(u)) for u in peaks.summits(_SUMMITS)]
        return [Summit(u, math.exp(log), math.exp(log_mass(u, log))) for u, log in logs]
    return None


def lost(found: list[Summit], result: Result) -> list[Summit]:
    failures = failures_of(result).parted()[0]

    def is_lost(summit: Summit) -> bool:
        distance = max(float(np.linalg.norm(summit.u)), 1e-9)
        near = failures.u @ summit.u / distance > distance - _SHORT
        return summit.mass > max(_MATTERS * result.pf, _TOO_FEW * failures.weights[near].sum())

    return list(filter(is_lost, found))


def doubt_of(run: Run, found: list[Summit] | None, result: Result) -> str | None:
    if found is None:
        return "max_evals leaves no room to check for lost failure regions. Raise it."
    for summit in lost(found, result):
        assert isinstance(run.definition, UncertainExcursion)
        space = run.definition.recipe.space
        return (
            f"A check found a failure region that the samples lack, with a probability of about "
            f"{summit.mass:.1e}, near {space.describe(space.nearly_physical(summit.u[None])[0])}. "
            "Estimate pf for such inputs apart."
        )
    return None
