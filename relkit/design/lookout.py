"""The guard against a mode of failure that matters for only some designs.

One threshold serves all designs, so levels follow the weakest design's mode and may hide another.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import special

from relkit._types import Floats
from relkit.design.densities import Density, Survey
from relkit.design.ratios import Ratios
from relkit.regions.scouts import MOST_SCOUT_CALLS, SCOUTED_BELOW, region_lost, scout
from relkit.running.run import Run
from relkit.sampling.mixtures import Mixture

# A failure point is uncovered if its weight is so many times pf, on average over the designs.
_UNCOVERED = 300
# A chain or two may linger at the rim of a region that a rough outline misses.
_STRAY_SHARE = 0.06


class Lookout:
    """Sends scouts, given a first survey of failure, and judges samples by what they found."""

    def __init__(self, run: Run, survey: Survey, calls_to_come: int = 0) -> None:
        self._anchors = survey.anchors
        rare = survey.log_pfs.min() < math.log(SCOUTED_BELOW)
        self._skipped = rare and not run.affords(calls_to_come + MOST_SCOUT_CALLS)
        self._found: Floats = np.empty((0, run.space.dim))
        if rare and not self._skipped:
            self._found = scout(run, -float(special.ndtri_exp(survey.log_pfs.min())))
        self._ratios = Ratios(self._anchors.box, self._found, self._anchors.threads)

    def _uncovered(self, mixture: Mixture | None, survey: Survey) -> NDArray[np.bool_]:
        if len(self._found) == 0:
            return np.zeros(0, bool)
        anchors = self._anchors
        shares = np.log(anchors.shares) - survey.log_pfs
        relative = self._ratios.over_designs(anchors.box.anchors, shares)
        return Density(anchors, mixture).log_weights(self._found) + relative > math.log(_UNCOVERED)

    def lost(self, mixture: Mixture | None, survey: Survey) -> bool:
        return region_lost(int(self._uncovered(mixture, survey).sum()), len(self._found))

    def patched(self, mixture: Mixture, survey: Survey, rng: "np.random.Generator") -> Mixture:
        return mixture.patched(self._found, self._uncovered(mixture, survey), rng)

    def strayed(self, survey: Survey, rng: "np.random.Generator") -> bool:
        """Whether scouts lie apart from the survey's samples, which came from no mixture.

        A fitted one is then only a rough outline. So a point counts as apart if that leans away
        from it, and the scouts are compared with the samples themselves.
        """
        if len(self._found) == 0:
            return False
        outline = survey.fitted(rng)
        found, own = (
            outline.log_ratio(u, self._anchors.threads) < self._anchors.log_ratio(u)
            for u in (self._found, survey.u)
        )
        apart = found & self._uncovered(outline, survey)
        return bool(apart.mean() > _STRAY_SHARE + 10 * own.mean())

    def doubt(self, lost: bool) -> str | None:
        if self._skipped:
            return "max_evals left no room to scout for other modes of failure. Raise it."
        if lost:
            return "Scouts found failures that the samples do not cover. Use method='double-loop'."
        return None
