"""A Bouc-Wen building beside OpenSees, if `pip install openseespy` gives one that runs.

Its licence keeps it out of the `bench` extra. On Linux it needs a system BLAS.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from dynamics import MASS, STOREYS, problem
from measure import COMPARISON, comparison, seconds, table

import relkit as rk
from relkit import dynamics as dyn

YIELD_DRIFT, HARDENING = 0.01, 0.1


def drifts(ops: Any, record: np.ndarray, dt: float, at_once: bool) -> np.ndarray:
    """After each step, or only the last. With its banded solver, and no modal damping."""
    ops.wipe()
    ops.model("basic", "-ndm", 1, "-ndf", 1)
    ops.node(0, 0.0)
    ops.fix(0, 1)
    shape = 0.5 / YIELD_DRIFT**2
    for floor, k in enumerate(STOREYS.tolist(), 1):
        ops.node(floor, 0.0, "-mass", MASS)
        ops.uniaxialMaterial("BoucWen", floor, HARDENING, k, 2.0, shape, shape, 1.0, 0.0, 0.0, 0.0)
        ops.element("zeroLength", floor, floor - 1, floor, "-mat", floor, "-dir", 1)
    ops.timeSeries("Path", 1, "-dt", dt, "-values", *record.tolist())
    ops.pattern("UniformExcitation", 1, 1, "-accel", 1)
    ops.constraints("Plain")
    ops.numberer("Plain")
    ops.system("BandGeneral")
    ops.test("NormDispIncr", 1e-4 * YIELD_DRIFT, 50)
    ops.algorithm("Newton")
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")
    found, steps = [], len(record) - 1
    for _ in range(1 if at_once else steps):
        assert ops.analyze(steps if at_once else 1, dt) == 0
        found.append(np.diff([ops.nodeDisp(floor, 1) for floor in range(6)]))
    return np.array(found)


def rows(ops: Any) -> Iterator[list[str]]:
    load = problem("building_filtered_0.02").load
    frame = dyn.ShearBuilding(
        [MASS] * 5, STOREYS, 0.0, yielding=dyn.BoucWen(YIELD_DRIFT, HARDENING)
    )
    ours = rk.FirstExcursion(frame, load, 1.0, discrete=True)
    record = ours.excitation(ours.inputs.sample(1, rng=0))[0, :, 0]
    # Its law is integrated to first order, so the two agree at a finer step only.
    fine = np.interp(np.arange(len(record) * 20) / 20, np.arange(len(record)), record)
    own, other = frame.response(fine, load.dt / 20), drifts(ops, fine, load.dt / 20, False)
    assert np.allclose(np.abs(own).max(axis=0), np.abs(other).max(axis=0), rtol=0.05)
    batch, one = seconds(
        lambda seed: rk.monte_carlo(ours, n=2048, rng=seed, threads=1),
        lambda _: drifts(ops, record, load.dt, True),
    )
    steps = len(record)
    yield comparison("Bouc-Wen, 5 storeys", "OpenSees", batch / 2048 / steps, one / steps, None)


def main() -> None:
    try:
        from openseespy import opensees
    except (ImportError, RuntimeError) as error:
        print(f"\nOpenSees is left out: {error}")
        return
    table("Time per step beside OpenSees, on one thread", COMPARISON, rows(opensees))
