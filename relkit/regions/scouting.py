"""Sending scouts until what they find can be trusted to be all."""

import contextlib
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import special

from relkit._types import Floats
from relkit.regions import scouts
from relkit.regions.atlas import FEW_AXES, Atlas, Lead, OutOfCalls, reach
from relkit.regions.edges import at
from relkit.regions.evidence import Evidence
from relkit.regions.modes import planes_at_origin
from relkit.regions.sweeps import is_narrow
from relkit.regions.walls import each_at
from relkit.sampling.mixtures import span

# So many unexplained failures, as a share of the scouts, are followed up before more are sent.
_CROWDED = 0.2
# Scouts evade a region that masks others, until so few of a troop still fail.
_TROOP, _FEW_FAIL = 30, 1
_STEPS_BACK, _SPARSE_SHARES = (2, 4, 7, 11, 16, 24, 36), (0.3, 0.1, 0.03, 0.01)
# Among many regions, waves of so many scouts, or so many each, go until they add less than this.
_WAVE, _FOR_EACH_REGION, _SATURATED = 400, 3, 0.01
# Corners are met more seldom than planes. So every other scout widens, until about half meet one.
_WIDER, _HALF = (1.3, 1.7, 2.2), 0.55
# Above this pf, ordinary samples come near enough to the medians.
_NARROW_SCOUTS, RARE = 10, 0.01
_CASES_AT_ONCE = 300
# With fewer inputs, other scouts leave all but one or two ordinary often enough.
_SPARSE_FROM, _SHORT_OF_KNOWN, _JITTER = 5, 0.85, 0.05
# So many regions show which inputs a crowd depends on. Then so many scouts try the others,
# which change nothing when they move so far.
_FIRST_REGIONS, _AMONG_IDLE, _NUDGE = 3, 60, 0.5
# So many scouts go downhill, by these shares of their distance: down to 0.02 at a beta of 5.
_DIPS, _DIP_STEPS = 4, 0.12 / 2 ** np.arange(6)
# A region is minor if it has this share of pf, with all that are farther off or so little nearer.
_MINOR, _PEERS = 0.1, 0.3
# So many of them get this share of the scouts again.
_MOST_MINOR, _SHORT_SHARE = 3, 0.2
# Up to so many classes are tried, at these shares of the way to the nearest region.
_MOST_CLASSES, _CLASS_SHARES = 60, np.linspace(1.1, 0.2, 10)

Covered = Callable[[Floats], NDArray[np.bool_]]


def scout(
    evidence: Evidence,
    pf: float,
    count: int,
    covered: Covered | None = None,
    more: tuple[int, int] = (0, 0),
) -> None:
    """Send so many scouts and follow them up, but for those that are no news or `covered`."""
    beta, atlas = scouts.beta_of(pf), evidence.failure
    if pf < RARE and evidence.room > _NARROW_SCOUTS:
        failed = atlas.margin(scouts.narrow(evidence.source, _NARROW_SCOUTS)) <= 0
        evidence.inner = bool(failed.sum() > 1)
    for rank, u in enumerate(
        scouts.wave(evidence.source, count, lambda _: beta, evidence.run.space, more)
    ):
        if atlas.round_axes is not None:
            break
        news = atlas.reach(u) < 1
        evidence.examine(u[news if covered is None else news & ~covered(u)], min(rank, 2))
        if len(atlas.leads) > _CROWDED * len(u) > 0:
            if rank == 0:  # following them all might leave no calls to look behind them
                evidence.follow(pf, len(atlas.centres) + _FIRST_REGIONS)
                if atlas.strangers > _CROWDED * len(u):
                    _among_idle_inputs(evidence, pf)
            evidence.follow(pf)
            if atlas.mask is not None:
                break
    else:
        evidence.follow(pf)
        _into_dips(evidence, pf)
    unmask(evidence, pf, count)
    scout_sparsely(evidence, pf, covered)
    _short_of_minor_regions(evidence, pf, count)
    _in_each_class(evidence, pf)


