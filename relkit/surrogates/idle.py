"""Inputs that have had no effect on any output.

Nobody gives a model an input for nothing. So these most likely belong to a mode that no call has
met yet, or switch it on, and scouts try them.
"""

import numpy as np
from scipy import special

from relkit._types import Floats, Indices
from relkit.errors import warn
from relkit.inputs.labels import shown
from relkit.regions import scouts
from relkit.regions.idle import remark
from relkit.surrogates.learning import Learner
from relkit.surrogates.places import Places
from relkit.surrogates.training import serial_algebra

# An input is tried by a call if it has less than this share of the effects on each mode.
_SUSPECT = 0.01
# It moves so far, and is idle if that changes nothing but for rounding.
_MOVE, _ROUNDING = 2.0, 1e-12
# So many scouts meet a case of 2% in one input. Each further input gets so many, up to so many.
_SCOUTS, _FOR_EACH, _MOST = 210, 60, 390
# Every third goes this share of the way to a known region, for a mode that shares its inputs.
_TOWARDS = 0.6
# One in five has all idle inputs far out. Two spread them evenly within so many deviations.
_KINDS, _MODERATE = 5, 3.0
# The switch may be a window of an input that does act, as a wind speed that locks in. So each of
# those takes one of so many turns to spread evenly, this share of beta to either side.
_TURNS, _SWITCH = 2, 0.95


class Idle:
    def __init__(self, learner: Learner) -> None:
        self._learner, self._calls = learner, learner.calls
        self.inputs: Indices = np.arange(0)
        self._sought = False

    def seek(self) -> int:
        """How many scouts they call for: none, if they have been sought before."""
        calls, rows = self._calls, self._learner.rows
        rows = rows[np.isfinite(calls.table[rows]).all(axis=1)]
        if self._sought or len(rows) == 0:
            return 0
        self._sought, suspects = True, self._suspects()
        if not 0 < len(suspects) <= calls.room:
            return 0
        row = rows[np.abs(calls.margins(rows)).argmin()]
        moved = np.resize(suspects, calls.rounded(len(suspects)))  # spare calls go less far
        u, turns = np.tile(calls.u[row], (len(moved), 1)), np.arange(len(moved)) // len(suspects)
        u[np.arange(len(u)), moved] -= np.copysign(_MOVE / (1 + turns), calls.u[row, moved])
        new, sizes = calls.call(u, likely=False), np.abs(calls.table[rows]).max(axis=0)
        same = np.abs(calls.table[new] - calls.table[row]) <= _ROUNDING * sizes
        self.inputs = np.setdiff1d(suspects, moved[~same.all(axis=1)])
        return min(_SCOUTS + _FOR_EACH * (len(self.inputs) - 1), _MOST) if len(self.inputs) else 0

    def _suspects(self) -> Indices:
        emulator, threads = self._learner.emulator, self._calls.run.gate.threads
        assert emulator is not None
        u = self._calls.u[self._learner.rows]
        others = np.roll(u, len(u) // 2, axis=0)
        with serial_algebra():
            own = emulator.by_mode(u, threads)[0]
            changes = [
                emulator.by_mode(np.where(swapped, others, u), threads)[0] - own
                for swapped in np.eye(u.shape[1], dtype=bool)
            ]
        effects = np.abs(changes).mean(axis=1)
        return np.flatnonzero((effects <= _SUSPECT * np.linalg.norm(effects, axis=0)).all(axis=1))

    def scouts(self, places: Places, count: int) -> Floats:
        """Deep scouts, with the idle inputs moved."""
        u, centres = places.deep_in(count), self._learner.densities[0].centres
        source, beta, edge = places.source, places.beta, places.edge
        near = np.arange(0, len(u), 3)
        u[near] = _TOWARDS * centres[np.arange(len(near)) % len(centres)]
        space, kinds = self._calls.run.space, np.arange(count) % _KINDS
        cases, corners, moderate = np.empty_like(u), kinds == 0, kinds > 2
        rest = ~(corners | moderate)
        cases[rest] = scouts.in_cases(space, source, int(rest.sum()), beta).clip(-edge, edge)
        z = source.normals(int(corners.sum()))
        discrete = [law.discrete for law in space.random_laws]
        z[::2, discrete] = source.normals(len(z[::2]))[:, :1]  # switches that must all be on
        cases[corners] = np.sign(z) * edge
        t = scouts.spread(source, int(moderate.sum()), space.dim).clip(1e-9, 1 - 1e-9)
        bounded = [law.bounded for law in space.random_laws]
        cases[moderate] = np.where(bounded, special.ndtri(t), _MODERATE * (2 * t - 1))
        rows = np.setdiff1d(np.flatnonzero(~corners), near)
        turn = np.arange(len(rows)) % _TURNS
        for number, axis in enumerate(np.setdiff1d(np.arange(space.dim), self.inputs).tolist()):
            own = rows[turn == number % _TURNS]
            t = (source.uniforms(1, 1)[0] + np.arange(len(own))) / max(len(own), 1)
            t = t[np.argsort(source.uniforms(len(own), 1)[:, 0])]
            u[own, axis] = special.ndtri(t) if bounded[axis] else _SWITCH * beta * (2 * t - 1)
        u[:, self.inputs] = cases[:, self.inputs]
        return u

    @property
    def _still(self) -> Indices:
        return np.intersect1d(self.inputs, self._suspects()) if len(self.inputs) else self.inputs

    @property
    def remark(self) -> str:
        return remark(self._calls.run.space, self._still)

    def warn(self) -> None:
        """For named inputs, which a model would hardly take without using them somewhere."""
        if len(still := self._still):
            labels = [self._calls.run.space.random_labels[j] for j in still]
            warn(
                f"The inputs {shown(labels)} had no effect in any run. If they act in a case rarer "
                "than about 1%, so few runs may have missed it, and pf may be far too small. Use "
                "estimate(expensive=False), or leave out inputs that the model does not use."
            )
