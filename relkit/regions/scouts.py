"""Points far from any likely input, for meeting regions that the model's values do not lead to."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import special

from relkit._types import Floats
from relkit.inputs.space import Space
from relkit.sampling.source import Source

# Normal scouts: how many of their standard deviations away failure is, and their share of a wave.
# The narrow ones tell many regions apart, and the wide ones reach into wedges.
_NORMAL = (2.2, 0.2), (1.6, 0.17), (1.1, 0.1)
# Others put every input this part of beta from its median, on either side. So one in 2**k lies
# where k inputs must all be bad at once, and none where a single input breaks the model.
_CORNER_SHARE, _CORNER = 0.23, 1 / 1.5
# In so many of those, one side is the likelier for all inputs, as for like components.
_ONE_SIDED = 0.25
# The rest put some inputs 1 to 2 beta out and leave the others ordinary, for a load that acts only
# in one case or sector. One is far out with these odds: if unbounded, if a switch, and otherwise.
_CASE_SHARE, _FAR_ODDS = 0.3, (0.45, 0.7, 0.15)
# Steps of these sizes, the roots of the primes, cover a square evenly.
EVEN_STEPS = np.sqrt([n for n in range(2, 230) if all(n % k for k in range(2, n))])
# In this share of those, a discrete input takes any of its inner values, within so many deviations.
_EVENLY, _CASES_WITHIN = 0.35, 3.5
# So many inputs go so many times beta out together. One alone then passes any plane in which it has
# a tenth of the variance. Beyond so many inputs, several count as one.
_TOGETHER, _MOST_ALONE = ((1, 3.3), (4, 2.5), (8, 1.7), (16, 1.7), (64, 1.7)), 300
# Scouts short of a region go this share of the way, along the inputs that have this share of it.
_SHORT, _IDLE = 0.85, 0.15
# Wider scouts would meet little but overflow.
_LARGEST_BETA = 7.0
# So many numbers at a time stay in the processor's cache.
_IN_CACHE = 16_000
# Among many regions, a scout should pass about so many of their planes.
_PLANES_PASSED = 0.5
# Of so many crosses of known regions, those count that lie as far out as they, within this factor.
_CROSSES, _ALIKE, _WITHIN = 30_000, 1.12, 1.08


def beta_of(pf: float) -> float:
    """For no failure seen, as far as scouts go."""
    return max(0.0, -float(special.ndtri(pf))) if pf else _LARGEST_BETA


def width_for(beta: Floats | float, kind: int = 0) -> Floats:
    return np.maximum(np.minimum(beta, _LARGEST_BETA) / _NORMAL[kind][0], 1.0)


def in_cases(space: Space, source: Source, count: int, beta: Floats | float) -> Floats:
    """Each input is far out or else ordinary, and they spread evenly over its ordinary values."""
    laws = space.random_laws
    bounded = np.array([law.discrete or law.bounded for law in laws])
    switches = np.array([(own := law.steps()) is not None and len(own[0]) == 1 for law in laws])
    odds = np.select([~bounded, switches], _FAR_ODDS[:2], _FAR_ODDS[2])
    t, u, even = spread(source, count, len(laws)), source.normals(count), len(EVEN_STEPS)
    t -= 0.5
    u[:, :even] = special.ndtri((0.5 + t[:, :even] / (1 - odds[:even])).clip(1e-9, 1 - 1e-9))
    beta = np.broadcast_to(np.clip(beta, 1.5, _LARGEST_BETA), (count, 1))
    for start in range(0, count, size := 1 + _IN_CACHE // len(laws)):
        part = slice(start, start + size)
        far = np.abs(t[part]) * (2 / odds) + (2 - 1 / odds)  # from 1 to 2 where it is far out
        u[part] += (far > 1) * (np.copysign(far * beta[part], t[part]) - u[part])
    for i, values in classes(space):
        if (rows := np.flatnonzero(source.uniforms(len(u), 1)[:, 0] < _EVENLY)).size:
            u[rows, i] = values[source.choose(np.ones(len(values)), len(rows))]
    return u


def _steps(space: Space) -> Iterator[tuple[int, Floats]]:
    """Each independent discrete input, with the variates at which its value changes."""
    for i, law in enumerate(space.random_laws):
        if (steps := law.steps()) is not None and space.is_independent(i):
            yield i, steps[0]


def two_valued(space: Space) -> list[int]:
    return [i for i, edges in _steps(space) if np.isfinite(edges).sum() == 1]


def classes(space: Space) -> Iterator[tuple[int, Floats]]:
    """Each of those inputs that has inner values, with a variate for each."""
    for i, edges in _steps(space):
        between = (edges[1:] + edges[:-1]) / 2
        if len(values := between[np.abs(between) < _CASES_WITHIN]):
            yield i, values


def one_far(source: Source, count: int, dim: int, beta: float) -> Floats:
    """Each input in turn is far out to either side, and the others spread evenly."""
    t = spread(source, count, dim)
    u, rows = special.ndtri(t.clip(1e-9, 1 - 1e-9)), np.arange(count)
    axes, sides = np.divmod(rows * 2 * dim // max(count, 1), 2)
    u[rows, axes] = (2 * sides - 1) * (1 + t[rows, axes]) * np.clip(beta, 1.5, _LARGEST_BETA)
    return u


def spread(source: Source, count: int, dim: int) -> Floats:
    """Uniform points. Any two of the first inputs are covered more evenly than by chance."""
    t = source.uniforms(count, dim)
    steps = EVEN_STEPS[:dim]
    places = t[:1, : len(steps)] + np.outer(np.arange(count), steps)
    t[:, : len(steps)] = places - np.floor(places)
    return t


def wave(
    source: Source,
    count: int,
    betas: Callable[[int], Floats | float],
    space: Space,
    more: tuple[int, int] = (0, 0),
) -> Iterator[Floats]:
    """The kinds of scouts in turn, with so many `more` of the last two.

    `betas` gives, for so many scouts, how far out to look.
    """
    for kind, (_, share) in enumerate(_NORMAL):
        size = int(share * count)
        yield source.normals(size) * width_for(betas(size), kind)
    size = int(_CORNER_SHARE * count) + more[0]
    z, (sided, lean) = source.normals(size), source.uniforms(size, 2).T
    signs = np.where(z > np.where(sided < _ONE_SIDED, 6 * lean - 3, 0)[:, None], 1.0, -1.0)
    yield signs * np.maximum(_CORNER * np.minimum(betas(size), _LARGEST_BETA), 1.0) + 0.1 * z
    size = int(_CASE_SHARE * count) + more[1]
    yield in_cases(space, source, size, betas(size))


def width_among(centres: Floats) -> float:
    """So narrow that a scout in an unknown region seldom lies in one of these as well."""
    widths = np.geomspace(1, 4, 60)
    passed = special.ndtr(-np.linalg.norm(centres, axis=1) / widths[:, None]).sum(axis=1)
    return float(widths[passed < _PLANES_PASSED].max(initial=1.0))


def crosses(source: Source, centres: Floats, most: int) -> Floats:
    """Points `a + b - c`, a little farther out, for modes that are made of the same parts.

    If parts 1 and 2 fail together, 3 and 4, and 2 and 3, then 1 and 4 may too. Wide scouts
    seldom meet such a corner.
    """
    a, b, c = source.choose(np.ones(len(centres)), 3 * _CROSSES).reshape(3, -1)
    dots = centres @ centres.T
    own = dots[a, a] + dots[b, b] + dots[c, c] + 2 * (dots[a, b] - dots[a, c] - dots[b, c])
    alike = own < _ALIKE**2 * np.maximum(dots[a, a], dots[b, b])
    alike &= _ALIKE**2 * own > np.minimum(dots[a, a], dots[b, b])
    rows = np.flatnonzero(alike & (a != c) & (b != c))[:most]
    return _WITHIN * (centres[a[rows]] + centres[b[rows]] - centres[c[rows]])


def sparse(source: Source, count: int, beta: float, share: float) -> Floats:
    """Wide in a `share` of the inputs, with the others at their medians."""
    z = source.normals(count)
    return z * width_for(beta, 2) * (source.uniforms(*z.shape) < share)


def along_axes(dim: int, beta: float) -> Floats:
    """Each input alone, so far out that a region beyond would be negligible."""
    return (min(beta, _LARGEST_BETA) + 1.5) * np.vstack([np.eye(dim), -np.eye(dim)])


def few_at_a_time(dim: int, beta: float) -> Floats:
    """Each input alone, and neighbours together, far to either side. The others stay put."""
    least, blocks = math.ceil(dim / _MOST_ALONE), []
    for size, distance in _TOGETHER:
        groups = np.arange(dim) // (size * least)
        members = groups == np.arange(groups[-1] + 1)[:, None]
        blocks.append(
            distance * members / np.sqrt(members.sum(axis=1, keepdims=True) / least).clip(1)
        )
    u = float(np.clip(beta, 1.5, _LARGEST_BETA)) * np.vstack(blocks)
    return np.stack([u, -u], axis=1).reshape(-1, dim)


def in_step(inputs: NDArray[np.bool_], beta: float) -> Floats:
    """These inputs all a little high, or all a little low, as a mean of them would have it."""
    return (min(beta, _LARGEST_BETA) + 1.5) / np.sqrt(inputs.sum()) * np.outer([1, -1], inputs)


def short_of(source: Source, centre: Floats, count: int) -> Floats:
    """Most of the way to a region. The inputs that it hardly depends on spread evenly."""
    idle = np.abs(centre) < _IDLE * np.abs(centre).max()
    ordinary = special.ndtri(spread(source, count, len(centre)).clip(1e-9, 1 - 1e-9))
    return np.where(idle, ordinary, _SHORT * centre)


def narrow(source: Source, count: int) -> Floats:
    """For failure that comes of too little scatter."""
    return source.normals(count) * np.linspace(0.02, 0.5, count)[:, None]
