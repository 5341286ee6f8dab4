"""The model's own slope at a surprising call, and where it leads."""

import numpy as np

from relkit._types import Floats
from relkit.regions.atlas import Atlas
from relkit.surrogates.places import Places

_STEP, _RETRIED, _DOWNHILL, _NARROWINGS = 0.03, 2, np.geomspace(0.2, 9, 6), 4
# A slope whose direction has this cosine with the emulator's is of a mode that it knows.
_SAME_MODE = 0.8
# Below this share of the steepest, the sign of an input's slope tells nothing.
_TURNED = 0.01


class Slopes:
    """Failures that it meets become leads of the `atlas`."""

    def __init__(self, atlas: Atlas, places: Places) -> None:
        self._atlas, self._places = atlas, places

    def at(self, u: Floats, margin: float) -> Floats:
        margins, steps = self._atlas.margin, _STEP * np.eye(len(u))
        slope = margins(u + steps) - margin
        slope[~np.isfinite(slope)] = 0
        steep = np.argsort(-np.abs(slope))[:_RETRIED]  # a step may have left the case
        back = margin - margins(u - steps[steep])
        slope[steep] = np.where(np.abs(back) < np.abs(slope[steep]), back, slope[steep])
        return slope / (np.abs(slope).max() or 1)

    def _foretold(self, u: Floats) -> Floats:
        own = self._places.guide(u + _STEP * np.eye(len(u))) - self._places.guide(u[None])
        return own / (np.linalg.norm(own) or 1)

    def is_known(self, u: Floats, slope: Floats) -> bool:
        return bool(slope @ self._foretold(u) > _SAME_MODE * np.linalg.norm(slope))

    def downhill(self, u: Floats, margin: float, slope: Floats) -> Floats | None:
        """As far as the emulator is safe. Returns the lowest point, if that lies in a valley."""
        if not (size := float(np.linalg.norm(slope))):
            return None
        least = self._places.well_safe * self.is_known(u, slope)
        way = u - np.outer(_DOWNHILL, slope / size)
        way = way[np.cumprod(self._places.guide(way) > least).astype(bool)]
        whole = len(way) == len(_DOWNHILL) and not least
        way, margins = np.vstack([u, way]), np.append(margin, self._atlas.margin(way))
        for _ in range(_NARROWINGS):  # a valley may hold a thin band
            if margins.min() <= 0 or (low := int(margins.argmin())) == len(way) - 1:
                break
            around = slice(max(low - 1, 0), low + 2)
            way, margins = way[around], margins[around]
            between, places = (way[:-1] + way[1:]) / 2, np.arange(1, len(way))
            way = np.insert(way, places, between, axis=0)
            margins = np.insert(margins, places, self._atlas.margin(between))
        first = np.flatnonzero(margins <= 0)[:1]
        self._atlas.add_leads(way[first], margins[first], 0)
        low = int(margins.argmin())
        if whole and not len(first) and low == len(way) - 1 and way[low] @ way[low] < u @ u:
            return self.downhill(way[low], float(margins[low]), slope)  # it began very far out
        return None if len(first) or low == len(way) - 1 else np.asarray(way[low])

    def valley(self, u: Floats, margin: float, slope: Floats) -> Floats | None:
        """The floor of one that the slope tells of, such as a resonance.

        An input whose slope has turned since the medians has crossed it. Otherwise a slope that
        is of no known mode may lead there, by the part that does not lead to the known regions.
        """
        usual = self._foretold(0 * u)
        turned = (slope * usual < 0) & (np.minimum(np.abs(slope), np.abs(usual)) > _TURNED)
        if np.any(turned := turned & (usual * u < 0)):
            floor = self.downhill(u, margin, slope * turned)
            return None if floor is None else floor * turned
        if self.is_known(u, slope):
            return None
        return self.downhill(u, margin, slope - (slope @ usual) * usual)
