"""Linear structures."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from relkit import _checks
from relkit._resources import require_memory
from relkit._types import Floats
from relkit.dynamics import batches
from relkit.dynamics.batches import Number, block, diagonal, transposed
from relkit.dynamics.integrators import Integrator, discretize
from relkit.dynamics.modes import by_ratios, damping_ratios, lowest_modes, projected
from relkit.dynamics.recursion import Recursion
from relkit.dynamics.stages import Stage
from relkit.dynamics.systems import System
from relkit.inputs.labels import aligned, axes_of, is_default, listed

# Truncation is judged against so many modes, or so many times those kept. The rest act statically.
_REFERENCE_MODES, _REFERENCE_FACTOR = 60, 3


def _matrix(name: str, value: ArrayLike, rows: int | None, columns: int | None) -> Floats:
    """A matrix with the given sizes, where None is free. A vector lies along the given size."""
    matrix, given = batches.read(name, value)
    if len(given) < 2:
        lead = matrix.shape[: matrix.ndim - len(given)]
        matrix = matrix.reshape(lead + ((1, -1) if rows is None else (-1, 1)))
    found = matrix.shape[-2:]
    if len(given) > 2 or found != (rows or found[0], columns or found[1]) or matrix.size == 0:
        raise ValueError(
            f"{name} must have shape ({rows or 'any'}, {columns or 'any'}), not {given}"
        )
    return np.array(matrix)


def _length(name: str, value: ArrayLike) -> int:
    return (*batches.read(name, value)[1], 1)[0]


def _symmetric(name: str, value: ArrayLike, n: int | None) -> Floats:
    n = n or _length(name, value)
    matrix = _matrix(name, value, n, n)
    skew, size = (np.abs(m).max(axis=(-2, -1)) for m in (matrix - transposed(matrix), matrix))
    if np.any(skew > 1e-9 * size):
        raise ValueError(f"{name} must be symmetric; describe other systems with StateSpace")
    return matrix


def modal_stage(squares: Floats, damping: Floats, forces: Floats, outputs: Floats) -> Stage:
    """`outputs` acts on the modes' displacements and velocities."""
    if outputs.shape[1:] == (2,) and (scale := outputs[0, 0]):
        # The state is then the output itself, which the kernel runs fastest.
        forces, outputs = forces * scale, outputs / scale
    return Stage.of_motion(diagonal(squares), damping, forces, outputs)


class LinearSystem(System):
    """A system that is one linear stage."""

    _stage: Stage

    @property
    def _n_loads(self) -> int:
        return self._stage.b.shape[-1]

    def _stand_ins(self, speeds: Floats | None) -> list[Stage]:
        return [self._stage]

    def _append_to(
        self, recursion: Recursion, filters: Sequence[Stage], integrator: Integrator
    ) -> None:
        recursion.add_linear(discretize(integrator, [*filters, self._stage], recursion.dt))


class StageSystem(LinearSystem):
    """One that the machinery has built."""

    def __init__(self, stage: Stage) -> None:
        self._stage = stage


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
        n = _length("A", A)
        a, b, c = _matrix("A", A, n, n), _matrix("B", B, n, None), _matrix("C", C, None, n)
        shape = c.shape[-2], b.shape[-1]
        self._stage = Stage(a, b, c, np.zeros(shape) if D is None else _matrix("D", D, *shape))

    @property
    def natural_frequencies(self) -> Floats:
        """In Hz, ascending: one for each real pole and each pair of complex poles."""
        poles = np.linalg.eigvals(self._stage.a)
        return np.sort(np.abs(poles[poles.imag >= 0])) / (2 * math.pi)


class _Matrices(NamedTuple):
    mass: Floats
    stiffness: Floats
    ratios: Floats | None
    damping: Floats | None
    forces: Floats
    output: Floats | None

    def modal(self, squares: Floats, shapes: Floats) -> tuple[Floats, Floats, Floats]:
        """The damping, forces and outputs of these modes. The last ratio holds for later ones."""
        if self.ratios is not None:
            own = np.arange(squares.shape[-1]).clip(max=self.ratios.shape[-1] - 1)
            damping = by_ratios(squares, self.ratios[..., own])
        else:
            assert self.damping is not None
            damping = projected(shapes, self.damping)
        outputs = shapes if self.output is None else self.output @ shapes
        return damping, transposed(shapes) @ self.forces, outputs


def _of_displacements(squares: Floats, damping: Floats, forces: Floats, outputs: Floats) -> Stage:
    return modal_stage(squares, damping, forces, block([[outputs, np.zeros(outputs.shape[-2:])]]))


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

    _truncated: _Matrices | None = None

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
        n = m.shape[-1]
        kept = n if modes is None else _checks.count("modes", modes, maximum=n)
        require_memory(8 * n**2 + 60 * kept**2, f"a structure with {kept:,} modes")
        k = _symmetric("stiffness", stiffness, n)
        squares, shapes = lowest_modes(m, k, kept)
        self.natural_frequencies: Floats = np.sqrt(squares) / (2 * math.pi)
        self.mode_shapes = shapes
        if (damping_ratio is None) == (damping is None):
            raise TypeError("give exactly one of damping_ratio and damping")
        matrices = _Matrices(
            m,
            k,
            None if damping_ratio is None else damping_ratios(damping_ratio, kept),
            None if damping is None else _matrix("damping", damping, n, n),
            -m.sum(axis=-1, keepdims=True) if load is None else _matrix("load", load, n, None),
            None if output is None else _matrix("output", output, None, n),
        )
        self._modal_damping, forces, outputs = matrices.modal(squares, shapes)
        self._stage = _of_displacements(squares, self._modal_damping, forces, outputs)
        if kept < n:
            self._truncated = matrices

    def _untruncated(self) -> Stage | None:
        if (matrices := self._truncated) is None:
            return None
        n, loads = matrices.forces.shape[-2:]
        kept = max(_REFERENCE_MODES, _REFERENCE_FACTOR * self.natural_frequencies.shape[-1])
        sampled = max(np.ndim(each) for each in vars(self._stage).values()) > 2
        count = min(n, kept) if sampled else n  # a batch only guides a search
        squares, shapes = lowest_modes(matrices.mass, matrices.stiffness, count)
        damping, forces, outputs = matrices.modal(squares, shapes)
        if kept >= count - loads:
            return _of_displacements(squares, damping, forces, outputs)
        # For each load, one mode with the static response of all the rest.
        rest = outputs[:, kept:] / squares[kept:] @ forces[kept:] * squares[kept]
        joined = np.diag(np.full(kept + loads, damping[kept, kept]))
        joined[:kept, :kept] = damping[:kept, :kept]
        return _of_displacements(
            np.append(squares[:kept], [squares[kept]] * loads),
            joined,
            np.vstack([forces[:kept], np.eye(loads)]),
            np.hstack([outputs[:, :kept], rest]),
        )


class Oscillator(LinearStructure):
    """``x'' + 2 damping_ratio omega x' + omega**2 x = f``, with `omega` in rad/s and output x."""

    def __init__(self, omega: Number, damping_ratio: Number) -> None:
        self.omega = batches.number("omega", omega, _checks.positive)
        self.damping_ratio = batches.number("damping_ratio", damping_ratio, _checks.non_negative)
        stiffness = batches.number("omega**2", self.omega * self.omega, _checks.real)
        super().__init__(1.0, stiffness, damping_ratio=self.damping_ratio, load=1.0)
