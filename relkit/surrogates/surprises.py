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
from relkit.surrogates.slopes import Slopes

# One far scout in six passes any plane as near as beta, so these miss it once in 700 runs. There
# are more after long learning, and for a tighter target.
_FAR, _FAR_SHARE, _USUAL_TARGET, _MOST_CARE = 36, 0.25, 0.05, 10.0
# Deep scouts make up so many calls in all, if that leaves so many to pursue a drop.
_WITNESSES, _TO_PURSUE = 145, 20
# A run that is past that by more than this, as few smooth models are, sends so many.
_LEEWAY, _LATE_WITNESSES = 5, 30
# Any run with more than a few inputs sends so many, which meet a sector of 5%.
_FEWEST_WITNESSES = 20
# A drop lies so many doubts, and this share of the margin, below its forecast: any pair will do.
_DROPS = (4.0, 0.1), (2.0, 0.3), (0.7, 0.6)
# One of so many doubts, or scouts that usually miss by so many, show that the model has more to it.
_CLEAR_DROP, _FAR_OFF, _MEDIAN_DEVIATION = 10.0, 3.5, 0.6745
# The lookout is then wary, and adds so many far scouts for each input, up to so many.
_MORE_FOR_EACH, _MOST_MORE = 15, 200
# A plain hint makes it wary too, unless the inputs are so few that the hint's scouts go every way.
_FEW_INPUTS = 2
# Spare calls take the slope at the far scout that is most off, if by so many doubts and this share.
_OFF = 2.0, 0.02
_MOST_LEADS = 3
# A drop is a jump if this share of it is left after so many halvings of the way. The call that
# follows lies so many times as far out.
_JUMP, _HALVINGS, _WITHIN_A_CASE = 0.15, 7, 1.1
# So many scouts meet a band of failed runs that is a tenth of a deviation wide, 19 times in 20.
_FOR_CRASHES = 300
# With less than this share of the scouts that are due, an answer is in doubt.
_MOST_OF_THEM = 0.75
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
        self._slopes = Slopes(evidence.failure, self._places)
        self._sloped: list[int] = []  # the calls at which the model's slope has been taken
        self._tried_miss = self._jumps = False
        self.idle = Idle(learner)
        self._far_rows: Indices = np.arange(0)
        self._across: Indices = np.arange(0)
        self.scouts, self._wary = 0, False
        self._care = min(max(1.0, _USUAL_TARGET / target), _MOST_CARE)
        self._crash_scouts = _FOR_CRASHES * (learner.run.definition.on_error == "fail")
        self._stinted = False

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
        calls, dim = self._calls, self._calls.u.shape[1]
        self._try_idle_inputs()
        self._try_worst_miss()
        self._try_bounded_inputs()
        self._try_for_crashes()
        count = _WITNESSES * self._care - calls.run.gate.n_evals - calls.given - self.hints.reserve
        spare, late = count > -_LEEWAY, count < -_LEEWAY - self.hints.reserve
        count = _LATE_WITNESSES if late else max(count, _FEWEST_WITNESSES * (dim > _FEW_INPUTS))
        if (count := min(count, calls.room - _TO_PURSUE - dim)) >= 1:
            self.scouts += len(calls.call(self._places.witnesses(calls.rounded(count)), False))
        rows, before = np.arange(len(calls)), len(calls)
        if calls.table.shape[1] == 1:  # far out and near failure, small misses of it are usual
            rows = np.setdiff1d(rows[self._places.reach(calls.u) < ELSEWHERE], self._far_rows)
            rows = np.union1d(rows, self._across)
        if self.hints.follow(rows, faint=spare or late):
            self._wary |= dim > _FEW_INPUTS
        else:
            self._pursued.update(
                (before + np.flatnonzero(~calls.fails(slice(before, None)))).tolist()
            )
        self.scouts += len(calls) - before

    def _try_worst_miss(self) -> None:
        """Far out, a smooth model may be missed by as much as a resonance. Their slopes differ.

        And if another mode governs anywhere, it does so where the known ones are safest.
        """
        calls, rows, dim = self._calls, self._far_rows, self._calls.u.shape[1]
        if self._tried_miss or dim <= _FEW_INPUTS or calls.room < 4 * dim + _TO_PURSUE:
            return
        mean, doubt, true = (each[rows] for each in self._forecasts())
        misses = np.nan_to_num(np.abs(mean - true) / np.maximum(mean, self._places.well_safe))
        misses *= (np.abs(mean - true) > _OFF[0] * doubt) & (true > 0)
        if misses.max(initial=0) <= _OFF[1]:
            return
        self._tried_miss, behind = True, self._places.reach(calls.u[rows]) < 0
        with contextlib.suppress(OutOfCalls):
            if not self._sloped:
                self._pursue(int(rows[misses.argmax()]), if_known=False)
            if behind.any() and not np.isin(rows[behind], self._sloped).any():
                self._pursue(int(rows[behind][true[behind].argmin()]), if_known=False)

    def _pursue(self, row: int, if_known: bool = True) -> None:
        """Downhill from a call, and then outwards from the floor of any valley near it."""
        calls, slopes = self._calls, self._slopes
        self._sloped.append(row)
        u, margin = calls.u[row], float(calls.margins()[row])
        known = slopes.is_known(u, slope := slopes.at(u, margin))
        if if_known or not known:
            slopes.downhill(u, margin, slope)
        # Nothing but another mode gives a slope so unlike the emulator's, found or not.
        self._wary |= not known and len(u) > _FEW_INPUTS
        if (atlas := self._evidence.failure).leads or len(u) <= _FEW_INPUTS:
            return
        if (floor := slopes.valley(u, margin, slope)) is not None:
            self._pursued.update((new := self.hints.try_from(floor)).tolist())
            new = new[calls.fails(new) & (self._places.reach(calls.u[new]) < 1)]
            atlas.add_leads(calls.u[new], self._evidence.as_failure(calls.margins(new)), 0)

    def _try_bounded_inputs(self) -> None:
        calls = self._calls
        most = 0 if len(self._across) else calls.room - _TO_PURSUE - calls.u.shape[1]
        if len(u := self._places.across_bounded(most)):
            self._across = calls.call(u, likely=False)
            self.scouts += len(u)

    def _try_idle_inputs(self) -> None:
        calls, before = self._calls, len(self._calls)
        if count := self._afforded(self._care * self.idle.seek()):
            calls.call(self.idle.scouts(self._places, count), False)
        self.scouts += len(calls) - before

    def _try_for_crashes(self) -> None:
        """To count failed runs as failures declares a mode. No value leads to it."""
        calls, left = self._calls, self._crash_scouts
        while left > 0 and not self._crashed_elsewhere():
            if not (count := self._afforded(min(left, _FAR))):
                break
            calls.call(self._places.at_all_distances(count), False)
            self.scouts, left = self.scouts + count, left - count
        self._crash_scouts = 0

    def _crashed_elsewhere(self) -> bool:
        """A failed run within a known region is no lead."""
        u = self._calls.u[np.isnan(self._calls.margins())]
        return len(u) > 0 and bool(
            np.any((self._places.guide(u) > 0) & (self._places.reach(u) < 1))
        )

    def _afforded(self, wanted: float) -> int:
        """Of scouts that some sign calls for."""
        room = max(self._calls.room - _TO_PURSUE - self._calls.u.shape[1], 0)
        self._stinted |= room < _MOST_OF_THEM * wanted
        return self._calls.rounded(min(wanted, room))

    @property
    def stinted(self) -> bool:
        """Whether the budget left out many of the scouts that signs of another mode called for."""
        return self._stinted or (self._wary and self.far_due > len(self._far_rows))

    def obstacle(self) -> str | None:
        """After examining all calls so far: why the emulator cannot give the answer, if so."""
        assert self._learner.plan is not None
        if self._calls.has_plateau:
            return "An output is constant but for sudden drops, which a surrogate cannot foretell."
        self._examine(pf := self._learner.plan.forecast)
        atlas = self._evidence.failure
        if self._jumps:
            return (
                "The model's values drop by a jump in some case, which a surrogate cannot follow."
            )
        if len(self._lost(pf)) or atlas.scattered or atlas.cut_short:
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
        # A gross drop counts even within a known region, if anything else tells of another mode.
        gross = (z > _CLEAR_DROP) & (mean - true > _DROPS[1][1] * self._places.well_safe)
        gross &= fresh & ((mean > 0) | hinted | (len(self.idle.inputs) > 0))
        leads = np.flatnonzero((strange | gross) & calls.fails() & ~foretold)
        leads = leads[np.argsort(np.square(calls.u[leads]).sum(axis=1))[:_MOST_LEADS]]
        depths = evidence.as_failure(calls.margins())
        self._pursued.update(leads.tolist())
        with contextlib.suppress(OutOfCalls):  # a smooth model may just be a little off, far out
            near_misses = leads[np.abs(z[leads]) < _DROPS[0][0] * self._strayed(z)]
            known = [
                i
                for i in near_misses
                if self._slopes.is_known(calls.u[i], self._slopes.at(calls.u[i], depths[i]))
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
            if len(steep := drops[(z[drops] > _CLEAR_DROP) & (shares[drops] > _DROPS[1][1])]):
                self._seek_jump(int(steep[shares[steep].argmax()]))
            for row in drops.tolist():
                self._pursue(row)
        for atlas in (evidence.failure, evidence.errors):
            atlas.follow(pf, lambda: calls.run.gate.n_evals)

    def _seek_jump(self, row: int) -> None:
        """Between a drop and the origin. From just within it, a call goes towards failure."""
        calls, before = self._calls, len(self._calls)

        def drop_at(row: int) -> float:
            mean, _, true = self._forecasts()
            return float(mean[row] - true[row])

        ends, drops = [0 * calls.u[row], calls.u[row]], [0.0, whole := drop_at(row)]
        while drops[1] - drops[0] > _JUMP * whole and calls.room > _TO_PURSUE:
            if len(calls) - before >= _HALVINGS:
                self._jumps, u = True, self._places.short_of_known(_WITHIN_A_CASE * ends[1])
                self._evidence.examine(u)
                break
            drop = drop_at(calls.call((middle := (ends[0] + ends[1]) / 2)[None], likely=False)[0])
            side = int(drop - drops[0] > drops[1] - drop)
            ends[side], drops[side] = middle, drop
        self._pursued.update(range(before, len(calls)))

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

    def _lost(self, pf: float) -> Floats:
        """The centres of the regions that count, and that the emulator does not know."""
        centres = self._evidence.failure.relevant(pf)
        lengths = np.linalg.norm(centres, axis=1, keepdims=True).clip(1e-9)
        safe = self._places.guide(centres * (1 + _WITHIN / lengths)) > 0
        counts = special.ndtr(-lengths[:, 0]) > _COUNTS * pf
        return centres[counts & (safe | (self._places.reach(centres) < ELSEWHERE))]
