"""The lightest roof truss whose deflection is too large with a probability of at most 1e-5.

A 24 m Warren truss with 17 normal inputs: the areas of its chords and of its diagonals (whose means
are the design), their two moduli, six node loads, and seven factors for the play in its joints.
"""

import numpy as np

import relkit as rk

DEPTH, BAY = 2.0, 4.0
NODES = BAY * (np.arange(6) + 0.5)
SPAN, DIAGONAL = 6 * BAY, np.hypot(DEPTH, BAY / 2)


def member_forces(positions):
    """Forces in 11 chords and 12 diagonals, for a unit load at each position."""
    a, cuts = positions[:, None], BAY / 2 * np.arange(1, 12)
    moments = np.minimum(cuts, a) * (SPAN - np.maximum(cuts, a)) / SPAN
    shears = 1 - a / SPAN - (BAY / 2 * (np.arange(12) + 0.5) > a)
    return moments / DEPTH, shears * DIAGONAL / DEPTH


# By virtual work: the midspan deflection from each load, times the members' axial stiffness.
(chords, diagonals), (unit_chords, unit_diagonals) = map(
    member_forces, (NODES, np.array([SPAN / 2]))
)
FROM_CHORDS, FROM_DIAGONALS = (
    BAY * chords @ unit_chords[0],
    DIAGONAL * diagonals @ unit_diagonals[0],
)


def deflection(chord, diagonal, E_chord, E_diagonal, **others):
    loads = np.column_stack([others[f"P{i}"] for i in range(6)])
    play = np.mean([others[f"joint{i}"] for i in range(7)], axis=0)
    from_chords = loads @ FROM_CHORDS / (E_chord * chord)
    return play * (from_chords + loads @ FROM_DIAGONALS / (E_diagonal * diagonal))


inputs = {"chord": rk.Normal(2.4e-3, 1.5e-4), "diagonal": rk.Normal(1.0e-3, 8e-5)}
inputs |= {name: rk.Normal(2.1e11, cov=0.04) for name in ("E_chord", "E_diagonal")}
inputs |= {f"P{i}": rk.Normal(5e4, cov=0.15) for i in range(6)}
inputs |= {f"joint{i}": rk.Normal(1.05, 0.05) for i in range(7)}
problem = rk.Problem(inputs, deflection, exceeds=0.11)

box = {("chord", "mean"): (2.0e-3, 2.8e-3), ("diagonal", "mean"): (0.8e-3, 1.2e-3)}
f = rk.failure_probability_function(problem, box, target_cov=0.1, rng=1)
print(f)


def steel_mass(theta):
    return 7850 * (11 * BAY * theta[0] + 12 * DIAGONAL * theta[1])


best = rk.optimize_design(f, steel_mass, max_pf=1e-5, verify=rk.subset_importance_sampling)
print(f"\nAreas {1e4 * best.theta[0]:.2f} and {1e4 * best.theta[1]:.2f} cm², {best.cost:.0f} kg")
print(f"pf {best.pf:.2e}; an independent run gives {best.verification.pf:.2e}")
