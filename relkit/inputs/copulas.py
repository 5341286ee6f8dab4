"""Pair copulas as users give them, and the trees that they join the inputs in."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from relkit import _checks
from relkit._kernels import transform
from relkit._sealing import Sealed
from relkit._types import Floats
from relkit.inputs.labels import Label
from relkit.inputs.pair_laws import FAMILIES, GaussianPair, PairLaw, frank_tau

# Beyond this, two inputs are as good as one, and Frank's exponentials overflow.
_LARGEST_TAU = 0.99
# Weaker dependence than this counts as none.
_LEAST_TAU = 1e-8
_MOST_FREEDOM = 1e4
# Which of the two variates each rotation mirrors.
_SIGNS = {0: (1, 1), 90: (-1, 1), 180: (-1, -1), 270: (1, -1)}


class Copula(Sealed):
    """How two inputs depend on each other, whatever their distributions.

    Parameters
    ----------
    family : {"gaussian", "student", "clayton", "gumbel", "frank"}
        Gumbel's joins high values, Clayton's low ones, Student's both, and the others neither.
    tau, theta : float
        Exactly one of Kendall's tau of the two inputs, and the family's own parameter. For
        "gaussian" and "student" that is the correlation rho.
    df : float
        The degrees of freedom of "student", at least 1.
    rotation : {0, 90, 180, 270}
        For "clayton" and "gumbel": 90 mirrors the first input, 270 the second, and 180 both. With
        90 and 270, `tau` is negative.

    Examples
    --------
    >>> rk.Copula("gumbel", tau=0.5).theta
    2.0
    """

    def __init__(
        self,
        family: Literal["gaussian", "student", "clayton", "gumbel", "frank"],
        *,
        tau: float | None = None,
        theta: float | None = None,
        df: float | None = None,
        rotation: int = 0,
    ) -> None:
        self.family, self.rotation = _checks.choice("family", family, FAMILIES), rotation
        if (tau is None) == (theta is None):
            raise TypeError("give exactly one of tau and theta")
        if (df is None) == (family == "student"):
            raise TypeError("df must be given for the family 'student', and for no other")
        self.df = None if df is None else _checks.positive("df", df, _MOST_FREEDOM)
        if self.df is not None and self.df < 1:
            raise ValueError(f"df must be at least 1, not {df:g}")
        one_sided = family in ("clayton", "gumbel")
        if _checks.real("rotation", rotation) not in (_SIGNS if one_sided else [0]):
            allowed = "0, 90, 180 or 270" if one_sided else "0, and the sign is that of tau"
            raise ValueError(f"the rotation of {family!r} must be {allowed}, not {rotation}")
        sign = math.prod(_SIGNS[rotation])
        if theta is not None:
            tau = sign * _tau_of(family, _checks.real("theta", theta))
        self.tau = _checks.real("tau", tau)
        if abs(self.tau) > _LARGEST_TAU:
            raise ValueError(f"tau must lie within ±{_LARGEST_TAU}, not at {self.tau:g}")
        if one_sided and sign * self.tau < 0:
            raise ValueError(
                f"tau={self.tau:g} does not fit rotation={rotation}: for {family!r} it is negative "
                "with a rotation of 90 or 270, and positive with 0 or 180"
            )
        self.theta = _theta_of(family, sign * self.tau) if theta is None else float(theta)
        kind, own, self._signs = FAMILIES[family], self.theta, _SIGNS[rotation]
        if family == "frank" and own < 0:
            own, self._signs = -own, _SIGNS[90]
        independent = abs(self.tau) < _LEAST_TAU and family != "student"
        self._law = GaussianPair(0.0) if independent else kind(own, self.df or math.inf)

    def __repr__(self) -> str:
        given = {"tau": self.tau, "df": self.df or None, "rotation": self.rotation or None}
        shown = [f"{name}={value:g}" for name, value in given.items() if value is not None]
        return f"Copula({self.family!r}, {', '.join(shown)})"


def _tau_of(family: str, theta: float) -> float:
    least, most = {"clayton": (0, 1e9), "gumbel": (1, 1e9), "frank": (-1e3, 1e3)}.get(
        family, (-1, 1)
    )
    if not least <= theta <= most:
        raise ValueError(
            f"theta of {family!r} must lie between {least} and {most:g}, not {theta:g}"
        )
    match family:
        case "clayton":
            return theta / (theta + 2)
        case "gumbel":
            return 1 - 1 / theta
        case "frank":
            return math.copysign(frank_tau(abs(theta)), theta)
    return 2 / math.pi * math.asin(theta)


def _theta_of(family: str, tau: float) -> float:
    from scipy.optimize import brentq

    match family:
        case "clayton":
            return 2 * tau / (1 - tau)
        case "gumbel":
            return 1 / (1 - tau)
        case "frank":
            return math.copysign(brentq(lambda t: frank_tau(t) - abs(tau), 0, 1e3, xtol=1e-14), tau)
    return math.sin(math.pi / 2 * tau)


class Link(NamedTuple):
    """The `child`'s variate follows from its `parent`'s. The `signs` mirror those two."""

    parent: int
    child: int
    law: PairLaw
    signs: tuple[int, int]

    def _pair(self, z: Floats) -> tuple[Floats, Floats]:
        return self.signs[0] * z[:, self.parent], self.signs[1] * z[:, self.child]

    def forward(self, z: Floats) -> Floats:
        return self.signs[1] * self.law.forward(*self._pair(z))

    def inverse(self, z: Floats) -> Floats:
        return self.signs[1] * self.law.inverse(*self._pair(z))

    def log_density(self, z: Floats) -> Floats:
        return self.law.log_density(*self._pair(z))

    @property
    def compiled(self) -> tuple[Any, ...]:
        family = transform.FAMILIES[self.law.name]
        return family, self.parent, self.child, self.signs, *self.law.compiled


def joined(links: Sequence[Link], z: Floats) -> Floats:
    z = z.copy() if links else z
    for link in links:
        z[:, link.child] = link.forward(z)
    return z


def parted(links: Sequence[Link], z: Floats) -> Floats:
    z = z.copy() if links else z
    for link in reversed(links):
        z[:, link.child] = link.inverse(z)
    return z


def links_for(copulas: Any, labels: Sequence[Label], correlated: Collection[int]) -> list[Link]:
    """By columns of `x`, parents first. A tree begins at its `correlated` input, or its first."""
    if not isinstance(copulas, Mapping):
        raise TypeError("copulas must be a dict such as {('wind', 'wave'): rk.Copula(...)}")
    column, waiting = {label: j for j, label in enumerate(labels)}, []
    for pair, copula in copulas.items():
        if not (isinstance(pair, tuple) and len(pair) == len(set(pair) & column.keys()) == 2):
            raise ValueError(f"copulas has the key {pair!r}, which is not a pair of inputs")
        _checks.instance(f"copulas[{pair!r}]", copula, Copula)
        waiting.append(Link(column[pair[0]], column[pair[1]], copula._law, copula._signs))  # noqa: SLF001
    links: list[Link] = []
    while waiting:
        members = {j for link in waiting for j in link[:2]}
        tree = [min(members, key=lambda j: (j not in correlated, j))]
        for j in tree:  # which grows
            for link in [link for link in waiting if j in link[:2]]:
                waiting.remove(link)
                turned = Link(link.child, link.parent, link.law, link.signs[::-1])
                links.append(link if link.parent == j else turned)
                _require_new(links[-1], tree, labels, correlated)
                tree.append(links[-1].child)
    return links


def _require_new(
    link: Link, tree: list[int], labels: Sequence[Label], correlated: Collection[int]
) -> None:
    if link.child in tree:
        raise ValueError(
            f"copulas joins {labels[link.parent]!r} and {labels[link.child]!r} in a circle. The "
            "pairs must form trees: leave out the weakest, which then follows from the others."
        )
    if link.child in correlated:
        raise ValueError(
            f"{labels[tree[0]]!r} and {labels[link.child]!r} are in one tree of copulas, of which "
            "only one input may also have correlations"
        )
