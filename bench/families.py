"""Static problems drawn from a seed, each with an exact failure probability.

Traits tell which methods a problem is meant for:

smooth    one smooth limit state with one design point
plane     smooth, and nearly a plane in standard normal space
guided    the values lead downhill to every region that matters
declared  given as a system
discrete  an input is discrete, which methods with design points refuse
few       at most 5 inputs
crashes   the model returns NaN in a region that counts as failure
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import exact
import numpy as np
from disguises import Function, Shape, disguise, draw_dim, log_uniform
from exact import Tree, all_of, any_of, index_of
from gates import draw_gate
from numpy.random import Generator
from scipy import special

import relkit as rk

GUIDED = frozenset({"guided"})
SMOOTH = GUIDED | {"smooth"}
PLANE = SMOOTH | {"plane"}
DECLARED = frozenset({"declared"})


class Case(NamedTuple):
    seed: int
    family: str
    problem: rk.Problem
    pf: float
    dim: int
    traits: frozenset[str]


class Formula(NamedTuple):
    """A problem that is physical as it stands, and needs no disguise."""

    problem: rk.Problem
    pf: float
    traits: frozenset[str]


def hidden_share(rng: Generator) -> float:
    return rng.uniform(0.1, 0.95)


def maybe_declared(rng: Generator) -> frozenset[str]:
    return DECLARED if rng.random() < 0.5 else frozenset()


def draw_loadings(rng: Generator, count: int) -> np.ndarray:
    return rng.uniform(-0.8, 0.8, count) * (rng.random() < 0.7)


def planes(
    tree: Tree,
    loadings: np.ndarray,
    limits: np.ndarray,
    pf: float,
    fixed: int = 0,
    highs: np.ndarray | float = math.inf,
) -> Shape:
    """A system of planes, all but the first `fixed` of which move together until it has `pf`."""
    moves = np.arange(len(limits)) >= fixed

    def probability(shift: float) -> float:
        return exact.system_pf(tree, loadings, limits + shift * moves, highs)

    shift = exact.solve(probability, pf, -10, 10)
    placed, normals = limits + shift * moves, exact.directions(loadings)
    return Shape(len(limits), lambda u: placed - u @ normals, probability(shift), tree=tree)


def hidden_and_plain(rng: Generator, pf: float, count: int = 2) -> Shape:
    """Planes in series, of which the first carries a `hidden_share` of pf."""
    share = hidden_share(rng)
    shares = np.append(share, (1 - share) * rng.dirichlet(np.full(count - 1, 3)))
    return planes(any_of(count), draw_loadings(rng, count), index_of(shares * pf), pf, fixed=1)


def merged(shape: Shape, merge: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Shape:
    """One margin, made of the margins of a hidden and a plain mode."""
    return Shape(shape.rank, lambda u: merge(*shape.margins(u).T)[:, None], shape.pf)


def plane(rng: Generator, pf: float) -> Shape:
    beta = index_of(pf)
    return Shape(1, lambda u: beta - u, pf, PLANE)


def paraboloid(rng: Generator, pf: float) -> Shape:
    count = int(log_uniform(rng, 1, 11))
    inward = rng.random(count) < rng.choice([0, 0.5, 1])
    bends = rng.uniform(0.2, 1, count) * log_uniform(rng, 0.1, 1)
    outward = 5 * bends / index_of(pf)

    def curvatures(beta: float) -> np.ndarray:
        # At -1 / beta the design point would split in two.
        return np.where(inward, -0.9 * bends / beta, outward)

    def probability(beta: float) -> float:
        return exact.paraboloid_pf(beta, curvatures(beta))

    while probability(1) < pf:  # or the origin would be close to failing
        outward /= 2
    beta = exact.solve(probability, pf, 1, 12)
    halves = curvatures(beta) / 2
    flat = np.abs(np.log1p(beta * curvatures(beta))).sum() / 2 < 0.1
    return Shape(
        count + 1,
        lambda u: (beta + u[:, 1:] ** 2 @ halves - u[:, 0])[:, None],
        probability(beta),
        PLANE if flat else SMOOTH,
    )


def product_against_load(rng: Generator, pf: float) -> Formula:
    count = draw_dim(rng, 2) - 1
    sizes, powers = log_uniform(rng, 1e-3, 1e9, count), rng.choice([-1, 0.5, 1, 1, 2, 3], count)
    sigma, sigmas = rng.uniform(0.08, 0.4), log_uniform(rng, 0.1, 1, count)
    sigmas *= sigma / np.linalg.norm(powers * sigmas)
    size, scatter = log_uniform(rng, 1e-3, 1e9), rng.uniform(0.08, 0.3)
    if rng.random() < 0.5:
        load = rk.LogNormal(mu=math.log(size), sigma=scatter)
        mu = index_of(pf) * math.hypot(sigma, scatter)
    else:
        load = rk.Gumbel(loc=size, scale=size * scatter)
        mu = exact.solve(lambda mu: exact.gumbel_load_pf(mu, sigma, scatter), pf, 0, 6)
    factors = [rk.LogNormal(mu=m, sigma=s) for m, s in zip(np.log(sizes), sigmas, strict=True)]

    def resistance(x: np.ndarray) -> np.ndarray:
        return size * np.exp(mu + np.log(x[:, 1:] / sizes) @ powers)

    if rng.random() < 0.5:
        problem = rk.Problem([load, *factors], lambda x: resistance(x) - x[:, 0])
    else:
        problem = rk.Problem([load, *factors], lambda x: x[:, 0] / resistance(x), exceeds=1)
    return Formula(problem, pf, PLANE)


def sum_of_gammas(rng: Generator, pf: float) -> Formula:
    dim = draw_dim(rng, 2)
    shapes, scales = log_uniform(rng, 1, 20, dim), log_uniform(rng, 1e-3, 1e9, dim)
    unit = log_uniform(rng, 1e-4, 1e8)
    weights, limit = unit / scales, unit * special.gammainccinv(shapes.sum(), pf)
    inputs = [rk.Gamma(shape=k, scale=s) for k, s in zip(shapes, scales, strict=True)]
    return Formula(rk.Problem(inputs, lambda x: x @ weights, exceeds=limit), pf, SMOOTH)


def formula(rng: Generator, pf: float) -> Formula:
    return (product_against_load if rng.random() < 0.6 else sum_of_gammas)(rng, pf)


def like_modes(rng: Generator, pf: float) -> Shape:
    if rng.random() < 0.6:
        return hidden_and_plain(rng, pf, int(rng.integers(2, 6)))._replace(traits=GUIDED)
    share = hidden_share(rng)
    limits, sides = index_of(pf * np.array([share, 1 - share])), np.array([1, -1])
    return Shape(1, lambda u: limits - u * sides, pf, GUIDED, any_of(2))


def unequal_units(rng: Generator, pf: float) -> Shape:
    count = int(rng.integers(2, 5))
    units = log_uniform(rng, 5, 1e4) ** np.append([1, 0], rng.random(count - 2))
    return hidden_and_plain(rng, pf, count)._replace(units=units)


def unequal_declared(rng: Generator, pf: float) -> Shape:
    return unequal_units(rng, pf)._replace(traits=DECLARED)


def no_warning(rng: Generator, pf: float) -> Shape:
    drop = log_uniform(rng, 0.1, 10)
    shape = hidden_and_plain(rng, pf)
    return merged(shape, lambda hidden, plain: np.where(hidden <= 0, -drop, plain))


def many_modes(rng: Generator, pf: float) -> Shape:
    count = int(rng.integers(10, 51))
    loadings = np.full(count, math.sqrt(rng.uniform(0, 0.9)))
    limits = index_of(pf) + rng.uniform(0, 0.5) * rng.random(count)
    return planes(any_of(count), loadings, limits, pf)._replace(traits=GUIDED | maybe_declared(rng))


def draw_corner(rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    count = int(rng.integers(2, 5))
    return rng.uniform(-0.4, 0.9, count), rng.uniform(-0.5, 0.5, count)


def corner(rng: Generator, pf: float) -> Shape:
    loadings, limits = draw_corner(rng)
    shape = planes(all_of(len(limits)), loadings, limits, pf)
    return shape._replace(traits=GUIDED | maybe_declared(rng))


def plane_and_corner(rng: Generator, pf: float) -> Shape:
    """Not guided: a corner's margin is much the smaller at like odds, and so hides the plane."""
    loadings, limits = draw_corner(rng)
    loadings = np.append(draw_loadings(rng, 1), loadings)
    limits = np.append(index_of(hidden_share(rng) * pf), limits)
    tree = Tree("series", (0, Tree("parallel", tuple(range(1, len(limits))))))
    return planes(tree, loadings, limits, pf, fixed=1)._replace(traits=maybe_declared(rng))


