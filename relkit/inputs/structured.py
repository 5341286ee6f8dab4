"""A space with arrays, fields, pair copulas or conditional inputs."""

import functools
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from relkit._types import Floats, Indices
from relkit.errors import ModelError
from relkit.inputs.conditional import Condition
from relkit.inputs.copulas import Link, joined, parted
from relkit.inputs.family_laws import NormalLaw
from relkit.inputs.fields import Field, field_of
from relkit.inputs.law import LARGEST_Z, Law
from relkit.inputs.space import LARGEST_MISS, Space

_STEP = 1e-5


class StructuredSpace(Space):
    """It adds to `plain`, which has all the laws and the correlations between whole inputs.

    On the way from `u` to `x` come the factor, the links, the laws and last the conditions. Of a
    singular field only the pivots have columns in `u` and `z`; its other points are `derived`.
    `pairs` are the links by columns of `x`.
    """

    def __init__(
        self,
        plain: Space,
        fields: Sequence[Field],
        pairs: Sequence[Link],
        conditions: Sequence[Condition],
    ) -> None:
        super().__init__(plain.laws, plain.names)
        self.plain, self.fields, self.pairs, self.conditions = plain, fields, pairs, conditions
        self.by_pearson = plain.by_pearson
        order = np.arange(self.width, dtype=float)
        for field in fields:
            order[field.columns] = np.nan
            order[field.columns[field.pivots]] = field.columns[: len(field.pivots)]
        kept = plain.random[~np.isnan(order[plain.random])]
        self.random, self.dim = kept[np.argsort(order[kept])], len(kept)
        self.derived = np.concatenate([kept[:0], *(f.columns[f.derived] for f in fields)])
        self._own = {j: i for i, j in enumerate(self.random.tolist())}
        self._blocks = [self._in_u(field.columns[field.pivots]) for field in fields]
        self.links = [
            link._replace(parent=self._own[link.parent], child=self._own[link.child])
            for link in pairs
        ]
        self._linked = {i for link in self.links for i in link[:2]}
        self._conditional = [j for condition in conditions for j in condition.place.columns]
        self._assemble()

    @property
    def may_change(self) -> bool:
        return super().may_change or any(each.function for each in self.conditions)

    def _in_u(self, columns: Indices) -> Indices:
        return np.array([self._own[j] for j in columns.tolist()], np.intp)

    def _assemble(self) -> None:
        plain = self.plain
        if plain.factor is None and not self.fields:
            return
        rows = np.searchsorted(plain.random, self.random)
        self.given, self.copula, self.factor = (
            np.eye(self.dim) if matrix is None else matrix[np.ix_(rows, rows)]
            for matrix in (plain.given, plain.copula, plain.factor)
        )
        tied = set(np.flatnonzero(np.isin(rows, list(plain.tied))).tolist())
        for field, own in zip(self.fields, self._blocks, strict=True):
            block, triangle = np.ix_(own, own), field.rows[field.pivots]
            self.factor[block], self.copula[block] = triangle, triangle @ triangle.T
            if field.given is None:
                tied |= set(own.tolist())
            else:
                self.given[block] = field.given
        self.tied = frozenset(tied)

    @functools.cached_property
    def varying(self) -> Indices:
        return np.append(self.random, self.derived)

    @functools.cached_property
    def mixing(self) -> Floats | None:
        if self.factor is None or len(self.derived) == 0:
            return self.factor
        parts = [self.factor]
        for field, own in zip(self.fields, self._blocks, strict=True):
            parts.append(np.zeros((len(field.derived), self.dim)))
            parts[-1][:, own] = field.rows[field.derived]
        return np.vstack(parts)

    @functools.cached_property
    def positions(self) -> dict[int, int]:
        pairs = zip(self.fields, self._blocks, strict=True)
        return {j: int(own[0]) for f, own in pairs for j in f.columns.tolist()} | self._own

    @functools.cached_property
    def full_copula(self) -> Floats | None:
        if self.mixing is None:
            return None
        matrix = np.eye(self.width)
        matrix[np.ix_(self.varying, self.varying)] = self.mixing @ self.mixing.T
        matrix.flags.writeable = False
        return matrix

    @functools.cached_property
    def _field_of(self) -> dict[int, Field]:
        pairs = zip(self.fields, self._blocks, strict=True)
        return {i: field for field, own in pairs for i in own.tolist()}

    @functools.cached_property
    def bending(self) -> Indices:
        places = [place for condition in self.conditions for place in condition.parents.values()]
        parents = {self._own[j] for place in places for j in place.columns if j in self._own}
        return np.union1d(super().bending, np.array([*parents, *self._linked], np.intp))

    def why_no_correlation(self, i: int, j: int) -> str | None:
        for k in (i, j):
            if k in self._linked or k in self._field_of or self.random[k] in self._conditional:
                return (
                    f"input {self.random_labels[k]!r} has a pair copula, a conditional "
                    "distribution or the correlations of a Vector"
                )
        return super().why_no_correlation(i, j)

    def is_independent(self, i: int) -> bool:
        return i not in self._linked and i not in self.tied and super().is_independent(i)

    def holds_pearson(self, i: int) -> bool:
        return self._field_of[i].by_pearson if i in self._field_of else self.by_pearson

    def replaced(self, changes: Mapping[int, Law], given: Floats | None = None) -> Space:
        if given is not None:
            wide, rows = np.eye(self.plain.dim), np.searchsorted(self.plain.random, self.random)
            free = [i for i in range(self.dim) if i not in self._field_of]
            wide[np.ix_(rows[free], rows[free])], given = given[np.ix_(free, free)], wide
        plain = self.plain.replaced(changes, given)
        fields = [
            field_of(f.given, True, plain.laws, plain.labels, f.columns)
            if f.given is not None and f.by_pearson and changes.keys() & set(f.columns.tolist())
            else f
            for f in self.fields
        ]
        return StructuredSpace(plain, fields, self.pairs, self.conditions)

    def correlated(self, u: Floats) -> Floats:
        return joined(self.links, super().correlated(u))

    def decorrelated(self, z: Floats) -> Floats:
        return self._unmixed(parted(self.links, z))

    def log_copula(self, z: Floats) -> Floats:
        return sum((link.log_density(z) for link in self.links), super().log_copula(z))

    def physical(
        self,
        u: Floats,
        rows: Indices | None = None,
        threads: int = 1,
        order: Literal["C", "F"] = "C",
    ) -> Floats:
        x = super().physical(u, rows, threads, order)
        for condition in self.conditions:
            if len(invalid := self._fill(condition, x)):
                raise ModelError(condition.why_invalid(x[invalid[0]]), x[invalid[0]].copy())
        return x

    def _fill(self, condition: Condition, x: Floats) -> Indices:
        """Turn its variates into values. Returns the rows that get only a plausible one."""
        if len(x) == 0:
            return np.arange(0)
        own = slice(condition.place.start, condition.place.columns.stop)
        with np.errstate(all="ignore"):
            values = condition.law(x).from_standard(z := np.ascontiguousarray(x[:, own].T))
        if values.shape != z.shape:
            raise ModelError(
                f"The conditional input {condition.name!r} has {len(z)} element(s), but its "
                f"function returns distributions for {len(values)}."
            )
        if not (finite := np.isfinite(values)).all():
            values = np.where(finite, values, self.laws[own.start].from_standard(z))
        x[:, own] = values.T
        return np.flatnonzero(~finite.all(axis=0))

    def _leniently(self, u: Floats, threads: int) -> tuple[Floats, NDArray[np.bool_]]:
        x, defined = super().physical(u, threads=threads), np.ones(len(u), bool)
        for condition in self.conditions:
            defined[self._fill(condition, x)] = False
        return x, defined

    def is_defined(self, u: Floats) -> NDArray[np.bool_] | None:
        return self._leniently(u, 1)[1] if self.conditions else None

    def nearly_physical(self, u: Floats, threads: int = 1) -> Floats:
        return self._leniently(u, threads)[0]

    def _conditional_variates(self, x: Floats) -> dict[int, Floats]:
        """Infinite outside the support, and NaN where there is no law."""
        found: dict[int, Floats] = {}
        for condition in self.conditions if len(x) else ():
            law, own = condition.law(x), x[:, condition.place.columns].T
            with np.errstate(all="ignore"):
                z, outside = law.to_standard(own), law.logpdf(own) == -np.inf
            z = np.where(outside, np.copysign(np.inf, z), z.clip(-LARGEST_Z, LARGEST_Z))
            found |= dict(zip(condition.place.columns, z, strict=True))
        return found

    def variates(self, x: Floats, columns: Indices) -> Floats:
        z, own = super().variates(x, columns), self._conditional_variates(x)
        for i, j in enumerate(columns.tolist() if own else ()):
            if j in own:
                z[:, i] = np.where(np.isnan(own[j]), z[:, i], own[j].clip(-LARGEST_Z, LARGEST_Z))
        return z

    def standard(self, x: Floats, name: str = "x") -> Floats:
        u = super().standard(x, name)
        for j, z in self._conditional_variates(x).items():
            for row in np.flatnonzero(~np.isfinite(z))[:1]:
                raise ValueError(
                    f"{name} has a value that the conditional input {self.labels[j]!r} cannot "
                    f"take, at {self.describe(x[row])}"
                )
        if len(self.derived) and self.mixing is not None:
            misses = np.abs(u @ self.mixing[self.dim :].T - self.variates(x, self.derived))
            smooth = [not self.laws[j].discrete for j in self.derived]
            for _, i in np.argwhere(~(misses <= LARGEST_MISS) & smooth)[:1]:
                raise ValueError(
                    f"{name} is not a point that these inputs can take: in its smooth field, "
                    f"{self.labels[self.derived[i]]!r} does not fit the other values"
                )
        return u

    def _log_marginals(self, x: Floats) -> Floats:
        own = set(self._conditional)
        terms = [self.laws[j].logpdf(x[:, j]) for j in self.random.tolist() if j not in own]
        for condition in self.conditions if len(x) else ():
            terms += list(condition.law(x).logpdf(x[:, condition.place.columns].T))
        total = np.sum(terms, axis=0)
        return np.where(np.isnan(total), -np.inf, total)

    @functools.cached_property
    def _scales(self) -> Floats:
        """The ends of each column's support, and its scatter."""
        each = {law: np.ptp(law.from_standard(np.array([-0.5, 0.5]))) for law in set(self.laws)}
        return np.transpose([(*law.support, each[law] * (not law.discrete)) for law in self.laws])

    def around(self, u: Floats, x: Floats, step: float) -> tuple[Floats, Floats]:
        low, high, scatter = self._scales
        low = np.where(np.isin(np.arange(self.width), self._conditional) & (x > 0), 0.0, low)
        move = step * np.minimum(scatter, 10 * np.minimum(x - low, high - x))
        return x - move, x + move

    def chained(self, u: Floats, slope: Floats) -> Floats:
        steps = _STEP * np.eye(self.dim)
        return (self.physical(u + steps) - self.physical(u - steps)) @ slope / (2 * _STEP)

    def tangent(self, u: Floats) -> Space:
        """A field counts as a whole, so its elements need not be told apart."""
        local = Space([NormalLaw.by_moments(0.0, 1.0)] * self.dim)
        if self.plain.factor is None and not self.links:
            return local
        steps = _STEP * np.eye(self.dim)
        factor = (self.correlated(u + steps) - self.correlated(u - steps)).T
        for own in self._blocks:
            factor[np.ix_(own, own)] = np.eye(len(own))
        local.factor = factor / np.linalg.norm(factor, axis=1, keepdims=True)
        local.copula, local.tied = local.factor @ local.factor.T, self.tied - self._field_of.keys()
        return local
