"""Systems, loads and limits that are functions of random inputs."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from relkit._types import Floats, Indices
from relkit.dynamics import batches
from relkit.dynamics.causal import CausalSystem
from relkit.dynamics.integrators import Integrator
from relkit.dynamics.paths import Noise, Paths
from relkit.dynamics.setting import Setting, setting_of
from relkit.errors import ModelError, quietly
from relkit.inputs.labels import shown
from relkit.inputs.names import Place
from relkit.inputs.space import Space
from relkit.problems.python_models import taken_by

# The first batches, which find out what lengths other axes have. One of the two is not among them.
_TRIAL_SIZES = 37, 41
# Their scatter in standard deviations, within which any sound function serves.
_NEAR = 0.3
# So many samples are built twice among different others, and run under ever larger noise.
_REPEATED, _LARGEST_NOISE = 12, 8.0
# A batch's table and gains hold about so many numbers at most.
_BATCH_NUMBERS = 2**22
# A step function that holds arrays of constants takes so many paths a call.
_PATHS_A_CALL = 1021


class Functions:
    """The user's system, load and limit. Each is a value, or a function of named inputs."""

    def __init__(
        self,
        given: Mapping[str, Any],
        two_sided: Any,
        integrator: Integrator,
        places: Mapping[str, Place],
    ) -> None:
        self.given, self.two_sided, self.integrator = dict(given), two_sided, integrator
        self.taken = {name: _declared(name, f, places) for name, f in given.items() if callable(f)}

    def setting(self, x: Floats, batch: batches.Batch) -> Setting:
        """`x` has a row for each sample of the batch."""
        with batches.building(batch):
            made = {name: self._call(name, x) for name in self.taken}
            system, load, limit = (self.given | made).values()
            in_units = "limit" not in made
            return setting_of(system, load, limit, self.two_sided, self.integrator, in_units)

    def _call(self, name: str, x: Floats) -> Any:
        return self.given[name](**{key: at.of(x).copy() for key, at in self.taken[name].items()})

    def other_lengths(self, x: Floats) -> set[int]:
        """Those that a batch must not have. `x` has enough rows for any trial."""
        first, second = (batches.Batch(size) for size in _TRIAL_SIZES)
        try:
            with quietly():
                self.setting(x[: first.size], first)
        except Exception:
            try:
                with quietly():
                    self.setting(x[: second.size], second)
            except (TypeError, ValueError, IndexError) as error:
                error.add_note(
                    f"Functions of inputs get arrays of samples, here {second.size}. Use NumPy's "
                    "functions on them, and `k[:, None] * values` for a factor on all storeys."
                )
                raise
        widths = {
            size for taken in self.taken.values() for at in taken.values() for size in at.shape
        }
        return {1, *_TRIAL_SIZES} | first.lengths | second.lengths | widths


def _declared(
    name: str, function: Callable[..., Any], places: Mapping[str, Place]
) -> dict[str, Place]:
    signature = inspect.signature(function)
    taken = taken_by(signature, places)
    try:
        signature.bind(**taken)
    except TypeError as error:
        raise TypeError(
            f"{name} is a function with the signature {signature}, but the inputs are "
            f"{shown(list(places))}: {error}. Name its arguments after the inputs."
        ) from None
    return taken


def _free(size: int, lengths: set[int]) -> int:
    while size in lengths:
        size += 1
    return size


def single(functions: Functions, x: Floats, lengths: set[int] | None = None) -> Setting:
    """The ordinary setting at one point."""
    lengths = lengths or functions.other_lengths(np.tile(x, (max(_TRIAL_SIZES), 1)))

    def among(size: int) -> Setting:
        size = _free(size, lengths)
        return functions.setting(np.tile(x, (size, 1)), batches.Batch(size, alike=True))

    setting = among(2)
    return among(_PATHS_A_CALL) if isinstance(setting.system, CausalSystem) else setting


