"""A problem, as the machinery sees it."""

import copy
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Protocol, Self

import numpy as np

from relkit._types import Floats
from relkit.inputs.space import Space
from relkit.inputs.structured import StructuredSpace
from relkit.problems.criterion import Criterion
from relkit.problems.external import solver_of
from relkit.problems.outcomes import Model
from relkit.problems.readers import AllOutputs, JoinedOutputs, OutputNames, OutputTable, Reader
from relkit.problems.systems import (
    ModeSystem,
    SystemModel,
    bind,
    externals_in,
    is_output_name,
    laid_out,
)
from relkit.problems.tree import Tree

_BATCH_NUMBERS = 2**19
_BATCH_SAMPLES = 2**14


class HalfSpaces(Protocol):
    """Failure as a union of half-spaces whose probabilities are known without a model call."""

    @property
    def union_bound(self) -> float:
        """The sum of those probabilities."""

    def nearest(self) -> Floats:
        """The design point of the likeliest one."""


class Definition:
    """`function` is the model as the user gave it, and `model` the same behind a uniform call."""

    # Whether the inputs are noise in time. Then failure has a region for nearly every time step.
    dynamic = False

    def __init__(
        self,
        space: Space,
        function: Any,
        exceeds: float | None,
        vectorized: bool = True,
        on_error: str = "raise",
        batch_size: int | None = None,
        system: str | ModeSystem | None = None,
    ) -> None:
        self.space, self.function, self.on_error = space, function, on_error
        self.exceeds, self.criterion = exceeds, Criterion.of(exceeds)
        self.system, self.tolerant, self._vectorized = system, on_error != "raise", vectorized
        self.model = self._bound(self._reader())
        # As many samples as stay in cache. That depends on no machine, so neither do results.
        self.batch_size = batch_size or max(32, min(_BATCH_SAMPLES, _BATCH_NUMBERS // space.width))
        # For a run within a run: what the outer one lends it.
        self.services: Any = None

    def _bound(self, reader: Reader | None) -> Model:
        names = self.space.names
        return bind(self.function, names, self._vectorized, self.criterion, self.tolerant, reader)

    def _reader(self) -> Reader | None:
        if self.system is None:
            return None
        if isinstance(self.system, str):
            return AllOutputs(self.system == "series", self.criterion, self.tolerant)
        tree, names = laid_out(self.system)
        if not all(map(is_output_name, names)):
            raise TypeError("system must join the names of the model's outputs, not functions")
        return JoinedOutputs(OutputTable(names, False), tree, self.criterion, self.tolerant)

    def modes(self, ask: Callable[[Model], Sequence[Hashable] | None]) -> tuple[Tree, Model] | None:
        """A declared system's tree, and a model that gives the table of its modes' values.

        Where only the model knows its outputs, `ask` runs one that raises `OutputsAre`.
        """
        if isinstance(self.model, SystemModel):
            return self.model.tree, self.model.by_mode()
        if isinstance(self.system, ModeSystem):
            tree, given = laid_out(self.system)
            return tree, self._bound(OutputTable(given, False))
        if self.system is None or (names := ask(self._bound(OutputNames()))) is None:
            return None
        return Tree.flat(self.system == "series", names), self._bound(OutputTable(names, True))

    @property
    def half_spaces(self) -> HalfSpaces | None:
        return None

    def over(self, space: Space, services: Any) -> Self:
        """The same model under other distributions of the same inputs."""
        if (space.names, space.width) != (self.space.names, self.space.width):
            raise ValueError("these are not the problem's inputs")
        definition = copy.copy(self)
        definition.space, definition.services = space, services
        return definition

    def restated(self, space: Space, exceeds: float | None) -> "Definition":
        if space is self.space and exceeds == self.exceeds:
            return self
        settings = self._vectorized, self.on_error, self.batch_size, self.system
        return Definition(space, self.function, exceeds, *settings)

    def identity(self) -> Any:
        """All that defines the problem, apart from its model's code. Checkpoints hold a digest."""
        own = identity_of(self.space)
        parts = *own[:5], self.exceeds, *own[5:]
        return parts if self.system is None else (*parts, self.system)

    def columns(self) -> dict[str, Any]:
        """What a checkpoint's inputs and outputs are. Only the model knows those that are "all"."""
        outputs: Any = None
        if isinstance(self.system, ModeSystem):
            outputs = [n if isinstance(n, str) else int(n) for n in laid_out(self.system)[1]]
        elif isinstance(self.model, SystemModel):
            outputs = list(range(len(self.model.tree.modes())))
        elif self.system is not None:
            outputs = "all"
        return {"inputs": self.space.names, "width": self.space.width, "outputs": outputs}

    @property
    def is_external(self) -> bool:
        return len(externals_in(self.function)) > 0

    @property
    def limits_on_runs(self) -> str:
        return " ".join(solver_of(model).limits for model in externals_in(self.function))

    def code(self) -> Any:
        """The user's code that the values depend on."""
        return self.function


def identity_of(space: Space) -> tuple[Any, ...]:
    probes = np.linspace(-8, 8, 33)
    quantiles = {law: law.from_standard(probes) for law in set(space.laws)}
    laws = np.array([quantiles[law] for law in space.laws])
    steps = [law.steps() for law in space.laws if law.discrete]
    parts: tuple[Any, ...] = space.names, laws, steps, space.given, space.by_pearson
    if isinstance(space, StructuredSpace):
        parts += (space.nearly_physical(np.cos(np.outer([1, 2, 3], 1 + np.arange(space.dim)))),)
    return parts
