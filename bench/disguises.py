"""Turn a shape in a few standard normal coordinates into a problem as a user would pose it."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from exact import Tree, any_of
from scipy import special

import relkit as rk

Function = Callable[[np.ndarray], np.ndarray]
MOST_INPUTS = 300


class Shape(NamedTuple):
    """Margins ``(n, modes)`` of latent points ``(n, rank)``, in about standard deviations."""

    rank: int
    margins: Function
    pf: float
    traits: frozenset[str] = frozenset()
    tree: Tree = any_of(1)
    units: np.ndarray | float = 1.0
    digits: int | None = None


class Laws(NamedTuple):
    """Each input's kind (normal, lognormal or Gumbel), typical size and relative scatter."""

    kinds: np.ndarray
    sizes: np.ndarray
    scatters: np.ndarray


def log_uniform(rng: np.random.Generator, low: float, high: float, size: int | None = None) -> Any:
    return np.exp(rng.uniform(math.log(low), math.log(high), size))


def draw_dim(rng: np.random.Generator, least: int) -> int:
    return int(log_uniform(rng, max(least, 2), MOST_INPUTS + 1))


def draw_laws(rng: np.random.Generator, dim: int) -> Laws:
    kinds = rng.choice(3, dim, p=rng.dirichlet([2, 2, 1]))
    return Laws(kinds, log_uniform(rng, 1e-3, 1e9, dim), log_uniform(rng, 0.02, 0.3, dim))


def marginal(kind: int, size: float, scatter: float) -> Any:
    if kind == 0:
        return rk.Normal(size, size * scatter)
    if kind == 1:
        return rk.LogNormal(mu=math.log(size), sigma=scatter)
    return rk.Gumbel(loc=size, scale=size * scatter)


