"""Fitting a family of distributions to data."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from relkit import _checks
from relkit._types import Floats
from relkit.errors import warn
from relkit.inputs import families
from relkit.inputs.law import Law
from relkit.inputs.marginal import Marginal, law_of
from relkit.inputs.observations import (
    Observations,
    column,
    has_outlier,
    plotting_positions,
    unrounded,
    warn_of_flags,
)
from relkit.inputs.predictive import GUMBEL, NORMAL, PredictiveLaw, Standard

# Data of the fitted family pass this Anderson-Darling statistic in under one fit in 10,000,
# or with one parameter, in about 1,000.
_POOR_FIT = 3.0
# Censored data fit poorly if they miss by so many of Kolmogorov's units.
_POOR_CENSORED_FIT = 1.7


class _Family(NamedTuple):
    """`arguments` come from a location m and a scale s of the values, or their logs or logits."""

    arguments: Callable[[float, float], dict[str, float]]
    ends: tuple[str, ...]  # the arguments that fix its support
    standard: Standard | None  # if m and s are exactly that


def _of_extremes(m: float, s: float) -> dict[str, float]:
    return {"shape": 1 / s, "scale": math.exp(m)}


_FAMILIES: dict[type, _Family] = {
    families.Normal: _Family(lambda m, s: {"mean": m, "std": s}, (), NORMAL),
    families.LogNormal: _Family(lambda m, s: {"mu": m, "sigma": s}, ("shift",), NORMAL),
    families.Gumbel: _Family(lambda m, s: {"loc": m, "scale": s}, (), GUMBEL),
    families.Frechet: _Family(_of_extremes, ("shift",), GUMBEL),
    families.Weibull: _Family(_of_extremes, ("shift",), GUMBEL.mirrored()),
    families.Exponential: _Family(
        lambda m, s: {"rate": math.exp(-m)}, ("shift",), GUMBEL.mirrored()
    ),
    families.Gamma: _Family(
        lambda m, s: {"shape": s**-2, "scale": math.exp(m) * s**2}, ("shift",), None
    ),
    families.Beta: _Family(
        lambda m, s: {"a": (1 + math.exp(m)) / s**2, "b": (1 + math.exp(-m)) / s**2},
        ("low", "high"),
        None,
    ),
}


class Fitted(Marginal):
    """A distribution from `fit`.

    Attributes
    ----------
    estimate : distribution
        The likeliest one of its family. Unless it is predictive, it is that one.
    log_likelihood, aic : float
        Of the `estimate`. Among families for the same data, a lower `aic` is better.
    anderson_darling : float or None
        How far the data lie from the `estimate`, above all in the tails. With two parameters, more
        than about 0.75 happens by chance in one fit of 20. None if some data are censored.
    """

    def __init__(self, law: Law, estimate: Marginal, seen: Observations, parameters: int) -> None:
        super().__init__(law)
        self.estimate, self._seen = estimate, seen
        self.log_likelihood = _log_likelihood(law_of(estimate), seen)
        self.aic = 2 * parameters - 2 * self.log_likelihood
        censored = len(seen.below) + len(seen.above)
        self.anderson_darling = None if censored else _anderson_darling(estimate, seen.exact)


def _anderson_darling(estimate: Marginal, values: Floats) -> float:
    z, n = law_of(estimate).standard_up_to(values), len(values)
    return float(
        -n - (2 * np.arange(n) + 1) @ (special.log_ndtr(z) + special.log_ndtr(-z[::-1])) / n
    )


def points_of(fitted: Fitted) -> tuple[Floats, Floats]:
    """The values that are not censored, with the share of all that lies below each."""
    seen = fitted._seen  # noqa: SLF001
    return seen.exact, plotting_positions(seen)


def fit(
    family: type[Marginal],
    data: ArrayLike,
    *,
    left_censored: ArrayLike = (),
    right_censored: ArrayLike = (),
    predictive: bool = False,
    **ends: float,
) -> Fitted:
    """Fit a distribution to measured values, by maximum likelihood.

    Parameters
    ----------
    family : Normal, LogNormal, Gumbel, Frechet, Weibull, Exponential, Gamma or Beta
    data : list, array or pandas column
    left_censored, right_censored : likewise
        Further specimens, each known only to lie below or above its entry: a detection limit, or
        the load that one survived. They are not also in `data`.
    predictive : bool
        Include the uncertainty of the parameters, which with few data often governs pf. Not for
        `Gamma` and `Beta`.
    shift, low, high : float, optional
        The ends of the support, for a family that has these arguments. They are not fitted.

    Examples
    --------
    >>> strength = rk.fit(rk.Normal, [31.2, 35.1, 33.4, 29.8, 34.0, 32.6], predictive=True)
    >>> round(float(strength.quantile(0.05)), 1)
    28.5
    """
    if not isinstance(family, type) or family not in _FAMILIES:
        raise TypeError(
            f"family must be one of rk.{', rk.'.join(kind.__name__ for kind in _FAMILIES)}, not "
            f"{family!r:.60}. SciPy's families have their own fit, whose result is an input too."
        )
    own, name = _FAMILIES[family], family.__name__
    if unknown := ends.keys() - set(own.ends):
        raise TypeError(f"a fit of {name} takes no argument {unknown.pop()!r}")
    if _checks.flag("predictive", predictive) and own.standard is None:
        raise ValueError(f"there is no predictive {name}; try LogNormal or Weibull")
    build: Any = family
    support = build(**own.arguments(0.0, 1.0), **ends).support
    given = {"data": data, "left_censored": left_censored, "right_censored": right_censored}
    seen = Observations(*(column(key, values, support) for key, values in given.items()))
    warn_of_flags(seen)
    parameters = 1 if family is families.Exponential else 2
    _require_spread(seen.exact, parameters)
    y = Observations(*(_unbounded(values, *support) for values in seen))
    m, s = _likeliest(
        lambda m, s: law_of(build(**own.arguments(m, s), **ends)), seen, y, parameters
    )
    estimate = build(**own.arguments(m, s), **ends)
    law = law_of(estimate)
    if predictive and own.standard is not None:
        label = f"Predictive({estimate}, from {sum(map(len, seen))} values)"
        shift = support[0] if own.ends else None
        law = PredictiveLaw(label, own.standard, y, (m, s), shift, parameters == 1)
    fitted = Fitted(law, estimate, seen, parameters)
    if _fits_poorly(fitted) or (parameters > 1 and has_outlier(y)):
        warn(
            f"{estimate} fits these data poorly, so its tails may be far off. Look at "
            "rk.plot.probability for outliers or a mix of populations, or try another family."
        )
    return fitted


def _require_spread(values: Floats, parameters: int) -> None:
    if len(values) < parameters:
        raise ValueError(f"data has {len(values)} value(s), and this fit needs {parameters}")
    if parameters > 1 and np.ptp(values) <= 1e-9 * np.abs(values).max():
        raise ValueError(f"data is constant: all its {len(values)} values are {values[0]:g}")


def _unbounded(values: Floats, low: float, high: float) -> Floats:
    if math.isinf(low):
        return values
    return np.log(values - low) - (0.0 if math.isinf(high) else np.log(high - values))


def _log_likelihood(law: Law, seen: Observations) -> float:
    with np.errstate(all="ignore"):
        total = law.logpdf(seen.exact).sum()
        for side, limits in ((1, seen.below), (-1, seen.above)):
            total += special.log_ndtr(side * law.standard_up_to(limits)).sum() if len(limits) else 0
    return float(total)


def _likeliest(
    law_at: Callable[[float, float], Law], seen: Observations, y: Observations, parameters: int
) -> tuple[float, float]:
    """m and s. The search goes by the spread of `y`, so that units do not matter."""
    from scipy.optimize import minimize

    centre, unit = float(y.exact.mean()), float(np.concatenate(y).std()) if parameters > 1 else 1.0

    def at(p: Floats) -> tuple[float, float]:
        return centre + unit * float(p[0]), unit * math.exp(p[1:].sum())

    def cost(p: Floats) -> float:
        try:
            value = -_log_likelihood(law_at(*at(p)), seen) / len(seen.exact)
        except (OverflowError, ValueError):
            return 1e300
        return value if math.isfinite(value) else 1e300

    point = np.zeros(parameters)
    for size in (0.5, 0.01):  # a second start shows whether the first has stalled
        simplex = point + size * np.eye(parameters + 1, parameters)
        options: Any = {"initial_simplex": simplex, "xatol": 1e-7, "fatol": 1e-7, "maxfev": 2000}
        found = minimize(cost, point, method="Nelder-Mead", options=options)
        moved, point = np.abs(found.x - point).max(), found.x
    if not (found.success and found.fun < 1e300 and moved < 1e-3):
        raise ValueError("no distribution of this family is likeliest for these data; try another")
    return at(point)


def _fits_poorly(fitted: Fitted) -> bool:
    values, shares = points_of(fitted)
    values = unrounded(values)
    if fitted.anderson_darling is not None:
        return min(fitted.anderson_darling, _anderson_darling(fitted.estimate, values)) > _POOR_FIT
    gap = np.abs(fitted.estimate.cdf(values) - shares).max()
    return bool(gap * math.sqrt(len(values)) > _POOR_CENSORED_FIT)
