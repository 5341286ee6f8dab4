"""The joint distribution of all inputs, as users see it, and the door to its `Space`."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from relkit import _checks
from relkit._resources import require_memory, resolve_threads
from relkit._sealing import Sealed, attribute
from relkit._seeds import RNG, derived_seed, resolve_seed, stream_key
from relkit._types import Floats
from relkit.inputs.assembly import Marginals, assembled
from relkit.inputs.copulas import Copula
from relkit.inputs.designs import DESIGNS, Design
from relkit.inputs.families import Normal
from relkit.inputs.marginal import marginal_of
from relkit.inputs.names import ArrayNames
from relkit.inputs.space import Correlation, Space, draw_standard


class Inputs(Sealed):
    """The random inputs of a problem: their marginals, and how they depend on each other.

    Parameters
    ----------
    marginals : dict or list
        Distributions of this library or of SciPy, and plain numbers for constants. A dict names
        the inputs, and may also hold a `Vector`, a `Conditional` or an array of constants.
    correlation : matrix, table or dict, optional
        Pearson's correlation of the inputs themselves. A matrix covers all inputs, or all that are
        not constant. A table, such as a DataFrame, is read by its labels. A dict such as
        ``{("R", "S"): 0.3}`` names pairs, by position if the inputs have no names.
    copula_correlation : matrix, table or dict, optional
        Instead, the correlation of the normal variates behind the inputs.
    copulas : dict, optional
        A `Copula` for each of some pairs, such as ``("wind", "wave")``. They must form trees.

    Attributes
    ----------
    names : tuple of str, or None for unnamed inputs
        One for each column. The elements of an array are named as in "load[0]".
    marginals : tuple
    copula_correlation : ndarray of shape (d, d), or None for independent inputs
    dim : int
        The number of standard normal variates: none for a constant, and few for a smooth field.
        ``len(inputs)`` counts all columns, and is the ``d`` of every array here.

    Examples
    --------
    >>> inputs = rk.Inputs({"R": rk.Normal(300, 30), "S": rk.Normal(120, cov=0.1), "k": 2})
    >>> inputs.to_physical([[-1.0, 2.0, 0.0]])
    array([[270., 144.,   2.]])
    """

    _given: Mapping[str, Any] | None = None

    def __init__(
        self,
        marginals: Marginals,
        *,
        correlation: Correlation = None,
        copula_correlation: Correlation = None,
        copulas: Mapping[tuple[Any, Any], Copula] | None = None,
    ) -> None:
        self.marginals, self._space = assembled(marginals, correlation, copula_correlation, copulas)
        if isinstance(marginals, Mapping) and isinstance(self._space.names, ArrayNames):
            self._given = dict(marginals)

    @attribute
    def names(self) -> tuple[str, ...] | None:
        return self._space.names

    @attribute
    def dim(self) -> int:
        return self._space.dim

    @attribute
    def copula_correlation(self) -> Floats | None:
        return self._space.full_copula

    def __len__(self) -> int:
        return len(self.marginals)

    def __repr__(self) -> str:
        space, listed = self._space, list(self.marginals)
        shown = listed if self.names is None else dict(zip(self.names, listed, strict=True))
        dependent = ", correlated" * (space.copula is not None) + ", copulas" * bool(space.links)
        return f"Inputs({self._given or shown}{dependent})"

    def to_physical(self, u: ArrayLike) -> Floats:
        """Map standard normal points ``(n, d)`` to physical space. Constants ignore their u."""
        space = self._space
        points = space.checked("u", u)
        random = space.without_constants(points.reshape(-1, len(self)))
        return space.physical(random, threads=resolve_threads(None)).reshape(points.shape)

    def to_standard(self, x: ArrayLike) -> Floats:
        """Map physical points ``(n, d)`` to standard normal space.

        Constants map to 0, and a discrete value to the middle of the variates that give it.
        """
        space = self._space
        points = space.checked("x", x)
        u = space.standard(points.reshape(-1, len(self)))
        return space.with_constants(u).reshape(points.shape)

    def logpdf(self, x: ArrayLike) -> Floats:
        """The log density of the inputs that are not constant, at physical points ``(n, d)``.

        A discrete input contributes its log probability; it must not be correlated. Inputs whose
        correlation matrix is singular have no density.
        """
        points = self._space.checked("x", x)
        return self._space.logpdf(points.reshape(-1, len(self))).reshape(points.shape[:-1])

    def sample(
        self, n: int, *, design: Literal["random", "lhs", "sobol"] = "random", rng: RNG = None
    ) -> Floats:
        """Draw ``(n, d)`` points: independent, a Latin hypercube, or a scrambled Sobol sequence.

        The independent ones are those that `monte_carlo` gives a `Problem` with the same `rng`.
        """
        n, seed = _checks.count("n", n, minimum=0), resolve_seed(rng)
        random = _checks.choice("design", design, DESIGNS) == "random"
        require_memory(n * ((2 if random else 5) * len(self) + 1), f"n={n:,}")
        rows, threads = np.arange(n), resolve_threads(None)
        if random or n == 0:
            u: Floats = np.empty((n, self.dim))
            draw_standard(stream_key(seed, "samples"), rows, u, rows, threads)
        else:
            u = Design(design, self.dim, derived_seed(seed, "design")).draw(n)
        return self._space.physical(u, rows, threads)


class StandardNormal(Inputs):
    """`d` independent, unnamed standard normal inputs."""

    def __init__(self, d: int) -> None:
        d = _checks.count("d", d)
        require_memory(30 * d, f"d={d:,}")
        super().__init__([Normal(0.0, 1.0)] * d)

    def __repr__(self) -> str:
        return f"StandardNormal({self.dim})"


def space_of(inputs: Inputs) -> Space:
    space = inputs._space  # noqa: SLF001
    if inputs.names != space.names:
        raise TypeError("a subclass of Inputs must give its names as the keys of a dict")
    return space


def inputs_of(space: Space, kind: type[Inputs] = Inputs) -> Inputs:
    """The way back, for a space that the machinery has built."""
    laws = {id(law): law for law in space.laws}
    marginals = {key: marginal_of(law) for key, law in laws.items()}
    inputs = object.__new__(kind)
    each = tuple(marginals[id(law)] for law in space.laws)
    vars(inputs).update(marginals=each, _space=space, _sealed=True)
    return inputs
