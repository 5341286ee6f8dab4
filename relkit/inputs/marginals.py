"""Distributions of single inputs."""

from dataclasses import dataclass

from relkit import _checks


def standard_deviation(mean: float, std: float | None, cov: float | None) -> float:
    """The standard deviation, given as itself or as a coefficient of variation."""
    if (std is None) == (cov is None):
        raise TypeError("give exactly one of std and cov")
    if std is not None:
        return _checks.non_negative("std", std)
    if mean == 0:
        raise ValueError("cov does not define a spread when the mean is 0: give std")
    return _checks.real("cov * mean", _checks.non_negative("cov", cov) * abs(mean))


@dataclass(frozen=True, init=False)
class Normal:
    """A normal distribution.

    Parameters
    ----------
    mean : float
    std, cov : float
        Exactly one of the standard deviation and the coefficient of variation, ``std / |mean|``.
        Zero makes the input a constant.
    """

    mean: float
    std: float

    def __init__(self, mean: float, std: float | None = None, *, cov: float | None = None) -> None:
        object.__setattr__(self, "mean", _checks.real("mean", mean))
        object.__setattr__(self, "std", standard_deviation(self.mean, std, cov))
