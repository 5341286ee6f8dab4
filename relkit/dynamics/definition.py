"""A first-excursion problem, as the machinery sees it."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from relkit._types import Floats
from relkit.dynamics.linear import LinearResponse
from relkit.dynamics.paths import Engine
from relkit.dynamics.setting import Setting
from relkit.dynamics.uncertain import Recipe, UncertainEngine
from relkit.inputs.noise import JointSpace, NoiseSpace
from relkit.problems.definition import Definition, identity_of
from relkit.problems.outcomes import Model
from relkit.problems.readers import Reader
from relkit.problems.systems import bind


class Excursion(Definition):
    """The model is the `peak`. If it is `discrete`, it stands for nothing in continuous time."""

    dynamic = True
    # So many columns of `u` come before the noise.
    n_parameters = 0

    def __init__(
        self,
        space: NoiseSpace | JointSpace,
        peak: Callable[[Floats], Floats],
        setting: Setting,
        discrete: bool,
    ) -> None:
        super().__init__(space, peak, setting.exceeds)
        self.setting, self.discrete = setting, discrete
        # What has been found out about the time step, for the runs that follow.
        self.findings: dict[Any, Any] = {}

    def _bound(self, reader: Reader | None) -> Model:
        return bind(self.function, None, True, self.criterion, self.tolerant, reader)

    @property
    def engine(self) -> Engine:
        return self.setting.engine

    @property
    def is_linear(self) -> bool:
        return self.setting.recursion.is_linear

    @property
    def half_spaces(self) -> LinearResponse | None:
        return self.setting.linear if self.is_linear else None

    def require_linear(self) -> None:
        if not self.is_linear:
            raise ValueError(
                "This needs a linear system. For one with hysteretic devices, yielding storeys, "
                "non-linear dampers or a step function, use estimate, subset_simulation (with any "
                "move, rk.Hybrid() and rk.Splitting() included) or monte_carlo."
            )

    @property
    def linear(self) -> LinearResponse:
        """`half_spaces`, for a caller that cannot do without them."""
        self.require_linear()
        return self.setting.linear

    def at(self, x: Floats) -> Setting:
        """The single setting at one physical point."""
        return self.setting

    def batches(self, x: Floats) -> Iterator[tuple[Setting, Floats]]:
        """The physical points, in parts, as their settings and their noise."""
        yield self.setting, x

    def identity(self) -> Any:
        return _identity(self.setting)

    def columns(self) -> dict[str, Any]:
        setting = self.setting
        each = np.atleast_2d(setting.limits)[0]
        limits = [f"{limit:.9g}" for limit in each], setting.two_sided.tolist(), self.exceeds
        return {"inputs": None, "width": self.space.dim, "outputs": {"limits": limits}}

    def code(self) -> Any:
        return self.setting.recursion.user and self.setting.recursion.user.step


class UncertainExcursion(Excursion):
    """Its `setting` is a batch near the medians, which tells what all settings have in common."""

    space: JointSpace

    def __init__(self, recipe: Recipe, peak: Callable[[Floats], Floats], discrete: bool) -> None:
        forcing, self.recipe = recipe.typical.forcing, recipe
        acting = forcing.gain != 0 if forcing.gain.ndim == 2 else np.ones(forcing.shape, bool)
        noise = NoiseSpace(forcing.intensity if forcing.scale is None else np.empty(0), acting)
        super().__init__(JointSpace(recipe.space, noise), peak, recipe.typical, discrete)
        self.n_parameters = recipe.space.dim

    @functools.cached_property
    def engine(self) -> Engine:
        return UncertainEngine(self.recipe)

    @property
    def half_spaces(self) -> None:
        return None

    @property
    def linear(self) -> LinearResponse:
        self.require_linear()
        raise ValueError("This needs a system, a load and limits without random inputs.")

    def at(self, x: Floats) -> Setting:
        return self.recipe.at(x[: self.recipe.space.width])

    def batches(self, x: Floats) -> Iterator[tuple[Setting, Floats]]:
        width, size = self.recipe.space.width, self.recipe.most
        for part in np.split(x, range(size, len(x), size)) if len(x) else ():
            yield self.recipe.batch(part[:, :width]), part[:, width:]

    def identity(self) -> Any:
        space = self.recipe.space
        points = space.nearly_physical(0.5 * np.cos(np.outer([1, 2, 3], 1 + np.arange(space.dim))))
        return identity_of(space), [_identity(self.recipe.at(x)) for x in points]

    def code(self) -> Any:
        return self.recipe.functions


def _identity(setting: Setting) -> Any:
    recursion, rows, storeys = setting.recursion, setting.recursion.rows, setting.recursion.storeys
    # In single precision, because LAPACK's last bits may depend on its threads.
    factors = np.array([c for row in rows for c in row.coefficients + row.at_start], np.float32)
    wiring = np.array([j for row in rows for j in (row.target, *row.sources)])
    laws: Any = None
    if storeys is not None:
        table = recursion.table()[0]
        laws = table.astype(np.float32), np.float32(storeys.response)
        if storeys.devices is not None and storeys.frames is None and storeys.dampers is None:
            laws = tuple(table[: 2 * len(storeys.drift)].reshape(-1, 2).T)  # as format 1 has them
    system = factors, wiring, recursion.outputs, recursion.initial, recursion.dt, laws
    return system, setting.forcing.gain, setting.limits, setting.two_sided
