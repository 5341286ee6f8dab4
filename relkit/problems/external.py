"""What a problem knows of a model that runs outside Python."""

from collections.abc import Mapping
from typing import Any, Protocol

from relkit.inputs.space import Space


class Solver(Protocol):
    program: str
    limits: str  # its time-out and retries, as text

    def require_inputs(self, names: tuple[str, ...] | None) -> None:
        """Refuse inputs that do not fit the solver's placeholders."""

    def require_digits(self, space: Space) -> None:
        """Refuse placeholders whose formats would round these inputs' scatter away."""

    @property
    def placeholders(self) -> set[str]: ...

    def warn_of_edits(self) -> None:
        """To the files that it has read once and for all."""

    def run(self, inputs: Mapping[str, float]) -> Any:
        """The value for one sample, or its several outputs."""

    def identity(self) -> Any:
        """What its values depend on, for a checkpoint."""


class ExternalModel:
    """It takes one sample a call, and so many `jobs` at once."""

    def __init__(self, solver: Solver, jobs: int) -> None:
        self._solver, self.jobs = solver, jobs

    def __call__(self, /, **inputs: float) -> Any:
        """Run one sample."""
        return self._solver.run(inputs)


def solver_of(model: ExternalModel) -> Solver:
    return model._solver  # noqa: SLF001
