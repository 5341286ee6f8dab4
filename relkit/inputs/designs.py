"""Latin hypercube and scrambled Sobol designs, in standard normal space."""

import numpy as np
from scipy import special

from relkit._types import Floats

DESIGNS = "random", "lhs", "sobol"
_SOBOL_BITS = 30


class Design:
    """One randomisation. Successive draws continue a Sobol sequence, or are new hypercubes."""

    def __init__(self, kind: str, dim: int, seed: int) -> None:
        from scipy.stats import qmc

        if kind == "sobol" and dim > qmc.Sobol.MAXDIM:
            raise ValueError(f"design='sobol' takes at most {qmc.Sobol.MAXDIM} inputs, not {dim}")
        self._jitter = np.random.default_rng([seed, 1])
        self._sobol = kind == "sobol"
        self._engine = (
            qmc.Sobol(dim, bits=_SOBOL_BITS, rng=seed)
            if self._sobol
            else qmc.LatinHypercube(dim, rng=seed)
        )

    def draw(self, n: int) -> Floats:
        if self._sobol and self._engine.num_generated == 0 and n > 1:
            # Any number of scrambled points is unbiased; SciPy warns if the first is no power of 2.
            return np.vstack([self.draw(1), self.draw(n - 1)])
        points = self._engine.random(n)
        if self._sobol:
            # Random bits below the sequence's own, without which it would end at 6 deviations.
            points += self._jitter.random(points.shape) * 0.5**_SOBOL_BITS
        return np.ascontiguousarray(special.ndtri(points.clip(2.0**-60, 1 - 2.0**-53)))
