"""Leads that have more switches on than their region needs.

No single input then limits such a point, so it shows no walls. And on the way to the origin all
switches go off, so its planes lead to the region that needs none.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from relkit._types import Floats, Indices
from relkit.regions.edges import Margin, at
from relkit.regions.walls import MOST_WALLS, STRIDE, box_of, bracketed, each_at
from relkit.sampling.boxes import Box

# A region acts along the inputs on which its centre lies this share as far out as on any.
_ACTING = 0.1
# After so many leads that show no switches, the model is taken to have none.
_TRIALS = 3
# With the other inputs so many times farther out, a switch is still needed, and a slope is not.
_DEEPER = 1.02
# So many points lie so many times as far out as a region, with up to so many times as many
# switches on. This share has them on the other side.
_CANDIDATES, _WITHIN, _MOST_MORE, _OTHER_SIDE = 2000, 1.15, 2.5, 0.15


class Switches:
    """`declared` are the inputs that have two values."""

    def __init__(self, margin: Margin, declared: Sequence[int]) -> None:
        self._margin, self._barren = margin, 0
        self._spare: Indices = np.array(declared, np.intp)  # the inputs that may be switches

    def expected(self, u: Floats) -> tuple[Box, Floats] | None:
        """The walls of a lead and a point within them, if it needs any that are known."""
        return self._walled(u, self._spare) if len(self._spare) else None

    def behind(self, u: Floats, centre: Floats) -> tuple[Box, Floats] | None:
        """Likewise, for a lead whose planes led to a `centre` that does not explain it."""
        if self._barren >= _TRIALS:
            return None
        spare = np.flatnonzero(np.abs(centre) < _ACTING * np.abs(centre).max())
        if len(np.setdiff1d(spare, self._spare)) and (found := self._walled(u, spare)):
            self._spare = np.union1d(self._spare, spare)
            return found
        self._barren += 1
        return None

    def siblings(self, box: Box, centre: Floats, number: int) -> Floats:
        """Points just within a region, but with other switches on, if it has any."""
        own = np.intersect1d(box.axes[~box.windows], self._spare)
        rng, spare = np.random.default_rng(number), np.setdiff1d(self._spare, box.axes[box.windows])
        if not 0 < len(own) < len(spare):
            return np.empty((0, len(centre)))
        rates = rng.uniform(1, _MOST_MORE, (_CANDIDATES, 1)) * len(own) / len(spare)
        sides = np.where(rng.random(len(rates)) < _OTHER_SIDE, -1, 1) * np.sign(centre[own[0]])
        u = np.tile(_WITHIN * centre, (len(rates), 1))
        u[:, box.axes] = centre[box.axes]
        on = rng.random((len(rates), len(spare))) < rates
        u[:, spare] = on * sides[:, None] * (np.abs(centre[own]).max() + STRIDE)
        return u

    def _walled(self, u: Floats, spare: Indices) -> tuple[Box, Floats] | None:
        u, needed = pared(self._margin, u, spare)
        if not 0 < len(axes := np.flatnonzero(needed)) <= MOST_WALLS:
            return None
        ends = u[axes] + STRIDE * np.sign(u[axes])
        windows = self._margin(each_at(u, axes, ends)) > 0
        axes, ends = np.append(axes, axes[windows]), np.append(0 * ends, ends[windows])
        inside, outside = bracketed(self._margin, u, axes, ends)
        held = np.isin(np.arange(len(u)), axes[len(windows) :])
        firm = self._margin(each_at(np.where(held, u, _DEEPER * u), axes, outside)) > 0
        return (box_of(axes, inside, outside), u) if firm.all() else None


def pared(margin: Margin, u: Floats, axes: Indices) -> tuple[Floats, NDArray[np.bool_]]:
    """A failing point with these inputs at their medians, but for those that it needs."""
    needed, groups = np.zeros(len(u), bool), [axes[np.argsort(np.abs(u[axes]), kind="stable")]]
    while groups and needed.sum() <= MOST_WALLS:
        moved, group = u.copy(), groups.pop()
        moved[group] = 0
        if at(margin, moved) <= 0:
            u = moved
        elif len(group) > 1:
            groups += np.array_split(group, 2)[::-1]
        else:
            needed[group] = True
    return u, needed
