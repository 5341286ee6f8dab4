"""A smooth path through all inputs' ranges, on which a narrow peak stands out from the trend.

Scouts must hit the top of a resonance, with the other inputs bad as well. On a path its far flank
is enough, whatever the other inputs are, since neighbours tell the trend without a fit.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from relkit._types import Floats, Indices
from relkit.inputs.space import Space
from relkit.regions.scouts import EVEN_STEPS
from relkit.sampling.source import Source

# In standard deviations: how far a bounded input swings, and the bounds of that for the others.
_BOUNDED, _SWINGS = 2.0, (3.2, 4.5)
# No input moves farther in a step, and the slowest this share of that. Longer steps would let a
# smooth trend bend as much as a faint flank does.
_STEP, _SLOWEST = 0.36, 0.55
# At 0 a swing is a sine, which lingers at its ends. At 1 it is even, but turns with a kink.
_EVEN = 0.9
# The trend's bend is the median of so many, and a dip's shoulders lie within so many steps.
_TREND, _SHOULDERS = 13, 4
# Both shoulders bend back by this share of the dip's own bend. A kink has none, and a jump one.
_LEAST_SHOULDER = 0.12
# A dip bends so many times as much as the quieter part of the path around it, which is noise, and
# by this share of the margin's change in a step, below which it is an error of the trend.
_NOISE, _AROUND, _FAINTEST = 25.0, 41, 0.01
# A dip whose fourth difference is less than this share of its second is a broad hollow.
_SHARP = 0.7
FEWEST_STEPS = _AROUND + 2
# An input leads if failures lie this share as far out along it as along any. So many of the steps
# keep such inputs there.
_LEADING, _HELD_SHARE = 0.3, 0.7


def tours(space: Space, source: Source, count: int, beta: float, failures: Floats) -> list[Floats]:
    """One through all inputs, and one that keeps the leading inputs where `failures` have them.

    The trend then hardly changes, so a far fainter flank shows, as a spot of two inputs needs.
    """
    mean = failures.mean(axis=0) if len(failures) else np.zeros(space.dim)
    leading = np.abs(mean) >= _LEADING * np.abs(mean).max()
    first = max(FEWEST_STEPS, int((1 - _HELD_SHARE) * count))
    if leading.all() or count - first < FEWEST_STEPS:
        return [tour(space, source, count, beta)]
    held = np.where(leading, mean, tour(space, source, count - first, 0.0))
    return [tour(space, source, first, beta), held]


def tour(space: Space, source: Source, count: int, beta: float) -> Floats:
    """Each input swings at a pace of its own. Discrete ones stay at their medians."""
    laws = space.random_laws
    swings = np.where([law.bounded for law in laws], _BOUNDED, np.clip(beta, *_SWINGS))
    sizes = swings / np.arcsin(_EVEN)
    phases, paces = source.uniforms(2, len(laws))
    # Two inputs at one pace would go round and round the same ellipse.
    paces = (paces[0] + np.arange(len(laws)) * (EVEN_STEPS[2] - 1) / 2) % 1
    paces = (_SLOWEST + (1 - _SLOWEST) * paces) * _STEP / (_EVEN * sizes)
    angles = np.outer(np.arange(count), paces) + 2 * np.pi * phases
    path = sizes * np.arcsin(_EVEN * np.sin(angles))
    return np.where([law.discrete for law in laws], 0.0, path)


def _around(values: Floats, size: int) -> Floats:
    return sliding_window_view(np.pad(values, size // 2, mode="reflect"), size)


def dips(margins: Floats) -> tuple[Indices, Floats]:
    """The steps at which a path's margins dip and recover, each with its depth in usual changes."""
    with np.errstate(all="ignore"):
        margins = np.where(np.isfinite(margins), margins, np.nan)
        bends = np.diff(margins, 2)
        bends -= np.median(_around(bends, _TREND), axis=1)
        near = _around(bends, 2 * _SHOULDERS + 1)
        shoulder = -np.maximum(near[:, :_SHOULDERS].min(axis=1), near[:, -_SHOULDERS:].min(axis=1))
        found = (bends == near.max(axis=1)) & (shoulder > _LEAST_SHOULDER * bends) & (bends > 0)
        fourth = np.pad(np.diff(margins, 4), 1, mode="edge")
        rows = np.flatnonzero(found & (-fourth > _SHARP * bends))
        # Half of all bends are their own median, so noise shows in the differences.
        rough = np.sort(_around(np.abs(fourth), _AROUND), axis=1)[:, _AROUND // 4]
        changes = np.sort(_around(np.abs(np.diff(margins)), _AROUND), axis=1)[:, _AROUND // 2]
        least = np.maximum(_NOISE * rough, _FAINTEST * changes[1:])
        rows = rows[bends[rows] > least[rows]]
        return rows + 1, bends[rows] / changes[1:][rows]
