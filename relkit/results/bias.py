"""How far a dynamic problem, as it is simulated, lies from the one that is meant."""

import math
from dataclasses import dataclass

from relkit.results import forms
from relkit.results.archive import saved_as

# A result is flagged if pf is off by more than this factor.
TOLERATED = 1.5
_FOR_A_SPECTRUM = (
    "The Spectrum's filter starts at rest, after the envelope, and is only fitted: lengthen the "
    "duration, lower its tolerance, or make what is slower than the duration a random input."
)


@saved_as(forms.BIAS)
@dataclass(frozen=True)
class Bias:
    """The factors by which pf is too small. Below 1, it is too large. `pf` is not corrected.

    Attributes
    ----------
    time_step : float
        Against continuous time. It is infinite where that has no answer, and NaN if the system
        cannot be run at another step.
    modes : float
        Against the structure with all its modes.
    spectrum : float
        Against the envelope times a stationary load that has the shape of its `Spectrum` exactly.
    dt : float
        A step that will do: the problem's own, unless that leaves pf more than 20% off. NaN if
        finer runs told nothing.
    factor : float
        All together: the true pf is about ``result.pf * factor``.
    """

    time_step: float
    modes: float
    spectrum: float
    dt: float

    @property
    def factor(self) -> float:
        return math.prod(f for f in self._causes().values() if not math.isnan(f))

    def _causes(self) -> dict[str, float]:
        return {"time step": self.time_step, "modes": self.modes, "spectrum": self.spectrum}

    def __str__(self) -> str:
        known = {k: f for k, f in self._causes().items() if f != 1 and not math.isnan(f)}
        parts = [f"{name} {factor:.3g}" for name, factor in known.items()]
        if math.isnan(self.time_step):
            return "; ".join(["that of the time step is not known", *parts])
        return f"the true pf is about {self.factor:.3g} times this ({', '.join(parts) or 'none'})"


def doubt_of(bias: Bias) -> str | None:
    if math.isinf(bias.time_step):
        return (
            "The problem is ill-posed: white noise reaches an output directly, so pf tends to 1 as "
            "dt shrinks. Give the load a filter that falls off, or pass discrete=True."
        )
    if math.isnan(bias.dt):
        return "Runs at finer steps could not tell the bias of dt. Halve it, and compare."
    cures = {
        f"Use dt={bias.dt:g} or less.": bias.time_step,
        "Keep more modes.": bias.modes,
        _FOR_A_SPECTRUM: bias.spectrum,
    }
    sizes = {cure: abs(math.log(f or 1e-300)) for cure, f in cures.items() if not math.isnan(f)}
    total = abs(math.log(bias.factor or 1e-300))
    if max(total, *sizes.values()) <= math.log(TOLERATED):
        return None
    advice = " ".join(cure for cure, size in sizes.items() if size > math.log(TOLERATED) / 3)
    return f"The simulation is too coarse: {bias}. {advice}"
