"""The names of inputs, of which some are arrays that take a column for each element."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from relkit._types import Floats
from relkit.inputs.labels import Label, axes_of, listed, require_distinct


class Place(NamedTuple):
    """Where an input lies in `x`."""

    start: int
    shape: tuple[int, ...] = ()

    @property
    def columns(self) -> range:
        return range(self.start, self.start + math.prod(self.shape))

    def of(self, x: Floats) -> Floats:
        """From points ``(..., width)``."""
        if not self.shape:
            return x[..., self.start]
        return x[..., self.start : self.columns.stop].reshape(*x.shape[:-1], *self.shape)


class ArrayNames(tuple[str, ...]):
    """A label for each column, such as "load[3]", with the `places` of the whole inputs."""

    places: dict[str, Place]


def labels_for(name: str, shape: tuple[int, ...], own: Sequence[Any] | None) -> list[str]:
    """Elements go by their `own` labels, or else by their positions."""
    if own is not None and len(shape) == 1:
        return [f"{name}[{label}]" for label in own]
    return [f"{name}[{','.join(map(str, i))}]" if i else name for i in np.ndindex(shape)]


def names_for(shapes: Mapping[str, tuple[int, ...]], labels: Sequence[str]) -> tuple[str, ...]:
    if not any(shapes.values()):
        return tuple(labels)
    require_distinct("inputs", list(labels))
    names, starts = (
        ArrayNames(labels),
        itertools.accumulate(map(math.prod, shapes.values()), initial=0),
    )
    names.places = {name: Place(next(starts), shape) for name, shape in shapes.items()}
    return names


def places_of(labels: Sequence[Label]) -> Mapping[Any, Place]:
    if isinstance(labels, ArrayNames):
        return labels.places
    return {label: Place(j) for j, label in enumerate(labels)}


def by_element(name: str, given: Mapping[Any, Any], labels: Sequence[Label]) -> Mapping[Any, Any]:
    """With an entry for each element of an array input. One number stands for all of them."""
    if not isinstance(labels, ArrayNames):
        return given
    entries = {key: value for key, value in given.items() if key not in labels.places}
    for key in given.keys() - entries.keys():
        place, values = labels.places[key], np.asarray(given[key])
        if not place.shape:
            entries[key] = given[key]
            continue
        if found := listed(axes_of(given[key])[1]):
            own = [labels[j] for j in place.columns]
            if set(named := labels_for(key, place.shape, found)) == set(own):
                values = values[..., [named.index(label) for label in own]]
        lead = values.shape[: values.ndim - len(place.shape)]
        if values.ndim and values.shape != (*lead, *place.shape):
            raise ValueError(f"{name}[{key!r}] must end in shape {place.shape}, not {values.shape}")
        flat = np.broadcast_to(values, lead + place.shape).reshape(*lead, -1)
        entries = {labels[j]: flat[..., i] for i, j in enumerate(place.columns)} | entries
    return entries