def _in_each_class(evidence: Evidence, pf: float) -> None:
    """The values of a discrete input need have no order, and the nearest mode may be far worse in
    one of them. Only the scouts that fail nearest to the origin are leads."""
    atlas, classes = evidence.failure, list(scouts.classes(evidence.run.space))
    if pf >= RARE or not classes or atlas.cut_short or len(tips := atlas.tips) == 0:
        return
    axes = np.concatenate([np.full(len(values), axis) for axis, values in classes])
    places, leads = np.concatenate([values for _, values in classes]), tips[:0]
    with contextlib.suppress(OutOfCalls), crowd_aside(atlas):
        for share in _CLASS_SHARES if len(axes) <= _MOST_CLASSES else ():
            u = each_at(share * tips[np.square(tips).sum(axis=1).argmin()], axes, places)
            if not (fails := atlas.margin(u) <= 0).any():
                break
            leads, axes, places = u[fails], axes[fails], places[fails]
        for u, axis in zip(leads, axes.tolist(), strict=False):
            if is_narrow(atlas.margin, u, (axis,)):
                atlas.leads.append(Lead(u, at(atlas.margin, u), 0, (axis,)))
        evidence.follow(pf)


def _short_of_minor_regions(evidence: Evidence, pf: float, count: int) -> None:
    """A mode that is negligible may be far likelier in some case, such as at a hot spot.

    Far scouts that meet the case would seem to be explained. These fail only there.
    """
    atlas = evidence.failure
    lengths = np.linalg.norm(atlas.centres, axis=1)
    with_peers = (lengths > lengths[:, None] - _PEERS) @ special.ndtr(-lengths)
    minor = np.flatnonzero(with_peers < _MINOR * pf)
    minor = minor[np.argsort(lengths[minor], kind="stable")[:_MOST_MINOR]]
    if pf >= RARE or len(minor) == 0 or atlas.cut_short:
        return
    each = int(min(_SHORT_SHARE * count, evidence.room / 3) / len(minor))
    u = np.vstack([scouts.short_of(evidence.source, c, each) for c in atlas.centres[minor]])
    with crowd_aside(atlas):
        evidence.examine(u[atlas.reach(u) < 1])
        evidence.follow(pf)


@contextlib.contextmanager
def crowd_aside(atlas: Atlas) -> Iterator[None]:
    """Meanwhile only new leads are followed."""
    crowd, atlas.leads, mask = atlas.leads, [], atlas.mask
    try:
        yield
    finally:
        atlas.leads, atlas.mask = atlas.leads + crowd, mask


def scout_sparsely(evidence: Evidence, pf: float, covered: Covered | None = None) -> None:
    """For a mode that acts only while many other inputs stay ordinary, as wide scouts never do.

    Each of these scouts stops short of the known regions.
    """
    atlas, dim = evidence.failure, evidence.run.space.dim
    if pf >= RARE or dim < _SPARSE_FROM or atlas.cut_short:
        return
    u = scouts.few_at_a_time(dim, scouts.beta_of(pf))
    u *= np.minimum(_SHORT_OF_KNOWN / reach(atlas.centres, u).clip(1e-9), 1)[:, None]
    u = u[np.linalg.norm(u, axis=1) > scouts.beta_of(pf)]
    u = u[~covered(u)] if covered is not None and len(u) else u
    with crowd_aside(atlas):
        evidence.examine(u + _JITTER * evidence.source.normals(len(u)), 2)
        evidence.follow(pf)


def _among_idle_inputs(evidence: Evidence, pf: float) -> None:
    """Scouts that no known region can stop, since they leave its inputs at their medians."""
    atlas, beta = evidence.failure, scouts.beta_of(pf)
    if not (idle := atlas.idle).any() or idle.all():
        return
    # The further terms of a sum hardly show in its first regions, but would fail these scouts too.
    if evidence.room > 2 * idle.sum() + _AMONG_IDLE:
        tip, axes = atlas.tips[-1], np.flatnonzero(idle)
        margins = atlas.margin(np.vstack([tip, each_at(tip, axes, tip[axes] + _NUDGE)]))
        if (unmoved := margins[1:] == margins[0]).any():
            idle[axes] = unmoved
    with crowd_aside(atlas):
        u = scouts.in_cases(evidence.run.space, evidence.source, _AMONG_IDLE, beta) * idle
        evidence.examine(np.vstack([u, scouts.in_step(~idle, beta)]))
        evidence.follow(pf, len(atlas.centres) + _FIRST_REGIONS)


