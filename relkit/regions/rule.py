"""The one rule that judges a result against the evidence.

Fresh samples around the known regions measure their probability. The result falls short if that
is more than it has there, by more than its own error bar allows for.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import special

from relkit._types import Floats
from relkit.regions.atlas import Atlas, OutOfCalls, reach
from relkit.regions.audit import Audit, density_around, exceeds
from relkit.regions.evidence import Evidence
from relkit.regions.remainder import remainder
from relkit.results.failures import Failures
from relkit.results.result import Result, failures_of
from relkit.sampling.mixtures import Mixture, along, effective_size

# A result that has starved some region is held to the first of these intervals. One that is low
# in all alike is most likely unlucky, as its error bar allows for, and is held to the second.
LEVEL, _LEVEL_FOR_LUCK = 0.95, 0.9995
# But no luck excuses a pf that is known to lie so many times above the first.
_MOST_LUCK = 1.25
# Nor one that lies above the first, and is so many times the result.
_FAR_OFF = 3.0
# And however wide its interval, a result that is known to be so many times too low is of no use.
_USELESS = 6.0
# A region that no sample meets is in doubt if it could hold so many times pf. A sample is near
# if its squared distance exceeds the number of inputs by no more than this.
_FAR_MORE, _NEAR = 20, 9
# A region is starved if the result has less than this part of its due share.
_STARVED = 0.6
# No luck explains that regions with the first share of pf have hardly a sample, unless the result
# makes up for them elsewhere, to within the second.
_WHOLE_MODE, _NOT_MADE_UP = 0.6, 0.25
# A part of pf that the result has no sample of may be this share of the error bar.
_LEAST_ALLOWANCE = 0.35
# A result with so many effective samples in a region, and this share of the probability beyond
# its plane, knows the region better than an audit would.
_WELL_FOUNDED, _ENOUGH_OF_THE_PLANE = 40, 0.8
# A centre lies about this far inside its region. A density with a centre so near to it is as good.
_INSIDE, _SAME_DENSITY = 0.03, 1.2
# A result with less than this share of what an audit finds has lost it.
_LOST = 0.5
# Beyond this weight, as a multiple of pf, an audit's samples come too seldom to count on.
_OUT_OF_REACH = 200
# One point in n fails at a rate below 1 / (20 n) once in twenty times.
_UNLUCKY = 20
# Leads may be left unfollowed once so many regions are known.
_SEVERAL = 4
# This share of pf is little.
_LITTLE = 0.1
# Beyond a plane with this probability, any result has samples by chance.
_COMMON = 0.02
_INWARD_TRIALS = 30
UNFOLLOWED = "A check met failures that it had too few calls to follow up."
_TOO_THIN = "A check met a failure region that is too thin to measure, and may matter."
UNSATURATED = "A check was still finding failure regions when it had to end, so pf is too small."

# How far points lie within each of some regions.
Depths = Callable[[Floats], Floats]


def allowance(own_error: float, error: float, headroom: float) -> float:
    """How much a part of pf may lack: its share of the `headroom` up to the interval's end."""
    return headroom * min(1.0, max(_LEAST_ALLOWANCE, own_error / error))


def shortfall(
    evidence: Evidence, result: Result, sampled: Mixture | None = None, mendable: bool = False
) -> str | None:
    """What the evidence holds against a result, which may have `sampled` a mixture.

    One that is `mendable` gets no benefit of the doubt, since that would save only calls.
    """
    centres, failures = evidence.failure.relevant(pf := result.pf), failures_of(result)
    for audit, depths in _audits(evidence, centres, failures, pf, sampled):
        if (missing := _lacking(audit, depths, failures, result, mendable)) > evidence.allowed_for:
            return report(pf, missing)
        if _too_thin(centres, audit, failures, pf):
            return _TOO_THIN
    if evidence.failure.unsaturated and sampled is not None:
        return UNSATURATED
    if evidence.inner and pf and not _reaches_inwards(evidence, failures):
        return (
            "The model also fails where the inputs scatter little about their medians, and the "
            "samples do not cover that. Estimate that mode as a problem of its own."
        )
    doubt = UNFOLLOWED if _unreached(evidence.failure, failures, pf) else obstacle(evidence, pf)
    return doubt or _of_remainder(evidence, failures, result)


