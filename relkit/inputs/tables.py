"""Tables of x(z), by which the kernel transforms any law at about the price of a lognormal one.

A piece depends on nothing but its law and its place, and one that is not accurate is left to the
law itself. So a value is the same whichever other pieces have been made.
"""

import functools
import weakref
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray

from relkit._kernels import transform
from relkit._types import Floats, Indices
from relkit.inputs.compiled import apply_law
from relkit.inputs.family_laws import FamilyLaw, GumbelLaw, UniformLaw
from relkit.inputs.law import CompiledLaw, Law

_STEP, _REACH = transform.TABLE_STEP, transform.TABLE_REACH
_PIECES = round(2 * _REACH / _STEP)
# A polynomial goes through these places of its piece, near Lobatto's, and is tested at the others.
_NODES, _TESTS = np.array([0, 3, 12, 25, 39, 52, 61, 64]) / 64, np.array([7, 32, 57]) / 64
# There it may be off by so much in z, which keeps it within 1e-10 everywhere, or by so many floats.
_TOLERANCE, _ROUNDINGS = 1e-11, 4
# A request for so many values will need most pieces, and they are cheaper all at once.
_MANY = 200
# These kinds share the table of a standard law, whatever their parameters.
_STANDARD: dict[str, type[FamilyLaw]] = {
    "gumbel": GumbelLaw,
    "weibull": GumbelLaw,
    "uniform": UniformLaw,
}


class _Table(NamedTuple):
    """It is replaced as it grows, and never changed, since other threads may be reading it."""

    compiled: CompiledLaw
    untried: NDArray[np.bool_]  # for each of its rows


_tables: "weakref.WeakKeyDictionary[Law, _Table]" = weakref.WeakKeyDictionary()


def compiled(law: Law) -> CompiledLaw:
    """As far as its table has been made."""
    if (own := law.compiled) is None:
        return _table_of(law).compiled
    return own._replace(table=_shared(own.kind)) if own.kind in _STANDARD else own


def values(law: Law, z: Floats) -> Floats:
    """A law's own table grows by the pieces that they need."""
    if law.compiled is not None:
        return apply_law(compiled(law), z)
    table = _table_of(law)
    rows = np.fmin(np.fmax(z / _STEP + (_PIECES / 2 + 1), 0), _PIECES + 1).astype(np.intp)
    if len(new := rows[table.untried[rows]]):
        new = np.flatnonzero(table.untried) if len(new) >= _MANY else np.unique(new)
        _tables[law] = table = _grown(table, law, new)
    kind, _, _, pieces = table.compiled
    if kind == "pieces" and pieces is not None and np.isnan(pieces[rows * len(_NODES)]).all():
        return law.from_standard(z)
    x = apply_law(table.compiled, z)
    if (left := np.isnan(x)).any():
        x[left] = law.from_standard(z[left])
    return x


def forget(law: Law) -> None:
    _tables.pop(law, None)


@functools.cache
def _shared(kind: str) -> Floats | None:
    law = _STANDARD[kind].by_parameters(0.0, 1.0)
    return _grown(_empty(law), law, 1 + np.arange(_PIECES)).compiled.table


def _table_of(law: Law) -> _Table:
    if (table := _tables.get(law)) is None:
        stairs = law.stairs()
        _tables[law] = table = _empty(law) if stairs is None else _of_stairs(*stairs)
    return table


def _empty(law: Law) -> _Table:
    pieces, untried = np.full((_PIECES + 2) * len(_NODES), np.nan), np.full(_PIECES, not law.binned)
    return _Table(CompiledLaw("pieces", *law.support, pieces), np.pad(untried, 1))


def _of_stairs(edges: Floats, levels: Floats) -> _Table:
    low, high = np.clip(edges.searchsorted([-_REACH, _REACH]) - [1, 0], 0, len(levels))
    edges, levels = edges[low : high + 1], levels[low:high]
    table = np.tile([[np.inf], [np.nan]], 1 << len(edges).bit_length())
    table[0, : len(edges)], table[1, 1 : len(edges)] = edges, levels
    return _Table(CompiledLaw("stairs", 0.0, 0.0, table.ravel()), np.zeros(_PIECES + 2, bool))


def _grown(table: _Table, law: Law, rows: Indices) -> _Table:
    pieces, untried = np.array(table.compiled.table).reshape(_PIECES + 2, -1), table.untried.copy()
    with np.errstate(all="ignore"):
        x, breaks = _quantiles(law, _places(rows)), np.array(law.breaks)[:, None]
        x[:, ((x[0] < breaks) & (breaks < x[len(_NODES) - 1])).any(axis=0)] = np.nan
        pieces[rows], untried[rows] = _polynomials(x).T, False
    return _Table(table.compiled._replace(table=pieces.ravel()), untried)


def of_function(rising: Callable[[Floats], Floats]) -> Floats:
    """A whole table of any smooth function."""
    pieces = _polynomials(rising(_places(1 + np.arange(_PIECES)))).T
    return np.pad(pieces, ((1, 1), (0, 0)), constant_values=np.nan).ravel()


def _places(rows: Indices) -> Floats:
    return (rows - 1 + np.append(_NODES, _TESTS)[:, None]) * _STEP - _REACH


def _quantiles(law: Law, z: Floats) -> Floats:
    """With a column for each piece, which is NaN if the law lacks any of its values."""
    try:
        return law.from_standard(z.ravel()).reshape(z.shape)
    except ValueError:
        if z.shape[1] == 1:
            return np.full(z.shape, np.nan)
        return np.hstack([_quantiles(law, half) for half in np.array_split(z, 2, axis=1)])


def _polynomials(x: Floats) -> Floats:
    """The coefficients for each column of values, the constant first. NaN where they do not serve.

    No matrix product is taken, since its rounding would depend on the processor.
    """
    size = len(_NODES)
    terms, rise = x[:size].copy(), x[size - 1] - x[0]
    for k in range(1, size):  # Newton's divided differences
        terms[k:] = (terms[k:] - terms[k - 1 : -1]) / (_NODES[k:] - _NODES[:-k])[:, None]
    for k in range(size - 2, 0, -1):
        terms[k:-1] -= _NODES[k] * terms[k + 1 :]
    # Where the values hardly rise above their rounding, only a line is sure to be monotone.
    bends = sum(k * np.abs(terms[k]) for k in range(2, size))
    lines = ~(bends < terms[1])
    terms[1:, lines] = 0
    terms[1, lines] = rise[lines]
    errors = np.abs(polynomial.polyval(_TESTS[:, None], terms, tensor=False) - x[size:])
    allowed = _TOLERANCE * rise / _STEP + _ROUNDINGS * np.spacing(np.abs(x[size:]))
    return np.where((errors <= allowed).all(axis=0) & (rise >= 0), terms, np.nan)
