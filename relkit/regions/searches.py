"""A run's searches for design points, one for each cut set, and the points that they tried."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from relkit._types import Floats
from relkit.regions.cut_sets import CutSet, Region
from relkit.regions.modes import planes_at_origin
from relkit.regions.multinormal import Wedge
from relkit.regions.surface import OutOfBudget, Surface
from relkit.running.run import Run

# A region this much farther out than the nearest adds a percent or less, so probes stop there.
PROBE_BEYOND = 1.2
# A design point accounts for the failures beyond its planes, and this far before them.
SLACK = 0.3
# A region's likeliest point may be just safe, but not one so many times as far out.
_WITHIN = 1.05


class Searches:
    def __init__(self, run: Run, gradient: Callable[..., Any] | None, step: float | None) -> None:
        self.run, self.whole = run, Surface(run, gradient, step)
        self.cuts: list[CutSet] = []
        self.names: dict[int, str] = {}
        self.unexplained: Floats | None = None  # a failing point that led to no design point
        self.blind: CutSet | None = None
        self.thin: Floats | None = None  # a safe point well within the planes of a design point
        self.idle = np.zeros(run.space.dim, bool)  # the inputs that give no mode a slope
        self.narrow: Floats | None = None  # one beside a design point that scouts have led to
        self.too_many = self.out_of_budget = self.unscouted = False
        self.probed: list[tuple[Floats, Floats]] = []  # points, with their rows of the table

    def cut_sets(self) -> list[CutSet]:
        whole, dim = self.whole, self.run.space.dim
        tree = self.run.gate.tree() if self.run.affords(1) else None
        if tree is None or len(modes := tree.modes()) == 1:
            return [CutSet(whole)]
        if (cuts := tree.cut_sets()) is None:
            self.too_many = True
            return [CutSet(whole)]
        self.names = {column: name for column, (name, _) in modes.items()}
        whole.margins(np.zeros((1, dim)))  # which stops the run if the model does not work
        # One Jacobian tells each mode's inputs, so that its gradients need not try the others.
        planes = list(planes_at_origin(self.table, dim))
        acts = [np.ones(dim, bool) if plane is None else plane.alpha != 0 for plane in planes]
        self.idle = ~np.any([np.zeros(dim), *(plane.alpha for plane in planes if plane)], axis=0)
        return [
            CutSet(
                whole.of_modes(list(cut), np.eye(len(cut)) if cut[1:] else np.ones(1)).along(
                    np.flatnonzero(np.any([acts[mode] for mode in cut], axis=0))
                )
            )
            for cut in cuts
        ]

    def table(self, u: Floats) -> Floats:
        """A column for each mode, or one for the whole model."""
        if not self.run.affords(len(u)):
            raise OutOfBudget
        return self.run.gate.probe_modes(u) if self.names else self.run.gate.probe(u)[:, None]

    @property
    def regions(self) -> list[tuple[Region, tuple[str, ...]]]:
        """The likeliest first. For a whole model, the nearest."""
        found = [(region, self.modes(cut)) for cut in self.cuts for region in cut.regions]
        if self.names:
            return sorted(found, key=lambda entry: -Wedge.of(entry[0].planes).probability)
        return sorted(found, key=lambda entry: abs(entry[0].planes[0].beta))

    def modes(self, cut: CutSet) -> tuple[str, ...]:
        return tuple(self.names[mode] for mode in cut.surface.modes)

    def reach(self) -> float | None:
        """How far out a further region would count. None if failure is not rare, or unknown."""
        if not (regions := self.regions):
            return None
        beta = -float(special.ndtri(Wedge.of(regions[0][0].planes).probability))
        return min(beta, 30) + PROBE_BEYOND if beta > 0 else None

    def explain(
        self, points: Floats, known_to_fail: bool = False, must_count: bool = False
    ) -> list[int]:
        """Search from each of these points that fails, unless a design point accounts for it.

        Returns which of them fail.
        """
        if len(points) == 0:
            return []
        rows, table = [], self.table(points)
        self.probed.append((points, table))
        for row, (u, margins) in enumerate(zip(points, table, strict=True)):
            cuts = [c for c in self.cuts if np.all(margins[c.surface.modes or [0]] <= 0)]
            rows += [row] * bool(cuts)
            for cut in cuts:
                if not self.explained(u):
                    failed = len(cut.failures)
                    cut.widen()
                    cut.extend([u])
                    if (must_count or len(cut.failures) > failed) and not self.explained(u):
                        self.unexplained = u
            if known_to_fail and np.isnan(margins).any() and not self.explained(u):
                self.unexplained = u
        return rows

    def search_from(self, u: Floats) -> None:
        """From about a region's likeliest point, for the cut set that is nearest to failure."""
        margins = np.nan_to_num(self.table(np.outer([1, _WITHIN], u)), nan=np.inf).min(axis=0)
        cut = min(self.cuts, key=lambda cut: margins[cut.surface.modes or [0]].max())
        cut.widen()
        cut.extend([u])

    def explained(self, u: Floats) -> bool:
        return any(region.explains(u, SLACK) for cut in self.cuts for region in cut.regions)

    @property
    def failures(self) -> list[str]:
        """Why each search failed that did."""
        return [reason for cut in self.cuts for reason in cut.failures]
