"""Inputs that have no effect on any known region.

Nobody gives a model an input for nothing. So these most likely switch on a mode that no scout has
met, or belong to one. While all other inputs stay put, any change in the model's value betrays it.
"""

import contextlib

import numpy as np
from numpy.typing import NDArray

from relkit._types import Floats, Indices
from relkit.inputs.labels import shown
from relkit.inputs.space import Space
from relkit.regions import scouts
from relkit.regions.atlas import OutOfCalls, reach
from relkit.regions.evidence import Evidence
from relkit.regions.scouting import RARE, Covered, crowd_aside
from relkit.regions.walls import each_at

# An input may be idle if no region lies this share as far out along it as along another.
_SUSPECT = 0.15
# It is tried by so long a move, at so many of the likeliest regions.
_MOVE, _TRIED_AT = 2.0, 2
# The other inputs stay at these multiples of the way to those regions.
_BASES = 0.75, -0.75
# Among so few, a case is met most often with just one of them far out, as in this share of scouts.
# The others spread evenly up to this share of beta, for an island that lies some way out.
_FEW, _ONE_FAR_SHARE, _ISLANDS = 6, 0.55, 0.8
# If several of this share of the scouts fail, scarce calls are better spent on following them.
_FIRST_SHARE = 0.15
# So many scouts with a changed value are followed, by sending so many inputs in turn so far past
# beta, or else all the way to this share of a known region.
_HINTS, _TURNS, _PAST_BETA, _SHORT = 4, 3, 1.0, 0.9
# With very many inputs, fewer scouts are sent, so that they hold at most so many numbers.
_MOST_NUMBERS = 200_000
# A smaller change, as a share of the value, is rounding.
_ROUNDING = 1e-9


def scout_idle(evidence: Evidence, pf: float, count: int, covered: Covered | None = None) -> bool:
    """If some inputs are idle, send about so many scouts that vary only those. Whether they act."""
    atlas, count = evidence.failure, min(count, _MOST_NUMBERS // evidence.run.space.dim)
    if not 0 < pf < RARE or count < 1 or evidence.masked or atlas.cut_short:
        return False
    if len(tips := atlas.tips) == 0 or evidence.all_around or atlas.origin_fails:
        return False
    acts = False
    main = tips[np.argsort(np.square(tips).sum(axis=1), kind="stable")[:_TRIED_AT]]
    with contextlib.suppress(OutOfCalls), crowd_aside(atlas):
        if len(evidence.idle) == 0:
            evidence.idle = _unmoved(evidence, main, _suspects(tips), pf)
        if len(idle := evidence.idle) == 0:
            return False
        bases = np.vstack([share * main for share in _BASES])
        u = bases[turns := np.arange(count) % len(bases)]
        u[:, idle] = _cases(evidence, count, scouts.beta_of(pf))
        usual = atlas.margin(bases)
        known, first = len(atlas.relevant(pf)), int(_FIRST_SHARE * count)
        own = evidence.as_failure(evidence.examine(u[:first]))
        if np.count_nonzero(own <= 0) < _HINTS or evidence.room > 2 * count:
            own = np.append(own, evidence.as_failure(evidence.examine(u[first:])))
        changed = _differ(own, usual[turns[: len(own)]])
        acts, rows = bool(changed.any()), np.flatnonzero(changed & (own > 0))
        evidence.follow(pf)
        for row in _most_telling(u[rows][:, idle], own[rows]).tolist():
            if len(atlas.relevant(pf)) == known:
                _worsen(evidence, u[rows[row]], main, pf, covered)
    return acts


def _cases(evidence: Evidence, count: int, beta: float) -> Floats:
    """For the idle inputs. Switches are on far more often in these than ordinary values are."""
    space, idle = evidence.run.space, evidence.idle
    u = scouts.in_cases(space, evidence.source, count, beta)[:, idle]
    columns = np.flatnonzero([not space.random_laws[j].discrete for j in idle])
    if 1 < len(columns) <= _FEW:
        some = int(_ONE_FAR_SHARE * count)
        u[:some, columns] = scouts.one_far(evidence.source, some, len(columns), beta)
        u[some:, columns] = (
            _ISLANDS * beta * (2 * scouts.spread(evidence.source, count - some, len(columns)) - 1)
        )
    return u


def remark(space: Space, idle: Indices) -> str:
    """For a result's message, with a space in front."""
    if len(idle) == 0:
        return ""
    return (
        f" The inputs {shown([space.random_labels[j] for j in idle])} had no effect near failure. "
        "If they belong to another mode, declare that as an output."
    )


def still_idle(evidence: Evidence) -> Indices:
    """Those that no region found since depends on."""
    return np.intersect1d(evidence.idle, _suspects(evidence.failure.tips))


def _suspects(tips: Floats) -> Indices:
    """The inputs that none of these regions seems to depend on."""
    sizes = np.abs(tips)
    return np.flatnonzero(np.all(sizes <= _SUSPECT * sizes.max(axis=1, keepdims=True), axis=0))


def _differ(margins: Floats, usual: Floats | float) -> NDArray[np.bool_]:
    return ~np.isclose(margins, usual, rtol=_ROUNDING, atol=0)


def _unmoved(evidence: Evidence, points: Floats, axes: Indices, pf: float) -> Indices:
    """Those of these inputs that change nothing there. A discrete one may need a long move."""
    margin, laws = evidence.failure.margin, evidence.run.space.random_laws
    moves = np.where([law.discrete for law in laws], scouts.beta_of(pf), _MOVE)
    for u in points:
        for side in (1, -1):
            if len(axes):
                values = margin(np.vstack([u, each_at(u, axes, side * moves[axes])]))
                axes = axes[~_differ(values[1:], values[0])]
    return axes


def _most_telling(u: Floats, margins: Floats) -> Indices:
    """The lowest of these scouts and the likeliest, by turns."""
    ranks = np.argsort([margins, np.square(u).sum(axis=1)], kind="stable").T.ravel()
    return np.array(list(dict.fromkeys(ranks.tolist()))[:_HINTS], np.intp)


def _worsen(
    evidence: Evidence, u: Floats, main: Floats, pf: float, covered: Covered | None
) -> None:
    """Send the most harmful input far out, and then the next, short of the known regions."""
    atlas, far = evidence.failure, scouts.beta_of(pf) + _PAST_BETA
    axes, places = np.tile(np.arange(len(u)), 2), np.repeat([far, -far], len(u))
    idle = np.isin(np.arange(len(u)), evidence.idle)
    for _ in range(_TURNS):
        points = np.vstack([each_at(u, axes, places), np.where(idle, u, _SHORT * main)])
        news = (atlas.reach(points) < 1) & (reach(main, points) < 1)
        points = points[news if covered is None else news & ~covered(points)]
        if not 0 < len(points) < evidence.room / 2:
            return
        u = points[evidence.as_failure(evidence.examine(points)).argmin()]
        if atlas.leads or evidence.errors.leads:
            evidence.follow(pf)
            return
