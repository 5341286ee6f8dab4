"""The check for a dynamic problem with random inputs: has a run lost a region of those?"""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from relkit._types import Floats
from relkit.dynamics.chances import Chances, log_mass
from relkit.dynamics.covers import Slab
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


class Region(NamedTuple):
    """Of the inputs, with its peak at `u`. Its figures err low."""

    u: Floats
    slab: Slab | None
    chance: float  # of failure there
    mass: float


def regions(run: Run) -> list[Region] | None:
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
        peaks = Peaks(chances.counts, chances.classes(), run.generator("check"))
        logs = [(each, chances.at_least(each.u)) for each in peaks.summits(_SUMMITS)]
        return [Region(*each, math.exp(log), math.exp(log_mass(each, log))) for each, log in logs]
    return None


def lost(found: list[Region], result: Result) -> list[Region]:
    failures = failures_of(result).parted()[0]

    def is_lost(region: Region) -> bool:
        distance = max(float(np.linalg.norm(region.u)), 1e-9)
        near = failures.u @ region.u / distance > distance - _SHORT
        near = near if region.slab is None else region.slab.holds(failures.u)
        return region.mass > max(_MATTERS * result.pf, _TOO_FEW * failures.weights[near].sum())

    return list(filter(is_lost, found))


def doubt_of(run: Run, found: list[Region] | None, result: Result) -> str | None:
    if found is None:
        return "max_evals leaves no room to check for lost failure regions. Raise it."
    for region in lost(found, result):
        assert isinstance(run.definition, UncertainExcursion)
        space = run.definition.recipe.space
        return (
            f"A check found a failure region that the samples lack, with a probability of about "
            f"{region.mass:.1e}, near {space.describe(space.nearly_physical(region.u[None])[0])}. "
            "Estimate pf for such inputs apart."
        )
    return None
