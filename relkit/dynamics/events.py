"""The elementary events of a linear system, and the densities aimed there (Oswald 2008, 2.3)."""

import math

import numpy as np
from scipy import special

from relkit._kernels import trajectories
from relkit._types import Floats
from relkit.dynamics.linear import Slopes
from relkit.dynamics.paths import Noise, Paths, Steering
from relkit.dynamics.setting import Setting

# The far side of an event whose term is below the exponential of this cannot move a weight.
_NEGLIGIBLE = -28.0
# Floating point holds no smaller union bound.
LEAST_LOG = -690


class Events:
    """One for each time and checked output.

    Each is picked by its probability, and lies at its own reliability index, unless the `beta` and
    `log_shares` of a shifted density say otherwise.
    """

    def __init__(
        self,
        setting: Setting,
        conditional: bool,
        beta: Floats | None = None,
        log_shares: Floats | None = None,
    ) -> None:
        self.setting, self.conditional, linear = setting, conditional, setting.linear
        self.limits, self.two_sided, self.sigma = linear.limits, linear.two_sided, linear.sigmas
        self.beta = linear.betas if beta is None else beta
        self.log_tail = special.log_ndtr(-self.beta) if log_shares is None else log_shares
        log_events = self.log_tail + math.log(2) * self.two_sided
        self.log_union = float(special.logsumexp(log_events))
        self.shares = np.exp(log_events - self.log_union)
        self._cumulative = np.cumsum(self.shares)
        self.slopes, self._tilts = Slopes(linear), None if conditional else self._tilt_table()

    def _tilt_table(self) -> Floats:
        """For the sum over all design points of P(event) phi(u - design point) / phi(u).

        The exponent of that ratio is ``beta * response / sigma - beta**2 / 2``.
        """
        offset = self.log_tail - self.beta**2 / 2
        mirrored = np.exp(2 * offset) * (self.two_sided & (offset > _NEGLIGIBLE))
        slope = self.beta * self.setting.linear.betas / self.setting.exceeds
        return np.ascontiguousarray(np.stack([offset, slope, mirrored], axis=2))

    def steering(self, uniforms: Floats) -> Steering:
        """For samples with three uniform variates each."""
        pick, side, depth = uniforms.T
        event = np.searchsorted(self._cumulative, pick * self._cumulative[-1], side="right")
        time, output = np.divmod(event, len(self.limits))
        sign = np.where(self.two_sided[output] & (side < 0.5), -1, np.sign(self.limits[output]))
        if self.conditional:
            # A normal variate beyond beta. Equation 2.51 would round to infinity from beta = 8.
            target = -special.ndtri_exp(np.log1p(-depth) + self.log_tail[time, output])
        else:
            target = self.beta[time, output]
        tables = self.slopes.pulses, self.slopes.first, self._tilts, self.setting.exceeds
        return Steering(*tables, time, output, self.sigma[time, output], sign * target)

    def sums(self, noise: Noise, steering: Steering, u: Floats, threads: int) -> Floats:
        """See `relkit._kernels.trajectories.Integrator.steered`."""
        engine, paths = (
            self.setting.engine,
            Paths.at_start(self.setting.recursion, len(steering.time)),
        )
        assert isinstance(engine, trajectories.Integrator)
        if np.isnan(sums := engine.steered(paths, noise, steering, u, threads)).any():
            raise MemoryError("no memory is left for integrating the trajectories")
        return sums

    def log_weights(self, sums: Floats) -> Floats:
        hits, tilts = sums.T
        if self.conditional:
            # Equation 2.46. Rounding may leave the chosen event a hair short of its limit.
            return self.log_union - np.log(np.maximum(hits, 1))
        return np.where(hits > 0, self.log_union - np.log(tilts), -math.inf)

    def log_ratio(self, u: Floats, threads: int) -> Floats:
        """The log of the shifted density over the standard normal one, at any noise."""
        n = len(u)
        unmoved = self.steering(np.zeros((n, 3)))._replace(sigma=np.ones(n), target=np.zeros(n))
        tilts = self.sums(Noise(u, np.arange(n)), unmoved, np.empty((0, 0)), threads)[:, 1]
        return np.log(tilts) - self.log_union
