"""The results of FORM and SORM."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from relkit._types import Floats
from relkit.results import forms
from relkit.results.archive import saved_as
from relkit.results.result import Result, failures_of

NO_ERROR_BAR = "This is an approximation, with no sampling error bar: check it by sampling."
_SHOWN = 6


@saved_as(forms.NO_INTERVAL)
@dataclass(frozen=True)
class NoInterval:
    def bounds(self, level: float) -> tuple[float, float]:
        raise ValueError(NO_ERROR_BAR)


@saved_as(forms.DESIGN_POINT)
@dataclass(frozen=True, eq=False)
class DesignPoint:
    """A point of the limit state that is locally nearest to the origin of standard normal space.

    Attributes
    ----------
    x, u : ndarray of shape (d,)
        The point in physical and in standard normal space.
    beta : float
        Its distance from the origin; negative if the origin fails.
    alpha : ndarray of shape (d,)
        The unit normal, pointing into failure, so that ``u = beta * alpha``. It is positive for a
        load and negative for a resistance. For correlated inputs, `u` and `alpha` depend on the
        order of the inputs; `x` and `importance` do not.
    importance : dict
        Each input's share of the linearised variance, ``alpha**2``. For correlated inputs, the
        normalised squared slope along each input's own normal variate.
    pf : float
        What this point contributes.
    curvatures : ndarray or None
        For SORM, the principal curvatures: positive where the surface bends away from the origin.
    modes : tuple of str
        For a system, the mode that fails here, or those that fail together.
    planes : (ndarray of shape (k, d), ndarray of shape (k,)) or None
        For modes that fail together, the unit normals and distances of their tangent planes. `pf`
        is then the probability beyond all of them, and `alpha` the direction of their corner.
    """

    x: Floats
    u: Floats
    beta: float
    alpha: Floats
    importance: dict[Any, float]
    pf: float
    curvatures: Floats | None = None
    modes: tuple[str, ...] = ()
    planes: tuple[Floats, Floats] | None = None


@saved_as(forms.FORM_RESULT)
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class FormResult(Result):
    """A `Result` of `form`. `cov` and `std_error` are NaN; so is `pf` if the search failed.

    Attributes
    ----------
    design_points : tuple of DesignPoint
        Nearest first; for a system, likeliest first. `pf` is that of their union.
    design_point : DesignPoint
        The first.
    """

    design_points: tuple[DesignPoint, ...]

    @property
    def design_point(self) -> DesignPoint:
        if not self.design_points:
            raise ValueError(f"there is no design point. {self.message}")
        return self.design_points[0]

    @property
    def importance(self) -> dict[Any, float]:
        """That of the design points, each by its probability."""
        first, points = self.design_point, self.design_points
        weights = [min(point.pf, 1 - point.pf) for point in points]
        if not sum(weights) > 0:
            return dict(first.importance)
        shares = np.average([list(point.importance.values()) for point in points], 0, weights)
        return dict(zip(first.importance, shares.tolist(), strict=True))

    @property
    def failure_point(self) -> Floats:
        return self.design_point.x.copy()

    def _fields(self) -> dict[str, str]:
        known = not math.isnan(self.pf)
        fields = {"pf": f"{self.pf:.3e}", "beta": f"{self.beta:.4f}"} if known else {}
        if self.design_points and self.design_point.modes:
            shown = [f"{' and '.join(p.modes)} {p.pf:.2e}" for p in self.design_points[:_SHOWN]]
            fields["modes"] = ", ".join(shown + ["..."] * (len(self.design_points) > _SHOWN))
        return fields | {"model calls": f"{self.n_evals:,}", "note": self.message}

    def _columns(self) -> dict[str, list[str]]:
        if not self.design_points:
            return {}
        point = self.design_point
        space = failures_of(self).space
        ranked = sorted(point.importance, key=lambda name: -point.importance[name])[:20]
        places = [space.places[name] for name in ranked]
        columns = {
            "input": list(map(str, ranked)),
            "design point": [_span(place.of(point.x), ".5g") for place in places],
            "alpha": [_span(place.of(point.alpha), ".3f") for place in places],
            "importance": [f"{point.importance[name]:.1%}" for name in ranked],
        }
        if space.copula is not None or space.links:
            del columns["alpha"]  # which then belongs to no single input
        return columns


def _span(values: Floats, spec: str) -> str:
    return " to ".join(
        dict.fromkeys(format(end + 0.0, spec) for end in (values.min(), values.max()))
    )


@saved_as(forms.SORM_RESULT)
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SormResult(FormResult):
    """A `FormResult` of `sorm`, whose `pf` is Hohenbichler's.

    Attributes
    ----------
    pf_form, pf_breitung, pf_hohenbichler, pf_tvedt : float
        NaN where a formula's condition on the curvatures fails.
    """

    pf_form: float
    pf_breitung: float
    pf_hohenbichler: float
    pf_tvedt: float

    def _fields(self) -> dict[str, str]:
        others = {"FORM": self.pf_form, "Breitung": self.pf_breitung, "Tvedt": self.pf_tvedt}
        shown = [f"{name} {pf:.3e}" for name, pf in others.items() if not math.isnan(pf)]
        return super()._fields() | ({"others": ", ".join(shown)} if shown else {})
