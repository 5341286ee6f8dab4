"""How failure modes are joined, apart from what computes their values."""

import itertools
import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from relkit._types import Floats
from relkit.problems.criterion import Criterion

Path = tuple[Hashable, ...]
# Parallel subsystems in parallel multiply their cut sets, and each one takes a search.
MOST_CUT_SETS = 2000


class Tree(NamedTuple):
    """Each part is a subsystem, or a mode by its column in the table of the modes' values."""

    any_fails: bool
    labels: Sequence[Hashable]
    parts: Sequence["Tree | int"]
    scales: Sequence[float]

    @classmethod
    def flat(cls, any_fails: bool, labels: Sequence[Hashable]) -> "Tree":
        return cls(any_fails, labels, range(len(labels)), [1.0] * len(labels))

    def values(self, table: Floats, criterion: Criterion, tolerant: bool) -> dict[Path, Floats]:
        """The values of each mode and subsystem, by its path. Last comes the system's own.

        If `tolerant`, a mode's NaN makes its system NaN only where the others do not decide it.
        """
        found: dict[Path, Floats] = {}
        scaled, limit = [], criterion.threshold or 0.0
        for label, part, scale in zip(self.labels, self.parts, self.scales, strict=True):
            inner = (
                part.values(table, criterion, tolerant)
                if isinstance(part, Tree)
                else {(): table[:, part]}
            )
            found |= {(label, *path): values for path, values in inner.items()}
            scaled.append(inner[()] if scale == 1 else limit + (inner[()] - limit) / scale)
        each, lowest = np.array(scaled), self.any_fails == (criterion.sign > 0)
        joined = each.min(axis=0) if lowest else each.max(axis=0)
        if tolerant:
            known = (np.fmin if lowest else np.fmax).reduce(each)
            joined = np.where(criterion.met_by(known) == self.any_fails, known, joined)
        return found | {(): joined}

    def rescaled(self, scales: Floats) -> "Tree":
        """With these scales for the table's columns, in place of all that were given."""
        parts = [p.rescaled(scales) if isinstance(p, Tree) else p for p in self.parts]
        own = [1.0 if isinstance(p, Tree) else float(scales[p]) for p in self.parts]
        return Tree(self.any_fails, self.labels, parts, own)

    def modes(self, scale: float = 1.0) -> dict[int, tuple[str, float]]:
        """By column: the mode's name for a message, and what its margin is divided by in all."""
        found: dict[int, tuple[str, float]] = {}
        for label, part, own in zip(self.labels, self.parts, self.scales, strict=True):
            if isinstance(part, Tree):
                inner = part.modes(scale * own)
                found |= {j: (f"{label} / {name}", s) for j, (name, s) in inner.items()}
            else:
                found[part] = str(label), scale * own
        return found

    def cut_sets(self) -> list[tuple[int, ...]] | None:
        """The smallest sets of modes whose joint failure fails the system. None if too many."""
        each = []
        for part in self.parts:
            if (inner := part.cut_sets() if isinstance(part, Tree) else [(part,)]) is None:
                return None
            each.append(inner)
        if (sum if self.any_fails else math.prod)(map(len, each)) > MOST_CUT_SETS:
            return None
        if self.any_fails:
            sets = [frozenset(cut) for inner in each for cut in inner]
        else:
            sets = [frozenset(itertools.chain(*picks)) for picks in itertools.product(*each)]
        distinct = list(dict.fromkeys(sets))
        return [tuple(sorted(s)) for s in distinct if not any(other < s for other in distinct)]
