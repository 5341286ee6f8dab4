"""From `u` to `x` for all inputs at once."""

import functools
from collections.abc import Sequence
from typing import Literal

import numpy as np

from relkit._kernels import transform
from relkit._resources import threads_for
from relkit._types import Floats, Indices
from relkit.inputs import tables
from relkit.inputs.compiled import IDENTITY, build_transform
from relkit.inputs.copulas import Link, joined
from relkit.inputs.law import Law

# The time that a value takes, in normal variates: if normal, otherwise, and for a term of a factor.
_NORMAL_COST, _OTHER_COST, _TERM_COST = 1, 2, 0.03
_LINK_COST = 12


class PhysicalMap:
    """The kernel does it all, but for the values that some table lacks."""

    def __init__(
        self, laws: Sequence[Law], varying: Indices, factor: Floats | None, links: Sequence[Link]
    ) -> None:
        """Row i of `factor` gives the variate of input ``varying[i]``."""
        self._laws, self._source = laws, np.zeros(len(laws), np.intp)
        self._source[varying] = np.arange(len(varying))
        starts = None if factor is None else (factor != 0).argmax(axis=1)
        self._links, self._varying = links, varying
        self._mixing = factor, starts, tuple(link.compiled for link in links)
        self._compiled = [tables.compiled(law) for law in laws]
        self._kernel = build_transform(self._compiled, self._source, *self._mixing)
        terms = 0
        if factor is not None and starts is not None:
            terms = int((np.arange(len(starts)).clip(max=factor.shape[1]) - starts).sum())
        self._cost = (
            _TERM_COST * terms
            + _LINK_COST * len(links)
            + sum(_NORMAL_COST if law.kind == "normal" else _OTHER_COST for law in self._compiled)
        )

    def __call__(self, u: Floats, rows: Indices, threads: int, order: Literal["C", "F"]) -> Floats:
        x = np.empty((len(rows), len(self._laws)), order=order)
        if self._kernel.apply(u, rows, x, threads_for(self._cost * len(rows), threads)):
            self._complete(u, rows, x, threads)
        return x

    @functools.cached_property
    def _to_latent(self) -> transform.Transform:
        return build_transform([IDENTITY] * len(self._laws), self._source, *self._mixing)

    @functools.cached_property
    def _to_unlinked(self) -> transform.Transform:
        count = len(self._varying)
        return build_transform([IDENTITY] * count, np.arange(count), *self._mixing[:2])

    def _complete(self, u: Floats, rows: Indices, x: Floats, threads: int) -> None:
        order: Literal["C", "F"] = "C" if x.flags.c_contiguous else "F"
        i, j = np.unravel_index(np.flatnonzero(np.isnan(x.ravel(order))), x.shape, order)
        i, j = i[by_column := np.argsort(j, kind="stable")], j[by_column]
        ends = j.searchsorted(np.arange(x.shape[1] + 1))
        some, place = np.unique(i, return_inverse=True)
        z = np.empty((len(some), x.shape[1]))
        self._to_latent.apply(u, rows[some], z, threads_for(self._cost * len(some), threads))
        if len(lost := np.flatnonzero(np.isnan(z[:, 0]))):  # by a link
            self._to_unlinked.apply(
                u, rows[some[lost]], mixed := np.empty((len(lost), len(self._varying))), 1
            )
            z[lost] = joined(self._links, mixed)[:, self._source]
        columns: dict[Law, list[int]] = {}
        for column in np.flatnonzero(np.diff(ends)).tolist():
            columns.setdefault(self._laws[column], []).append(column)
        outdated = False
        for law, own in columns.items():
            mine = np.concatenate([np.arange(ends[k], ends[k + 1]) for k in own])
            x[i[mine], j[mine]] = tables.values(law, z[place[mine], j[mine]])
            outdated |= tables.compiled(law).table is not self._compiled[own[0]].table
        if outdated:
            self._compiled = [tables.compiled(law) for law in self._laws]
            self._kernel = build_transform(self._compiled, self._source, *self._mixing)
