"""An input that is an array: like loads, a list of laws, or a random field."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from relkit import _checks
from relkit._resources import require_memory
from relkit._sealing import Sealed
from relkit.errors import warn
from relkit.inputs.coercion import as_marginal, as_marginals
from relkit.inputs.conditional import Conditional, ConditionalLaw
from relkit.inputs.correlation import as_matrix
from relkit.inputs.fields import Field, field_of
from relkit.inputs.labels import axes_of, is_default, listed, shown
from relkit.inputs.law import Law
from relkit.inputs.marginal import Marginal, law_of, marginal_of
from relkit.inputs.space import Correlation


class Vector(Sealed):
    """Several inputs under one name. The model gets them as an array ``(n, size)``.

    Parameters
    ----------
    dist : distribution, list or Conditional
        One for all elements, a list with one for each, or one with arrays for parameters.
    size : int
        Needed only with one distribution for all.
    correlation, copula_correlation : matrix, table or dict, optional
        Among the elements, as for `Inputs`. It may be singular, as that of a smooth field is.

    Attributes
    ----------
    marginals : tuple
    dim : int
        How many standard normal variates it takes. A smooth field takes fewer than its size.
    dropped : float
        The most that this saving, or the repair of a slightly indefinite matrix, has changed any
        correlation by. Each element keeps its distribution exactly.

    Examples
    --------
    >>> loads = rk.Vector(rk.Gumbel(1, 0.15), 50)
    >>> life = rk.Problem({"R": rk.LogNormal(3, 0.3), "S": loads}, lambda R, S: R - S.max(axis=1))
    """

    def __init__(
        self,
        dist: Any,
        size: int | None = None,
        *,
        correlation: Correlation = None,
        copula_correlation: Correlation = None,
    ) -> None:
        if correlation is not None and copula_correlation is not None:
            raise TypeError("give correlation or copula_correlation, not both")
        size = None if size is None else _checks.count("size", size)
        require_memory(30 * (size or 0), f"size={size}")
        marginals, labels = _elements(dist, size)
        if not marginals or size not in (None, len(marginals)):
            raise ValueError(f"dist has {len(marginals)} distributions, for a size of {size}")
        self.marginals, self._labels = tuple(marginals), labels
        conditional = isinstance(dist, Conditional)
        laws: list[Law] = (
            [ConditionalLaw()] * len(self) if conditional else [*map(law_of, marginals)]
        )
        random = np.flatnonzero([not law.constant for law in laws])
        self._field: Field | None = None
        if conditional and correlation is not None:
            raise TypeError("the elements of a conditional Vector take only a copula_correlation")
        if (table := copula_correlation if correlation is None else correlation) is not None:
            name = "copula_correlation" if correlation is None else "correlation"
            found = _labels(name, table, labels, marginals)
            self._labels = labels if isinstance(found, range) else list(found)
            given = as_matrix(name, table, found, random)[np.ix_(random, random)]
            if len(random):
                self._field = field_of(given, correlation is not None, laws, found, random)
        self.dim = len(random if self._field is None else self._field.pivots)
        self.dropped = 0.0 if self._field is None else self._field.dropped

    def __len__(self) -> int:
        return len(self.marginals)

    def __repr__(self) -> str:
        alike = all(marginal is self.marginals[0] for marginal in self.marginals)
        text = f"{self.marginals[0]}{'' if alike else ', ...'}, {len(self)}"
        if self._field is not None and self._field.given is None:
            return f"Vector({text}, in {self.dim} dimensions, dropping {self.dropped:.0e})"
        return f"Vector({text}{'' if self._field is None else ', correlated'})"


def field_in(vector: Vector) -> Field | None:
    """With the vector's own numbers for columns."""
    return vector._field  # noqa: SLF001


def labels_in(value: Any) -> list[Any] | None:
    """Those of the elements of a vector, or of a labelled array of constants."""
    return value._labels if isinstance(value, Vector) else listed(axes_of(value)[1])  # noqa: SLF001


def _elements(dist: Any, size: int | None) -> tuple[list[Any], list[Any] | None]:
    """With their labels, if they have any."""
    if isinstance(dist, Mapping):
        return _elements(list(dist.values()), size)[0], list(dist)
    if isinstance(dist, list | tuple | np.ndarray) or hasattr(dist, "iloc"):
        given, dist = dist, list(dist)
        distinct = {id(each): (i, each) for i, each in enumerate(dist)}
        made = {key: as_marginal(f"element {i}", each) for key, (i, each) in distinct.items()}
        return [made[id(each)] for each in dist], listed(axes_of(given)[1])
    if not isinstance(dist, Conditional):
        dist = as_marginals("dist", dist)
        if (law := law_of(dist)).size is not None:
            return [_element(law, i) for i in range(law.size)], law.labels
    if size is None:
        raise TypeError("give the size of the vector, or a distribution for each element")
    return [dist] * size, None


def _element(law: Law, i: int) -> Marginal:
    try:
        return as_marginal("it", marginal_of(law.element(i)))
    except ValueError as error:
        raise ValueError(f"element {i}: {error}") from None


def _labels(name: str, table: Any, own: list[Any] | None, marginals: list[Any]) -> Sequence[Any]:
    """Elements without labels of their own are in the order of a table's columns."""
    size, found = len(marginals), None if isinstance(table, Mapping) else listed(axes_of(table)[1])
    if own is not None and not is_default(own):
        if found is not None and is_default(found) and set(own) == set(found):
            raise ValueError(
                f"{name} is labelled 0, 1, 2, ..., and the elements {shown(own)}. Put both in one "
                "order, or give a plain array."
            )
        return own
    if found is None or is_default(found) or set(found) <= set(range(size)):
        return range(size)
    if len(found) != size:
        raise ValueError(f"{name} has {len(found)} columns, for a vector of {size}")
    if any(marginal != marginals[0] for marginal in marginals):
        warn(
            f"{name} has the labels {shown(found)}, but the elements have none, so it is read by "
            "position. Give them in a dict or by labelled parameters, or give a plain array."
        )
    return found
