"""What can make a storey of a shear building non-linear."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from relkit import _checks
from relkit._types import Floats
from relkit.dynamics import batches

# A storey with this yield drift stays elastic.
NEVER = 1e100
# Beyond these, a damper's curve has a corner that its iteration may fail to turn.
_FLATTEST, _STEEPEST = 0.05, 3.0


@dataclass(frozen=True)
class Hysteretic:
    """A yielding device across a storey (Oswald 2008, 4.2.3).

    Its force is `stiffness` times its elastic elongation. That grows like the drift up to
    `yield_onset`, then ever more slowly, and saturates at `plastic_limit`. Unloading is elastic.

    Parameters
    ----------
    stiffness, yield_onset, plastic_limit : float
    tolerance : float
        Each time step iterates until the error of the plastic elongation is about this share of
        `plastic_limit`, or of twice a `yield_onset` above 0 if that is less.
    max_iterations : int
        Beyond this many, the run stops with a `ModelError`.
    """

    stiffness: float
    yield_onset: float
    plastic_limit: float
    _: KW_ONLY
    tolerance: float = 1e-5
    max_iterations: int = 200

    def __post_init__(self) -> None:
        for name, check in (
            ("stiffness", _checks.non_negative),
            ("yield_onset", _checks.non_negative),
            ("plastic_limit", _checks.positive),
            ("tolerance", _checks.fraction),
        ):
            object.__setattr__(self, name, batches.number(name, getattr(self, name), check))
        iterations = _checks.count("max_iterations", self.max_iterations, maximum=10_000)
        object.__setattr__(self, "max_iterations", iterations)
        if np.any(self.yield_onset > self.plastic_limit):
            raise ValueError("yield_onset must not exceed plastic_limit")


def _between(low: float, high: float) -> Callable[[str, Any], float]:
    def check(name: str, value: Any) -> float:
        if not low <= (number := _checks.real(name, value)) <= high:
            raise ValueError(f"{name} must lie between {low:g} and {high:g}, not {number:g}")
        return number

    return check


def _require(law: object, **checks: Callable[[str, Any], float]) -> None:
    for name, check in checks.items():
        values, shape = batches.read(name, getattr(law, name))
        if len(shape) > 1 or values.size == 0:
            raise ValueError(f"{name} must be one number, or one for each storey")
        batches.extremes(name, values, check)


@dataclass(frozen=True, eq=False)
class Bilinear:
    """A storey that is elastic up to `yield_drift`, and beyond it `hardening` times as stiff.

    Its force is ``k (hardening x + (1 - hardening) z)`` for the drift x. z follows x, but stays
    within ``± yield_drift``. Each parameter is one number, or one for each storey.
    """

    yield_drift: ArrayLike
    hardening: ArrayLike = 0.0

    def __post_init__(self) -> None:
        _require(self, yield_drift=_checks.positive, hardening=_between(0, 1))


@dataclass(frozen=True, eq=False)
class BoucWen:
    """A storey that yields smoothly, with the force ``k (hardening x + (1 - hardening) z)``.

    For the drift x, ``z' = x' (1 - |z / yield_drift|**exponent (beta sign(x' z) + gamma))``. The
    larger the `exponent`, from 1 up, the sharper the knee. Each parameter is one number, or one for
    each storey.
    """

    yield_drift: ArrayLike
    hardening: ArrayLike = 0.0
    exponent: ArrayLike = 2.0
    beta: ArrayLike = 0.5
    gamma: ArrayLike = 0.5

    def __post_init__(self) -> None:
        _require(
            self,
            yield_drift=_checks.positive,
            hardening=_between(0, 1),
            exponent=_between(1, 1000),
            beta=_checks.positive,
            gamma=_checks.real,
        )


@dataclass(frozen=True, eq=False)
class Viscous:
    """A damper across a storey, with the force ``coefficient |v|**exponent`` against its velocity.

    Each parameter is one number, or one for each storey. With an `exponent` of 1 the building stays
    linear.
    """

    coefficient: ArrayLike
    exponent: ArrayLike = 1.0

    def __post_init__(self) -> None:
        _require(self, coefficient=_checks.non_negative, exponent=_between(_FLATTEST, _STEEPEST))


class DeviceValues(NamedTuple):
    """In these three, each array is ``(..., storeys)``."""

    stiffness: Floats
    yield_onset: Floats
    plastic_limit: Floats
    tolerance: Floats
    max_iterations: int


class FrameValues(NamedTuple):
    """A bilinear storey has ``beta = gamma = 0``."""

    yield_drift: Floats
    hardening: Floats
    exponent: Floats
    beta: Floats
    gamma: Floats


class DamperValues(NamedTuple):
    coefficient: Floats
    exponent: Floats


_NO_DEVICE = Hysteretic(0.0, NEVER, NEVER, max_iterations=1)


def _one_a_storey(name: str, given: Any, storeys: int, *kinds: type) -> Sequence[Any]:
    each = given if isinstance(given, Sequence) else [given] * storeys
    if not all(law is None or isinstance(law, kinds) for law in each):
        expected = " or ".join(kind.__name__ for kind in kinds)
        raise TypeError(f"{name} must be a {expected}, or a list with one or None for each storey")
    if len(each) != storeys:
        raise ValueError(f"{name} has {len(each)} entries for {storeys} storeys")
    return each


def _by_storey(laws: Sequence[Any], **absent: float) -> list[Floats]:
    """Each named parameter, with the given value where a storey's law lacks it."""

    def values(name: str, law: Any) -> Floats:
        return batches.vector(name, getattr(law, name, absent[name]), len(laws), "storey")

    found = []
    for name in absent:
        own = {id(law): values(name, law) for law in {id(law): law for law in laws}.values()}
        found.append(batches.stacked([own[id(law)][..., i] for i, law in enumerate(laws)]))
    return found


def as_devices(given: Any, storeys: int) -> tuple[Hysteretic, ...]:
    """One for each storey, or none at all."""
    each = _one_a_storey("devices", given, storeys, Hysteretic)
    return tuple(device or _NO_DEVICE for device in each) if any(each) else ()


def device_values(each: Sequence[Hysteretic]) -> DeviceValues | None:
    if not each:
        return None
    names = "stiffness", "yield_onset", "plastic_limit", "tolerance"
    k, onset, limit, tolerance = (batches.stacked([getattr(d, n) for d in each]) for n in names)
    return DeviceValues(k, onset, limit, tolerance, max(d.max_iterations for d in each))


def frame_values(given: Any, storeys: int) -> FrameValues | None:
    if not any(each := _one_a_storey("yielding", given, storeys, Bilinear, BoucWen)):
        return None
    found = FrameValues(
        *_by_storey(each, yield_drift=NEVER, hardening=1.0, exponent=1.0, beta=0.0, gamma=0.0)
    )
    if np.any((found.beta > 0) & (found.beta + found.gamma <= 0)):
        raise ValueError("beta + gamma must be positive, or the storey would never yield")
    return found


def damper_values(given: Any, storeys: int) -> DamperValues | None:
    if not any(each := _one_a_storey("dampers", given, storeys, Viscous)):
        return None
    return DamperValues(*_by_storey(each, coefficient=0.0, exponent=1.0))


def are_nonlinear(given: Any, storeys: int) -> Any:
    """Which storeys' dampers are. That must not depend on the values in one batch."""
    each = _one_a_storey("dampers", given, storeys, Viscous)
    exponents = [
        batches.vector("exponent", getattr(d, "exponent", 1), storeys, "storey") for d in each
    ]
    return np.array([own.ndim > 1 or own[i] != 1 for i, own in enumerate(exponents)])
