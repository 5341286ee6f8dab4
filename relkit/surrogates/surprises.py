"""Looking for failure where the emulator says that there is none.

Any call serves. One that fails there is a lead. One that *drops* far below its forecast may have
met another mode, so it goes downhill. Leads are followed on the model itself.
"""

import contextlib
import math

import numpy as np
from scipy import special

from relkit._types import Floats, Indices
from relkit.regions.atlas import OutOfCalls
from relkit.regions.evidence import Evidence
from relkit.surrogates.hints import Hints
from relkit.surrogates.idle import Idle
from relkit.surrogates.learning import Learner
from relkit.surrogates.places import ELSEWHERE, Places

# One far scout in six passes any plane as near as beta, so these miss it once in 700 runs. There
# are more after long learning, and for a tighter target.
_FAR, _FAR_SHARE, _USUAL_TARGET, _MOST_CARE = 36, 0.25, 0.05, 10.0
# Deep scouts make up so many calls in all, if that leaves so many to pursue a drop.
_WITNESSES, _TO_PURSUE = 145, 20
# A run that is past that by more than this, as few smooth models are, sends so many.
_LEEWAY, _LATE_WITNESSES = 5, 30
# A drop lies so many doubts, and this share of the margin, below its forecast: any pair will do.
_DROPS = (4.0, 0.1), (2.0, 0.3), (0.7, 0.6)
# One of so many doubts, or scouts that usually miss by so many, show that the model has more to it.
_CLEAR_DROP, _FAR_OFF, _MEDIAN_DEVIATION = 10.0, 3.5, 0.6745
# The lookout is then wary, and adds so many far scouts for each input, up to so many.
_MORE_FOR_EACH, _MOST_MORE = 15, 200
# A plain hint makes it wary too, unless the inputs are so few that the hint's scouts go every way.
_FEW_INPUTS = 2
_STEP, _RETRIED, _DOWNHILL, _NARROWINGS = 0.03, 2, np.geomspace(0.2, 9, 6), 4
# A slope whose direction has this cosine with the emulator's is of a mode that it knows.
_SAME_MODE = 0.8
_MOST_LEADS = 3
# A failure is no lead if its value was foretold to this share of a margin that is well safe.
_CLOSE = 0.04
# A region is lost if it may hold this share of pf, and the emulator is safe so far within it.
_COUNTS, _WITHIN = 0.02, 0.35


