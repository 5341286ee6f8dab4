"""Type aliases shared by the whole package."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]  # always float64, which NumPy's types often lose
Indices: TypeAlias = NDArray[np.intp]
Tags: TypeAlias = NDArray[np.uint64]
