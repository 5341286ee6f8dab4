"""Linear structures."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from relkit import _checks
from relkit._resources import require_memory
from relkit._types import Floats
from relkit.dynamics.integrators import Integrator, discretize
from relkit.dynamics.recursion import Recursion
from relkit.dynamics.stages import Stage
from relkit.dynamics.systems import System
from relkit.errors import warn
from relkit.inputs.labels import aligned, axes_of, is_default, listed


def _matrix(name: str, value: ArrayLike, rows: int | None, columns: int | None) -> Floats:
    """A matrix with the given sizes, where None is free. A vector lies along the given size."""
    matrix = np.array(_checks.array(name, value))
    if matrix.ndim < 2:
        matrix = matrix.reshape((1, -1) if rows is None else (-1, 1))
    shape = (rows or matrix.shape[0], columns or matrix.shape[1])
    if matrix.shape != shape or matrix.size == 0:
        expected = f"({rows or 'any'}, {columns or 'any'})"
        raise ValueError(f"{name} must have shape {expected}, not {np.shape(value)}")
    return matrix


def _symmetric(name: str, value: ArrayLike, n: int | None) -> Floats:
    n = n or len(np.atleast_1d(_checks.array(name, value)))
    matrix = _matrix(name, value, n, n)
    if np.abs(matrix - matrix.T).max() > 1e-9 * np.abs(matrix).max():
        raise ValueError(f"{name} must be symmetric; describe other systems with StateSpace")
    return matrix


class LinearSystem(System):
    """A system that is one linear stage."""

    _stage: Stage

    @property
    def _n_loads(self) -> int:
        return self._stage.b.shape[1]

    def _append_to(
        self, recursion: Recursion, filters: Sequence[Stage], integrator: Integrator
    ) -> None:
        recursion.add_linear(discretize(integrator, [*filters, self._stage], recursion.dt))


class StateSpace(LinearSystem):
    """Any linear system in continuous time: ``s' = A s + B f`` and ``y = C s + D f``, from s = 0.

    Parameters
    ----------
    A, B, C, D : array_like
        Of shapes (states, states), (states, loads), (outputs, states) and (outputs, loads).
        `D` defaults to zero.
    """

    def __init__(
        self, A: ArrayLike, B: ArrayLike, C: ArrayLike, D: ArrayLike | None = None
    ) -> None:
        n = len(np.atleast_1d(_checks.array("A", A)))
        a, b, c = _matrix("A", A, n, n), _matrix("B", B, n, None), _matrix("C", C, None, n)
        shape = len(c), b.shape[1]
        self._stage = Stage(a, b, c, np.zeros(shape) if D is None else _matrix("D", D, *shape))

    @property
    def natural_frequencies(self) -> Floats:
        """In Hz, ascending: one for each real pole and each pair of complex poles."""
        poles = np.linalg.eigvals(self._stage.a)
        return np.sort(np.abs(poles[poles.imag >= 0])) / (2 * math.pi)


class LinearStructure(LinearSystem):
    """A structure ``M x'' + C x' + K x = load f`` with the outputs ``output x``, starting at rest.

    Parameters
    ----------
    mass, stiffness : array_like of shape (n, n)
        Symmetric; the mass positive definite. Labelled tables, here and below, are put in the
        order of the first one's columns.
    damping_ratio : float or array_like, optional
        Modal damping: one ratio, or one for each mode kept.
    damping : array_like of shape (n, n), optional
        Instead of `damping_ratio`: any damping matrix.
    load : array_like of shape (n,) or (n, loads), optional
        The default, ``-M 1``, makes the load a ground acceleration along every coordinate.
    output : array_like of shape (n,) or (outputs, n), optional
        The default is every displacement.
    modes : int, optional
        Keep only so many of the lowest modes.

    Attributes
    ----------
    natural_frequencies : ndarray
        Undamped, in Hz, of the modes kept.
    mode_shapes : ndarray of shape (n, modes)
        Normalised to unit modal mass.
    """

    def __init__(
        self,
        mass: ArrayLike,
        stiffness: ArrayLike,
        *,
        damping_ratio: ArrayLike | None = None,
        damping: ArrayLike | None = None,
        load: ArrayLike | None = None,
        output: ArrayLike | None = None,
        modes: int | None = None,
    ) -> None:
        found = (listed(axes_of(table)[1]) for table in (mass, stiffness, damping))
        order = next((labels for labels in found if not is_default(labels)), None)
        stiffness = aligned("stiffness", stiffness, order, (0, 1))
        damping = aligned("damping", damping, order, (0, 1))
        load, output = aligned("load", load, order, (0,)), aligned("output", output, order, (1,))
        m = _symmetric("mass", aligned("mass", mass, order, (0, 1)), None)
        n = len(m)
        kept = n if modes is None else _checks.count("modes", modes, maximum=n)
        require_memory(8 * n**2 + 60 * kept**2, f"a structure with {kept:,} modes")
        squares, shapes = _modes(m, _symmetric("stiffness", stiffness, n), kept)
        self.natural_frequencies: Floats = np.sqrt(squares) / (2 * math.pi)
        self.mode_shapes = shapes
        self._modal_damping = _modal_damping(squares, shapes, damping_ratio, damping)

        forces = -m.sum(axis=1, keepdims=True) if load is None else _matrix("load", load, n, None)
        outputs = shapes if output is None else _matrix("output", output, None, n) @ shapes
        if kept == 1 and (scale := outputs[0, 0]):
            # The state is then the output itself, which the kernel runs fastest.
            forces, outputs = forces * scale, outputs / scale
        self._stage = Stage.of_motion(
            np.diag(squares),
            self._modal_damping,
            shapes.T @ forces,
            np.hstack([outputs, np.zeros_like(outputs)]),
        )

    def _frequency_to_resolve(self, of_load: float) -> float:
        return min(float(self.natural_frequencies[0]), of_load)  # a stiffer one just follows


def _modes(mass: Floats, stiffness: Floats, kept: int) -> tuple[Floats, Floats]:
    """The lowest squared circular frequencies, and their shapes.

    A solver's error is relative to the largest eigenvalue. So this solves for the reciprocals, in
    which penalty springs and token masses do no harm. A small shift admits free bodies.
    """
    from scipy.linalg import eigh

    try:
        np.linalg.cholesky(mass)
    except np.linalg.LinAlgError:
        raise ValueError(
            "mass must be positive definite; condense out coordinates without mass"
        ) from None
    ratios = stiffness.diagonal() / mass.diagonal()
    shift = 1e-6 * ratios[ratios > 0].min() if ratios.max() > 0 else 1.0
    unstable = "stiffness has a negative eigenvalue: the structure is unstable"
    try:
        reciprocals, shapes = eigh(mass, stiffness + shift * mass)
    except np.linalg.LinAlgError:
        raise ValueError(unstable) from None
    # A mode so high that it drowns in rounding still has the right static flexibility.
    reciprocals = reciprocals[::-1][:kept].clip(1e-16 * reciprocals[-1])
    squares, shapes = 1 / reciprocals - shift, shapes[:, ::-1][:, :kept] / np.sqrt(reciprocals)
    # A mode's strain energy is a sum whose terms cancel. What is left may be only their rounding.
    terms = np.einsum("ij,ij->j", np.abs(shapes), np.abs(stiffness) @ np.abs(shapes)) + 10 * shift
    if np.any(squares < -1e-12 * terms):
        raise ValueError(unstable)
    free = squares < 2e-15 * terms
    if np.any(~free & (squares < 1e-13 * terms)):
        raise ValueError(
            "stiffness spans so many orders of magnitude that rounding spoils the lowest modes. "
            "Join rigid parts into one, or use a coarser mesh."
        )
    return np.where(free, 0.0, squares), np.ascontiguousarray(shapes)


def _modal_damping(
    squares: Floats, shapes: Floats, ratio: ArrayLike | None, matrix: ArrayLike | None
) -> Floats:
    if (ratio is None) == (matrix is None):
        raise TypeError("give exactly one of damping_ratio and damping")
    if matrix is not None:
        modal = shapes.T @ _matrix("damping", matrix, len(shapes), len(shapes)) @ shapes
        # Classical damping couples the modes by rounding errors only, which would cost time.
        scale = np.sqrt(np.abs(np.outer(modal.diagonal(), modal.diagonal())))
        return np.where(np.abs(modal) < 1e-12 * scale, 0.0, modal)
    ratios = _checks.one_or_each("damping_ratio", ratio, len(squares), "mode")
    if np.any(ratios < 0):
        raise ValueError("damping_ratio must not be negative")
    if ratios.min() > 1:
        warn(f"damping_ratio={ratios.min():g} is above critical damping. For 5%, give 0.05.")
    return np.diag(2 * ratios * np.sqrt(squares))


class Oscillator(LinearStructure):
    """``x'' + 2 damping_ratio omega x' + omega**2 x = f``, with `omega` in rad/s and output x."""

    def __init__(self, omega: float, damping_ratio: float) -> None:
        self.omega = _checks.positive("omega", omega)
        self.damping_ratio = _checks.non_negative("damping_ratio", damping_ratio)
        stiffness = _checks.real("omega**2", self.omega * self.omega)
        super().__init__(1.0, stiffness, damping_ratio=self.damping_ratio, load=1.0)
