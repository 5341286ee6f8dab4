"""The check of a failure-probability function: a region may matter for only some designs.

One threshold serves all designs, so levels follow the weakest design's mode and may hide another.
The evidence lies in the reference's space, where failure is the same for all designs.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import special

from relkit._types import Floats
from relkit.design.densities import Density, Survey
from relkit.design.function import FEWEST_SAMPLES
from relkit.design.ratios import Ratios
from relkit.design.reweighting import Reweighted
from relkit.regions import rule
from relkit.regions.adaptation import UNCOVERED
from relkit.regions.atlas import OutOfCalls
from relkit.regions.audit import BATCH, BOXED_SHARE, Measure, exceeds
from relkit.regions.check import LEAST_CALLS, NO_ROOM, allowed_calls
from relkit.regions.evidence import Evidence
from relkit.regions.scouting import saturate, scout_sparsely, unmask
from relkit.regions.scouts import beta_of, wave
from relkit.running.run import Run
from relkit.sampling.mixtures import Mixture
from relkit.sampling.source import Source

# Where failure is commoner than this, ordinary samples meet every region that counts.
_SCOUTED_BELOW = 0.01
# A region counts if it has this share of pf at some design. So much may lie out of a density's
# reach.
_COUNTS, _MAY_BE_UNCOVERED = 1e-3, 0.02
_FEW_REGIONS, _OWN_CENTRE = 8, 1.5
_SCOUTS_SHARE = 0.7
_SCOUTS, _AUDIT, _FOR_A_REPAIR = 3000, 3 * BATCH, 50_000
# The rule is applied at every anchor, so one that is merely unlucky must be rare: in standard
# errors of the function.
_HEADROOM = 3.5


class Lookout:
    """Gathers evidence, given a first survey of failure, and judges samples by it."""

    def __init__(self, run: Run, survey: Survey, check: bool, calls_to_come: int = 0) -> None:
        self._run, self._anchors, self._log_pfs = run, survey.anchors, survey.log_pfs
        self._centres: Floats = np.empty((0, run.space.dim))
        self._u: Floats = self._centres  # the audit's failures
        self._log_weights: Floats = np.empty(0)
        self._obstacle: str | None = None
        if not check or survey.log_pfs.min() > math.log(_SCOUTED_BELOW):
            return
        if not run.affords(calls_to_come + LEAST_CALLS + _AUDIT):
            self._obstacle = f"{NO_ROOM}, or pass check=False."
            return
        evidence = self._gather(
            min(
                allowed_calls(run) + bool(calls_to_come) * _SCOUTS / 2,
                run.max_evals - run.gate.n_evals - calls_to_come,
            )
        )
        if calls_to_come:  # it will sample what is found, and so needs all of it
            evidence.until = (
                min(run.gate.n_evals + _FOR_A_REPAIR, run.max_evals - calls_to_come) - _AUDIT
            )
            evidence.follow(self._least_pf)
            if evidence.masked:
                unmask(evidence, self._least_pf, _SCOUTS)
            saturate(evidence, self._least_pf)
            evidence.until += _AUDIT
        self._obstacle = (
            rule.UNSATURATED
            if evidence.failure.unsaturated
            else rule.obstacle(evidence, math.exp(survey.log_pfs.min()))
        )
        self._centres = self._for_their_designs(evidence.failure.centres)
        if len(self._centres):
            self._audit(evidence)

    def _gather(self, calls: float) -> Evidence:
        """Each scout sets out from one of the anchors."""
        run, anchors = self._run, self._anchors
        evidence, source = Evidence(run, run.gate.n_evals + calls - _AUDIT), Source(run, "scouts")
        betas = np.array([beta_of(pf) for pf in np.exp(self._log_pfs)])
        farthest = float(np.max(betas + np.linalg.norm(anchors.medians, axis=1)))
        pf = self._least_pf = float(special.ndtr(-min(farthest, 30)))
        scouts = int(min(_SCOUTS_SHARE * evidence.room, _SCOUTS))
        evidence.until -= scouts
        evidence.search_modes(pf)
        evidence.until += scouts
        numbers = np.arange(0)

        def from_anchors(count: int) -> Floats:
            nonlocal numbers
            numbers = source.choose(anchors.shares, count)
            return betas[numbers, None]

        for rank, wide in enumerate(wave(source, scouts, from_anchors, run.space)):
            u = anchors.place(wide, numbers)
            evidence.examine(u[evidence.failure.reach(u) < 1], min(rank, 2))
        evidence.follow(pf)
        unmask(evidence, pf, scouts)
        scout_sparsely(evidence, pf)
        evidence.until += _AUDIT
        return evidence

    def _for_their_designs(self, centres: Floats) -> Floats:
        """Each region's likeliest point at the design where it has its largest share of pf."""
        anchors, found = self._anchors, [centres[:0]]
        for centre in centres[centres.any(axis=1)]:
            alpha = centre / np.linalg.norm(centre)
            slopes = anchors.spreads * alpha
            sizes = np.linalg.norm(slopes, axis=1)
            betas = (centre - anchors.medians) @ alpha / sizes
            shares = special.log_ndtr(-betas) - self._log_pfs
            if shares[a := shares.argmax()] > math.log(_COUNTS):
                step = max(betas[a], 0) * anchors.spreads[a] * slopes[a] / sizes[a]
                found.append(anchors.medians[a] + step)
                if np.linalg.norm(found[-1] - centre) > 1:  # which may serve the other designs
                    found.append(centre)
        return np.vstack(found)

    def _audit(self, evidence: Evidence) -> None:
        boxed = evidence.failure.boxed(evidence.failure.counting(self._least_pf))
        share = BOXED_SHARE * len(boxed) / (len(boxed) + len(self._centres))
        density = Mixture.evenly(self._centres).with_boxed(boxed, share)
        u = density.draw(Source(self._run, "audit"), _AUDIT)
        try:
            self._u = u[evidence.failure.margin(u) <= 0]
        except OutOfCalls:
            return
        self._log_weights = -density.log_ratio(self._u, self._anchors.threads) - math.log(_AUDIT)

    def _uncovered(self, mixture: Mixture | None, survey: Survey) -> NDArray[np.bool_]:
        """Which of the audit's failures would get a huge weight, on average over the designs."""
        anchors = self._anchors
        ratios = Ratios(anchors.box, self._u, anchors.threads)
        relative = ratios.over_designs(anchors.box.anchors, np.log(anchors.shares) - survey.log_pfs)
        return Density(anchors, mixture).log_weights(self._u) + relative > math.log(UNCOVERED)

    def _lost(self, mixture: Mixture | None, survey: Survey) -> Floats:
        """The centres of the uncovered regions, if they hold too much at some design."""
        if len(self._u) == 0:
            return self._centres[:0]
        uncovered, cells = self._uncovered(mixture, survey), self._cells(self._u)
        if mixture is not None and len(self._centres) > _FEW_REGIONS:
            # A fit blends many regions, which gives each of them weights with a long tail.
            gaps = np.linalg.norm(self._centres[:, None] - mixture.centres, axis=2).min(axis=1)
            return self._centres[gaps > _OWN_CENTRE]
        if np.count_nonzero(uncovered) <= 2 or self._share(uncovered, survey) < _MAY_BE_UNCOVERED:
            return self._centres[:0]
        own = {
            k: self._share(uncovered & (cells == k), survey) for k in np.unique(cells[uncovered])
        }
        return self._centres[[k for k, share in own.items() if share > _COUNTS]]

    def _share(self, rows: NDArray[np.bool_], survey: Survey) -> float:
        """The most that some of the audit's failures hold at any design, as a share of its pf."""
        found = Survey(self._anchors, self._u[rows], self._log_weights[rows])
        return math.exp(min(np.max(found.log_pfs - survey.log_pfs), 100))

    def lost(self, mixture: Mixture | None, survey: Survey) -> bool:
        return len(self._lost(mixture, survey)) > 0

    def patched(self, mixture: Mixture, survey: Survey) -> Mixture:
        if len(lost := self._lost(mixture, survey)) == 0:
            return mixture
        return mixture.joined(
            Mixture.evenly(lost), len(lost) / (len(lost) + max(len(mixture.shares) / 2, 3))
        )

    def _cells(self, u: Floats) -> NDArray[np.intp]:
        return (2 * u @ self._centres.T - np.square(self._centres).sum(axis=1)).argmax(axis=1)

    def doubt(self, part: Reweighted) -> str | None:
        """The rule's verdict at each anchor where the function would be trusted."""
        if self._obstacle or len(self._u) == 0 or len(part.u) == 0:
            return self._obstacle
        box, own_cells, cells = self._anchors.box, self._cells(part.u), self._cells(self._u)
        whole = part.values(box.anchors)
        error = whole.pf * np.sqrt(whole.variance)
        headroom = whole.pf * np.expm1(_HEADROOM * np.sqrt(np.log1p(whole.variance)))
        lacking = np.zeros(len(box.anchors))
        # Each region by itself, and all together, since many small ones add up.
        for chosen in [*np.unique(cells)[:, None], np.unique(cells)]:
            rows, mine = np.isin(cells, chosen), np.isin(own_cells, chosen)
            audit = Reweighted(
                box, self._u[rows], self._log_weights[rows], None, 0, 0, self._anchors.threads
            )
            found, own = audit.values(box.anchors), part.within(mine).values(box.anchors)
            own_error = own.pf * np.sqrt(np.where(own.pf > 0, own.variance, 0))
            for a in np.flatnonzero((whole.samples >= FEWEST_SAMPLES) & (found.samples > 3)):
                measure = Measure(found.pf[a], found.pf[a] * math.sqrt(found.variance[a]))
                bound = own.pf[a] + rule.allowance(own_error[a], error[a], headroom[a])
                if exceeds(measure, bound, final=False):
                    lacking[a] = max(lacking[a], measure.value - own.pf[a])
        if not lacking.any():
            return None
        worst = (lacking / whole.pf.clip(1e-300)).argmax()
        return (
            f"At theta = {box.anchors[worst].tolist()}: "
            f"{rule.report(whole.pf[worst], lacking[worst])} Use method='double-loop' with "
            "estimator=rk.estimate."
        )