def band(rng: Generator, pf: float) -> Shape:
    half, beta = log_uniform(rng, 0.1, 1) / 2, index_of(pf)
    low = exact.solve(lambda t: exact.between(t, t + 2 * half), hidden_share(rng) * pf, 0, 10)
    limits, highs = np.array([low, beta]), np.array([low + 2 * half, math.inf])
    shape = planes(any_of(2), draw_loadings(rng, 2), limits, pf, fixed=1, highs=highs)

    def notch(edge: np.ndarray, plain: np.ndarray) -> np.ndarray:
        return np.minimum(np.abs(edge + half) - half, plain)

    def resonance(edge: np.ndarray, plain: np.ndarray) -> np.ndarray:
        return np.minimum(beta * (1 - math.sqrt(2) / np.hypot(1, edge / half + 1)), plain)

    if rng.random() < 0.4:
        return merged(shape, notch)._replace(traits=GUIDED)
    return merged(shape, resonance)


def crash(rng: Generator, pf: float) -> Shape:
    shape = hidden_and_plain(rng, pf)
    shape = merged(shape, lambda hidden, plain: np.where(hidden <= 0, np.nan, plain))
    return shape._replace(traits=frozenset({"crashes"}))


def round_region(rng: Generator, pf: float) -> Shape:
    rank = int(rng.integers(2, 7))
    radius = math.sqrt(special.chdtri(rank, pf))
    return Shape(rank, lambda u: radius - np.linalg.norm(u, axis=1, keepdims=True), pf, GUIDED)


