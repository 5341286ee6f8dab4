"""The bridge from laws to the compiled transform."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from relkit._kernels import transform
from relkit._types import Floats, Indices
from relkit.inputs.law import CompiledLaw

IDENTITY = CompiledLaw("normal", 0.0, 1.0)


def build_transform(
    laws: Sequence[CompiledLaw],
    source: Indices,
    factor: Floats | None = None,
    starts: Indices | None = None,
    links: tuple[Any, ...] = (),
) -> transform.Transform:
    kinds, first, second, tables = zip(*laws, strict=True)
    codes = np.array([transform.KINDS[kind] for kind in kinds], np.intp)
    numbers = np.array(first, float), np.array(second, float)
    return transform.Transform(source, codes, *numbers, tables, factor, starts, links)


def apply_law(law: CompiledLaw, z: Floats) -> Floats:
    u, x = np.array(z, float).reshape(-1, 1), np.empty((z.size, 1))
    build_transform([law], np.zeros(1, np.intp)).apply(u, np.arange(z.size), x, 1)
    return x.reshape(z.shape)
