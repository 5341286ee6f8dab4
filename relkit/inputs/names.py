"""The names of inputs, of which some are arrays that take a column for each element."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from relkit._types import Floats
from relkit.inputs.labels import Label, require_distinct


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


def names_for(shapes: Mapping[str, tuple[int, ...]]) -> tuple[str, ...]:
    if not any(shapes.values()):
        return tuple(shapes)
    labels, places = list[str](), {}
    for name, shape in shapes.items():
        places[name] = Place(len(labels), shape)
        labels += [f"{name}[{','.join(map(str, i))}]" if i else name for i in np.ndindex(shape)]
    require_distinct("inputs", labels)
    names = ArrayNames(labels)
    names.places = places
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
        lead = values.shape[: values.ndim - len(place.shape)]
        if values.ndim and values.shape != (*lead, *place.shape):
            raise ValueError(f"{name}[{key!r}] must end in shape {place.shape}, not {values.shape}")
        flat = np.broadcast_to(values, lead + place.shape).reshape(*lead, -1)
        entries = {labels[j]: flat[..., i] for i, j in enumerate(place.columns)} | entries
    return entries