class Lookout:
    def __init__(self, learner: Learner, evidence: Evidence, target: float) -> None:
        self._learner, self._calls, self._evidence = learner, learner.calls, evidence
        self._places = Places(learner, evidence.source)
        self._pursued: set[int] = set()
        self.hints = Hints(learner, self._places)
        self.idle = Idle(learner)
        self._far_rows: Indices = np.arange(0)
        self.scouts, self._wary = 0, False
        self._care = min(max(1.0, _USUAL_TARGET / target), _MOST_CARE)

    @property
    def far_due(self) -> float:
        more = self._wary * min(_MORE_FOR_EACH * self._calls.u.shape[1], _MOST_MORE)
        wanted = max(_FAR * self._care + more, _FAR_SHARE * self._learner.spent)
        return max(wanted - len(self._far_rows), 0)

    @property
    def least_due(self) -> float:
        """How many more scouts an audited answer needs."""
        return max(_FAR - len(self._far_rows), 0)

    def send_far(self, most: float) -> None:
        if (count := min(self.far_due, most)) >= 1:
            rows = self._calls.call(self._places.far_out(self._calls.rounded(count)), False)
            self._far_rows, self.scouts = np.append(self._far_rows, rows), self.scouts + len(rows)

    def send_deep(self) -> None:
        calls = self._calls
        self._try_idle_inputs()
        count = _WITNESSES * self._care - calls.run.gate.n_evals - calls.given - self.hints.reserve
        spare, late = count > -_LEEWAY, count < -_LEEWAY - self.hints.reserve
        count = _LATE_WITNESSES if late else count
        if (count := min(count, calls.room - _TO_PURSUE - calls.u.shape[1])) >= 1:
            self.scouts += len(calls.call(self._places.witnesses(calls.rounded(count)), False))
        rows, before = np.arange(len(calls)), len(calls)
        if calls.table.shape[1] == 1:  # far out and near failure, small misses of it are usual
            rows = np.setdiff1d(rows[self._places.reach(calls.u) < ELSEWHERE], self._far_rows)
        if self.hints.follow(rows, faint=spare or late):
            self._wary |= calls.u.shape[1] > _FEW_INPUTS
        else:
            self._pursued.update(
                (before + np.flatnonzero(~calls.fails(slice(before, None)))).tolist()
            )
        self.scouts += len(calls) - before

    def _try_idle_inputs(self) -> None:
        calls, before, spared = self._calls, len(self._calls), _TO_PURSUE + self._calls.u.shape[1]
        wanted = self._care * self.idle.seek() if calls.room > 2 * spared else 0
        if (count := min(wanted, calls.room - spared)) >= 1:
            calls.call(self.idle.scouts(self._places, calls.rounded(count)), False)
        self.scouts += len(calls) - before

    def obstacle(self) -> str | None:
        """After examining all calls so far: why the emulator cannot give the answer, if so."""
        assert self._learner.plan is not None
        if self._calls.has_plateau:
            return "An output is constant but for sudden drops, which a surrogate cannot foretell."
        self._examine(pf := self._learner.plan.forecast)
        if len(self._lost(pf)) or self._evidence.failure.scattered:
            return "The model fails in a region that the surrogate did not learn."
        return None

    def _examine(self, pf: float) -> None:
        calls, evidence = self._calls, self._evidence
        mean, doubt, true = self._forecasts()
        z, shares = (mean - true) / doubt, (mean - true) / np.where(mean > 0, mean, np.inf)
        fresh = ~np.isin(np.arange(len(calls)), list(self._pursued))
        hinted = np.isin(np.arange(len(calls)), self.hints.rows)
        strange = fresh & (self._places.reach(calls.u) < 1) & ((mean > 0) | hinted)
        foretold = (z < _DROPS[0][0]) & (mean - true < _CLOSE * self._places.well_safe)
        leads = np.flatnonzero(strange & calls.fails() & ~foretold)
        leads = leads[np.argsort(np.square(calls.u[leads]).sum(axis=1))[:_MOST_LEADS]]
        depths = evidence.as_failure(calls.margins())
        self._pursued.update(leads.tolist())
        with contextlib.suppress(OutOfCalls):  # a smooth model may just be a little off, far out
            near_misses = leads[np.abs(z[leads]) < _DROPS[0][0] * self._strayed(z)]
            known = [
                i
                for i in near_misses
                if self._is_known(calls.u[i], self._slope(calls.u[i], depths[i]))
            ]
            leads = np.setdiff1d(leads, known).astype(np.intp)
        evidence.failure.add_leads(calls.u[leads], depths[leads], 0)
        if calls.run.definition.on_error != "fail":
            crashed = np.flatnonzero(fresh & np.isnan(calls.margins()))
            evidence.errors.add_leads(calls.u[crashed], np.full(len(crashed), -math.inf), 0)
            self._pursued.update(crashed.tolist())
        rows = np.flatnonzero(strange & (self._places.reach(calls.u) < ELSEWHERE) & (true > 0))
        drops = rows[:0] if len(leads) else self._drops(rows, z, shares, true)
        self._pursued.update(drops.tolist())
        with contextlib.suppress(OutOfCalls):
            for row in drops.tolist():
                self._downhill(calls.u[row], float(depths[row]))
        for atlas in (evidence.failure, evidence.errors):
            atlas.follow(pf, lambda: calls.run.gate.n_evals)

    def _strayed(self, z: Floats) -> float:
        """By how many doubts far scouts usually miss their forecast. A smooth model's do too."""
        far = np.abs(z[self._far_rows])
        far = far[np.isfinite(far)]
        return max(float(np.median(far)) / _MEDIAN_DEVIATION if len(far) else 1.0, 1.0)

    def _drops(self, rows: Indices, z: Floats, shares: Floats, true: Floats) -> Indices:
        """Of those among these rows, the deepest and the lowest. More of each, if it is wary."""
        misses = np.nan_to_num(np.abs(shares[self._far_rows]))
        far_off = 2 * np.count_nonzero(misses > _DROPS[0][1] / 2) > len(misses)
        strayed, shares = self._strayed(z), shares[rows]
        z = z[rows] / strayed
        dropped = np.any([(z > doubts) & (shares > least) for doubts, least in _DROPS], axis=0)
        self._wary |= bool(far_off and strayed > _FAR_OFF) or bool(np.any(z[dropped] > _CLEAR_DROP))
        dropped |= self._wary & (shares > _DROPS[0][1])
        rows, each = rows[dropped], 2 if self._wary else 1
        return np.unique(rows[np.argsort([-shares[dropped], true[rows]], kind="stable")[:, :each]])

    def _forecasts(self) -> tuple[Floats, Floats, Floats]:
        """For each call: the mean, the doubt and the true margin, warped alike."""
        emulator, calls = self._places.emulator, self._calls
        mean, doubt, which = emulator.governing(*self._learner.foretold())
        return mean, doubt, emulator.warped(calls.table)[np.arange(len(calls)), which]

    def _slope(self, u: Floats, margin: float) -> Floats:
        margins, steps = self._evidence.failure.margin, _STEP * np.eye(len(u))
        slope = margins(u + steps) - margin
        slope[~np.isfinite(slope)] = 0
        steep = np.argsort(-np.abs(slope))[:_RETRIED]  # a step may have left the case
        back = margin - margins(u - steps[steep])
        slope[steep] = np.where(np.abs(back) < np.abs(slope[steep]), back, slope[steep])
        return slope / (np.abs(slope).max() or 1)

    def _is_known(self, u: Floats, slope: Floats) -> bool:
        own = self._places.guide(u + _STEP * np.eye(len(u))) - self._places.guide(u[None])
        return bool(slope @ own > _SAME_MODE * np.linalg.norm(slope) * np.linalg.norm(own))

    def _downhill(self, u: Floats, margin: float) -> None:
        """Along the slope at a point, as far as the emulator is safe."""
        atlas, slope = self._evidence.failure, self._slope(u, margin)
        if not (size := float(np.linalg.norm(slope))):
            return
        least = self._places.well_safe * self._is_known(u, slope)
        way = u - np.outer(_DOWNHILL, slope / size)
        way = way[np.cumprod(self._places.guide(way) > least).astype(bool)]
        way, margins = np.vstack([u, way]), np.append(margin, atlas.margin(way))
        for _ in range(_NARROWINGS):  # a valley may hold a thin band
            if margins.min() <= 0 or (low := int(margins.argmin())) == len(way) - 1:
                break
            around = slice(max(low - 1, 0), low + 2)
            way, margins = way[around], margins[around]
            between, places = (way[:-1] + way[1:]) / 2, np.arange(1, len(way))
            way = np.insert(way, places, between, axis=0)
            margins = np.insert(margins, places, atlas.margin(between))
        first = np.flatnonzero(margins <= 0)[:1]
        atlas.add_leads(way[first], margins[first], 0)

    def _lost(self, pf: float) -> Floats:
        """The centres of the regions that count, and that the emulator does not know."""
        centres = self._evidence.failure.relevant(pf)
        lengths = np.linalg.norm(centres, axis=1, keepdims=True).clip(1e-9)
        safe = self._places.guide(centres * (1 + _WITHIN / lengths)) > 0
        counts = special.ndtr(-lengths[:, 0]) > _COUNTS * pf
        return centres[counts & (safe | (self._places.reach(centres) < ELSEWHERE))]
