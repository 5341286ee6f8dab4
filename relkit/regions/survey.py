"""All design points of a problem: each cut set of a system by itself, and what is left in doubt."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from relkit import _checks
from relkit._types import Floats
from relkit.inputs.labels import shown
from relkit.inputs.points import standard_points
from relkit.regions import probes
from relkit.regions.design_points import AXES_UP_TO
from relkit.regions.extremes import probe_extremes
from relkit.regions.folds import follow_folds
from relkit.regions.idle import remark
from relkit.regions.missed import look_for_missed
from relkit.regions.searches import Searches
from relkit.regions.surface import OutOfBudget
from relkit.running.run import Run

_MOST_MODES_NAMED = 3


class DesignPoints(Searches):
    """The searches of one run. Each of their `regions` comes with the names of its modes."""

    def find(self, given: list[Floats], starts: int | None, follow_up: bool) -> "DesignPoints":
        """Without `starts`, further searches begin only where a probe fails."""
        try:
            self.cuts = self.cut_sets()
            for cut in self.cuts:
                cut.search(given, starts or 1)
            if follow_up:
                probes.try_cases(self)
            if not (self.run.definition.dynamic or (given and not self.names)):
                probe_extremes(self)
                probes.probe_around(self)
                follow_folds(self)
            if follow_up and not self.run.definition.dynamic:
                probes.sweep_bounded(self)
                probes.send_scouts(self)
                if not given or self.names:
                    look_for_missed(self)
                self.thin = probes.ending_soon(self)
        except OutOfBudget:
            self.out_of_budget = True
        return self

    @property
    def doubt(self) -> str | None:
        """Why there is no result."""
        if self.out_of_budget:
            return "max_evals ended the search for design points. Raise it."
        if any(cut.regions for cut in self.cuts):
            return None
        return (
            f"No design point was found: {self.failures[-1]}. "
            "Try another start or step, or subset_simulation."
        )

    @property
    def shortfall(self) -> str | None:
        """Why the points found, right as they may be, do not stand for the whole problem."""
        if self.too_many:
            return "The system has too many cut sets or corners to search. Use estimate."
        if any(cut.wrong_gradient for cut in self.cuts):
            return (
                "The gradient at the design point disagrees with the model's values around it. "
                "Check gradient= if it is given; else give another step, or use estimate."
            )
        if self.unexplained is not None:
            x = self.run.space.physical(self.unexplained[None])[0]
            return (
                f"The model also fails, or fails to run, around {self.run.space.describe(x)}, "
                "which no design point accounts for, so pf is too small. Use estimate."
            )
        if self.thin is not None:
            x = self.run.space.physical(self.thin[None])[0]
            return (
                f"The model is safe again at {self.run.space.describe(x)}, just beyond a design "
                "point, so pf is too large. Use estimate."
            )
        if self.narrow is not None:
            x = self.run.space.physical(self.narrow[None])[0]
            return (
                "The nearest design point lies on a narrow peak: the model is safe beside it, as "
                f"at {self.run.space.describe(x)}, so its plane gives too large a pf. Use estimate."
            )
        if self.unscouted:
            return "max_evals left no room to look for further failure regions. Raise it."
        if self.blind is not None and not self.blind.regions:
            return (
                f"Mode {' and '.join(self.modes(self.blind))} varies, but has no slope to lead "
                "to its design point, so pf leaves it out. Give a start where it acts, or use "
                "estimate."
            )
        idle = self.idle & ~np.any([region.u for region, _ in self.regions], axis=0)
        if idle.any() and (lost := [cut for cut in self.cuts if not cut.regions]):
            labels = [self.run.space.random_labels[j] for j in np.flatnonzero(idle)]
            return (
                f"Mode {' and '.join(self.modes(lost[0]))} has no design point, and the inputs "
                f"{shown(labels)} show no slope, so it may act only in some case of those. Give a "
                "start there, or use estimate."
            )
        definition = self.run.definition
        if not definition.dynamic:
            return None
        found = sum(special.ndtr(-region.planes[0].beta) for region, _ in self.regions)
        if definition.half_spaces and definition.half_spaces.union_bound < 1.1 * found:
            return None
        return (
            "A first-excursion problem has a design point for nearly every time step, so those "
            "found give too small a pf. Use excursion_sampling or subset_simulation."
        )

    @property
    def note(self) -> str:
        count = sum(len(cut.regions) for cut in self.cuts)
        notes = [f"Found {count} design point{'s' * (count != 1)}."]
        if not self.whole.rough and any(cut.surface.rough and cut.regions for cut in self.cuts):
            notes.append("Small steps gave no sound gradient, so longer ones were taken.")
        if without := [" and ".join(self.modes(cut)) for cut in self.cuts if not cut.regions]:
            more = f" and {len(without) - _MOST_MODES_NAMED} more" * (
                len(without) > _MOST_MODES_NAMED
            )
            notes.append(f"There is none for {', '.join(without[:_MOST_MODES_NAMED])}{more}.")
        if failed := len(self.failures):
            notes.append(f"{failed} search(es) failed, and scouts found no failure that they lost.")
        if (slopes := [region.slope for region, _ in self.regions]) and self.run.space.names:
            notes[-1] += remark(self.run.space, np.flatnonzero(~np.any(slopes, axis=0)))
        return " ".join(notes)


def find_design_points(
    run: Run,
    start: Any,
    n_starts: int | None,
    gradient: Callable[..., Any] | None,
    step: float | None,
) -> DesignPoints:
    searches = DesignPoints(run, gradient, step)
    given = [] if start is None else list(standard_points(run.space, "start", start))
    if not given and run.definition.half_spaces:
        given = [run.definition.half_spaces.nearest()]
    starts = None if n_starts is None else _checks.count("n_starts", n_starts, maximum=10_000)
    return searches.find(given, starts, follow_up=True)


def search_widely(run: Run) -> DesignPoints:
    """For the sampling methods, whose check follows up on failed searches."""
    dim, spaces = run.space.dim, run.definition.half_spaces
    declared = run.affords(1) and (tree := run.gate.tree()) and len(tree.modes()) > 1
    starts = None if declared else 3 * dim + 8 if dim <= AXES_UP_TO else 4
    return DesignPoints(run, None, None).find([spaces.nearest()] if spaces else [], starts, False)