def _too_thin(centres: Floats, audit: Audit, failures: Failures, pf: float) -> bool:
    """Whether the samples of neither have come near some region that may hold far more than pf."""
    if not (pf and len(audit.weights) and len(centres)):
        return False
    suspects = centres[audit.within(centres) & (audit.unseen(centres) > _FAR_MORE * pf)]
    u = np.vstack([audit.failures, failures.u])
    return any(np.square(u - c).sum(axis=1).min() > len(c) + _NEAR for c in suspects if len(u))


def _of_remainder(evidence: Evidence, failures: Failures, result: Result) -> str | None:
    try:
        missing = remainder(evidence, failures, allowance(0, 1, result.ci(LEVEL)[1] - result.pf))
    except OutOfCalls:
        return UNFOLLOWED
    return report(result.pf, missing) if missing else None


def _unreached(atlas: Atlas, failures: Failures, pf: float) -> bool:
    """Whether following ended at a plane that may count, and that the result has little beyond.

    It may be but one face of a corner, which an audit around it would not find.
    """
    if atlas.unreached is None or len(atlas.centres) > _SEVERAL:
        return False
    own = failures.weights[reach(atlas.unreached[None], failures.u) >= 1].sum()
    plane = special.ndtr(-np.linalg.norm(atlas.unreached))
    return bool(plane > _COMMON or (plane > _LITTLE * pf and own < _LITTLE * min(pf, plane)))


