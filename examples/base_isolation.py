"""A building on lead-rubber bearings, with uncertain properties: drift and floor acceleration."""

import numpy as np

import relkit as rk
from relkit import dynamics as dyn

MASSES = [120e3, 100e3, 100e3, 80e3]  # kg: the base slab, then three floors
STOREYS = np.array([160e6, 130e6, 90e6])  # N/m
FLOOR_ACCELERATION = 3.0  # m/s², for the equipment
DRIFTS = [0.30, 0.012, 0.012, 0.012]  # m: the gap to the moat wall, then the storeys

inputs = {
    "bearings": rk.LogNormal(25e6, cov=0.15),  # N/m, before the lead yields
    "yield_drift": rk.LogNormal(0.012, cov=0.15),
    "frame": rk.LogNormal(1.0, cov=0.1),
    "intensity": rk.LogNormal(8e-3, cov=0.3),
}


def building(bearings, yield_drift, frame):
    return dyn.ShearBuilding(
        MASSES,
        [bearings, *(frame * k for k in STOREYS)],
        damping_ratio=[0.005, 0.03, 0.03, 0.03],  # the first mode is the bearings' own
        yielding=[dyn.BoucWen(yield_drift, hardening=0.1), None, None, None],
        dampers=[dyn.Viscous(150e3, exponent=0.5), None, None, None],
        outputs=("drift", "acceleration"),
    )


def quake(intensity):
    return dyn.WhiteNoise(intensity, 0.005, 10.0, dyn.RiseHoldDecay(2, 5), dyn.CloughPenzien())


limits = {"drift": DRIFTS, "acceleration": FLOOR_ACCELERATION}
problem = rk.FirstExcursion(building, quake, limits, inputs=inputs)
result = rk.estimate(problem, target_cov=0.15, rng=1)
print(result)
print(rk.sensitivities(result))
shares = rk.first_passages(problem, result).output_share.reshape(2, -1)
print("first to fail, by storey: drift", shares[0].round(2), "acceleration", shares[1].round(2))
