"""The cheapest design that is safe enough."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from relkit import _checks
from relkit._seeds import derived_seed
from relkit._types import Floats
from relkit.design.blend import Blend
from relkit.design.function import FailureProbabilityFunction, blend_of, too_few_samples
from relkit.design.reweighting import Values
from relkit.errors import warn
from relkit.problems.problem import problem_over
from relkit.results import text
from relkit.results.result import Result

_STARTS = 3


@dataclass(frozen=True, eq=False, repr=False)
class OptimalDesign(text.Summarised):
    """The result of `optimize_design`. Print it for a summary.

    Attributes
    ----------
    parameters : tuple of (input, "mean" or "std")
    theta : ndarray of shape (k,)
        Their values.
    cost : float
    pf, beta, cov : float
        The function's estimate at `theta`. Where the constraint binds, the true pf is about as
        likely to lie above `max_pf` as below it.
    verification : Result or None
        The independent run at `theta`, if one was asked for.
    converged : bool
        False if the design should not be trusted.
    message : str
        If so, why.
    """

    parameters: tuple[tuple[Any, str], ...]
    theta: Floats
    cost: float
    pf: float
    cov: float
    verification: Result | None
    converged: bool
    message: str

    @property
    def beta(self) -> float:
        return 0.0 - float(special.ndtri(self.pf))

    def _summary(self) -> text.Summary:
        pairs = zip(self.parameters, self.theta, strict=True)
        rows = {f"{kind} of {name}": f"{value:.5g}" for (name, kind), value in pairs}
        rows |= {"cost": f"{self.cost:.5g}", "pf": f"{self.pf:.3e}", "c.o.v.": f"{self.cov:.3g}"}
        if self.verification is not None:
            rows["independent run"] = "{:.2e} to {:.2e} (95%)".format(*self.verification.ci())
        title = "Optimal design" + ("" if self.converged else ": NOT CONVERGED")
        return text.Summary(title, rows | {"note": self.message})


def optimize_design(
    f: FailureProbabilityFunction,
    cost: Callable[[Floats], float],
    *,
    max_pf: float,
    verify: Callable[..., Result] | None = None,
) -> OptimalDesign:
    """Minimise ``cost(theta)`` over the box, subject to ``f(theta) <= max_pf``.

    Parameters
    ----------
    f : FailureProbabilityFunction
    cost : callable
        A smooth function of one design, an array ``(k,)``.
    max_pf : float
    verify : callable, optional
        An estimator, such as `subset_simulation`, to run independently at the optimum. Only this
        calls the model. It warns if the two estimates contradict each other.

    Raises
    ------
    ValueError
        If no design in the box reaches `max_pf`.

    Examples
    --------
    >>> problem = rk.Problem({"R": rk.Normal(10, 1), "S": rk.Normal(5, 1)}, lambda R, S: R - S)
    >>> f = rk.failure_probability_function(problem, {("R", "mean"): (9, 12)}, rng=1)
    >>> rk.optimize_design(f, lambda theta: theta[0], max_pf=1e-5).theta.round()
    array([11.])
    """
    blend = blend_of(f)
    if not callable(cost) or not (verify is None or callable(verify)):
        raise TypeError("cost must be a function, and verify an estimator such as rk.monte_carlo")
    if verify is not None and blend.problem is None:
        raise ValueError("verify needs the model, which a loaded function does not have")
    max_pf, box = _checks.fraction("max_pf", max_pf), blend.box

    def price(theta: Floats) -> float:
        return _checks.real(f"cost({theta.tolist()})", np.squeeze(cost(theta.copy())))

    points = np.vstack([box.anchors, blend.extreme(1)])
    pf = blend.values(points).pf
    if pf.min() > max_pf:
        raise ValueError(
            f"max_pf={max_pf:g} is infeasible: the safest design in the box, theta = "
            f"{points[-1].tolist()}, has pf = {pf[-1]:.3g}. Widen the box."
        )
    prices = np.array([price(point) for point in points])
    feasible = points[pf <= max_pf][np.argsort(prices[pf <= max_pf], kind="stable")]
    starts = feasible[np.unique(np.linspace(0, len(feasible) // 2, _STARTS).astype(int))]
    scale = float(np.ptp(prices)) or 1.0
    found = [_descend(blend, lambda theta: price(theta) / scale, max_pf, start) for start in starts]
    theta = min([feasible[0], *found], key=price)

    verification = None if verify is None else _verification(f, theta, verify)
    there = blend.values(theta[None])
    if doubt := _doubt(f, theta, there, verification):
        warn(doubt)
    binds = there.pf[0] > 0.99 * max_pf
    return OptimalDesign(
        parameters=f.parameters,
        theta=theta,
        cost=price(theta),
        pf=float(there.pf[0]),
        cov=math.sqrt(there.variance[0]),
        verification=verification,
        converged=not doubt,
        message=doubt or f"The constraint pf <= {max_pf:g} {'binds' if binds else 'is slack'}.",
    )


def _descend(
    blend: Blend, price: Callable[[Floats], float], max_pf: float, start: Floats
) -> Floats:
    """A local optimum from a feasible start, in the unit cube and on log pf. It stays feasible."""
    from scipy.optimize import minimize

    box, bound = blend.box, math.log(max_pf) - 1e-9
    log_pf = functools.cache(lambda *unit: blend.log_and_slope(np.array(unit)))
    constraint: Any = {
        "type": "ineq",
        "fun": lambda unit: bound - log_pf(*unit)[0],
        "jac": lambda unit: -log_pf(*unit)[1],
    }

    def objective(unit: Floats) -> float:
        return price(box.scaled(unit))

    found = minimize(
        objective,
        (start - box.low) / (box.high - box.low),
        method="SLSQP",
        bounds=[(0, 1)] * len(start),
        constraints=constraint,
        options={"ftol": 1e-8, "maxiter": 100},
    )
    theta = box.scaled(found.x)
    # SLSQP may end just outside the constraint: fall back towards the start, as little as will do.
    path = theta + np.append(0, np.geomspace(1e-9, 1, 90))[:, None] * (start - theta)
    return path[np.argmax(blend.values(path).pf <= max_pf * (1 + 1e-12))].clip(box.low, box.high)


def _verification(
    f: FailureProbabilityFunction, theta: Floats, estimator: Callable[..., Result]
) -> Result:
    blend = blend_of(f)
    assert blend.problem is not None
    problem = problem_over(blend.problem, blend.box.space_at(theta))
    return estimator(problem, rng=derived_seed(f.seed, "verification"))


def _doubt(
    f: FailureProbabilityFunction, theta: Floats, values: Values, check: Result | None
) -> str | None:
    if not f.converged:
        return f"This design rests on a function that did not converge. {f.message}"
    if weakness := too_few_samples(theta[None], values):
        return weakness
    if check is None:
        return None
    (low, high), (own_low, own_high) = check.ci(0.99), f.ci(theta, 0.99)
    if low > own_high or high < own_low:
        return (
            f"The independent run gives pf = {check.pf:.3g} at the optimum, which contradicts the "
            f"function's {values.pf[0]:.3g}. Do not rely on this design."
        )
    return None
