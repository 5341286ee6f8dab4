"""A first-excursion problem, as the machinery sees it."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relkit._types import Floats
from relkit.dynamics.linear import LinearResponse
from relkit.dynamics.paths import Engine, Watch, engine_for
from relkit.dynamics.recursion import Recursion
from relkit.inputs.noise import NoiseSpace
from relkit.problems.definition import Definition


class Excursion(Definition):
    """The loads are `gain` ``(steps, loads)`` times the noise, and the model is the `peak`.

    `limits` and `two_sided` have an entry for every output; `checked` lists the finite limits.
    """

    dynamic = True

    def __init__(
        self,
        space: NoiseSpace,
        peak: Callable[[Floats], Floats],
        exceeds: float,
        recursion: Recursion,
        gain: Floats,
        limits: Floats,
        two_sided: NDArray[np.bool_],
    ) -> None:
        if gain.size != space.dim or not len(limits) == len(two_sided) == len(recursion.outputs):
            raise ValueError("the load, the system and the limits do not match")
        super().__init__(space, peak, exceeds)
        self.recursion, self.gain, self.limits, self.two_sided = recursion, gain, limits, two_sided
        self.checked = np.flatnonzero(np.isfinite(limits))
        weights = exceeds / limits[self.checked]
        self.watch = Watch(recursion.outputs[self.checked], weights, two_sided[self.checked])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "engine"}

    @functools.cached_property
    def engine(self) -> Engine:
        return engine_for(self.recursion, self.gain, self.watch)

    @functools.cached_property
    def half_spaces(self) -> LinearResponse | None:
        if self.recursion.devices is not None or self.recursion.user is not None:
            return None
        return LinearResponse(self.recursion, self.gain, self.checked, self.limits, self.two_sided)

    @property
    def linear(self) -> LinearResponse:
        """`half_spaces`, for a caller that cannot do without them."""
        if self.half_spaces is None:
            raise ValueError(
                "This needs a linear system. For one with hysteretic devices or a step function, "
                "use subset_simulation (with any move, rk.Hybrid() and rk.Splitting() included) "
                "or monte_carlo."
            )
        return self.half_spaces

    def demands(self, responses: Floats) -> Floats:
        """The checked outputs on the scale of the model: one fails where this reaches `exceeds`."""
        scaled = responses[..., self.checked] * self.watch.weights
        return np.abs(scaled, out=scaled, where=self.watch.two_sided)

    def identity(self) -> Any:
        recursion, rows = self.recursion, self.recursion.rows
        # In single precision, because LAPACK's last bits may depend on its threads.
        factors = np.array([c for row in rows for c in row.coefficients + row.at_start], np.float32)
        wiring = np.array([j for row in rows for j in (row.target, *row.sources)])
        devices = recursion.devices and (recursion.devices.onset, recursion.devices.span)
        system = factors, wiring, recursion.outputs, recursion.initial, recursion.dt, devices
        return system, self.gain, self.limits, self.two_sided

    def columns(self) -> dict[str, Any]:
        limits = [f"{limit:.9g}" for limit in self.limits], self.two_sided.tolist(), self.exceeds
        return {"inputs": None, "width": self.space.dim, "outputs": {"limits": limits}}

    def code(self) -> Any:
        return self.recursion.user and self.recursion.user.step