def staircase(beta: float, step: float) -> Function:
    # The tread at 0 counts as failure, so it is placed to begin at beta.
    return lambda u: step * np.ceil((beta - u) / step)


def rounded(rng: Generator, pf: float) -> Shape:
    if rng.random() < 0.5:
        return plane(rng, pf)._replace(traits=GUIDED, digits=int(rng.integers(3, 7)))
    return Shape(1, staircase(float(index_of(pf)), log_uniform(rng, 0.05, 1)), pf)


def load_case(rng: Generator, pf: float) -> Formula:
    """Two products of lognormal factors. The second acts only in a case that has 2 to 20%."""
    gate, share = draw_gate(rng, log_uniform(rng, 0.02, 0.2)), hidden_share(rng)
    hidden = min(share * pf / gate.probability, 0.1)
    sizes = draw_dim(rng, 2) // 3 + 1, int(rng.integers(1, 5))
    sigmas = [log_uniform(rng, 0.05, 0.5, size) for size in sizes]
    powers = [rng.choice([-1, 1], size) for size in sizes]
    betas = index_of(np.array([(1 - share) * pf, hidden]))
    limits = [math.exp(b * np.linalg.norm(s)) for b, s in zip(betas, sigmas, strict=True)]

    def model(x: np.ndarray) -> np.ndarray:
        *factors, cases = np.split(x, np.cumsum(sizes), axis=1)
        usual, rare = (np.exp(np.log(f) @ p) for f, p in zip(factors, powers, strict=True))
        return np.minimum(1 - usual / limits[0], 1 - gate.opens(cases) * rare / limits[1])

    laws = [rk.LogNormal(mu=0, sigma=sigma) for sigma in np.concatenate(sigmas)] + gate.laws
    exact_pf = (1 - share) * pf + (1 - (1 - share) * pf) * hidden * gate.probability
    return Formula(
        rk.Problem(laws, model), exact_pf, frozenset({"discrete"} if gate.discrete else ())
    )


FAMILIES: dict[str, Callable[[Generator, float], Shape | Formula]] = {
    family.__name__: family
    for family in (
        *(plane, paraboloid, formula, like_modes, unequal_units, unequal_declared, no_warning),
        *(many_modes, corner, plane_and_corner, band, crash, round_region, rounded),
        load_case,
    )
}


def generate(seed: int, outputs: bool = True, pf: float | None = None) -> Case:
    """The problem of this seed.

    If `outputs`, about half of the declared systems are one model that returns all margins;
    otherwise the same systems have a function for each mode. `pf`, up to 0.03, replaces the drawn
    probability, so that plain Monte Carlo can check it.
    """
    family = list(FAMILIES)[seed % len(FAMILIES)]
    rng = np.random.default_rng(seed)
    drawn = float(log_uniform(rng, 1e-9, 1e-3))
    made = FAMILIES[family](rng, drawn if pf is None else pf)
    problem = made.problem if isinstance(made, Formula) else disguise(rng, made, outputs)
    dim = len(problem.inputs)
    return Case(seed, family, problem, made.pf, dim, made.traits | ({"few"} if dim <= 5 else set()))
