"""A problem, as the machinery sees it."""

import copy
from typing import Any, Protocol, Self

import numpy as np

from relkit._types import Floats
from relkit.inputs.space import Space
from relkit.problems.criterion import Criterion
from relkit.problems.systems import bind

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
    ) -> None:
        self.space, self.function, self.on_error = space, function, on_error
        self.exceeds, self.criterion = exceeds, Criterion.of(exceeds)
        self.model = bind(function, space.names, vectorized, self.criterion, on_error != "raise")
        # As many samples as stay in cache. That depends on no machine, so neither do results.
        self.batch_size = batch_size or max(32, min(_BATCH_SAMPLES, _BATCH_NUMBERS // space.width))
        # For a run within a run: what the outer one lends it.
        self.services: Any = None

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
        settings = self.model.vectorized, self.on_error, self.batch_size
        return Definition(space, self.function, exceeds, *settings)

    def identity(self) -> Any:
        """All that defines the problem, apart from its model's code. Checkpoints hold a digest."""
        space, probes = self.space, np.linspace(-8, 8, 33)
        quantiles = {law: law.from_standard(probes) for law in set(space.laws)}
        laws = np.array([quantiles[law] for law in space.laws])
        steps = [law.steps() for law in space.laws if law.discrete]
        return space.names, laws, steps, space.given, space.by_pearson, self.exceeds

    def code(self) -> Any:
        """The user's code that the values depend on."""
        return self.function