def _into_dips(evidence: Evidence, pf: float) -> None:
    """A scout that nearly fails, far from all that is known, may have stepped over a thin band.

    So the lowest of them go downhill, along their rays.
    """
    atlas, calls = evidence.failure, 2 * _DIPS * len(_DIP_STEPS)
    if atlas.leads or atlas.mask is not None or evidence.room < 2 * calls or not evidence.seen:
        return
    u, margins = (np.concatenate(part) for part in zip(*evidence.seen, strict=True))
    rows = np.flatnonzero((margins > 0) & np.isfinite(margins) & atlas.is_strange(u))
    rows = rows[np.argsort(margins[rows], kind="stable")[:_DIPS]]
    u, margins = u[rows], margins[rows]
    for step in _DIP_STEPS:
        for moved in (u * (1 - step), u * (1 + step)):
            values = atlas.margin(moved)
            u, margins = (
                np.where((values < margins)[:, None], moved, u),
                np.minimum(values, margins),
            )
    strange = atlas.is_strange(u)
    atlas.add_leads(u[strange], margins[strange], 1)
    if atlas.leads:
        evidence.follow(pf)


def scout_cases(evidence: Evidence, pf: float, most: float, covered: Covered | None = None) -> bool:
    """Spend spare calls on the kind of region that is hardest to meet. Whether that gave news."""
    atlas, space, end = evidence.failure, evidence.run.space, evidence.run.gate.n_evals + most
    if pf >= RARE or evidence.masked or evidence.all_around or atlas.cut_short or atlas.leads:
        return False
    known = len(atlas.relevant(pf))
    for _ in range(int(2 * most / _CASES_AT_ONCE) + 1):  # of which those that are no news are free
        if (room := int(end - evidence.run.gate.n_evals)) <= 0 or atlas.leads:
            break
        batch = scouts.in_cases(space, evidence.source, _CASES_AT_ONCE, scouts.beta_of(pf))
        news = atlas.reach(batch) < 1
        evidence.examine(batch[news if covered is None else news & ~covered(batch)][:room], 2)
        if atlas.leads or evidence.errors.leads:
            evidence.follow(pf)
        if len(atlas.relevant(pf)) > known or atlas.cut_short:
            return True
    return False


def unmask(evidence: Evidence, pf: float, count: int) -> None:
    atlas = evidence.failure
    newly_round = atlas.round_axes is not None and not evidence.looked_behind
    evidence.masked = evidence.masked or atlas.mask is not None or newly_round
    if evidence.masked and evidence.room >= 10 * _TROOP:
        with contextlib.suppress(OutOfCalls):
            _look_behind(evidence, pf, int(min(count, evidence.room / 2)))
            evidence.masked, evidence.looked_behind = False, True
        evidence.follow(pf)


