"""Log-space sums over pairs of rows and columns, in threaded code and without their matrix."""

from typing import NamedTuple

import numpy as np

from relkit._kernels import logsums
from relkit._resources import threads_for
from relkit._types import Floats, Indices

_PAIRS_AT_ONCE = 2 * 10**8


class Terms(NamedTuple):
    """One side of the pairs. The exponent of the pair of `a` and `b` is

    ``a.offset + b.offset + a.linear @ b.linear - sum(exp(a.shift + b.shift + a.rate * b.rate))``.
    """

    offset: Floats  # (n,)
    linear: Floats  # (n, q)
    shift: Floats | None = None  # (n, e)
    rate: Floats | None = None

    def packed(self) -> Floats:
        parts = [self.offset[:, None], self.linear]
        if self.shift is not None and self.rate is not None:
            parts.append(np.stack([self.shift, self.rate], axis=2).reshape(len(self.offset), -1))
        return np.ascontiguousarray(np.hstack(parts))


class Sums(NamedTuple):
    """For each row, with w the columns' shares of its sum."""

    log_total: Floats
    squares: Floats  # the sum of w**2
    family_squares: Floats  # the same after adding up each family


def log_sums(rows: Terms, columns: Terms, threads: int, families: Indices | None = None) -> Sums:
    """Sum the pairs' exponentials over the columns. Equal `families` must be neighbours."""
    left, right = rows.packed(), columns.packed()
    padding = -len(right) % logsums.TILE
    filler = np.zeros((padding, right.shape[1]))
    filler[:, 0] = -np.inf
    tiles = np.vstack([right, filler]).reshape(-1, logsums.TILE, right.shape[1])
    tiles, closes = np.ascontiguousarray(tiles.transpose(0, 2, 1)), None
    if families is not None:
        closes = np.append(np.diff(families) != 0, np.ones(padding + 1)).astype(np.uint8)
    out, size = np.empty((len(left), 3)), max(1, _PAIRS_AT_ONCE // tiles.size)
    for start in range(0, len(left), size):
        part = slice(start, start + size)
        team = threads_for(len(left[part]) * tiles.size / 8, threads)
        logsums.log_sums(left[part], tiles, 1 + rows.linear.shape[1], closes, out[part], team)
    return Sums(*out.T)


def log_affine_sums(u: Floats, offsets: Floats, slopes: Floats, threads: int) -> Floats:
    """For each row, the log of ``sum(exp(offsets + slopes @ row))``."""
    if len(offsets) > logsums.SMALL_TILE:
        return log_sums(Terms(np.zeros(len(u)), u), Terms(offsets, slopes), threads).log_total
    columns, out = np.zeros((1 + u.shape[1], logsums.SMALL_TILE)), np.empty(len(u))
    columns[0], columns[1:, : len(offsets)] = -np.inf, slopes.T
    columns[0, : len(offsets)] = offsets
    logsums.log_sums_of_few(np.ascontiguousarray(u), columns, out, threads_for(u.size / 2, threads))
    return out


def log_sum(logs: Floats) -> float:
    """`scipy.special.logsumexp` of one vector, at a tenth of its overhead."""
    top = float(logs.max(initial=-np.inf))
    return top + float(np.log(np.exp(logs - top).sum())) if top > -np.inf else top