def _reaches_inwards(evidence: Evidence, failures: Failures) -> bool:
    """Whether any of a few failures still fails nearer to the origin, but not farther out."""
    u, margin = failures.u[:: 1 + len(failures) // _INWARD_TRIALS], evidence.failure.margin
    try:
        return bool(np.any((margin(u / 2) <= 0) & (margin(2 * u) > 0)))
    except OutOfCalls:
        return False


def report(pf: float, missing: float) -> str:
    spec = ".1e" if missing > pf / 4 else ".3e"
    return (
        "A check found failure that the samples do not cover: pf is nearer to "
        f"{pf + missing:{spec}} than to {pf:{spec}}."
    )


def obstacle(evidence: Evidence, pf: float) -> str | None:
    """Why the evidence cannot be put into regions, if so."""
    atlas = evidence.failure
    if atlas.scattered and pf * _UNLUCKY * evidence.run.gate.n_evals < 1:
        return "The model fails at scattered points, which only monte_carlo can count."
    # Where several regions were followed and passed their audit, the rest are taken to be alike.
    unfollowed = atlas.cut_short and atlas.strangers > 0 and len(atlas.centres) < _SEVERAL
    if unfollowed or evidence.masked or evidence.unclimbed:
        return UNFOLLOWED
    return None


def _depths(centres: Floats, u: Floats) -> Floats:
    """How far each point lies beyond the plane through each centre."""
    lengths = np.linalg.norm(centres, axis=1)
    return along(u, centres / lengths.clip(1e-9)[:, None]) - lengths


def _audits(
    evidence: Evidence, centres: Floats, failures: Failures, pf: float, sampled: Mixture | None
) -> Iterator[tuple[Audit, Depths]]:
    """Of the regions that are in doubt, and of one that lies all around, short of their planes."""
    if len(centres):
        yield from _of_doubted(evidence, centres, failures, pf, sampled)
    if evidence.all_around:
        origin = np.zeros((1, evidence.run.space.dim))
        density = Mixture(origin, np.ones(1), 0.99, evidence.all_around)
        audit = Audit(evidence, evidence.failure, density, lambda u: reach(centres, u) < 1)
        yield audit, lambda u: np.zeros((len(u), 1))


def _of_doubted(
    evidence: Evidence, centres: Floats, failures: Failures, pf: float, sampled: Mixture | None
) -> Iterator[tuple[Audit, Depths]]:
    atlas, numbers = evidence.failure, evidence.failure.counting(pf)
    planes = special.ndtr(_INSIDE - np.linalg.norm(centres, axis=1))

    def depths(u: Floats) -> Floats:
        found = _depths(centres, u)
        for column, number in enumerate(numbers.tolist()):
            if box := atlas.bounds.get(number):
                found[~box.holds(u), column] = -np.inf
        return found

    expected, beyond = planes.copy(), depths(failures.u) > -_INSIDE
    same = np.zeros(len(centres), bool)
    others = centres[:0]  # of the result's own regions, which the audit would seldom meet
    if sampled is not None:  # around these centres, an audit would only sample the same again
        gaps = np.linalg.norm(centres[:, None] - sampled.centres, axis=2)
        expected[same := gaps.min(axis=1) < _SAME_DENSITY] = 0
        others = sampled.centres[gaps.min(axis=0) >= _SAME_DENSITY]
    doubted = np.array(
        [not _founded(failures, *each) for each in zip(beyond.T, expected, strict=True)]
    )
    # Among many regions each has few samples, but an audit would judge them together too.
    alike = doubted & same
    if alike.sum() > _SEVERAL and _founded(
        failures, beyond[:, alike].sum(axis=1) > 0, planes[alike].sum()
    ):
        doubted &= ~alike
    if not doubted.any():
        return
    density = density_around(centres[doubted], atlas.boxed(numbers[doubted]))
    threads = evidence.run.gate.threads
    floor = -math.log(_OUT_OF_REACH * max(pf, planes[doubted].sum(), 1e-300))

    def within(u: Floats) -> NDArray[np.bool_]:
        own = depths(u)
        nearest = own.max(axis=1) > _depths(others, u).max(axis=1, initial=-np.inf)
        return doubted[own.argmax(axis=1)] & nearest & (density.log_ratio(u, threads) > floor)

    yield Audit(evidence, atlas, density, within), depths


def _lacking(
    audit: Audit, depths: Depths, failures: Failures, result: Result, mendable: bool
) -> float:
    """The probability that the result lacks, if that is too much; else 0."""
    own, own_error, mine = 0.0, 0.0, audit.within(failures.u)
    if len(failures):
        own, own_error = (float(a[0]) for a in failures.total(1.0 * mine[:, None], result.cov))
    high = min(result.ci(LEVEL)[1], _USELESS * result.pf)
    luckiest = min(
        result.ci(_LEVEL_FOR_LUCK)[1], _MOST_LUCK * high, max(high, _FAR_OFF * result.pf)
    )
    strict, lenient = (
        own + allowance(own_error, result.std_error, end - result.pf) if result.pf else 0.0
        for end in (high, luckiest)
    )
    if (found := audit.settle(strict, lenient)) is None or found.value <= own:
        return 0.0
    weights, excess = audit.weights, found.value - own
    if mendable and found.value > strict and (found.error < own_error or own < _LOST * found.value):
        return excess
    theirs = _by_region(depths(audit.failures), weights[weights > 0], len(weights))
    ours = _by_region(depths(failures.u[mine]), failures.weights[mine], 1)
    starved = ours * (result.pf + excess) <= _STARVED * theirs * result.pf
    bound = strict if 2 * (theirs - ours)[starved].sum() > excess else lenient
    lacking = float(theirs[ours < _LITTLE * theirs].sum())
    few = len(theirs) <= _SEVERAL  # among many, some always go without
    if few and lacking > _WHOLE_MODE * result.pf and excess > _NOT_MADE_UP * result.pf:
        return max(excess, lacking)
    unseen = 2 * lacking > found.value
    if unseen and found.value > bound and found.error > _LOST * excess:
        return excess  # a few heavy samples, which more likely tell too little than too much
    # Where the result has most of it, and more precisely, the audit's own luck must be ruled out.
    final = own < _LOST * found.value or found.error < own_error
    return excess if exceeds(found, bound, final) else 0.0


def _by_region(depths: Floats, weights: Floats, trials: int) -> Floats:
    return np.bincount(depths.argmax(axis=1), weights, depths.shape[1]) / trials


def _founded(failures: Failures, members: NDArray[np.bool_], plane: float) -> bool:
    weights = failures.weights[members]
    if not weights.sum() > _ENOUGH_OF_THE_PLANE * plane:
        return False
    if failures.families is not None:
        weights = np.bincount(failures.families[members], weights).astype(float)
    return effective_size(weights / weights.max()) >= _WELL_FOUNDED
