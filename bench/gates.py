"""Inputs that switch a mode on, with a given probability: load cases, sectors and the like."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

import relkit as rk


class Gate(NamedTuple):
    laws: list[Any]
    opens: Callable[[np.ndarray], np.ndarray]
    probability: float
    discrete: bool = False


def window(rng: np.random.Generator, share: float) -> Gate:
    low, high = 10 * special.ndtri(rng.uniform(0, 1 - share) + np.array([0, share]))
    return Gate([rk.Normal(0, 10)], lambda x: (low < x[:, 0]) & (x[:, 0] < high), share)


def sectors(rng: np.random.Generator, share: float) -> Gate:
    period, turn = 360 / rng.integers(1, 3), rng.uniform(0, 360)
    return Gate([rk.Uniform(0, 360)], lambda x: (x[:, 0] + turn) % period < share * period, share)


def one_of_many(rng: np.random.Generator, share: float) -> Gate:
    chosen = rng.integers(count := round(1 / share))
    return Gate([stats.randint(0, count)], lambda x: x[:, 0] == chosen, 1 / count, True)


def switches(rng: np.random.Generator, share: float) -> Gate:
    """Each is an event of its own, so together they may be far rarer."""
    count = int(rng.integers(1, 4))
    return Gate([stats.bernoulli(share)] * count, lambda x: x.all(axis=1), share**count, True)


def cut_out(rng: np.random.Generator, share: float) -> Gate:
    limit = 20 - 4 * math.log(-math.log1p(-share))
    return Gate([rk.Gumbel(loc=20, scale=4)], lambda x: x[:, 0] > limit, share)


def draw_gate(rng: np.random.Generator, share: float) -> Gate:
    return [window, sectors, one_of_many, switches, cut_out][rng.integers(5)](rng, share)