class Recipe:
    """Builds the setting for any points of the parameters' `space`."""

    def __init__(self, functions: Functions, space: Space) -> None:
        self.functions, self.space = functions, space
        rng = np.random.default_rng(0)
        near = space.physical(_NEAR * rng.standard_normal((2 * max(_TRIAL_SIZES), space.dim)))
        self._lengths = functions.other_lengths(near)
        self.typical = self._built(near[: len(near) // 2])
        setting, count = self.typical, self.typical.forcing.shape[0] * self.typical.forcing.shape[1]
        each = 20 * len(setting.recursion.own_at_start) + 3 * count * (
            setting.forcing.gain.ndim > 2
        )
        self.most = 32 * max(2, min(_BATCH_NUMBERS // (32 * each or 1), 256))
        noise = np.linspace(1, _LARGEST_NOISE, _REPEATED)[:, None] * rng.standard_normal(count)
        other = self.batch(np.vstack([near[:_REPEATED], near[len(near) // 2 + 3 :]])[::-1])
        rows, last = np.arange(_REPEATED), _REPEATED + len(near) // 2 - 4
        if not np.allclose(
            _peaks(setting, noise, rows), _peaks(other, noise, last - rows), 1e-6, 0, equal_nan=True
        ):
            raise ValueError(
                "a sample gets another system, load or limit in one batch than in another. Their "
                "functions must not draw random numbers, or mix samples as mean(), max() or [0] "
                "without an axis do."
            )

    def _built(self, x: Floats) -> Setting:
        size = _free(len(x), self._lengths)
        padded = np.vstack([x, np.tile(x[-1], (size - len(x), 1))])
        return self.functions.setting(padded, batches.Batch(size))

    def batch(self, x: Floats) -> Setting:
        """Sample i is row i. There may be a few more."""
        with quietly():
            setting = self._built(x)
        self._require_alike(setting)
        return setting

    def at(self, x: Floats) -> Setting:
        with quietly():
            return single(self.functions, x, self._lengths)

    def _require_alike(self, setting: Setting) -> None:
        def outline(each: Setting) -> dict[str, Any]:
            recursion, forcing = each.recursion, each.forcing
            return {
                "time steps": (forcing.dt, forcing.shape),
                "states": (len(recursion.state), recursion.is_linear),
                "outputs with a finite limit": each.checked.tolist(),
            }

        for (name, own), typical in zip(
            outline(setting).items(), outline(self.typical).values(), strict=True
        ):
            if own != typical:
                raise ModelError(f"The {name} must be the same for all values of the inputs.")
        signs = (np.sign(np.atleast_2d(each.limits)) for each in (setting, self.typical))
        if np.any(next(signs) != next(signs)[0]):
            raise ValueError("a limit has changed its sign, so the system at rest has passed it")


def _peaks(setting: Setting, noise: Floats, samples: Indices) -> Floats:
    paths, rows = (
        Paths.at_start(setting.recursion, samples.max() + 1),
        np.zeros(samples.max() + 1, np.intp),
    )
    rows[samples] = np.arange(len(samples))
    with np.errstate(all="ignore"):
        setting.engine.advance(paths, Noise(noise, rows), np.ascontiguousarray(samples), None, 1)
    return paths.peak[samples]


class UncertainEngine:
    """Its noise has the parameters' variates in front."""

    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe

    def advance(
        self, paths: Paths, noise: Noise, order: Indices, until: Floats | None, threads: int
    ) -> None:
        recipe, count = self._recipe, self._recipe.space.dim
        for some in np.array_split(order, -(-len(order) // recipe.most)):
            own, part = noise.take(some), paths.take(some)
            setting = recipe.batch(recipe.space.physical(own.parameters(count)))
            if part.time[0] == 0:
                part = Paths.at_start(setting.recursion, len(some))
            bounds = None if until is None else until[some]
            setting.engine.advance(part, own.after(count), np.arange(len(some)), bounds, threads)
            paths.put(some, part)