def from_normal(ratio: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    return (ratio - 1) / scatter


def from_lognormal(ratio: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(ratio, 1e-300)) / scatter


def from_gumbel(ratio: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    # The bounds lie beyond 37 deviations, and keep the variate finite.
    return special.ndtri_exp(-np.exp(np.minimum(np.maximum((1 - ratio) / scatter, -700), 7)))


def draw_rotation(rng: np.random.Generator, dim: int, rank: int) -> np.ndarray:
    """Orthonormal columns ``(dim, rank)``: dense, sparse or along the axes."""
    style = rng.choice(["dense", "sparse", "axes"], p=[0.6, 0.25, 0.15])
    used = {"dense": dim, "sparse": min(dim, rank + int(rng.integers(1, 6))), "axes": rank}[style]
    block = np.eye(rank) if style == "axes" else np.linalg.qr(rng.normal(size=(used, rank)))[0]
    rotation = np.zeros((dim, rank))
    rotation[rng.permutation(dim)[:used]] = block * rng.choice([-1, 1], rank)
    return rotation


def latent_map(laws: Laws, rotation: np.ndarray) -> Function:
    groups = []
    for kind, variate in enumerate((from_normal, from_lognormal, from_gumbel)):
        at = np.flatnonzero((laws.kinds == kind) & rotation.any(axis=1))
        if len(at):
            groups.append((variate, at, laws.sizes[at], laws.scatters[at], rotation[at]))
    return lambda x: sum(
        variate(x[:, at] / sizes, scatters) @ rows for variate, at, sizes, scatters, rows in groups
    )


def draw_warp(rng: np.random.Generator) -> Function:
    """An increasing function that is 0 at 0."""
    c = rng.uniform(0.05, 0.5)
    warps = [
        lambda g: g,
        lambda g: np.expm1(np.minimum(c * g, 200)) / c,
        lambda g: -np.expm1(np.minimum(-c * g, 200)) / c,
        lambda g: np.arcsinh(2 * c * g) / (2 * c),
        lambda g: g + c * g * g * g,
    ]
    return warps[rng.choice(len(warps), p=[0.4, 0.15, 0.15, 0.15, 0.15])]


def joined(tree: Tree | int, margins: np.ndarray) -> np.ndarray:
    if isinstance(tree, int):
        return margins[:, tree]
    if not is_flat(tree):
        margins = np.column_stack([joined(part, margins) for part in tree.parts])
    elif len(tree.parts) < margins.shape[1]:
        margins = margins[:, tree.parts]
    return margins.min(axis=1) if tree.kind == "series" else margins.max(axis=1)


def is_flat(tree: Tree) -> bool:
    return all(isinstance(part, int) for part in tree.parts)


def declared(tree: Tree | int, mode: Callable[[int], Any]) -> Any:
    if isinstance(tree, int):
        return mode(tree)
    join = rk.series if tree.kind == "series" else rk.parallel
    return join(*(declared(part, mode) for part in tree.parts))


def remembering(function: Function) -> Function:
    """Spare each of up to 50 modes, called in turn on one batch, the work of all the others."""
    last = np.empty(0), np.empty(0)

    def remembered(x: np.ndarray) -> np.ndarray:
        nonlocal last
        known = last
        if not np.array_equal(known[0], x):
            known = last = x.copy(), function(x)
        return known[1]

    return remembered


def as_functions(tree: Tree, values: Function) -> dict[str, Any]:
    shared = remembering(values)
    return {"model": declared(tree, lambda j: lambda x: shared(x)[:, j].copy())}


def as_outputs(tree: Tree, values: Function, named: bool) -> dict[str, Any]:
    def by_name(x: np.ndarray) -> dict[str, np.ndarray]:
        return {f"mode{j}": column for j, column in enumerate(values(x).T)}

    if is_flat(tree):
        return {"model": by_name if named else values, "system": tree.kind}
    return {"model": by_name, "system": declared(tree, lambda j: f"mode{j}")}


def as_printed(rng: np.random.Generator, margin: Function, digits: int) -> dict[str, Any]:
    """A response to so many significant digits, which prints as its limit at a margin of 0."""
    # The limit and the response take their last place from one table, to be equal to the bit.
    places = 10.0 ** np.arange(-120, 121)
    place = places[120 + rng.integers(-8, 5)]
    whole = int(log_uniform(rng, 10 ** (digits - 1) + 1, 10**digits))
    scatter = rng.uniform(0.05, 0.3)

    def model(x: np.ndarray) -> np.ndarray:
        response = (whole - 0.5) * place * np.exp(np.clip(-scatter * margin(x), -200, 200))
        last = places[np.floor(np.log10(response)).astype(int) + 121 - digits]
        return np.rint(response / last) * last

    return {"model": model, "exceeds": float(whole * place)}


def as_posed(
    rng: np.random.Generator, shape: Shape, margins: Function, outputs: bool
) -> dict[str, Any]:
    """The model in units of its own, and the arguments of `Problem` that go with it."""
    if shape.digits:
        return as_printed(rng, lambda x: margins(x)[:, 0], shape.digits)
    warp, unit = draw_warp(rng), log_uniform(rng, 1e-4, 1e8)
    exceeds = float(unit * rng.uniform(3, 30)) if rng.random() < 0.3 else None
    one_model, named = rng.random(2) < 0.5
    units = unit * shape.units

    def scaled(x: np.ndarray) -> np.ndarray:
        return units * warp(margins(x))

    def sensed(margin: np.ndarray) -> np.ndarray:
        return margin if exceeds is None else exceeds - margin

    if "declared" not in shape.traits:
        arguments = {"model": lambda x: sensed(joined(shape.tree, scaled(x)))}
    elif outputs and one_model:
        arguments = as_outputs(shape.tree, lambda x: sensed(scaled(x)), named)
    else:
        arguments = as_functions(shape.tree, lambda x: sensed(scaled(x)))
    return arguments | {"exceeds": exceeds}


def disguise(rng: np.random.Generator, shape: Shape, outputs: bool) -> rk.Problem:
    dim = draw_dim(rng, shape.rank)
    laws = draw_laws(rng, dim)
    latent = latent_map(laws, draw_rotation(rng, dim, shape.rank))
    return rk.Problem(
        [marginal(*law) for law in zip(*laws, strict=True)],
        on_error="fail" if "crashes" in shape.traits else "raise",
        **as_posed(rng, shape, lambda x: shape.margins(latent(x)), outputs),
    )
