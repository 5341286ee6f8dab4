"""Gathering the evidence before a final run, from a pilot run."""

import math

import numpy as np

from relkit.regions.evidence import Evidence
from relkit.regions.idle import scout_idle
from relkit.regions.peaks import Peaks
from relkit.regions.scouting import saturate, scout, scout_cases
from relkit.results.result import Result, failures_of
from relkit.running.run import Run

_PILOT_LEADS = 40
# The evidence gets at most this share of the budget, and scouts this share of that.
EVIDENCE_SHARE, _SCOUTS_SHARE = 0.4, 0.6
# If some inputs are idle, so many scouts vary those alone, and so many more look for cases.
_IDLE_SCOUTS, _MORE_IF_IDLE = 2500, 2000


def explore(run: Run, pilot: Result, troops: tuple[int, int, int], tour: int = 0) -> Evidence:
    """The regions of the declared modes, of the pilot's failures, and of the scouts'.

    `troops` are so many scouts of all kinds, and so many more for corners and for cases. A `tour`
    of so many calls looks for narrow peaks.
    """
    room = EVIDENCE_SHARE * (run.max_evals - run.gate.n_evals)
    evidence, u = Evidence(run, run.gate.n_evals + room / 2), failures_of(pilot).u
    evidence.search_modes(pilot.pf)
    peaks = Peaks(evidence, pilot.pf)
    peaks.tour(tour, u)
    u = u[evidence.failure.reach(u) < 1]
    evidence.examine(u[:: 1 + len(u) // _PILOT_LEADS])
    evidence.follow(pilot.pf)
    evidence.failure.leads.clear()  # of a region too curved for planes, which the pilot knows
    evidence.until += room / 2
    # A declared system's corners and cases are known, unless some mode has shown no region.
    wanted = np.array(troops)
    wanted[1:] *= not evidence.modes_located
    scouts, *more = (
        (wanted * min(1, _SCOUTS_SHARE * evidence.room / wanted.sum())).astype(int).tolist()
    )
    scout(evidence, pilot.pf, scouts, more=(more[0], more[1]))
    scout_idle(evidence, pilot.pf, int(min(_IDLE_SCOUTS, evidence.room / 4)))
    if len(evidence.idle):
        scout_cases(evidence, pilot.pf, min(_MORE_IF_IDLE, evidence.room / 2))
    if tour:
        peaks.among_regions()
    saturate(evidence, pilot.pf)
    evidence.until = math.inf
    return evidence