def _look_behind(evidence: Evidence, pf: float, count: int) -> None:
    """Width alone may make scouts fail, as in a sum of skewed loads, and so hide other regions.

    More are then sent from where that region is farther off, or with no width along its axes.
    Failing that, they leave most inputs at their medians, and the slope there is followed too.
    """
    beta, source, atlas = scouts.beta_of(pf), evidence.source, evidence.failure
    atlas.leads, troop = [], source.normals(_TROOP)
    _among_idle_inputs(evidence, pf)
    widths = [float(scouts.width_for(beta, kind)) for kind in range(2)]
    evaded = _evasion(evidence, widths[1] * troop)
    if np.count_nonzero(atlas.margin(evaded(widths[1] * troop)) <= 0) < _TROOP / 2:
        for rank, width in enumerate(widths):
            evidence.examine(evaded(width * source.normals(count // 2)), rank)
        return
    evidence.all_around = _width_to_fail(evidence, troop, widths[1])
    share = _least(evidence, _SPARSE_SHARES, lambda s: scouts.sparse(source, _TROOP, beta, s))
    evidence.examine(scouts.along_axes(troop.shape[1], beta))
    evidence.follow(pf)
    evidence.examine(scouts.sparse(source, count, beta, share))
    if plane := next(planes_at_origin(lambda u: atlas.margin(u)[:, None], troop.shape[1])):
        atlas.add(atlas.follower(pf).from_planes([plane]))


def _evasion(evidence: Evidence, troop: Floats) -> Callable[[Floats], Floats]:
    mask, axes = evidence.failure.mask, evidence.failure.round_axes
    if axes is not None:
        return lambda u: u - u @ axes.T @ axes
    mask = evidence.failure.centres.sum(axis=0) if mask is None else mask
    away = -mask / (np.linalg.norm(mask) or 1)
    step = _least(evidence, _STEPS_BACK, lambda step: troop + step * away)
    return lambda u: u + 1.3 * step * away


def _width_to_fail(evidence: Evidence, troop: Floats, high: float) -> float:
    """The width at which about half of these normal samples fail."""
    low = 1.0
    for _ in range(5):
        middle = (low + high) / 2
        most = 2 * np.count_nonzero(evidence.failure.margin(middle * troop) <= 0) > len(troop)
        low, high = (low, middle) if most else (middle, high)
    return high


def _least(evidence: Evidence, options: Sequence[float], troop: Callable[[float], Floats]) -> float:
    """The first option that makes as few of its troop fail as any."""
    counts: list[int] = []
    for option in options:
        counts.append(int(np.count_nonzero(evidence.failure.margin(troop(option)) <= 0)))
        # Other regions fail some too, and those do not get fewer.
        if counts[-1] <= _FEW_FAIL or (counts[1:] and counts[-2] <= counts[-1] < _TROOP / 4):
            break
    return options[int(np.argmin(counts))]


def saturate(evidence: Evidence, pf: float, sampled: Floats | None = None) -> None:
    """Where there are many regions, those found are a mere sample. Look until few are new.

    `sampled` are further centres that need not be found.
    """
    none = evidence.failure.centres[:0]
    _saturate(evidence, evidence.failure, pf, none if sampled is None else sampled)
    if evidence.failure.round_axes is not None:  # which may have turned out only now
        unmask(evidence, pf, _WAVE)
    _saturate(evidence, evidence.errors, pf, none)


def _saturate(evidence: Evidence, atlas: Atlas, pf: float, others: Floats) -> None:
    while True:
        known = np.vstack([atlas.relevant(pf), others])
        around = evidence.all_around and atlas is evidence.failure
        atlas.unsaturated = len(span(known)) > FEW_AXES and atlas.round_axes is None and not around
        size, before = max(_WAVE, _FOR_EACH_REGION * len(known)), len(atlas.relevant(pf))
        if atlas is evidence.failure and _all_declared(evidence, pf, size):
            atlas.unsaturated = False
        if not atlas.unsaturated or evidence.room < size / 2 or atlas.is_full:
            return
        u = scouts.width_among(known) * evidence.source.normals(2 * size)
        if atlas.is_cornered:
            u[::2] *= max(
                (f for f in _WIDER if _explained(atlas, f * u[:_WAVE]) < _HALF), default=1
            )
        crosses = scouts.crosses(evidence.source, known, 2 * size)
        for troop, most in ((crosses, size // 2), (u, size)):
            evidence.examine(troop[(atlas.reach(troop) < 1) & (reach(others, troop) < 1)][:most])
        evidence.follow(pf)
        added = len(atlas.relevant(pf)) - before
        if added <= _SATURATED * len(known) and not (atlas.cut_short or atlas.is_full):
            atlas.unsaturated = False
            return


def _explained(atlas: Atlas, u: Floats) -> float:
    return float(np.mean(atlas.reach(u) >= 1))


def _all_declared(evidence: Evidence, pf: float, scouts: int) -> bool:
    """Whether so many scouts have already added nothing to the declared modes' regions."""
    atlas, sent = evidence.failure, sum(len(u) for u, _ in evidence.seen)
    finished = sent >= scouts and not (atlas.leads or atlas.cut_short)
    return finished and 0 <= atlas.counting(pf).max(initial=-1) < evidence.declared
