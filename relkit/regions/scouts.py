"""Looking for failure regions that a method's own path did not lead to."""

import math

import numpy as np

from relkit._types import Floats
from relkit.running.run import Run
from relkit.sampling.source import Source

_WIDE_SAMPLES, _CHAINS, _STEPS, _SPREAD = 800, 48, 20, 0.6
MOST_SCOUT_CALLS = _WIDE_SAMPLES + _CHAINS * _STEPS
# Where failure is commoner than this, ordinary samples meet every region that counts.
SCOUTED_BELOW = 0.01
MANY_INPUTS = 30


def scout(run: Run, beta: float) -> Floats:
    """Failure points from the regions that lie about `beta` from the origin, or nearer.

    Samples so wide that they reach any plane that near find the regions. Markov chains within
    failure then draw them in to each region's likely part.
    """
    gate, source = run.gate, Source(run, "scouts")
    u, states = source.normals(_WIDE_SAMPLES) * max(min(beta, 8.0) / 2, 1.5), []
    with gate.tolerant():
        u = u[gate.fails(gate.scores(u))][:_CHAINS]
        for step in range(_STEPS if len(u) else 0):
            fresh = source.normals(len(u))
            if u.shape[1] > MANY_INPUTS and step % 4 and step < _STEPS // 2 + 2:
                # Redrawing half of the inputs soon sheds the width of those that do not matter.
                moved = np.where(source.uniforms(*u.shape) < 0.5, fresh, u)
            else:
                moved = math.sqrt(1 - _SPREAD**2) * u + _SPREAD * fresh
            fails = gate.fails(gate.scores(moved))
            u = np.where(fails[:, None], moved, u)
            if step >= _STEPS // 2:
                states.append(moved[fails])
    return np.vstack([*states, u])


def region_lost(uncovered: int, scouts: int) -> bool:
    """One chain in a region of its own leaves many uncovered points; chance leaves few."""
    return uncovered > max(2, 0.02 * scouts)
