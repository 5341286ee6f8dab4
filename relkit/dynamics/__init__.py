"""Excitations, structures and integrators for first-excursion problems."""

from relkit.dynamics.buildings import ShearBuilding
from relkit.dynamics.causal import CausalSystem
from relkit.dynamics.envelopes import RiseHoldDecay
from relkit.dynamics.excitations import CloughPenzien, KanaiTajimi, WhiteNoise
from relkit.dynamics.integrators import CentralDifference, Exact, Newmark
from relkit.dynamics.laws import Bilinear, BoucWen, Hysteretic, Viscous
from relkit.dynamics.spectrum import Spectrum
from relkit.dynamics.structures import LinearStructure, Oscillator, StateSpace

__all__ = [
    "Bilinear",
    "BoucWen",
    "CausalSystem",
    "CentralDifference",
    "CloughPenzien",
    "Exact",
    "Hysteretic",
    "KanaiTajimi",
    "LinearStructure",
    "Newmark",
    "Oscillator",
    "RiseHoldDecay",
    "ShearBuilding",
    "Spectrum",
    "StateSpace",
    "Viscous",
    "WhiteNoise",
]
