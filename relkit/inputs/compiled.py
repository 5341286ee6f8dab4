"""The bridge from laws to the compiled transform."""

import functools
from collections.abc import Sequence

import numpy as np

from relkit._kernels import compiled, transform
from relkit._types import Floats, Indices
from relkit.inputs.law import CompiledLaw

IDENTITY = CompiledLaw("normal", 0.0, 1.0)


@functools.cache
def gamma_inverses() -> tuple[int, ...] | None:
    """The addresses of SciPy's compiled inverses, or None if their signature is not as known."""
    from scipy import LowLevelCallable
    from scipy.special import cython_special

    names = "gammaincinv", "gammainccinv"
    functions = [LowLevelCallable.from_cython(cython_special, name) for name in names]
    if not all(f.signature.startswith("double (double, double, int") for f in functions):
        return None
    return tuple(compiled.open_capsule(tuple.__getitem__(f, 0))[0] for f in functions)


def build_transform(
    laws: Sequence[CompiledLaw], source: Indices, factor: Floats | None
) -> transform.Transform:
    kinds, first, second = zip(*laws, strict=True)
    lower, upper = ("gamma" in kinds and gamma_inverses()) or (0, 0)
    codes = np.array([transform.KINDS[kind] for kind in kinds], np.intp)
    return transform.Transform(
        source, codes, np.array(first, float), np.array(second, float), factor, lower, upper
    )


def apply_law(law: CompiledLaw, z: Floats) -> Floats:
    u, x = np.array(z, float).reshape(-1, 1), np.empty((z.size, 1))
    build_transform([law], np.zeros(1, np.intp), None).apply(u, np.arange(z.size), x, 1)
    return x.reshape(z.shape)
