"""The compiled kernels. Those that vectorise are built once per instruction set.

Kernels trust their arguments: shapes and indices are checked by the Python that calls them.
"""

import os
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from relkit import _process

if find_spec(f"{__name__}.machine") is None:
    raise ImportError(
        f"relkit was imported from {Path(__file__).parents[1]}, which holds no compiled kernels. "
        "This happens when Python starts in a source checkout, whose relkit/ folder shadows the "
        "installed package. Install with `pip install .`, then run from another folder or with "
        "`python -P`; run the tests with `pytest`, not `python -m pytest`."
    )

from relkit._kernels import compiled, machine

_process.unbind()

AVAILABLE = [isa for isa in machine.instruction_sets() if find_spec(f"{__name__}.draws_{isa}")]
ISA = os.environ.get("RELKIT_ISA") or AVAILABLE[-1]
if ISA not in AVAILABLE:
    raise ImportError(f"RELKIT_ISA is {ISA!r}, but this build and processor offer {AVAILABLE}")


def _variant(kernel: str) -> ModuleType:
    return import_module(f"{__name__}.{kernel}_{ISA}")


if TYPE_CHECKING:
    from relkit._kernels import draws, kriging, logsums, population, trajectories, transform
else:
    draws = _variant("draws")
    kriging = _variant("kriging")
    logsums = _variant("logsums")
    population = _variant("population")
    trajectories = _variant("trajectories")
    transform = _variant("transform")

__all__ = [
    "AVAILABLE",
    "ISA",
    "compiled",
    "draws",
    "kriging",
    "logsums",
    "machine",
    "population",
    "trajectories",
    "transform",
]
